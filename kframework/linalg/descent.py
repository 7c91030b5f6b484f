"""Steihaug's conjugate gradients, which go downhill even if their matrix is not definite."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

import numpy as np

from ..common.arrays import Array

MOST_ITERATIONS = 1000


def descend(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    rhs: Array,
    tolerance: float,
    radius: float = inf,
    negligible: float = 0,
) -> tuple[Array, bool]:
    """Lowers ½uᵀAu − rhsᵀu, and tells whether it has reached the minimum, where Au = rhs.

    That is to this part of the residual, or until what is lacking is negligible in every entry. It
    stops early once an entry reaches the radius, as one must along negative curvature. SciPy's
    version hides the curvature.
    """
    u = np.zeros_like(rhs)
    if not (scale := np.abs(rhs).max()):  # inner products of a decayed state would underflow
        return u, True
    residual = rhs / scale
    direction = smoothed = precondition(residual)
    first = square = residual @ direction
    for _ in range(MOST_ITERATIONS):
        if scale * np.abs(smoothed).max() <= negligible:
            return scale * (u + smoothed), True
        image = apply(direction)
        if not (curvature := direction @ image) > 0:
            if radius == inf:
                radius = scale * (np.abs(u).max() + np.abs(smoothed).max())
            return _to_edge(scale * u, direction, radius), False
        ahead = u + square / curvature * direction
        if radius < inf and scale * np.abs(ahead).max() > radius:
            return _to_edge(scale * u, direction, radius), False
        u, residual = ahead, residual - square / curvature * image
        smoothed = precondition(residual)
        last, square = square, residual @ smoothed
        if square <= tolerance**2 * first:
            break
        direction = smoothed + square / last * direction
    return scale * u, True


def _to_edge(u: Array, direction: Array, radius: float) -> Array:
    return u + direction / (np.abs(direction) / (radius - np.sign(direction) * u)).max()
