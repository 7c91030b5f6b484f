"""Formulas in t as kernels and signals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from math import gamma

import numpy as np

from ...common.arrays import Array
from ...formulas.evaluate import Sampler
from ...formulas.rounding import noise_in
from ...formulas.tree import Node, multiply, number, power, variable
from ..stops import find_stops
from .convolution import Signal
from .tabulated import Tabulated

T = variable("t")
PROBES = np.exp(-np.arange(32, 660, 16))  # parts of the run at which a formula is tried
MOST_PEAKS = 8  # more are an oscillation, which halving finds by itself

Evaluate = Callable[[Node, Sampler, Array], Array]


def caputo_kernel(alpha: float) -> Node:
    """D^α u is the convolution of u_t with this."""
    return multiply(number(1 / gamma(1 - alpha)), power(T, -alpha))


def signal_of(trees: Sequence[Node], points: Array, end: float) -> Signal:
    """Each tree at its own point, of (d, trees)."""

    def each(function: Evaluate, times: Array) -> Array:
        found = np.empty((len(trees), len(times)))
        for tree in dict.fromkeys(trees):
            rows = [i for i, other in enumerate(trees) if other is tree]
            found[rows] = at_points_and_times(tree, points[:, rows], times, function)
        return found

    values = partial(each, _value)
    stops = find_stops([([*dict.fromkeys(trees)], points)], end)
    breaks = stops.times if len(stops.times) <= len(stops.singular) + MOST_PEAKS else stops.singular
    sound = np.logical_and.accumulate(np.isfinite(values(end * PROBES)).all(axis=0)).sum()
    return Signal(values, breaks, end * PROBES[max(sound - 3, 0)], partial(each, noise_in))


def signal_in_t(tree: Node, end: float) -> Signal:
    return signal_of([tree], np.zeros((1, 1)), end)


def _value(tree: Node, sample: Sampler, t: Array) -> Array:
    return sample(tree, t)


def at_points_and_times(
    tree: Node, points: Array, times: Array, function: Evaluate = _value
) -> Array:
    sample = Sampler(points[..., None])
    sample.shape = points.shape[1], len(times)
    return function(tree, sample, times[None])


@lru_cache(maxsize=64)
def convolution(kernel: Node, g: Node, end: float) -> Tabulated:
    """Of two formulas in t alone."""
    return Tabulated(signal_in_t(kernel, end), signal_in_t(g, end), end)
