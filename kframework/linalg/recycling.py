"""A starting guess for each solve, from the solves before it."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..common.arrays import Array
from .pencil import Pencil

CAPACITY = 10  # vectors: more cost more than the iterations that they save
NEGLIGIBLE = 1e-13  # the part of a solution outside the span, if it adds nothing


class RecentSolutions:
    """The span of the latest solutions. The Galerkin solution in it is an excellent guess."""

    def __init__(self, pencil: Pencil, capacity: int = CAPACITY) -> None:
        self._pencil, self._size = pencil, 0
        self._basis = np.empty((capacity, pencil.size))  # orthonormal rows
        self._grams = np.zeros((2, capacity, capacity))  # of M and K
        self._latest: deque[Array] = deque(maxlen=capacity // 2)

    def guess(self, c: complex, rhs: Array) -> Array:
        basis, (m, k) = self._basis[: self._size], self._grams[:, : self._size, : self._size]
        return np.linalg.solve(m + c * k, basis @ rhs) @ basis

    def add(self, u: Array) -> None:
        if np.iscomplexobj(u):
            self.add(u.real)
            u = u.imag
        if not (scale := np.abs(u).max()):
            return
        if self._size == len(self._basis):
            self._shrink()
        n, rest = self._size, u / scale
        coordinates = np.zeros(len(self._basis))
        for _ in range(2):
            coordinates[:n] += (part := self._basis[:n] @ rest)
            rest = rest - part @ self._basis[:n]
        if (length := np.linalg.norm(rest)) > NEGLIGIBLE * np.linalg.norm(coordinates):
            self._basis[n], coordinates[n], self._size = rest / length, length, n + 1
            matrices = self._pencil.mass, self._pencil.stiffness
            for gram, matrix in zip(self._grams, matrices, strict=True):
                products = self._basis[: n + 1] @ (matrix @ self._basis[n])
                gram[n, : n + 1] = gram[: n + 1, n] = products
        self._latest.append(coordinates)

    def _shrink(self) -> None:
        """To the span of the latest solutions, whose coordinates are kept."""
        q, r = np.linalg.qr(np.array(self._latest).T)
        self._size = n = q.shape[1]
        self._basis[:n] = q.T @ self._basis
        self._grams[:, :n, :n] = q.T @ self._grams @ q
        self._latest.extend([np.pad(column, (0, len(self._basis) - n)) for column in r.T])
