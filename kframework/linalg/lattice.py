"""M + cK on an even lattice, where products of sines nearly diagonalise it.

With P1 or Q1 on a box and Dirichlet conditions, every row of K has one stencil, which is symmetric
along each axis. Sines are then its eigenvectors. They miss only a part of M's stencil, of relative
size h²/c, so as a preconditioner they gain several digits an iteration, and need no set-up.
"""

from __future__ import annotations

import math
from functools import partial, reduce

import numpy as np

from ..common.arrays import Array, Sparse, noise
from .solvers import Solver

SINGLE = np.float32
DIAGONAL = 1e-4  # the most that sines may miss of K; single precision leaves 1e-6
LONGEST_DENSE = 400  # points along an axis, up to which a product beats a fast transform


class Sines:
    """The symbols of M and K, and the transform. Single precision is enough to precondition."""

    def __init__(self, mass: Sparse, stiffness: Sparse, shape: tuple[int, ...]) -> None:
        self._shape, self._angles = shape, [np.pi * np.arange(1, n + 1) / (n + 1) for n in shape]
        self.mass, self.stiffness = self._symbol(mass), self._symbol(stiffness)
        self._tables = [
            (np.sqrt(2 / (n + 1)) * np.sin(np.outer(np.arange(1, n + 1), angles))).astype(SINGLE)
            for n, angles in zip(shape, self._angles, strict=True)
            if max(shape) <= LONGEST_DENSE
        ]

    @classmethod
    def of(cls, mass: Sparse, stiffness: Sparse, nodes: Array) -> Sines | None:
        """If the unknowns are a lattice, numbered along its last axis first, and sines fit K."""
        shape = tuple(len(np.unique((x - x[:1]).astype(np.float32))) for x in nodes.T)
        if math.prod(shape) != len(nodes):
            return None
        sines, u = cls(mass, stiffness, shape), noise(len(nodes))
        size = np.abs(stiffness.diagonal()).max()
        by_sines = sines.multiply((sines.stiffness / size).astype(SINGLE), u)
        return sines if np.abs(by_sines - stiffness @ u / size).max() < DIAGONAL else None

    def _symbol(self, matrix: Sparse) -> Array:
        """Σ entry·Π cos(offset·θ) over the stencil of the middle row, for each mode."""
        middle = np.array(self._shape) // 2
        row = matrix[[np.ravel_multi_index(tuple(middle), self._shape)]]
        offsets = np.transpose(np.unravel_index(row.indices, self._shape)) - middle
        symbol = np.zeros(self._shape)
        for entry, offset in zip(row.data, offsets, strict=True):
            factors = (np.cos(k * angles) for k, angles in zip(offset, self._angles, strict=True))
            symbol += reduce(np.multiply.outer, factors, entry)
        return symbol

    def multiply(self, symbol: Array, u: Array) -> Array:
        """By the matrix that has these eigenvalues."""
        precision = np.complex64 if np.iscomplexobj(u) else np.float32
        scale = np.abs(u).max() or 1
        amplitudes = symbol * self._transform((u / scale).astype(precision).reshape(self._shape))
        return np.multiply(
            self._transform(amplitudes).ravel(), scale, dtype=np.result_type(u, symbol)
        )

    def _transform(self, values: Array) -> Array:
        """It is its own inverse."""
        if not self._tables:
            from scipy.fft import dstn

            return np.asarray(dstn(values, type=1, norm="ortho", overwrite_x=True))
        for table in self._tables:  # each product moves its axis to the end
            values = values.reshape(len(table), -1).T @ table
        return values.reshape(self._shape)


class LatticeSolver(Solver):
    reach = 1.05  # another costs less than an iteration

    def __init__(self, mass: Sparse, stiffness: Sparse, c: complex, sines: Sines) -> None:
        super().__init__(mass, stiffness, c)
        inverse = 1 / (sines.mass + c * sines.stiffness)
        self._scale = np.abs(inverse).max()
        single = (inverse / self._scale).astype(np.complex64 if c.imag else np.float32)
        self._multiply = partial(sines.multiply, single)

    def precondition(self, rhs: Array) -> Array:
        return self._scale * self._multiply(rhs)
