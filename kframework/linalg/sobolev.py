"""The pencil of a pseudo-parabolic equation: (M + εK) + cK is that of M and K, at c + ε."""

from __future__ import annotations

from functools import cached_property

from ..common.arrays import Array
from .pencil import Matrices, Pencil
from .solvers import Solver


class SobolevPencil(Pencil):
    """Its eigenvalues are λ/(1 + ελ), for each λ of the `bare` one."""

    def __init__(self, space: Matrices, bare: Pencil, epsilon: float) -> None:
        super().__init__(space)
        self._bare, self._epsilon = bare, epsilon

    @property
    def has_sines(self) -> bool:
        return self._bare.has_sines

    def solver(self, c: complex) -> Solver:
        return _Shifted(self._bare.solver(c + self._epsilon), c, self._epsilon)

    @cached_property
    def lambda_bound(self) -> float:
        return 1 / (self._epsilon + 1 / self._bare.lambda_bound)

    @cached_property
    def lambda_max(self) -> float:
        if self._bare.lambda_bound == float("inf"):
            return self.lambda_bound
        return 1 / (self._epsilon + 1 / self._bare.lambda_max)


class _Shifted(Solver):
    """The `bare` pencil's solver for c + ε."""

    def __init__(self, bare: Solver, c: complex, epsilon: float) -> None:
        self._bare, self._epsilon = bare, epsilon
        self.c, self.reach, self.wasted = c, bare.reach, 0

    def ratio(self, c: complex) -> float:
        return self._bare.ratio(c + self._epsilon)

    def is_direct_for(self, c: complex) -> bool:
        return self._bare.is_direct_for(c + self._epsilon)

    def precondition(self, rhs: Array) -> Array:
        return self._bare.precondition(rhs)

    def solve(self, c: complex, rhs: Array, guess: Array | None = None) -> Array:
        u = self._bare.solve(c + self._epsilon, rhs, guess)
        self.wasted = self._bare.wasted
        return u

    def solve_rows(self, rows: Array) -> Array:
        return self._bare.solve_rows(rows)
