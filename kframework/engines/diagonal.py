"""The system in the coordinates of eigenvectors, where a step costs microseconds."""

from collections.abc import Callable

from ..arrays import Array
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
