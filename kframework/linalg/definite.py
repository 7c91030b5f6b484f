"""Whether a matrix from outside is symmetric and semidefinite, as all solvers and bases assume."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..common.arrays import TINY, Array, Sparse, noise
from .superlu import LU, Singular

SLACK = 1e-10  # of a matrix whose rows have about the size 1
GONE = 1e-8  # of a random vector, of which no eigenvector holds so little
# Of conjugate gradients, by dimension, before a factorisation is the cheaper way to decide.
ITERATIONS = {1: 100, 2: 100, 3: 5000}


def skew_part(matrix: Sparse) -> Sparse | None:
    """(A − Aᵀ)/2, unless it is only rounding."""
    skew, sizes = sparse.csr_array(matrix - matrix.T) / 2, abs(matrix).sum(axis=1)
    return skew if (abs(skew).sum(axis=1) > SLACK * (sizes + SLACK * sizes.max())).any() else None


def flaw_of(matrix: Sparse, dimension: int) -> str:
    """As a clause, or ""."""
    if not np.isfinite(matrix.data).all():
        return "has entries that are infinite or undefined"
    sizes = abs(matrix).sum(axis=1) + abs(matrix).sum(axis=0)
    scale = sparse.diags_array(np.maximum(sizes, SLACK * sizes.max() + TINY) ** -0.5)
    scaled = sparse.csr_array(scale @ matrix @ scale)  # its eigenvalues keep their signs
    if abs(scaled - scaled.T).max() > SLACK:
        return "is not symmetric"
    shifted = scaled + SLACK * sparse.eye_array(len(sizes))
    if (2 * shifted.diagonal() > abs(shifted).sum(axis=1)).all():  # Gershgorin
        return ""
    definite = _by_curvature(shifted, ITERATIONS[dimension])
    if definite is None:
        definite = _by_pivots(shifted)
    return "" if definite else "has a negative eigenvalue"


def _by_curvature(matrix: Sparse, iterations: int) -> bool | None:
    """Until conjugate gradients meet a direction of negative curvature, they cannot lessen the part
    of the residual that belongs to a negative eigenvalue. None if they do neither."""
    residual: Array = noise(matrix.shape[0])
    direction, square = residual, residual @ residual
    enough = GONE**2 * square
    for _ in range(iterations):
        image = matrix @ direction
        if (curvature := direction @ image) <= 0:
            return False
        residual = residual - square / curvature * image
        last, square = square, residual @ residual
        if square < enough:
            return True
        direction = residual + square / last * direction
    return None


def _by_pivots(matrix: Sparse) -> bool:
    """They have the signs of the eigenvalues, by Sylvester's law of inertia."""
    symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    try:
        factors = LU(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", **symmetric)
    except Singular:
        return False
    return bool(factors.pivots().min() > 0)
