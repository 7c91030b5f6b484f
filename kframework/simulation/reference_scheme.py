"""A solution converged in time, to measure errors against."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, inf, log2

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..equation.stops import EPSILON
from ..plugin.interfaces import System
from ..plugin.runge_kutta import DiagonallyImplicit
from ..stepping.schedule import Schedule

FINEST = 40  # halvings of an interval
MOST_WORK = 3e7  # substeps times unknowns, each substep counting as at least 100
ASIDE = 16 * EPSILON  # of t: the load is taken this far inside a substep, clear of a jump's instant
NEGLIGIBLE = 1e-5  # the part of the solution that may come from substeps too short to halve


@dataclass(frozen=True)
class RecordedTimes(Schedule):
    """One step from each recorded time of another schedule to the next."""

    grid: tuple[float, ...] = ()
    longest: float = 0  # substep

    @classmethod
    def records_of(cls, other: Schedule) -> RecordedTimes:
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


class ReferenceScheme(DiagonallyImplicit):
    """Adaptive substeps of Hairer and Wanner's L-stable SDIRK pair of orders 4 and 3.

    Its stages leave out the first quarter of a substep, where a jump of the load or of a(s) would
    go unseen. So a second error estimate includes the slope at the start.

    Substeps are an interval between stops over a power of two, so that factorisations are reused.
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
    # Weights of the slope at the start and of the stages' slopes. Both rows vanish to order 3.
    _DEFECTS = np.array(
        [
            (0, -3 / 16, -27 / 32, 25 / 32, 0, 1 / 4),
            (8 / 25, -22 / 25, -11 / 25, 1, 0, 0),
        ]
    )

    def __init__(self, halvings: int, longest: float, stops: Sequence[float]) -> None:
        """The substeps are halved so often, whether the tolerance or `longest` limits them."""
        self.tolerance, self._halvings, self._longest = (
            max(1e-5 / 16**halvings, 1e-12),
            halvings,
            longest,
        )
        self._stops, self._work = stops, 0
        self._h = inf  # the last substep

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        near = ASIDE / 2 * (t + dt)
        stops = self._stops[bisect(self._stops, t + near) : bisect(self._stops, t + dt - near)]
        u, uncontrolled = history[-1], 0.0
        for start, stop in pairwise([t, *stops, t + dt]):
            u, part = self._cross(system, u, start, stop - start if stops else dt)
            uncontrolled += part
        if uncontrolled > NEGLIGIBLE * max(_norm(system, u), _norm(system, history[-1])):
            raise CellFailure("the solution changes too abruptly to follow")
        return u

    def _cross(self, system: System, u: Array, t: float, dt: float) -> tuple[Array, float]:
        """The state at t + dt, and how much of it comes from substeps beyond the tolerance."""
        coarsest = self._halvings + max(0, ceil(log2(dt / self._longest) - 1e-9))
        level = min(max(round(log2(dt / min(self._h, dt))), coarsest), FINEST)
        done, uncontrolled = 0, 0.0  # done: in units of dt / 2^FINEST
        while done < 1 << FINEST:
            h, units = dt / 2**level, 1 << (FINEST - level)
            new, excess = self._try(system, u, t + dt * done / 2**FINEST, h)
            if excess > 1 and level < FINEST:
                level = min(level + ceil(log2(excess) / 8), FINEST)
                continue
            if excess > 1:
                uncontrolled += _norm(system, new - u)
            u, done = new, done + units
            if excess < 1 / 500 and level > coarsest and not done % (2 * units):
                level -= 1
        self._h = inf if level == coarsest else dt / 2**level
        return u, uncontrolled

    def _try(self, system: System, u: Array, t: float, h: float) -> tuple[Array, float]:
        """One substep, and its squared error over the squared tolerance, which grows as h⁸."""
        self._work += max(len(u), 100)
        if self._work > MOST_WORK:
            raise CellFailure("it would take too long to compute")
        aside, before = ASIDE * (t + h), system.energy(u)
        # The load may be infinite at t = 0.
        first = system.load(t + max(aside, 1e-9 * h)) - system.a(before) * system.stiffness(u)
        new, slopes = self.stages(system, u, t - aside, h)
        after = system.energy(new)
        defects = h * (self._DEFECTS @ np.array([first, *slopes]))
        # The solve damps what stiff modes would otherwise make of the estimate.
        error = max(system.energy(system.solve(h / 4 * system.a(after), d)) for d in defects)
        return new, error / (self.tolerance**2 * max(before, after) + 1e-300)


def _norm(system: System, u: Array) -> float:
    return float(u @ system.mass(u)) ** 0.5
