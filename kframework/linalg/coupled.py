"""Coupled stages with frozen coefficients, by solves with M + cK."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..common.arrays import Array
from ..common.errors import CellFailure

WELL_CONDITIONED = 1e3  # eigenvectors that lose more digits give way to a Schur form


def decoupled(
    weights: Array, solve: Callable[[complex, Array], Array], stiffness: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    """A solver for M Yᵢ + Σⱼ weightsᵢⱼ K Yⱼ = Rᵢ, given one for M + cK."""
    if len(weights) == 1:
        return lambda rhs: solve(weights.item(), rhs[0])[None]
    values, vectors = np.linalg.eig(weights)

    def by_eigenvectors(rhs: Array) -> Array:
        parts, solved = np.linalg.solve(vectors, rhs), list[Array]()
        for c, part in zip(values.tolist(), parts, strict=True):
            if c.imag < 0:  # LAPACK lists it after its conjugate
                solved.append(solved[-1].conj())
            else:
                solved.append(solve(c, part) if c.imag else solve(max(c.real, 0), part.real))
        return np.real(vectors @ np.array(solved))

    def by_back_substitution(rhs: Array) -> Array:
        triangle, unitary = linalg.schur(weights, output="complex")
        parts = unitary.conj().T @ rhs
        for i in reversed(range(len(parts))):
            known = stiffness(triangle[i, i + 1 :] @ parts[i + 1 :])
            parts[i] = solve(complex(triangle[i, i]), parts[i] - known)
        return np.real(unitary @ parts)

    if (values.real < -1e-9 * np.abs(values).max()).any():
        raise CellFailure(
            "the stages cannot be solved: A has an eigenvalue left of the imaginary axis"
        )
    return by_eigenvectors if np.linalg.cond(vectors) < WELL_CONDITIONED else by_back_substitution
