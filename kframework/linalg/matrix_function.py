"""f(M⁻¹K) u without a dense matrix, by Lanczos's method for (M + γK)⁻¹M.

That operator has the eigenvalues x = 1/(1 + γλ) in (0, 1], whatever the mesh. If f changes around
λ = 1/(10γ), it is a smooth function of x, and some tens of solves give twelve digits.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from math import inf, log2

import numpy as np
from scipy import linalg

from ..common.arrays import TINY, Array
from ..common.errors import CellFailure
from .pencil import Pencil
from .solvers import singular

TOLERANCE = 1e-12  # the change from one more vector, twice in a row
MOST_VECTORS = 250
INVARIANT = 1e-14  # the part of a new vector that is left if the space is complete
NEAR_ZERO = 1e-3  # times 1/σ: it stands for the eigenvalue 0
POLE_BEYOND = 10  # 1/γ over the eigenvalue at which f has made half its change

Function = Callable[[Array], Array]


class MatrixFunctions:
    def __init__(self, pencil: Pencil) -> None:
        self._pencil, self._solver = pencil, lru_cache(maxsize=2)(pencil.solver)

    def apply(self, f: Function, u: Array) -> Array:
        if np.isnan(self._pencil.lambda_min):
            raise CellFailure("system.apply needs a symmetric K, unlike that of this space")
        if not (scale := np.abs(u).max()):
            return 0 * u
        solver, mass = self._solver(self._pole(f)), self._pencil.mass
        gamma = solver.c.real
        basis = np.empty((min(MOST_VECTORS, len(u)), len(u)))  # untouched rows cost no memory
        diagonal, beside = list[float](), list[float]()  # of the tridiagonal projection
        length = np.sqrt((u / scale) @ (mass @ (u / scale)))
        basis[0], previous, settled = u / scale / length, np.zeros(0), 0
        for m in range(1, len(basis) + 1):
            weighted = mass @ basis[m - 1]
            w = solver.solve(gamma, weighted)
            diagonal.append(w @ weighted)
            for _ in range(2):
                w -= (basis[:m] @ (mass @ w)) @ basis[:m]
            rest = np.sqrt(w @ (mass @ w))

            x, vectors = linalg.eigh_tridiagonal(diagonal, beside)
            coordinates = vectors @ (f(self._eigenvalues(x, gamma)) * vectors[0])
            change = np.abs(coordinates - np.append(previous, 0)).max()
            small = change < TOLERANCE * np.abs(coordinates).max()
            settled = settled + 1 if small else 0
            if settled == 2 or rest < INVARIANT or m == len(u) or self._vanishes(f, coordinates):
                return scale * length * (coordinates @ basis[:m])
            if m < len(basis):
                basis[m], previous = w / rest, coordinates
                beside.append(rest)
        raise CellFailure(
            f"apply did not converge in {MOST_VECTORS} solves: its function must be smooth, and "
            "tend to a limit for large eigenvalues"
        )

    def _eigenvalues(self, x: Array, gamma: float) -> Array:
        x = np.where(x > 1 - TOLERANCE, 1, x)  # the constants': a steep f would feel its rounding
        return ((1 / x.clip(TINY) - 1) / gamma).clip(self._pencil.lambda_min, self._top)

    def _vanishes(self, f: Function, coordinates: Array) -> bool:
        """Whether f underflows on the whole spectrum, and not just at the first estimates of it."""
        if coordinates.any():
            return False
        return not f(np.append(self._pencil.lambda_min, self._spectrum)).any()

    def _pole(self, f: Function) -> float:
        """A power of two, so that its solver serves many steps."""
        changes = np.cumsum(np.abs(np.diff(f(self._spectrum))))
        middle = self._spectrum[np.searchsorted(changes, changes[-1] / 2)]
        return 2.0 ** -round(log2(POLE_BEYOND * middle))

    @cached_property
    def _top(self) -> float:
        if self._pencil.lambda_bound == inf:
            raise singular(0)
        return self._pencil.lambda_bound

    @cached_property
    def _spectrum(self) -> Array:
        lowest = max(self._pencil.lambda_min, 0) or NEAR_ZERO / self._pencil.shift
        return np.geomspace(lowest, self._top, 200)
