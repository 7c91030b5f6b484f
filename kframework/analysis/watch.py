"""The energy at every step, reduced as it comes so that memory does not grow."""

from math import inf

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array

FLIPS = 6  # consecutive reversals that make an oscillation
LOOK_BACK = FLIPS + 2


class EnergyWatch:
    """The range visited, and whether the energy oscillates from step to step.

    An oscillation counts if it keeps its size over `FLIPS` steps, or is still above 1% at the end.
    One that dies out is a transient of a stable scheme.
    """

    def __init__(self) -> None:
        self._recent: list[float] = []
        self._dropped = 0
        self._low, self._high = inf, -inf
        self._onset: int | None = None

    def add(self, energy: float) -> None:
        self._recent.append(energy)
        if len(self._recent) > 4096:
            self._digest()

    def visited(self) -> tuple[float, float]:
        self._digest()
        return self._low, self._high

    def oscillation(self) -> int | None:
        """The step at which it was first seen, if at all."""
        self._digest()
        if self._onset is None and len(self._recent) > 4:
            flips = _swings(np.array(self._recent)) > 1e-2
            if flips[-3:].all() or flips.sum() >= FLIPS - 1:
                return self._dropped + 1 + int(flips.argmax())
        return self._onset

    def _digest(self) -> None:
        s = np.array(self._recent)
        self._low, self._high = min(self._low, float(s.min())), max(self._high, float(s.max()))
        if self._onset is None and len(s) >= LOOK_BACK:
            flipping = sliding_window_view(_swings(s) > 1e-4, FLIPS).all(axis=1)
            jumps = np.abs(np.diff(s))
            sustained = flipping & (jumps[FLIPS:] >= 0.999 * jumps[:-FLIPS])
            if sustained.any():
                self._onset = self._dropped + 1 + int(sustained.argmax())
        self._dropped += max(len(s) - LOOK_BACK, 0)
        del self._recent[:-LOOK_BACK]


def _swings(s: Array) -> Array:
    """At each inner step, the relative size of the reversal there, or 0."""
    before, after = s[1:-1] - s[:-2], s[2:] - s[1:-1]
    size = np.maximum(np.maximum(s[:-2], s[2:]), s[1:-1]) + 1e-300
    return (np.sign(before) != np.sign(after)) * np.minimum(np.abs(before), np.abs(after)) / size
