"""The energy at every step, reduced as it comes so that memory does not grow."""

from math import inf

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..common.arrays import TINY, Array

FLIPS = 6  # consecutive reversals that make an oscillation
BATCH = 4096  # steps looked at together
LOOK_BACK = FLIPS + 2
FAINT, VISIBLE = 1e-4, 1e-2  # reversals, relative: well above rounding, and plain in a plot


class EnergyWatch:
    """The range visited, and whether the energy oscillates from step to step.

    An oscillation keeps its size over `FLIPS` steps, in itself or beside a decaying energy, or is
    still visible at the end. A zigzag is any `FLIPS` visible reversals, even if they die down.
    """

    def __init__(self) -> None:
        self._recent: list[float] = []
        self._times: list[float] = []
        self._low, self._high = inf, -inf
        self._onset: float | None = None
        self._zigzag: tuple[float, float] | None = None

    def add(self, t: float, energy: float) -> None:
        self._times.append(t)
        self._recent.append(energy)
        if len(self._recent) > BATCH:
            self._digest()

    def visited(self) -> tuple[float, float]:
        self._digest()
        return self._low, self._high

    def oscillation(self) -> float | None:
        """The time at which it was first seen, if at all."""
        self._digest()
        if self._onset is None and len(self._recent) > 4:
            flips = _swings(np.array(self._recent)) > VISIBLE
            if flips[-3:].all() or flips.sum() >= FLIPS - 1:
                return self._times[1 + flips.argmax()]
        return self._onset

    def zigzag(self) -> tuple[float, float] | None:
        """The first and the last time of any zigzags."""
        self._digest()
        return self._zigzag

    def _digest(self) -> None:
        s = np.array(self._recent)
        self._low, self._high = min(self._low, float(s.min())), max(self._high, float(s.max()))
        if self._onset is None and len(s) >= LOOK_BACK:
            self._look_at(s)
        del self._recent[:-LOOK_BACK], self._times[:-LOOK_BACK]

    def _look_at(self, s: Array) -> None:
        if not (swings := _swings(s)).any():
            return
        least = sliding_window_view(swings, FLIPS).min(axis=1)
        steps = 1 + np.arange(len(least))  # at which each window starts
        jumps = np.abs(np.diff(s))
        relative = jumps / (np.maximum(s[:-1], s[1:]) + TINY)
        sustained = ((least > FAINT) & _kept(jumps)) | ((least > VISIBLE) & _kept(relative))
        if sustained.any():
            self._onset = self._times[steps[sustained][0]]
        if len(visible := steps[least > VISIBLE]):
            first = self._zigzag[0] if self._zigzag else self._times[visible[0]]
            self._zigzag = first, self._times[visible[-1] + FLIPS - 1]


def _kept(sizes: Array) -> Array:
    """Whether each is no smaller `FLIPS` steps later."""
    return sizes[FLIPS:] >= 0.999 * sizes[:-FLIPS]


def _swings(s: Array) -> Array:
    """At each inner step, the relative size of the reversal there, or 0."""
    before, after = s[1:-1] - s[:-2], s[2:] - s[1:-1]
    size = np.maximum(np.maximum(s[:-2], s[2:]), s[1:-1]) + TINY
    return (np.sign(before) != np.sign(after)) * np.minimum(np.abs(before), np.abs(after)) / size
