"""Systems of few unknowns, where a step costs microseconds."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure
from .equation import Equation
from .system import BaseSystem

MOST_SOLVES = 200_000  # in a trial, which then has an endless loop


class DiagonalSystem(BaseSystem):
    """M = diag(m) and K = diag(mλ). Entries beyond the first `real` ones carry no energy."""

    def __init__(
        self,
        eigenvalues: Array,
        equation: Equation,
        initial: Array,
        m: float | Array = 1.0,
        real: int | None = None,
    ) -> None:
        # An array, since NumPy combines two arrays faster than an array and a number.
        self._m, self._k, self._eigenvalues = 0 * eigenvalues + m, m * eigenvalues, eigenvalues
        self._weights = self._k.copy()
        self._weights[len(eigenvalues) if real is None else real :] = 0
        self._measured, self._energy = b"", 0.0  # most schemes ask for one energy twice a step
        super().__init__(equation, initial)

    def mass(self, u: Array) -> Array:
        return self._m * u

    def stiffness(self, u: Array) -> Array:
        return self._k * u

    def energy(self, u: Array) -> float:
        if (entries := np.asarray(u).tobytes()) != self._measured:
            self._measured, self._energy = entries, float((self._weights * u).dot(u))
        return self._energy

    def _gradient_of_energy(self, u: Array) -> Array:
        return 2 * self._weights * u

    def solve_pencil(self, c: complex, rhs: Array) -> Array:
        return rhs / (self._m + c * self._k)

    def _apply(self, function: Callable[[Array], Array], u: Array) -> Array:
        return function(self._eigenvalues) * u

    def coupled_solver(self, weights: Array) -> Callable[[Array], Array]:
        solve = _coupled_in_modes(self._eigenvalues, weights)
        return lambda rhs: solve(rhs / self._m)


class DenseSystem(BaseSystem):
    def __init__(self, mass: Array, stiffness: Array, equation: Equation, initial: Array) -> None:
        self._mass, self._stiffness = mass, stiffness
        super().__init__(equation, initial)

    def mass(self, u: Array) -> Array:
        return self._mass @ u

    def stiffness(self, u: Array) -> Array:
        return self._stiffness @ u

    def matrices(self) -> tuple[Sparse, Sparse]:
        return sparse.csr_array(self._mass), sparse.csr_array(self._stiffness)

    def solve_pencil(self, c: complex, rhs: Array) -> Array:
        if self.solves > MOST_SOLVES:
            raise CellFailure("the scheme does not finish a step of a five-unknown problem")
        return np.linalg.solve(self._mass + c * self._stiffness, rhs)

    def _apply(self, function: Callable[[Array], Array], u: Array) -> Array:
        eigenvalues, modes = self._spectrum
        return modes @ (function(eigenvalues) * (self._mass @ u @ modes))

    def coupled_solver(self, weights: Array) -> Callable[[Array], Array]:
        eigenvalues, modes = self._spectrum
        in_modes = _coupled_in_modes(eigenvalues, weights)
        return lambda rhs: in_modes(rhs @ modes) @ modes.T

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        return linalg.eigh(self._stiffness, self._mass)


def _coupled_in_modes(eigenvalues: Array, weights: Array) -> Callable[[Array], Array]:
    """With M = I and K = diag(λ), each mode has a small system of its own."""
    inverses = np.linalg.inv(np.eye(len(weights)) + eigenvalues[:, None, None] * weights)
    return lambda rhs: np.einsum("nij,jn->in", inverses, rhs)
