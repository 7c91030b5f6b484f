"""a′(s) of a coefficient, and ∂g/∂u of a reaction, that give only their values."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, nan

import numpy as np

from ..common.arrays import EPSILON, Array
from ..common.errors import CellFailure

MOST_HALVINGS = 24
EXCELLENT, ACCEPTABLE = 1e-11, 1e-6  # errors, relative to a′ or to a/(1 + |s|)
NEAR_ZERO = 1e-3  # here steps within |s| of s may drown in rounding
FIRST_STEP, SHORTER, MOST_STEPS = 1e-3, 8, 7  # for g; the first as a part of u's size
RESOLVED = 1e-4  # the error of order two, over the largest slope: its square is left


def differentiate(a: Callable[[float], float], s: float) -> float:
    """By Richardson extrapolation.

    `a` gives nan where it is undefined. Fails the cell if six digits cannot be confirmed.
    """
    value, found = a(s), [(inf, nan)]

    def central(h: float) -> float:
        return (a(s + h) - a(s - h)) / (2 * h)

    def forward(h: float) -> float:
        return (a(s + h) - value) / h

    if s:  # stay on this side of zero, and within a fraction of any period that a(s) may have
        found.append(_extrapolated(central, min(abs(s) / 8, 0.1 + abs(s) / 1000), 4, value))
    if abs(s) < NEAR_ZERO:
        found.append(_extrapolated(forward, 10 * NEAR_ZERO, 2, value))
    error, slope = min(found)
    if not error <= ACCEPTABLE * (abs(slope) + value / (1 + abs(s)) + (value == 0)):
        raise CellFailure(
            f"a′({s:.6g}) cannot be found by differences; write a(s) as a formula, or give its "
            "class a method da(s)"
        )
    return slope


def _extrapolated(
    quotient: Callable[[float], float], h: float, gain: int, size: float
) -> tuple[float, float]:
    """(error, limit) of a quotient whose error terms each fall by a power of `gain` as h halves."""
    best, row = (inf, nan), [quotient(h)]
    for _ in range(MOST_HALVINGS):
        h /= 2
        rounding, previous, row = 4 * EPSILON * size / h, row, [quotient(h)]
        for k, earlier in enumerate(previous[:5], 1):
            row.append(row[-1] + (row[-1] - earlier) / (gain**k - 1))
            if (error := abs(row[-1] - earlier) + rounding) < best[0]:
                best = error, row[-1]
        if best[0] <= EXCELLENT * abs(best[1]) or rounding > best[0]:
            break
    return best


def slopes_by_differences(g: Callable[[Array], Array], u: Array) -> Array:
    """g′ at many values, by the formula of order four. At each, the step that errs least is taken.

    The steps stay on u's side of zero, where a root or a kink may lie.
    """
    h, here = FIRST_STEP * np.maximum(np.abs(u), 1e-4), g(u)
    slopes, errors = np.full(u.shape, nan), np.full(u.shape, inf)
    for _ in range(MOST_STEPS):
        far_left, left, right, far_right = (g(u + k * h) - here for k in (-2, -1, 1, 2))
        near, far = right - left, far_right - far_left
        third, fourth = far - 2 * near, far_right + far_left - 4 * (right + left)
        error = (np.abs(third) + np.abs(fourth) + 4 * EPSILON * np.abs(here)) / h
        better = error < errors
        slopes[better], errors[better] = ((8 * near - far) / (12 * h))[better], error[better]
        if errors.max() <= RESOLVED * np.abs(slopes).max():
            break
        h = h / SHORTER
    return slopes
