"""The system that a scheme is given.

An engine supplies M, K and a solver for M + cK. All else is built from those here, so that it means
the same, and counts the same solves, on every engine.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from math import inf
from numbers import Integral
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, Sparse
from ..common.copies import shallow_copy
from ..common.errors import CellFailure
from ..legacy.load_times import LoadTimes
from ..linalg.coupled import decoupled
from ..plugin.coefficients import by_differences, time_missing
from ..plugin.interfaces import History, MemoryTerm
from .equation import Equation, ForceDerivative
from .implicit.equations import Step, a_of_s, each, slope_of_a
from .implicit.jacobian import Jacobian
from .implicit.solver import ImplicitSolver
from .imposed_values import StepTimes
from .nodes import AtNodes, NeedsMesh, Nodes, react
from .records import Records

APPLIED = "matrix_functions"  # the count of `apply`, whose solves depend on the engine


class Bookmark(NamedTuple):
    implicit: ImplicitSolver
    coarser: dict[int, Bookmark]


class BaseSystem(ABC):
    """Implements `System`, where its methods are described, and the solver's `Operators`."""

    def __init__(self, equation: Equation, initial: Array) -> None:
        self.equation, self.a, self.exact = equation, equation.a, equation.exact
        self.da = equation.da or by_differences(self.a)
        self._load_times = LoadTimes(equation.load)
        self.load = self._load_times.load if equation.lifted else equation.load
        self.n, self.h, self.dimension = equation.n, equation.h, equation.dimension
        self.caputo, self.end_time = equation.caputo, equation.end_time
        self.kernel: MemoryTerm = equation.kernel
        self.dofs = equation.dofs or len(initial)
        self._functional, self._lifted = equation.functional, equation.lifted
        self._reaction, self.s_is_energy = equation.reaction, not equation.functional
        self._poles = self._reaction and self._reaction.require_no_pole
        self._origin: tuple[Array, float] | None = None  # of the step, if g may have poles
        self.follows_steps = bool(self._poles or equation.imposed)
        self.initial, self.counts, self.records = initial.copy(), dict[str, float](), Records()
        self._coarser = dict[int, BaseSystem]()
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

    def potential(self, u: Array, t: float) -> float:
        return self._reaction.potential(u, t) if self._reaction else 0.0

    def require_no_pole(self, u: Array, t: float) -> None:
        """On the way to a stage of this step, or to its end."""
        if self._origin and self._poles:
            self._poles(*self._origin, u, t)

    @contextmanager
    def during_step(self, history: History, arrival: float) -> Iterator[None]:
        """It is needed only if the system `follows_steps`."""
        times = imposed.times if (imposed := self.equation.imposed) else StepTimes()
        self._origin = (history[-1].copy(), history.times[-1]) if self._poles else None
        times.begin((*history.times, arrival))
        try:
            yield
        finally:
            self._origin = None
            times.begin(())

    def slope(self, u: Array, t: float) -> Array:
        slope = self.load(t) - self.a(self.s(u, t), t) * self.stiffness(u)
        return slope + self.reaction(u, t) if self._reaction else slope

    def solve(self, c: complex, rhs: Array) -> Array:
        self._admit(c, rhs)
        self.solves += 1
        return self.solve_pencil(c, rhs)

    def solve_nonlocal(self, c: float, rhs: Array, t: float | None = None) -> Array:
        self._admit(c, rhs, real=True)
        if t is None and self.equation.a_moves:
            raise time_missing("solve_nonlocal(c, rhs, t)")
        return self._solve_nonlocal(c, rhs, t)

    def _solve_nonlocal(self, c: float, rhs: Array, t: float | None, added: float = 0.0) -> Array:
        solve, s, a = self.solve_pencil, self.energy, a_of_s(self.equation, t or 0.0, added)
        if self._functional or self._lifted:
            s = partial(self.s, t=self._load_times.resolve(t))
        u, solves = self._implicit.root.follow(a, lambda alpha: solve(c * alpha, rhs), s)
        self.solves += solves
        return u

    def solve_implicit(self, c: float, rhs: Array, t: float, added: float = 0.0) -> Array:
        self._admit(c, rhs, real=True)
        if added and not abs(added) < inf:
            raise ValueError(f"solve_implicit needs a finite `added`, not {added}")
        rhs, added = rhs + c * self.load(t), float(added)
        if not self._reaction:  # the same search, without the cost of stages in rows
            return self._solve_nonlocal(c, rhs, t, added)
        return self._implicit.solve(Step(self, np.array([[c]]), rhs[None], [t], added=added))[0]

    def solve_jacobian(self, c: complex, u: Array, t: float, rhs: Array) -> Array:
        """M − cJ = M + c·a K + c·a′ (Ku)(∇s)ᵀ, so Sherman and Morrison's formula applies."""
        if self._reaction:
            self._admit(c, rhs)
            jacobian = Jacobian(Step.single(self, c, rhs, t), u[None], exact=True)
            self.stiffest = max(self.stiffest, (jacobian.growth, abs(c) * self.a(self.s(u, t), t)))
            return jacobian.solve(rhs[None])[0]
        s, pull = self.s(u, t), self.stiffness(u)
        ca, ds = c * self.a(s, t), self.ds(u, t)
        v = self.solve(ca, rhs)
        if not ((ds(v) or ds(u)) and (da := slope_of_a(self, s, t, exact=True))):
            return v
        last = self._rank_one
        if not (last and last[0] == ca and np.array_equal(last[1], pull)):  # stages share it
            last = self._rank_one = ca, pull, self.solve(ca, pull)
        z = last[2]
        return v - c * da * ds(v) / (1 + c * da * ds(z)) * z

    def _solve_stages(
        self, weights: Array, u: Array, t: float, times: Sequence[float]
    ) -> list[Array]:
        of_boundary = self._of_boundary(t, times)  # first, since it changes the load
        rhs = self.mass(u) + weights @ each(self.load, times)
        step = Step(self, weights, rhs + np.array(of_boundary) if of_boundary else rhs, times)
        return list(self._implicit.solve(step, u))

    def _of_boundary(self, t: float, times: Sequence[float]) -> list[Array] | None:
        """What imposed values add to each stage of a Runge–Kutta step from t."""
        return imposed.of_stages(t, times) if (imposed := self.equation.imposed) else None

    def apply(self, function: Callable[[Array], Array], u: Array) -> Array:
        self._admit(0, u)
        self.count(APPLIED)
        return self._apply(partial(_at_eigenvalues, function), u)

    def pointwise(self, function: Callable[[Array, Array], Array], u: Array, t: float) -> Array:
        nodes = self._nodes("pointwise", u)
        points, lift = nodes.points(len(u)).copy(), nodes.lift(t)
        if np.shape(values := function(u + lift, points)) not in (u.shape, ()):
            raise ValueError(f"pointwise needs values of shape {u.shape}, not {np.shape(values)}")
        return values + np.zeros(len(u)) - lift

    def nodal(self, u: Array, t: float) -> AtNodes:
        return AtNodes(self._nodes("nodal", u), u, t, bool(self._reaction))

    def react(self, u: Array, t: float, dt: float) -> Array:
        return react(self._nodes("react", u), u, t, dt) if self._reaction else u.copy()

    def coarse(self, n: int) -> BaseSystem:
        nodes = self._nodes("coarse", self.initial)
        if not (isinstance(n, Integral) and 1 <= n < self.n):
            fitting = f"it needs a whole number from 1 to {self.n - 1}"
            cause = fitting if self.n > 1 else "the mesh has no smaller n than the cell's n = 1"
            raise CellFailure(f"system.coarse({n}): {cause}")
        if n not in self._coarser:
            self._coarser[n] = coarse = nodes.coarse(self, int(n))
            coarse.counts, coarse.records = self.counts, self.records
        return self._coarser[n]

    def prolong(self, coarse: BaseSystem, u: Array, t: float) -> Array:
        coarse._admit(0, u)
        return self._nodes("prolong", self.initial).prolong(coarse, u, t)

    def twin(self, n: int) -> BaseSystem:
        """A test problem at a smaller n: so fine still that it is the same."""
        twin = shallow_copy(self)
        BaseSystem.__init__(twin, replace(self.equation, n=n), self.initial)
        return twin

    def _nodes(self, method: str, u: Array) -> Nodes:
        if not self.equation.nodes:
            raise NeedsMesh(f"the scheme calls system.{method}, which needs the mesh")
        self._admit(0, u)
        return self.equation.nodes

    @property
    def coarse_solves(self) -> int:
        return sum(system.solves + system.coarse_solves for system in self._coarser.values())

    def record(self, name: str, value: float, warning: str = "") -> None:
        if name not in self.records.last:
            _require_name("record", name)
        self.records.pending[name] = float(value)
        if warning:
            self.records.pending_warnings[name] = str(warning)

    def count(self, name: str, amount: float = 1) -> None:
        if name not in self.counts:
            _require_name("count", name)
            self.counts[name] = 0
        self.counts[name] += float(amount)

    def bookmark(self) -> Bookmark:
        """Where the implicit solvers are, for `return_to`: a rejected step must not move them."""
        coarser = {n: system.bookmark() for n, system in self._coarser.items()}
        return Bookmark(self._implicit.copy(), coarser)

    def return_to(self, bookmark: Bookmark) -> None:
        self._implicit = bookmark.implicit.copy()
        for n, system in self._coarser.items():
            then = bookmark.coarser.get(n)
            system.return_to(then or Bookmark(ImplicitSolver(system, system.initial), {}))
        self.records.reject()
        self._load_times.forget()

    def _admit(self, c: complex, rhs: Array, real: bool = False) -> None:
        if type(c) is float and 0 <= c < inf and getattr(rhs, "shape", None) == self._shape:
            return  # the usual case, quickly
        if not (c.real >= 0 and abs(c) < inf) or (real and isinstance(c, complex)):
            raise ValueError(f"it needs a finite c with {'c' if real else 'Re c'} ≥ 0, not {c}")
        if (shape := getattr(rhs, "shape", None)) != self._shape:
            raise ValueError(f"it needs a vector of the states' shape, not {shape}")


def _require_name(kind: str, name: str) -> None:
    if not (isinstance(name, str) and name[:1].isalpha() and name.isprintable()):
        raise ValueError(f"the name of a {kind} must start with a letter, unlike {name!r}")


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
