"""The system that a scheme is given.

An engine supplies M, K and a solver for M + cK. All else is built from those here, so that it means
the same, and counts the same solves, on every engine.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from typing import TypeVar

import numpy as np

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure
from ..plugin.differences import differentiate
from ..plugin.guarded import lenient
from .equation import Equation
from .jacobian import Jacobian
from .modelled_root import ModelledRootFollower
from .newton import NewtonSolver
from .nonlocal_root import Energy, RootFollower
from .stages import StageSolver, decoupled

Thing = TypeVar("Thing")
APPLIED = "matrix_functions"  # the count of `apply`, whose solves depend on the engine
Bookmark = tuple[RootFollower, StageSolver, NewtonSolver]


class BaseSystem(ABC):
    """Implements `System`, where the methods are described."""

    def __init__(self, equation: Equation, initial: Array) -> None:
        self.a, self.load, self.exact = equation.a, equation.load, equation.exact
        self.da = equation.da or partial(differentiate, lenient(self.a))
        self.h, self.dimension = equation.h, equation.dimension
        self.dofs = equation.dofs or len(initial)
        self.equation, self._functional, self._lifted = (
            equation,
            equation.functional,
            equation.lifted,
        )
        self._reaction = equation.reaction
        self.initial, self.counts = initial, dict[str, float]()
        self._shape = initial.shape
        self.stiffest = 0.0, 0.0  # for `Work`
        self.solves = self.rejected = 0  # linear systems, and steps
        follower = RootFollower if equation.monotone else ModelledRootFollower
        self._root, self._stages = follower(self.a, self.s(initial, 0.0)), StageSolver()
        self._newton = NewtonSolver(initial)
        self._rank_one: tuple[complex, Array, Array] | None = None  # the last one's c·a, Ku and z
        self._load_times, self._time = (
            list[float](),
            0.0,
        )  # since the last `solve_nonlocal`; its own
        if equation.lifted:
            self.load = self._noting_times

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

    def _precondition(self, c: complex, rhs: Array, reach: float) -> Array:
        """The solution for any c within this factor."""
        return self._solve(c, rhs)

    def _matrices(self) -> tuple[Sparse, Sparse]:
        """M and K, in a system that can have a reaction."""
        raise NotImplementedError

    def energy(self, u: Array) -> float:
        return float(u.dot(self.stiffness(u)))

    def whole_energy(self, u: Array, t: float) -> float:
        """‖∇U‖², boundary values included."""
        return self.energy(u) + self._lifted.energy(t) if self._lifted else self.energy(u)

    def whole_square(self, u: Array, t: float) -> float:
        """‖U‖², the same."""
        return self._lifted.square(u, t) if self._lifted else float(u.dot(self.mass(u)))

    def s(self, u: Array, t: float) -> float:
        if self._functional:
            return self._functional(u, t)
        return self.whole_energy(u, t) if self._lifted else self.energy(u)

    def ds(self, u: Array, t: float) -> Callable[[Array], complex]:
        """The map v ↦ s′(u)·v."""
        if self._functional:
            return self._functional.derivative(u, t)
        return self._gradient_of_energy(u).dot

    def _gradient_of_energy(self, u: Array) -> Array:
        return 2 * self.stiffness(u)

    def reaction(self, u: Array, t: float) -> Array:
        return self._reaction.vector(u, t) if self._reaction else np.zeros(len(u))

    def slope(self, u: Array, t: float) -> Array:
        slope = self.load(t) - self.a(self.s(u, t)) * self.stiffness(u)
        return slope + self._reaction.vector(u, t) if self._reaction else slope

    def solve(self, c: complex, rhs: Array) -> Array:
        self._admit(c, rhs)
        self.solves += 1
        return self._solve(c, rhs)

    def solve_nonlocal(self, c: float, rhs: Array, t: float | None = None) -> Array:
        self._admit(c, rhs, real=True)
        if t is None:
            t = self._time = max(self._load_times, default=self._time)
        return self._solve_nonlocal(c, rhs, t)

    def _solve_nonlocal(self, c: float, rhs: Array, t: float) -> Array:
        solve = self._solve
        s: Energy = self.energy
        if self._functional or self._lifted:
            s = partial(self.s, t=t)
            self._load_times.clear()
        u, solves = self._root.follow(lambda a: solve(c * a, rhs), s)
        self.solves += solves
        return u

    def _noting_times(self, t: float) -> Array:
        """With boundary values s needs a time. If a scheme gives none, its load's is meant."""
        self._load_times[:] = [max([t, *self._load_times])]
        return self.equation.load(t)

    def solve_implicit(self, c: float, rhs: Array, t: float) -> Array:
        self._admit(c, rhs, real=True)
        if self._reaction:
            return self._newton.implicit(self, c, rhs, t)
        return self._solve_nonlocal(c, rhs + c * self.load(t), t)

    def solve_jacobian(self, c: complex, u: Array, t: float, rhs: Array) -> Array:
        """M − cJ = M + c·a K + c·a′ (Ku)(∇s)ᵀ, so Sherman and Morrison's formula applies."""
        if self._reaction:
            self._admit(c, rhs)
            jacobian = Jacobian(self, np.array([[c]]), u[None], [t], exact=True)
            self.solves += jacobian.cost
            self.stiffest = max(self.stiffest, (jacobian.growth, abs(c) * self.a(self.s(u, t))))
            return jacobian.solve(rhs[None])[0]
        s, pull = self.s(u, t), self.stiffness(u)
        ca, ds = c * self.a(s), self.ds(u, t)
        v = self.solve(ca, rhs)
        if not ((ds(v) or ds(u)) and (da := self.da(s))):
            return v
        if not abs(da) < inf:
            raise CellFailure(f"the Jacobian does not exist: a′({s:.6g}) = {da}")
        last = self._rank_one
        if not (last and last[0] == ca and np.array_equal(last[1], pull)):  # stages share it
            last = self._rank_one = ca, pull, self.solve(ca, pull)
        z = last[2]
        return v - c * da * ds(v) / (1 + c * da * ds(z)) * z

    def _solve_stages(self, weights: Array, u: Array, times: Sequence[float]) -> list[Array]:
        if self._reaction:
            return list(self._newton.stages(self, weights, u, times))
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

    def bookmark(self) -> Bookmark:
        """Where the nonlinear solvers are, for `return_to`: a rejected step must not move them."""
        return shallow_copy(self._root), shallow_copy(self._stages), shallow_copy(self._newton)

    def return_to(self, bookmark: Bookmark) -> None:
        root, stages, newton = bookmark
        self._root, self._stages = shallow_copy(root), shallow_copy(stages)
        self._newton = shallow_copy(newton)
        self._load_times.clear()

    def _admit(self, c: complex, rhs: Array, real: bool = False) -> None:
        if type(c) is float and 0 <= c < inf and getattr(rhs, "shape", None) == self._shape:
            return  # the usual case, quickly
        if not (c.real >= 0 and abs(c) < inf) or (real and isinstance(c, complex)):
            raise ValueError(f"it needs a finite c with {'c' if real else 'Re c'} ≥ 0, not {c}")
        if (shape := getattr(rhs, "shape", None)) != self._shape:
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
