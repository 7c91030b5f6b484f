"""The system that a scheme is given.

An engine supplies M, K and a solver for M + cK. All else is built from those here, so that it means
the same, and counts the same solves, on every engine.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import TypeVar

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..plugin.differences import differentiate
from ..plugin.guarded import lenient
from .nonlocal_root import RootFollower
from .stages import StageSolver, decoupled

Thing = TypeVar("Thing")
APPLIED = "matrix_functions"  # the count of `apply`, whose solves depend on the engine


def _no_exact_solution(t: float) -> Array:
    raise CellFailure("system.exact needs a problem with an exact solution")


@dataclass(frozen=True)
class Equation:
    """All of it but M and K, in the engine's coordinates."""

    a: Callable[[float], float]
    load: Callable[[float], Array]
    da: Callable[[float], float] | None = None  # else by differences
    exact: Callable[[float], Array] = _no_exact_solution
    # Of the real mesh and space. A trial problem has none, and stands for a fine one.
    h: float = 1e-4
    dofs: int | None = None
    dimension: int = 1


class BaseSystem(ABC):
    """Implements `System`, where the methods are described."""

    def __init__(self, equation: Equation, initial: Array) -> None:
        self.a, self.load, self.exact = equation.a, equation.load, equation.exact
        self.da = equation.da or partial(differentiate, lenient(self.a))
        self.h, self.dimension = equation.h, equation.dimension
        self.dofs = equation.dofs or len(initial)
        self.initial, self.counts = initial, dict[str, float]()
        self.solves = self.rejected = 0  # linear systems, and steps
        self._root, self._stages = RootFollower(self.a, self.s(initial, 0.0)), StageSolver()
        self._rank_one: tuple[complex, Array, Array] | None = None  # the last one's c·a, Ku and z

    def __deepcopy__(self, memo: object) -> BaseSystem:
        return self  # a scheme that has kept its system is copied at each adaptive step

    @abstractmethod
    def mass(self, u: Array) -> Array: ...

    @abstractmethod
    def stiffness(self, u: Array) -> Array: ...

    @abstractmethod
    def _solve(self, c: complex, rhs: Array) -> Array: ...

    @abstractmethod
    def _apply(self, function: Callable[[Array], Array], u: Array) -> Array: ...

    def _coupled(self, weights: Array) -> Callable[[Array], Array]:
        """A solver for M Yᵢ + Σⱼ weightsᵢⱼ K Yⱼ = Rᵢ, with the Y and R in rows."""
        return decoupled(weights, self._solve, self.stiffness)

    def energy(self, u: Array) -> float:
        return float(u.dot(self.stiffness(u)))

    def s(self, u: Array, t: float) -> float:
        return self.energy(u)

    def _gradient_of_s(self, u: Array, t: float) -> Array:
        return 2 * self.stiffness(u)

    def reaction(self, u: Array, t: float) -> Array:
        return np.zeros(len(u))

    def slope(self, u: Array, t: float) -> Array:
        return self.load(t) - self.a(self.s(u, t)) * self.stiffness(u)

    def solve(self, c: complex, rhs: Array) -> Array:
        self._admit(c, rhs)
        self.solves += 1
        return self._solve(c, rhs)

    def solve_nonlocal(self, c: float, rhs: Array) -> Array:
        self._admit(c, rhs, real=True)
        u, solves = self._root.follow(lambda a: self._solve(c * a, rhs), self.energy)
        self.solves += solves
        return u

    def solve_implicit(self, c: float, rhs: Array, t: float) -> Array:
        self._admit(c, rhs, real=True)
        return self.solve_nonlocal(c, rhs + c * self.load(t))

    def solve_jacobian(self, c: complex, u: Array, t: float, rhs: Array) -> Array:
        """M − cJ = M + c·a K + c·a′ (Ku)(∇s)ᵀ, so Sherman and Morrison's formula applies."""
        s, pull = self.s(u, t), self.stiffness(u)
        ca, gradient = c * self.a(s), self._gradient_of_s(u, t)
        v = self.solve(ca, rhs)
        if not (gradient.any() and (da := self.da(s))):
            return v
        if not abs(da) < inf:
            raise CellFailure(f"the Jacobian does not exist: a′({s:.6g}) = {da}")
        last = self._rank_one
        if not (last and last[0] == ca and np.array_equal(last[1], pull)):  # stages share it
            last = self._rank_one = ca, pull, self.solve(ca, pull)
        z = last[2]
        return v - c * da * gradient.dot(v) / (1 + c * da * gradient.dot(z)) * z

    def _solve_stages(self, weights: Array, u: Array, times: Sequence[float]) -> list[Array]:
        stages, solves = self._stages.solve(self, weights, u, times)
        self.solves += solves
        return list(stages)

    def apply(self, function: Callable[[Array], Array], u: Array) -> Array:
        self._admit(0, u)
        self.count(APPLIED)
        return self._apply(partial(_at_eigenvalues, function), u)

    def count(self, name: str, amount: float = 1) -> None:
        if name not in self.counts:
            if not (isinstance(name, str) and name[:1].isalpha() and name.isprintable()):
                raise ValueError(f"the name of a count must start with a letter, unlike {name!r}")
            self.counts[name] = 0
        self.counts[name] += float(amount)

    def bookmark(self) -> tuple[RootFollower, StageSolver]:
        """Where the nonlinear solvers are, for `return_to`: a rejected step must not move them."""
        return shallow_copy(self._root), shallow_copy(self._stages)

    def return_to(self, bookmark: tuple[RootFollower, StageSolver]) -> None:
        self._root, self._stages = shallow_copy(bookmark[0]), shallow_copy(bookmark[1])

    def _admit(self, c: complex, rhs: Array, real: bool = False) -> None:
        if not (c.real >= 0 and abs(c) < inf) or (real and isinstance(c, complex)):
            raise ValueError(f"it needs a finite c with {'c' if real else 'Re c'} ≥ 0, not {c}")
        if (shape := getattr(rhs, "shape", None)) != self.initial.shape:
            raise ValueError(f"it needs a vector of the states' shape, not {shape}")


def shallow_copy(thing: Thing) -> Thing:
    """Of a plain object. `copy.copy` would take as long as a modal step."""
    other = object.__new__(type(thing))
    other.__dict__.update(thing.__dict__)
    return other


def _at_eigenvalues(function: Callable[[Array], Array], eigenvalues: Array) -> Array:
    """The function may take an array, or only one number at a time."""
    try:
        values = np.asarray(function(eigenvalues.copy()))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != eigenvalues.shape:
        values = np.array([function(value) for value in eigenvalues.tolist()])
    if not (finite := np.isfinite(values)).all():
        where = eigenvalues[finite.argmin()]
        raise CellFailure(
            f"the function given to apply is not finite at the eigenvalue {where:.6g}"
        )
    return values
