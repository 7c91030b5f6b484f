"""A solution converged in time, to measure errors against."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import ClassVar, cast

import numpy as np

from ..common.arrays import TINY, Array
from ..common.errors import CellFailure
from ..engines.modal.declined import ModalDeclined
from ..plugin.interfaces import History, System
from ..plugin.runge_kutta import DiagonallyImplicit
from ..stepping.allowance import Allowance, l2_norm
from ..stepping.changing_data import ASIDE, INSIDE
from ..stepping.schedule import Schedule
from ..stepping.step_control import ALMOST, FINEST, LAST_DIGITS, AdaptiveSteps, Attempt
from ..stepping.stepper import Stepper
from ..stepping.system import BaseSystem

LOOSEST, TIGHTEST = 1e-4, 1e-12  # tolerances, relative to ‖∇U‖
TIGHTER = 4  # from one level to the next
FEWEST_STEPS = 28  # at level 0
FEWEST_BETWEEN_STOPS = 3  # the same, so that there is enough to interpolate
STAGES_APART = 1 / 20  # of a step, at the least
MOST_WORK = 3e7  # steps times unknowns
SMALLEST_SYSTEM = 100  # unknowns; a step on fewer costs as much
NEGLIGIBLE = 1e-5  # the part of the solution that may come from steps too short to halve
# Long before the first time that is served, errors are in modes that die out, or in a U that is yet
# to grow. The tolerance is looser there, by up to this factor.
MOST_LENIENT = 300
GRACE = 1 / 256  # of the run, after which such steps are weighed against the solution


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

    def __init__(self, stops: Sequence[float] = ()) -> None:
        self._stops = frozenset([0.0, *stops])

    def _start(self, system: System, u: Array, t: float, dt: float) -> Array:
        """Where b jumps, MU does not. Otherwise this scheme takes the true L′, for its order."""
        if not (imposed := cast(BaseSystem, system).equation.imposed):
            return u
        imposed.times.begin(())
        if t not in self._stops:
            return u
        aside = ASIDE * (t + dt)
        return u + system.solve(0, imposed.inertia(t + aside) - imposed.inertia(max(t - aside, 0)))

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u = self._start(system, history[-1], t, dt)
        return self._stages(system, u, t - ASIDE * (t + dt), dt).values[-1]

    def _embedded_step(
        self, system: System, history: History, t: float, dt: float
    ) -> tuple[Array, list[Array]]:
        u, aside = self._start(system, history[-1], t, dt), ASIDE * (t + dt)
        first = system.slope(u, t + max(aside, INSIDE * dt))
        _, (*_, new), slopes = self._stages(system, u, t - aside, dt)
        defects = dt * (self._DEFECTS @ np.array([first, *slopes]))
        # The solve damps what stiff modes would otherwise make of the estimate.
        c = dt / 4 * system.a(system.s(new, t + dt), t + dt)
        return new, [system.solve(c, defect) for defect in defects]


@dataclass(frozen=True)
class ReferenceSteps(AdaptiveSteps):
    """Adaptive steps that know nothing of a cell's own, so that many cells can share them.

    All from the time `earliest` on are recorded.
    """

    earliest: float = 0.0
    finer: float = 1.0  # how much shorter than at level 0 every step is, whatever limits it
    taken: list[tuple[float, float, float]] = field(default_factory=list)  # by the latest run
    rungs: ClassVar[int] = 1
    cost: ClassVar[float] = 1.0  # of a solve
    spans_jumps: ClassVar[bool] = False

    @classmethod
    def at_level(
        cls, level: int, cell: Schedule, longest: float, earliest: float, stops: Sequence[float]
    ) -> ReferenceSteps:
        """Of the `cell`, only the end time counts."""
        ends, tighter = np.array([0, earliest, cell.end]), float(TIGHTER) ** level
        clear = (stop for stop in stops if np.abs(ends - stop).min() > ASIDE / 2 * stop)
        return cls(
            cell.end,
            steps=FEWEST_STEPS,
            samples=FEWEST_STEPS,
            tick=cell.tick,
            tolerance=max(LOOSEST / tighter, TIGHTEST),
            longest=min(longest, cell.end / FEWEST_STEPS),
            stops=sorted({earliest, *clear}),
            earliest=earliest,
            finer=tighter ** (1 / 4),  # the error grows as dt⁴
        )

    @property
    def key(self) -> tuple[float, ...]:
        """With the level, it tells references apart."""
        return self.longest, self.earliest, *self.stops

    def clock(self, t: Array) -> Array:
        """That in which its states are interpolated."""
        return t

    def advance(self, stepper: Stepper) -> Iterator[tuple[Stepper, bool]]:
        most = MOST_WORK / max(len(stepper.system.initial), SMALLEST_SYSTEM)
        uncontrolled, size, due = 0.0, 0.0, self.end  # what has come so, to how large a U; and when
        self.taken.clear()
        for n, (after, recorded) in enumerate(super().advance(stepper)):
            system, u, t = after.system, after.history[-1], after.history.times[-1]
            if n + system.rejected > most:
                raise CellFailure("it would take too long to compute")
            self.taken.append((self.taken[-1][2] if n else 0.0, after.dt, t))
            if after.uncontrolled and not uncontrolled:
                size, due = system.whole_square(u, t) ** 0.5, min(t + GRACE * self.end, self.end)
            uncontrolled += after.uncontrolled
            if uncontrolled and t >= due:
                if uncontrolled > NEGLIGIBLE * max(size, system.whole_square(u, t) ** 0.5):
                    raise CellFailure(
                        f"before t = {t:.6g} the solution changes too abruptly to follow"
                    )
                uncontrolled = 0.0
            yield after, recorded

    def repeated(self) -> Schedule:
        return _SameSteps(self.end, self.steps, self.samples, self.tick, first=self)

    def longest_within(self, interval: float) -> float:
        count = max(interval / self.longest, FEWEST_BETWEEN_STOPS) * self.finer
        return interval / ceil(count * (1 - ALMOST))

    def allowance(self, system: BaseSystem) -> Allowance:
        return Allowance(system, self.tolerance, end=0)  # ours is relative, and needs no foresight

    def excess(
        self, before: Stepper, after: Stepper, errors: list[Array], allowance: Allowance
    ) -> float:
        system, weight = after.system, after.system.equation.weight_of_mass
        size, squares = max(before.energy, after.energy), list(map(system.energy, errors))
        if weight:
            size += weight * system.whole_square(after.history[-1], after.history.times[-1])
            squares = [
                s + weight * e.dot(system.mass(e)) for s, e in zip(squares, errors, strict=True)
            ]
        early = np.clip((self.earliest / after.history.times[-1]) ** 0.75, 1, MOST_LENIENT)
        return float(max(squares) / (size + TINY)) ** 0.5 / (early * self.tolerance)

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
        return t >= self.earliest

    def kept(self, steps: Array) -> slice:
        return slice(None)

    @property
    def spacing(self) -> float:
        return STAGES_APART * self.longest / self.finer


@dataclass(frozen=True)
class _SameSteps(Schedule):
    """Those that a run has just taken. In the first instants, which are not recorded, a smaller
    basis would choose others, and that says nothing against the result."""

    first: ReferenceSteps = field(kw_only=True)

    def advance(self, stepper: Stepper) -> Iterator[tuple[Stepper, bool]]:
        for n, (t, dt, arrival) in enumerate(self.first.taken, 1):  # the list grows meanwhile
            stepper.step(t, dt, arrival)
            yield stepper, self.first.records(n, arrival)
        if stepper.history.times[-1] < self.end:
            raise ModalDeclined("its run failed")
