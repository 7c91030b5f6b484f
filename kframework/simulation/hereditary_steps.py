"""The steps of a reference for a hereditary problem. Its scheme is L2-1σ.

They are equal steps of a clock ξ(t), in which the solution is smooth: one like t^α is a cubic near
the start, and around each jump of the data the steps shrink geometrically.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import ceil, log

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..formulas.tree import ZERO
from ..stepping.changing_data import ASIDE
from ..stepping.schedule import GivenTimes, Schedule
from ..terms.problem import Problem
from .reference_scheme import LOOSEST, MOST_WORK, SMALLEST_SYSTEM, TIGHTER

PER_TICK = 32  # steps at level 0
MOST_STEPS_WITH_KERNEL = 10_000  # whose cost grows as their square
STATES_A_SOLVE = 300  # of a history that is summed
AROUND_STOP, SHARE_OF_STOP = 1e-8, 1 / 30  # of the run, where steps stop shrinking; ticks an e-fold
EARLIEST = log(1e-250)  # of the run


@dataclass(frozen=True)
class Clock:
    end: float
    power: float
    stops: tuple[float, ...]

    def __call__(self, t: Array) -> Array:
        part = t / self.end
        near_stops = (np.arcsinh((t - stop) / (AROUND_STOP * self.end)) for stop in self.stops)
        return part + part**self.power + SHARE_OF_STOP * sum(near_stops)

    def times(self, per_tick: float) -> list[float]:
        """With one just before each stop."""
        times = [0.0]
        for start, stop in pairwise([0.0, *self.stops, self.end]):
            first, last = self(np.array([start, stop]))
            ticks = np.linspace(first, last, 1 + ceil(per_tick * (last - first)))[1:-1]
            low, high = np.full(len(ticks), EARLIEST), np.zeros(len(ticks))
            for _ in range(64):  # bisection in ln t
                middle = (low + high) / 2
                early = self(self.end * np.exp(middle)) < ticks
                low, high = np.where(early, middle, low), np.where(early, high, middle)
            times += [*(self.end * np.exp(high[low > EARLIEST])).tolist(), stop]
        return times


@dataclass(frozen=True)
class HereditarySteps(GivenTimes):
    """All are recorded."""

    clock: Clock = field(kw_only=True)
    tolerance: float = field(kw_only=True)  # about the relative error
    cost: float = field(kw_only=True)  # of a solve with all that goes with it; 1 without a kernel

    @classmethod
    def at_level(
        cls, level: int, cell: Schedule, problem: Problem, stops: Sequence[float], unknowns: int
    ) -> HereditarySteps:
        inner = (t * (1 - ASIDE) for t in stops if AROUND_STOP < t / cell.end < 1 - AROUND_STOP)
        clock = Clock(cell.end, problem.caputo / 3, tuple(inner))
        times = clock.times(PER_TICK * 2.0 ** max(level, -2))
        steps, tolerance = len(times) - 1, LOOSEST / float(TIGHTER) ** level
        most = MOST_WORK / max(unknowns if problem.reacts else 0, SMALLEST_SYSTEM)
        if steps > (most if problem.kernel is ZERO else min(most, MOST_STEPS_WITH_KERNEL)):
            raise CellFailure("it would take too long to compute")
        cost = 1 if problem.kernel is ZERO else 1 + steps / STATES_A_SOLVE
        own = cell.end, steps, steps + 1, cell.tick, times
        return cls(*own, clock=clock, tolerance=tolerance, cost=cost)

    @property
    def stops(self) -> tuple[float, ...]:
        return self.clock.stops

    @property
    def key(self) -> tuple[float, ...]:
        return self.stops
