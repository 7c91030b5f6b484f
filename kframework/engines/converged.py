"""A solution converged in time, to measure errors against."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, log2

import numpy as np

from ..arrays import Array
from ..errors import CellFailure
from ..interfaces import System
from ..runge_kutta import DiagonallyImplicit
from ..timeloop import Schedule

FINEST = 40  # halvings of an interval
MOST_WORK = 3e7  # substeps times unknowns, each substep counting as at least 100


@dataclass(frozen=True)
class Between(Schedule):
    """One step from each recorded time of another schedule to the next."""

    grid: tuple[float, ...] = ()
    longest: float = 0  # substep

    @classmethod
    def records_of(cls, other: Schedule) -> Between:
        # No two stages are further apart than the cell's steps, so no pulse it sees is missed.
        longest = min(4 * other.spacing, other.end / 50)
        grid = tuple(other.times.tolist())
        return cls(other.end, len(grid) - 1, len(grid), other.tick, grid, longest)

    @property
    def times(self) -> Array:
        return np.array(self.grid)

    @property
    def spacing(self) -> float:
        return self.longest / 20

    def intervals(self) -> Iterator[tuple[float, float]]:
        return ((start, stop - start) for start, stop in pairwise(self.grid))


class Converged(DiagonallyImplicit):
    """Adaptive substeps of Hairer and Wanner's L-stable SDIRK pair of orders 4 and 3.

    Substeps are the step over a power of two, so that factorisations are reused.
    """

    name = "reference"
    order = 4
    A = (
        (1 / 4,),
        (1 / 2, 1 / 4),
        (17 / 50, -1 / 25, 1 / 4),
        (371 / 1360, -137 / 2720, 15 / 544, 1 / 4),
        (25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4),
    )
    b = A[-1]
    _DEFECT = np.subtract(b, (59 / 48, -17 / 96, 225 / 32, -85 / 12, 0))

    def __init__(self, rung: int, longest: float) -> None:
        """Each rung halves the substeps, whether the tolerance or `longest` limits them."""
        self.tolerance, self._rung, self._longest = max(1e-5 / 16**rung, 1e-12), rung, longest
        self._level, self._work = 0, 0

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        u, done = history[-1], 0  # in units of dt / 2^FINEST
        coarsest = self._rung + max(0, ceil(log2(dt / self._longest) - 1e-9))
        level = max(self._level, coarsest)
        while done < 1 << FINEST:
            self._work += max(len(u), 100)
            if self._work > MOST_WORK:
                raise CellFailure("it would take too long to compute")
            h, units = dt / 2**level, 1 << (FINEST - level)
            new, slopes = self.stages(system, u, t + dt * done / 2**FINEST, h)
            s = system.energy(new)
            error = system.solve(h / 4 * system.a(s), h * (self._DEFECT @ np.array(slopes)))
            allowed = self.tolerance**2 * max(s, system.energy(u)) + 1e-300
            excess = system.energy(error) / allowed  # grows as h⁸
            if excess > 1 and level < FINEST:
                level = min(level + ceil(log2(excess) / 8), FINEST)
                continue
            u, done = new, done + units
            if excess < 1 / 500 and level > coarsest and not done % (2 * units):
                level -= 1
        self._level = level
        return u
