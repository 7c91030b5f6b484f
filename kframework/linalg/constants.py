"""The kernel of K: a constant on each piece of the domain that has no Dirichlet boundary."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..common.arrays import Array, Sparse

FLAT = 1e-9  # an entry of Kz below this is rounding, relative to the same with magnitudes
NEARLY = 0.25  # of its size: the most that a nearly constant vector differs from its mean


class Constants:
    def __init__(self, vectors: Sparse, mass: Sparse) -> None:
        self.vectors, self.count = vectors, vectors.shape[0]  # in rows, orthonormal in M
        self._moments = vectors @ mass

    @classmethod
    def among(
        cls, one: Array, mass: Sparse, stiffness: Sparse, pinned: Array | bool = False
    ) -> Constants | None:
        """`one` is the interpolant of 1, which is not 1 near the `pinned` functions."""
        from scipy.sparse.csgraph import connected_components

        count, pieces = connected_components(stiffness, directed=False)
        parts = sparse.csr_array((one, (pieces, np.arange(len(one)))), (count, len(one)))
        rounding = abs(stiffness).sum(axis=1) * np.abs(one).max()  # also of its entries that are 0
        bent = pinned | (np.abs(stiffness @ one) > FLAT * rounding)
        squares = (parts @ mass * parts).sum(axis=1)
        flat = (np.bincount(pieces, bent) == 0) & (squares > FLAT**2 * squares.max())
        if not flat.any():
            return None
        return cls(sparse.diags_array(squares[flat] ** -0.5) @ parts[np.flatnonzero(flat)], mass)

    def removed(self, states: Array) -> Array:
        """A state, or states in rows, less their means. Their energy then does not cancel."""
        return states - (self._moments @ states.T).T @ self.vectors

    def varying(self, state: Array) -> Array:
        """What K should be applied to: it takes a constant to rounding rather than to zero.

        Any other state keeps its mean. Taking that out would round away entries that are far
        smaller, as ahead of a front, and a reaction would make the rounding grow.
        """
        rest = self.removed(state)
        return rest if is_mostly_mean(state, rest) else state

    def balanced(self, rhs: Array) -> Array:
        """The part of a right-hand side that K can match."""
        return rhs - (self.vectors @ rhs) @ self._moments


def is_mostly_mean(whole: Array, rest: Array) -> bool:
    return bool(np.abs(rest).max() < NEARLY * np.abs(whole).max())
