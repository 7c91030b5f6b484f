"""Formulas in t as kernels and signals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import gamma
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...formulas.evaluate import Sampler
from ...formulas.tree import ONE, ZERO, Node, multiply, number, power, variable
from ..stops import find_stops
from .convolution import Signal
from .tabulated import Tabulated

T = variable("t")
PROBES = np.exp(-np.arange(32, 660, 16))  # parts of the run at which a formula is tried
MOST_PEAKS = 8  # more are an oscillation, which halving finds by itself
SHORT = 1e-5  # of its distance: the mean over such a step is the value at its middle
EQUAL = 1e-10  # of two steps


def caputo_kernel(alpha: float) -> Node:
    """D^α u is the convolution of u_t with this."""
    return multiply(number(1 / gamma(1 - alpha)), power(T, -alpha))


def signal_of(trees: Sequence[Node], points: Array, end: float) -> Signal:
    """Each tree at its own point, of (d, trees)."""

    def values(times: Array) -> Array:
        found = np.empty((len(trees), len(times)))
        for tree in dict.fromkeys(trees):
            rows = [i for i, other in enumerate(trees) if other is tree]
            found[rows] = at_points_and_times(tree, points[:, rows], times)
        return found

    stops = find_stops([([*dict.fromkeys(trees)], points)], end)
    breaks = stops.times if len(stops.times) <= len(stops.singular) + MOST_PEAKS else stops.singular
    sound = np.logical_and.accumulate(np.isfinite(values(end * PROBES)).all(axis=0)).sum()
    return Signal(values, breaks, end * PROBES[max(sound - 3, 0)])


def signal_in_t(tree: Node, end: float) -> Signal:
    return signal_of([tree], np.zeros((1, 1)), end)


def at_points_and_times(tree: Node, points: Array, times: Array) -> Array:
    sample = Sampler(points[..., None])
    sample.shape = points.shape[1], len(times)
    return sample(tree, times[None])


@lru_cache(maxsize=64)
def convolution(kernel: Node, g: Node, end: float) -> Tabulated:
    """Of two formulas in t alone."""
    return Tabulated(signal_in_t(kernel, end), signal_in_t(g, end), end)


class MemoryKernel:
    """The kernel of the memory term. It is zero and false if there is none."""

    def __init__(self, formula: Node = ZERO, end: float = 1.0) -> None:
        self.formula, self._end = formula, end
        self._equal = 0.0, np.empty(0)  # a step, and its `_means` over the whole run

    def __bool__(self) -> bool:
        return self.formula is not ZERO

    def __call__(self, t: Any) -> Any:
        """At a time, or an array of them."""
        t = np.asarray(t, dtype=float)
        return Sampler(np.empty((0, *t.shape)))(self.formula, t).copy()[()]

    @property
    def doubt(self) -> float:
        """The relative error of its integrals so far."""
        return max(convolution(self.formula, g, self._end).doubt for g in (ONE, T)) if self else 0.0

    def weights(self, times: Sequence[float]) -> Array:
        """The wⱼ with ∫ kernel(t − τ) U(τ) dτ = Σ wⱼ U(tⱼ), if U is linear between these times.

        The integral runs from the first of them to the last, which is t.
        """
        lags = times[-1] - np.array(times)[::-1]
        if not self or len(lags) == 1:
            return np.zeros(len(lags))
        steps, (step, means) = np.diff(lags), self._equal
        if np.ptp(steps) > EQUAL * steps[0]:
            means = self._means(lags)
        elif abs(steps[0] - step) > EQUAL * step or len(means) < len(steps):
            count = int(self._end / steps[0] * (1 + EQUAL)) if len(steps) > 1 else 1
            step = lags[-1] / len(steps)
            means = self._means(step * np.arange(1 + min(count, 2 * len(steps))))
            self._equal = step, means
        # By parts, with K′ = kernel: K(t)·U⁰ plus each change of U times the mean of K on its step.
        whole = convolution(self.formula, ONE, self._end).at(lags[-1])
        return np.diff(np.concatenate([[0], means[: len(steps)], whole]))[::-1]

    def _means(self, lags: Array) -> Array:
        once, twice = (convolution(self.formula, g, self._end) for g in (ONE, T))
        steps, means = np.diff(lags), np.diff(twice.first(lags[1:]), prepend=0)
        short = steps < SHORT * lags[1:]  # where that difference has cancelled
        np.divide(means, steps, out=means, where=~short)
        if short.any():
            means[short] = once.first(lags[1:][short] - steps[short] / 2)
        return means
