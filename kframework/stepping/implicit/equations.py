"""The equations of an implicit step, and all that the solver sees of a system."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from ...common.arrays import EPSILON, Array, Sparse
from ...common.errors import NOT_FINITE, CellFailure
from ...plugin.coefficients import Law
from ..equation import Equation, Force, ForceDerivative

Map = Callable[[Array], Array]
Curve = Callable[[float], float]
Frozen = Callable[[Array], tuple[Array, Map]]  # from α to the stages, and their inverse Jacobian

TOLERANCE = 1e-12
NOISE = 100 * TOLERANCE  # a change smaller than this gives no usable slope
COUNTED = 1e-8  # solves are counted up to this accuracy, which rounding does not disturb


class Operators(Protocol):
    """`BaseSystem` describes them."""

    equation: Equation
    da: Law
    solves: int

    def mass(self, u: Array) -> Array: ...
    def stiffness(self, u: Array) -> Array: ...
    def energy(self, u: Array) -> float: ...
    def s(self, u: Array, t: float) -> float: ...
    def ds(self, u: Array, t: float) -> Callable[[Array], complex]: ...
    def precondition(self, c: complex, rhs: Array, reach: float) -> Array: ...
    def coupled_solver(self, weights: Array) -> Map: ...
    def solve_linearised(
        self,
        c: float,
        alpha: float,
        local: ForceDerivative,
        rank_one: tuple[float, Array],
        rhs: Array,
        tolerance: float,
    ) -> Array | None: ...
    def matrices(self) -> tuple[Sparse, Sparse]: ...


class Step(NamedTuple):
    """M Yᵢ + Σⱼ Wᵢⱼ (αⱼ K Yⱼ − G(Yⱼ, tⱼ)) = rhsᵢ for the stages Y, which are rows."""

    system: Operators
    weights: Array
    rhs: Array  # with the load
    times: Sequence[float]
    frozen: Array | None = None  # α; otherwise αⱼ = a(s(Yⱼ, tⱼ), tⱼ) + added
    added: float = 0.0

    @classmethod
    def single(cls, system: Operators, c: complex, rhs: Array, t: float) -> Step:
        return cls(system, np.array([[c]]), rhs[None], [t])

    @property
    def reaction(self) -> Force:
        assert self.system.equation.reaction
        return self.system.equation.reaction

    def s(self, stages: Array) -> list[float]:
        return list(map(self.system.s, stages, self.times))

    def size(self, stages: Array) -> float:
        return max(map(self.reaction.size, stages, self.times))

    def alpha(self, stages: Array) -> Array:
        if self.frozen is not None:
            return self.frozen
        return np.array([self.a(t)(s) for s, t in zip(self.s(stages), self.times, strict=True)])

    def a(self, t: float) -> Curve:
        return a_of_s(self.system.equation, t, self.added)

    def residual(self, stages: Array) -> Array:
        diffusion = self.alpha(stages)[:, None] * each(self.system.stiffness, stages)
        slopes = each(self.reaction.vector, stages, self.times) - diffusion
        residual = each(self.system.mass, stages) - self.weights.dot(slopes) - self.rhs
        if not np.isfinite(residual).all():
            raise CellFailure(NOT_FINITE)
        return residual

    def feels_reaction(self, stages: Array) -> bool:
        """Whether there is one, and it is more than rounding at these stages."""
        if not self.system.equation.reaction:
            return False
        try:
            force = self.weights @ each(self.reaction.vector, stages, self.times)
        except CellFailure:
            return True
        return bool(np.abs(force).max() > EPSILON * np.abs(each(self.system.mass, stages)).max())


def each(function: Callable[..., Array | complex], *arguments: Array | Sequence[object]) -> Array:
    """Its values at the stages, in rows."""
    return np.array(list(map(function, *arguments)))


def a_of_s(equation: Equation, t: float, added: float = 0.0) -> Curve:
    """What multiplies K at this time. It is the same object for as long as it stays the same."""
    a = equation.a
    if not added:
        return partial(a, t=t) if equation.a_moves else a

    def whole(s: float) -> float:
        if (value := a(s, t) + added) < 0:
            raise CellFailure(f"a(s) = {value - added:.6g} is outweighed by {added:.6g}")
        return value

    return whole


def slope_of_a(system: Operators, s: float, t: float, exact: bool = False) -> float:
    """Unless it must be exact, it is zero where it does not exist: an iteration can do without."""
    try:
        if abs(slope := system.da(s, t)) < inf:
            return slope
        raise CellFailure(f"the Jacobian does not exist: a′({s:.6g}) = {slope}")
    except CellFailure:
        if exact:
            raise
        return 0.0
