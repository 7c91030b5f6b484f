"""Solving with M + cK in the span of the latest solutions, for as long as that is enough.

From step to step a solution changes within a few directions. The Galerkin solution in those costs
a tenth of a sparse solve, and its true residual tells whether it will do.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from ..common.arrays import EPSILON, UNDERFLOW, Array
from .pencil import ABOVE_LOWEST, Pencil
from .solvers import Solver

CAPACITY = 12  # vectors: more cost more than the solves that they save
NEGLIGIBLE = 1e-14  # the part of a solution outside the span, if it adds nothing
TOLERANCE = 1e-12  # of the residual, relative to u. In M's norms, that bounds the error
DRIFT = 1e-11  # the same for what is left of all residuals since a solver was last used
SHORT = 1e-3  # c·λ₁, below which the tolerance falls with it
PRODUCT_NOISE = 4 * EPSILON  # of a product, relative to the diagonal's part in it
MOST_EXCUSED = 1e-11


MASS, STIFFNESS = 0, 1


class Products:
    """Those of the last vector are remembered: a residual and the next step need the same."""

    def __init__(self, pencil: Pencil, quick: Callable[[Array, int], Array] | None = None) -> None:
        self._pencil, self._probe = pencil, pencil.size // 3
        self._product = quick or (lambda u, matrix: pencil.quick[matrix] @ u)
        self._known = deque[tuple[Array, dict[int, Array]]](maxlen=2)

    def __call__(self, u: Array, matrix: int) -> Array:
        """With the `MASS` or the `STIFFNESS`. It is not to be changed."""
        if not isinstance(u, np.ndarray) or u.shape != (self._pencil.size,) or u.dtype != float:
            return self._pencil.quick[matrix] @ u
        for last, images in self._known:  # noqa: B007
            if u[self._probe] == last[self._probe] and (u == last).all():
                break
        else:
            images = {}
            self._known.appendleft((u.copy(), images))
        if matrix not in images:
            images[matrix] = self._product(u, matrix)
        return images[matrix]


class RecentSolutions:
    def __init__(
        self, pencil: Pencil, products: Products | None = None, capacity: int = CAPACITY
    ) -> None:
        self._pencil, self._size, self.products = pencil, 0, products or Products(pencil)
        self._basis = np.empty((capacity, pencil.size))  # orthonormal rows
        self._grams = np.zeros((2, capacity, capacity))  # of M and K
        self._latest: deque[Array] = deque(maxlen=capacity // 2)
        diagonals = pencil.mass.diagonal(), pencil.stiffness.diagonal()
        self._weights = 1 / (diagonals[0] + EPSILON * pencil.shift * diagonals[1])  # for M⁻¹
        self._stiffest = float((diagonals[1] * self._weights).max())
        self._drift = 0.0

    def solve(self, c: complex, rhs: Array, solver: Callable[[], Solver]) -> Array:
        """`solver` is asked for only if the span is not enough."""
        basis, (m, k) = self._basis[: self._size], self._grams[:, : self._size, : self._size]
        try:
            u = np.linalg.solve(m + c * k, basis @ rhs) @ basis
        except np.linalg.LinAlgError:  # so is M + cK, and its solver will say so
            u = np.zeros_like(rhs)
        if np.iscomplexobj(u) or not self._solves(u, c.real, rhs):
            self.add(u := solver().solve(c, rhs, u))
            self._drift = 0.0
        return u

    def _solves(self, u: Array, c: float, rhs: Array) -> bool:
        inertia = self.products(u, MASS)
        residual = c * self.products(u, STIFFNESS)
        residual += inertia
        residual -= rhs
        if not UNDERFLOW < TOLERANCE**2 * (square := u @ inertia) < np.inf:
            return False
        error = (np.square(residual, out=residual) @ self._weights / square) ** 0.5
        # No solver does better than rounding; but on a graded mesh the stiffest row is not typical.
        excess = max(error - min(PRODUCT_NOISE * c * self._stiffest, MOST_EXCUSED), 0)
        # What the span lacks it lacks in every step, and a step damps only the part c·λ₁ of that.
        damped = c / (ABOVE_LOWEST * self._pencil.shift)
        self._drift = self._drift / (1 + damped) + excess
        allowed = max(TOLERANCE * min(damped / SHORT, 1), NEGLIGIBLE)
        return bool(excess <= allowed and self._drift <= DRIFT)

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
            for matrix, gram in enumerate(self._grams):
                products = self._basis[: n + 1] @ self.products(self._basis[n], matrix)
                gram[n, : n + 1] = gram[: n + 1, n] = products
        self._latest.append(coordinates)

    def _shrink(self) -> None:
        """To the span of the latest solutions, whose coordinates are kept."""
        q, r = np.linalg.qr(np.array(self._latest).T)
        self._size = n = q.shape[1]
        self._basis[:n] = q.T @ self._basis
        self._grams[:, :n, :n] = q.T @ self._grams @ q
        self._latest.extend([np.pad(column, (0, len(self._basis) - n)) for column in r.T])
