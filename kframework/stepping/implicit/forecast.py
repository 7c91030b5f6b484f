"""A start for Newton's method, from the solutions before it."""

from __future__ import annotations

from math import isclose
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from ...common.arrays import Array

KEPT, MOST_DEGREE, MOST_STAGES = 12, 8, 4
SAMPLE = 200  # entries that choose the degree
FORESIGHT = 4  # how far solutions are extrapolated, in units of the time between them


class Past(NamedTuple):
    """Solutions at distinct times, the latest first."""

    times: tuple[float, ...]
    states: tuple[Array, ...]

    def after(self, t: float, u: Array) -> Past:
        kept = self.times.index(t) if t in self.times else KEPT - 1
        return Past((t, *self.times[:kept]), (u, *self.states[:kept]))

    def forecast(self, t: float) -> Array:
        """By a polynomial, whose degree rises for as long as its terms shrink."""
        like = slice((n := self._stages(t)) - 1, n * (MOST_DEGREE + 1), n)
        times, states = self.times[like], self.states[like]
        if len(times) == 1 or not abs(t - times[0]) < FORESIGHT * abs(times[0] - times[1]):
            return self.states[0]
        nodes = np.array(times)[:, None]
        gaps = nodes.T - nodes
        factors = np.divide(t - nodes, gaps, np.ones_like(gaps), where=gaps != 0)
        lagrange = np.tril(factors.cumprod(axis=0))  # the weights of each degree, in rows
        sample = np.array([u[:: len(u) // SAMPLE + 1] for u in states])
        terms = np.abs(np.diff(lagrange @ sample, axis=0)).max(axis=1)
        degree = 1 + np.append(terms[2:] < terms[1:-1], False).argmin()
        line, curve = (_combined(lagrange[m, : m + 1], states) for m in (1, degree))
        is_smooth = np.abs(curve - line).max() < np.abs(line - states[0]).max()  # everywhere
        return curve if is_smooth else line

    def _stages(self, t: float) -> int:
        """The period of the times, if they have one: each stage has an error of its own."""
        times = t, *self.times
        for n in range(1, min(MOST_STAGES, len(self.times) // 2) + 1):
            if isclose(t - times[n], times[1] - times[n + 1], rel_tol=1e-6):
                return n
        return 1


def _combined(weights: Array, states: tuple[Array, ...]) -> Array:
    """In place, which halves the passes through memory."""
    total = weights[0] * states[0]
    for weight, u in zip(weights[1:], states[1:], strict=False):
        total = daxpy(u, total, a=weight)
    return np.asarray(total)
