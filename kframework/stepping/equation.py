"""M W′ = F(t) + G(W, t) − a(s(W, t)) K W: all of it but M and K, in an engine's coordinates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, nan
from typing import NamedTuple, Protocol

import numpy as np

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure
from ..equation.past.memory import MemoryKernel
from ..plugin.coefficients import Law
from .imposed_values import ImposedValues
from .nodes import Nodes


class Nonlocal(Protocol):
    """s as a function of the state. Unless the equation is `monotone`, it may have either sign."""

    def __call__(self, u: Array, t: float, /) -> float: ...

    def derivative(self, u: Array, t: float, /) -> Callable[[Array], complex]:
        """The map v ↦ s′(u)·v, where v may be complex. It may be good to only nine digits."""


@dataclass(frozen=True)
class Quadratic:
    """u·Au + b(t)·u + c(t), where any term may be absent. `least` bounds a square by zero."""

    matrix: Callable[[Array], Array] | None = None
    linear: Callable[[float], Array] | None = None
    constant: Callable[[float], float] | None = None
    least: float = -inf

    def __call__(self, u: Array, t: float) -> float:
        value = self.constant(t) if self.constant else 0.0
        if self.linear:
            value += float(self.linear(t).dot(u))
        return max(value + float(self.matrix(u).dot(u)), self.least) if self.matrix else value

    def derivative(self, u: Array, t: float) -> Callable[[Array], complex]:
        square = 2 * self.matrix(u) if self.matrix else np.zeros(len(u))
        return (square + self.linear(t) if self.linear else square).dot


class Lifted(NamedTuple):
    """What boundary values change, where U = W + L."""

    energy: Callable[[float], float]  # LᵀKL
    square: Quadratic  # ‖U‖²


class ForceDerivative(Protocol):
    """∂G/∂U at some state."""

    exists: bool  # else it is zero wherever ∂g/∂u is infinite
    least: float  # of ∂g/∂u
    largest: float
    mean: float
    is_local: bool  # else `apply` also has terms of rank one, which `matrix` leaves out

    def apply(self, v: Array) -> Array: ...

    def matrix(self) -> Sparse: ...


class Force(NamedTuple):
    """The reaction, as the solver sees it."""

    vector: Callable[[Array, float], Array]  # G
    derivative: Callable[[Array, float], ForceDerivative]
    size: Callable[[Array, float], float]  # the largest entry of U
    potential: Callable[[Array, float], float] = lambda u, t: nan  # G is its gradient
    steady: bool = True
    growth: float = 0.0  # the e-folds that it gives a small U over the run, where that has digits
    # At each quadrature point, the jump of g that is within this change of U, or nan.
    jumps: Callable[[Array, float, Array], Array] = lambda u, t, change: np.empty(0)
    # Fails if g has a pole on the way from the first state and time to the second.
    require_no_pole: Callable[[Array, float, Array, float], None] | None = None


def _no_exact_solution(t: float) -> Array:
    raise CellFailure("system.exact needs a problem with an exact solution")


@dataclass(frozen=True)
class Equation:
    a: Law
    load: Callable[[float], Array]
    da: Law | None = None  # else by differences
    exact: Callable[[float], Array] = _no_exact_solution
    # Of the real mesh and space. A trial problem has none, and stands for a fine one.
    h: float = 1e-4
    dofs: int | None = None
    dimension: int = 1
    n: int = 10_000
    nodes: Nodes | None = field(default_factory=Nodes)  # none in modal coordinates
    a_moves: bool = False  # whether it depends on t
    caputo: float = 1.0  # the order of the derivative
    kernel: MemoryKernel = field(default_factory=MemoryKernel)
    end_time: float = 1.0
    functional: Nonlocal | None = None  # s, unless it is UᵀKU
    monotone: bool = True  # whether d ln s / d ln a lies in [−2, 0] in an implicit step
    lifted: Lifted | None = None
    imposed: ImposedValues | None = None  # else the load holds the true −M L′
    reaction: Force | None = None
    tolerance: float = 1e-12  # of Newton's method for it, relative
    # Where U may be constant, ‖∇U‖² says little of its size, and ‖U‖² counts with this weight.
    weight_of_mass: float = 0.0
