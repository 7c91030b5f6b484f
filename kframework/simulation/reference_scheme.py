"""A solution converged in time, to measure errors against."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from typing import ClassVar

import numpy as np

from ..common.arrays import EPSILON, Array
from ..common.errors import CellFailure
from ..plugin.interfaces import History, System
from ..plugin.runge_kutta import DiagonallyImplicit
from ..stepping.schedule import Schedule
from ..stepping.step_control import ALMOST, FINEST, LAST_DIGITS, AdaptiveSteps, Attempt, l2_norm
from ..stepping.stepper import Stepper

LOOSEST, TIGHTEST = 1e-5, 1e-12  # tolerances, relative to ‖∇U‖
FEWEST_STEPS = 50
CELL_STEPS = 4  # at most in one of ours: no two stages are then further apart than the cell's steps
STAGES_APART = 1 / 20  # of a step, at the least
MOST_WORK = 3e7  # steps times unknowns
SMALLEST_SYSTEM = 100  # unknowns; a step on fewer costs as much
ASIDE = 16 * EPSILON  # of t: the load is taken this far inside a step, clear of a jump's instant
NEGLIGIBLE = 1e-5  # the part of the solution that may come from steps too short to halve


class ReferenceScheme(DiagonallyImplicit):
    """Hairer and Wanner's L-stable SDIRK pair of orders 4 and 3.

    Its stages leave out the first quarter of a step, where a jump of the load or of a(s) would go
    unseen. So a second error estimate includes the slope at the start.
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
    b_hat = (59 / 48, -17 / 96, 225 / 32, -85 / 12, 0)
    # Weights of the slope at the start and of the stages' slopes. Both rows vanish to order 3.
    _DEFECTS = np.array([(0, *np.subtract(b, b_hat)), (8 / 25, -22 / 25, -11 / 25, 1, 0, 0)])

    def _embedded_step(
        self, system: System, history: History, t: float, dt: float
    ) -> tuple[Array, list[Array]]:
        u, aside = history[-1], ASIDE * (t + dt)
        first = system.slope(u, t + max(aside, 1e-9 * dt))  # the load may be infinite at t = 0
        _, (*_, new), slopes = self._stages(system, u, t - aside, dt)
        defects = dt * (self._DEFECTS @ np.array([first, *slopes]))
        # The solve damps what stiff modes would otherwise make of the estimate.
        c = dt / 4 * system.a(system.s(new, t + dt))
        return new, [system.solve(c, defect) for defect in defects]


@dataclass(frozen=True)
class ReferenceSteps(AdaptiveSteps):
    """Adaptive steps that land on the times of a cell's records, and record only those."""

    times: frozenset[float] = frozenset()
    halvings: int = 0  # of every step, whether the tolerance or `longest` limits it
    rungs: ClassVar[int] = 1

    @classmethod
    def following(
        cls, cell: Schedule, times: Sequence[float], stops: Sequence[float], halvings: int
    ) -> ReferenceSteps:
        longest = min(CELL_STEPS * cell.end / cell.steps, cell.end / FEWEST_STEPS)
        clear = (
            stop for stop in stops if np.abs(np.subtract(times, stop)).min() > ASIDE / 2 * stop
        )
        return cls(
            cell.end,
            steps=len(times) - 1,
            samples=len(times),
            tick=cell.tick,
            tolerance=max(LOOSEST / 16**halvings, TIGHTEST),  # the error grows as dt⁴
            longest=longest,
            stops=sorted({*times[1:-1], *clear}),
            times=frozenset(times),
            halvings=halvings,
        )

    def advance(self, stepper: Stepper) -> Iterator[tuple[Stepper, bool]]:
        most = MOST_WORK / max(len(stepper.system.initial), SMALLEST_SYSTEM)
        before, uncontrolled = 0.0, 0.0  # the last record's norm, and what has been added since
        for n, (after, recorded) in enumerate(super().advance(stepper)):
            system, u = after.system, after.history[-1]
            if n + system.rejected > most:
                raise CellFailure("it would take too long to compute")
            uncontrolled += after.uncontrolled
            if recorded:
                when = after.history.times[-1]
                if uncontrolled > NEGLIGIBLE * max(
                    before, before := system.whole_square(u, when) ** 0.5
                ):
                    raise CellFailure(
                        f"before t = {when:.6g} the solution changes too abruptly to follow"
                    )
                uncontrolled = 0.0
            yield after, recorded

    def longest_within(self, interval: float) -> float:
        return interval / ceil(interval / self.longest * (1 - ALMOST)) / 2**self.halvings

    def excess(self, before: Stepper, after: Stepper, errors: list[Array]) -> float:
        system, weight = after.system, after.system.equation.weight_of_mass
        size, squares = max(before.energy, after.energy), list(map(system.energy, errors))
        if weight:
            size += weight * system.whole_square(after.history[-1], after.history.times[-1])
            squares = [
                s + weight * e.dot(system.mass(e)) for s, e in zip(squares, errors, strict=True)
            ]
        return float(max(squares) / (self.tolerance**2 * size + 1e-300)) ** 0.5

    def shortest(self, t: float, longest: float) -> float:
        return max(LAST_DIGITS * t, FINEST * longest)

    def collapsed(self, before: Stepper, attempt: Attempt, t: float, dt: float) -> Stepper:
        """From rest or at a singular load no step meets a relative tolerance, harmlessly or not."""
        if attempt.failure:
            return super().collapsed(before, attempt, t, dt)
        after = attempt.stepper
        after.uncontrolled = l2_norm(after.system, after.history[-1] - before.history[-1])
        return after

    def records(self, n: int, t: float) -> bool:
        return t in self.times

    def kept(self, steps: Array) -> slice:
        return slice(None)

    @property
    def spacing(self) -> float:
        return STAGES_APART * self.longest
