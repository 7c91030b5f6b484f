"""Conjugate gradients that notice if their matrix is not positive definite."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..common.arrays import Array

MOST_ITERATIONS = 1000


class Indefinite(Exception):
    def __init__(self, direction: Array, curvature: float) -> None:
        self.direction, self.curvature = direction, curvature  # p, and pᵀAp ≤ 0


def solve_definite(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    rhs: Array,
    tolerance: float,
    negligible: float = 0,
) -> Array:
    """To this part of the residual, or until what is lacking is negligible in every entry.

    SciPy's version hides the curvature.
    """
    u = np.zeros_like(rhs)
    if not (scale := np.abs(rhs).max()):  # inner products of a decayed state would underflow
        return u
    residual = rhs / scale
    direction = smoothed = precondition(residual)
    first = square = residual @ direction
    for _ in range(MOST_ITERATIONS):
        if scale * np.abs(smoothed).max() <= negligible:
            return scale * (u + smoothed)
        image = apply(direction)
        if not (curvature := direction @ image) > 0:
            raise Indefinite(direction, float(curvature))
        u += square / curvature * direction
        residual = residual - square / curvature * image
        smoothed = precondition(residual)
        last, square = square, residual @ smoothed
        if square <= tolerance**2 * first:
            break
        direction = smoothed + square / last * direction
    return scale * u
