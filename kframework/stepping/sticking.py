"""Whether U sticks at a jump of the reaction, which pushes it back from both sides.

An implicit step then has no solution, and adaptive steps of any scheme crawl.
"""

from __future__ import annotations

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from .equation import Force

EVERY = 8  # moves. A point that merely passes a jump is near it at one look only
REACH = 4  # times the last move
# Solves: those spent while it sticks, if so many are still to come; and fewer if more are.
PATIENCE, TOO_MANY = 6000, 30_000


class Stuck(CellFailure):
    def __init__(self, u: float) -> None:
        super().__init__(
            f"U sticks at the jump of the reaction at u = {round(u, 9) + 0:.6g}; write a steep "
            "tanh in its place"
        )


class Sticking:
    """Looks at a sequence of states now and then."""

    def __init__(self, reaction: Force) -> None:
        self._reaction = reaction
        self._near: Array | bool = False

    def jump(self, u: Array, t: float, move: Array) -> float | None:
        """One that some point of U is near, as it was at the last look."""
        jumps = self._reaction.jumps(u, t, REACH * move)
        stuck, self._near = np.isfinite(jumps) & self._near, np.isfinite(jumps)
        return float(jumps[stuck][0]) if stuck.any() else None


class Crawl:
    """Ends a run whose adaptive steps have crawled for long, and would for much longer."""

    def __init__(self, reaction: Force, end: float) -> None:
        self._sticking, self._end, self._steps = Sticking(reaction), end, 0
        self._time, self._solves = 0.0, 0  # at the last look
        self._spent = list[int]()  # before each look that has found it stuck

    def add(self, u: Array, t: float, move: Array, solves: int) -> None:
        self._steps += 1
        if self._steps % (2 * EVERY):
            return
        work = solves - self._solves
        left = work * (self._end - t) / (t - self._time)
        self._time, self._solves = t, solves
        if left > TOO_MANY and (jump := self._sticking.jump(u, t, move)) is not None:
            self._spent.append(work)
            if len(self._spent) > 1 and sum(self._spent) * left > PATIENCE * TOO_MANY:
                raise CellFailure(f"at t = {t:.6g}: the steps crawl, since {Stuck(jump)}")
