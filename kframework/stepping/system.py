"""The system that a scheme is given.

An engine supplies M, K and a solver for M + cK. All else is built from those here, so that it means
the same, and counts the same solves, on every engine.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from math import inf

import numpy as np

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure
from ..legacy.load_times import LoadTimes
from ..linalg.coupled import decoupled
from ..plugin.differences import differentiate
from ..plugin.guarded import lenient
from .equation import Equation, ForceDerivative
from .implicit.equations import Step, each, slope_of_a
from .implicit.jacobian import Jacobian
from .implicit.solver import ImplicitSolver

APPLIED = "matrix_functions"  # the count of `apply`, whose solves depend on the engine


class BaseSystem(ABC):
    """Implements `System`, where its methods are described, and the solver's `Operators`."""

    trusts_scheme = False  # to return sound states, and never to change a vector in place

    def __init__(self, equation: Equation, initial: Array) -> None:
        self.equation, self.a, self.exact = equation, equation.a, equation.exact
        self.da = equation.da or partial(differentiate, lenient(self.a))
        self._load_times = LoadTimes(equation.load)
        self.load = self._load_times.load if equation.lifted else equation.load
        self.h, self.dimension = equation.h, equation.dimension
        self.dofs = equation.dofs or len(initial)
        self._functional, self._lifted = equation.functional, equation.lifted
        self._reaction = equation.reaction
        self.has_poles = bool(self._reaction and self._reaction.require_no_pole)
        self.origin: tuple[Array, float] | None = None  # of the step, if g may have poles
        self.initial, self.counts = initial, dict[str, float]()
        self._shape = initial.shape
        self.stiffest = 0.0, 0.0  # for `Work`
        self.solves = self.rejected = 0  # linear systems, and steps
        self._implicit = ImplicitSolver(self, initial)
        self._rank_one: tuple[complex, Array, Array] | None = None  # the last one's c·a, Ku and z

    def __deepcopy__(self, memo: object) -> BaseSystem:
        return self  # a scheme that has kept its system is copied at each adaptive step

    @abstractmethod
    def mass(self, u: Array) -> Array: ...

    @abstractmethod
    def stiffness(self, u: Array) -> Array: ...

    @abstractmethod
    def solve_pencil(self, c: complex, rhs: Array) -> Array:
        """(M + cK)⁻¹ rhs, neither checked nor counted."""

    @abstractmethod
    def _apply(self, function: Callable[[Array], Array], u: Array) -> Array: ...

    def coupled_solver(self, weights: Array) -> Callable[[Array], Array]:
        """A solver for M Yᵢ + Σⱼ weightsᵢⱼ K Yⱼ = Rᵢ, with the Y and R in rows."""
        return decoupled(weights, self.solve_pencil, self.stiffness)

    def precondition(self, c: complex, rhs: Array, reach: float) -> Array:
        """The solution for any c within this factor."""
        return self.solve_pencil(c, rhs)

    def solve_linearised(
        self,
        c: float,
        alpha: float,
        local: ForceDerivative,
        rank_one: tuple[float, Array],
        rhs: Array,
        tolerance: float,
    ) -> Array | None:
        """With M − c(∂G/∂U − αK) + βvvᵀ, if that is definite and the engine has a quick way."""
        return None

    def matrices(self) -> tuple[Sparse, Sparse]:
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
        if not self._reaction:
            return np.zeros(len(u))
        self.require_no_pole(u, t)
        return self._reaction.vector(u, t)

    def require_no_pole(self, u: Array, t: float) -> None:
        """On the way to a stage of this step, or to its end."""
        if self.origin and self._reaction and self._reaction.require_no_pole:
            self._reaction.require_no_pole(*self.origin, u, t)

    def slope(self, u: Array, t: float) -> Array:
        slope = self.load(t) - self.a(self.s(u, t)) * self.stiffness(u)
        return slope + self.reaction(u, t) if self._reaction else slope

    def solve(self, c: complex, rhs: Array) -> Array:
        self._admit(c, rhs)
        self.solves += 1
        return self.solve_pencil(c, rhs)

    def solve_nonlocal(self, c: float, rhs: Array, t: float | None = None) -> Array:
        self._admit(c, rhs, real=True)
        return self._solve_nonlocal(c, rhs, t)

    def _solve_nonlocal(self, c: float, rhs: Array, t: float | None) -> Array:
        solve, s = self.solve_pencil, self.energy
        if self._functional or self._lifted:
            s = partial(self.s, t=self._load_times.resolve(t))
        u, solves = self._implicit.root.follow(lambda alpha: solve(c * alpha, rhs), s)
        self.solves += solves
        return u

    def solve_implicit(self, c: float, rhs: Array, t: float) -> Array:
        self._admit(c, rhs, real=True)
        rhs = rhs + c * self.load(t)
        if not self._reaction:  # the same search, without the cost of stages in rows
            return self._solve_nonlocal(c, rhs, t)
        return self._implicit.solve(Step.single(self, c, rhs, t))[0]

    def solve_jacobian(self, c: complex, u: Array, t: float, rhs: Array) -> Array:
        """M − cJ = M + c·a K + c·a′ (Ku)(∇s)ᵀ, so Sherman and Morrison's formula applies."""
        if self._reaction:
            self._admit(c, rhs)
            jacobian = Jacobian(Step.single(self, c, rhs, t), u[None], exact=True)
            self.stiffest = max(self.stiffest, (jacobian.growth, abs(c) * self.a(self.s(u, t))))
            return jacobian.solve(rhs[None])[0]
        s, pull = self.s(u, t), self.stiffness(u)
        ca, ds = c * self.a(s), self.ds(u, t)
        v = self.solve(ca, rhs)
        if not ((ds(v) or ds(u)) and (da := slope_of_a(self, s, exact=True))):
            return v
        last = self._rank_one
        if not (last and last[0] == ca and np.array_equal(last[1], pull)):  # stages share it
            last = self._rank_one = ca, pull, self.solve(ca, pull)
        z = last[2]
        return v - c * da * ds(v) / (1 + c * da * ds(z)) * z

    def _solve_stages(self, weights: Array, u: Array, times: Sequence[float]) -> list[Array]:
        rhs = self.mass(u) + weights @ each(self.load, times)
        return list(self._implicit.solve(Step(self, weights, rhs, times), u))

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

    def bookmark(self) -> ImplicitSolver:
        """Where the implicit solver is, for `return_to`: a rejected step must not move it."""
        return self._implicit.copy()

    def return_to(self, bookmark: ImplicitSolver) -> None:
        self._implicit = bookmark.copy()
        self._load_times.forget()
        self.origin = None

    def _admit(self, c: complex, rhs: Array, real: bool = False) -> None:
        if type(c) is float and 0 <= c < inf and getattr(rhs, "shape", None) == self._shape:
            return  # the usual case, quickly
        if not (c.real >= 0 and abs(c) < inf) or (real and isinstance(c, complex)):
            raise ValueError(f"it needs a finite c with {'c' if real else 'Re c'} ≥ 0, not {c}")
        if (shape := getattr(rhs, "shape", None)) != self._shape:
            raise ValueError(f"it needs a vector of the states' shape, not {shape}")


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
