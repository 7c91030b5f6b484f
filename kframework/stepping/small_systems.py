"""Systems of few unknowns, where a step costs microseconds."""

from collections.abc import Callable

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from .system import BaseSystem


class DiagonalSystem(BaseSystem):
    """M = diag(m) and K = diag(mλ). Entries beyond the first `real` ones carry no energy."""

    def __init__(
        self,
        eigenvalues: Array,
        a: Callable[[float], float],
        load: Callable[[float], Array],
        initial: Array,
        m: float | Array = 1.0,
        real: int | None = None,
    ) -> None:
        # An array, since NumPy combines two arrays faster than an array and a number.
        self._m, self._k = 0 * eigenvalues + m, m * eigenvalues
        self._weights = self._k.copy()
        self._weights[len(eigenvalues) if real is None else real :] = 0
        super().__init__(a, load, initial)

    def mass(self, u: Array) -> Array:
        return self._m * u

    def stiffness(self, u: Array) -> Array:
        return self._k * u

    def energy(self, u: Array) -> float:
        return float((self._weights * u).dot(u))

    def _solve(self, c: float, rhs: Array) -> Array:
        return rhs / (self._m + c * self._k)


class DenseSystem(BaseSystem):
    def __init__(
        self,
        mass: Array,
        stiffness: Array,
        a: Callable[[float], float],
        load: Callable[[float], Array],
        initial: Array,
    ) -> None:
        self._mass, self._stiffness = mass, stiffness
        super().__init__(a, load, initial)

    def mass(self, u: Array) -> Array:
        return self._mass @ u

    def stiffness(self, u: Array) -> Array:
        return self._stiffness @ u

    def _solve(self, c: float, rhs: Array) -> Array:
        if self.solves > 100_000:
            raise CellFailure("the scheme does not finish a step of a five-unknown problem")
        return np.linalg.solve(self._mass + c * self._stiffness, rhs)
