"""Five coupled equations of the same form as a discrete problem, for trying schemes on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from math import sin
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure
from ..equation.past.convolution import Signal
from ..equation.past.kernel import caputo_kernel, signal_in_t
from ..equation.past.memory import MemoryKernel
from ..equation.past.tabulated import Tabulated
from ..formulas.parser import parse
from ..formulas.tree import ZERO, Node
from ..plugin.coefficients import time_missing
from .equation import Equation, Force, Lifted, Quadratic
from .nodes import Nodes, Rate
from .remedies import BY_S, BY_TIMES, Remedy
from .small_systems import DenseSystem

_CHAIN = np.eye(5, k=1) + np.eye(5, k=-1)
MASS = (np.diag([4.0, 5.0, 3.5, 4.5, 4.0]) + _CHAIN) / 30
STIFFNESS = (2.5 * np.eye(5) - _CHAIN) / 6  # eigenvalues of the pair from 0.6 to 9
INITIAL = np.array([1.0, -0.7, 0.2, -1.3, 0.6])
LOAD = np.array([0.3, 0.5, -0.6, 0.1, -0.4])
# A trial has larger matrices, so that a(s) changes severalfold while U stays in (0, 1).
M, K = 8 * MASS, 4 * STIFFNESS
LUMPED = M.sum(axis=1)
WEIGHT = np.array([0.15, -0.35, 0.1, -0.3, -0.2])  # of the integral, which is then negative
HEIGHTS, PHASES = np.array([0.6, 0.45, 0.3, 0.6, 0.4]), np.arange(5) / 3
OF_THE_PAST = {"caputo": "a Caputo derivative", "kernel": "a memory kernel"}
KERNEL = parse("exp(-1.3*t)/2", "t")  # smooth, and one that no scheme has built in


def zero(t: float) -> Array:
    return np.zeros(5)


@dataclass(frozen=True)
class TrialProblem:
    """M W′ = F(t) + G(U, t) − a(s(U)) K W up to t = 1, where U = W + L(t).

    With caputo or a kernel, which need the moving load, the left side is M D^α W + K (kernel∗W).

    U lies in (−1, 1), and without a lift in (0, 1), for schemes that insist on that.
    """

    constant_a: bool = False  # else a = 1 + s
    a_moves: bool = False  # whether a term in t is added to it
    caputo: float = 1.0
    kernel: Node = ZERO
    load: Literal["moving", "steady", "zero"] = "moving"
    starts_gently: bool = False  # else W′(0) ≠ 0, which costs some fractional schemes order
    lumped: bool = False  # whether M is diagonal
    lift: Callable[[float], Array] = zero
    shifted: bool = True  # W⁰ is U⁰ − L(0), and not U⁰
    reaction: Callable[[Any], Any] | None = None  # g is u − u³ times this function of t
    s: Callable[[Array], tuple[float | Array, Array]] | None = None  # with its gradient, of U
    steps: tuple[float, ...] = (1, 1, 1, 1)  # their lengths, in turn

    def having(self, *features: Feature) -> TrialProblem:
        return replace(self, **{k: v for feature in features for k, v in feature.form.items()})

    @property
    def past(self) -> dict[str, str]:
        """The names in `System` that a scheme must read, and what they stand for."""
        has = {"caputo": self.caputo < 1, "kernel": self.kernel is not ZERO}
        return {name: OF_THE_PAST[name] for name in has if has[name]}

    def system(self) -> DenseSystem:
        load = _load(self)
        return self._loaded(lambda t: load(t).copy())

    def wave(self, t: float | Array) -> Array:
        """W under the moving load. The others start where it does."""
        angle = 3 * t ** (4 if self.starts_gently else 1) + PHASES
        return HEIGHTS * (1 + np.sin(angle) / 2) - self.shifted * self.lift(0)

    def rates(self, t: Array) -> Array:
        """(5, times): its derivative."""
        power, t = 4 if self.starts_gently else 1, t[..., None]
        return (HEIGHTS * 1.5 * power * t ** (power - 1) * np.cos(3 * t**power + PHASES)).T

    def _a(self, s: float, t: float | None = None) -> float:
        if self.a_moves and t is None:
            raise time_missing("a(s, t)")
        if (a := 1.5 if self.constant_a else 1 + s) < 0:  # a solver that looks ahead expects this
            raise CellFailure(f"a({s:.3g}) is negative")
        return a + sin(2 * t) if self.a_moves and t else a

    def _loaded(self, load: Callable[[float], Array]) -> DenseSystem:
        lift = self.lift
        equation = Equation(
            self._a,
            load,
            lambda s, t=None: 0.0 if self.constant_a else 1.0,
            lambda t: solution(self)(t),
            nodes=_Nodes(self),
            a_moves=self.a_moves,
            caputo=self.caputo,
            kernel=MemoryKernel(self.kernel),
            functional=_Functional(self.s, lift) if self.s else None,
            monotone=not self.s,
            lifted=None if lift is zero else _lifted(lift),
            reaction=_force(self.reaction, lift) if self.reaction else None,
        )
        return DenseSystem(np.diag(LUMPED) if self.lumped else M, K, equation, self.wave(0))


@lru_cache(maxsize=32)
def _load(problem: TrialProblem) -> Callable[[float], Array]:
    free = problem._loaded(zero)

    def convolved(kernel: Node, values: Callable[[Array], Array]) -> Callable[[float], Array]:
        return Tabulated(signal_in_t(kernel, 1.0), Signal(values), 1.0).at

    rate = convolved(caputo_kernel(problem.caputo), problem.rates) if problem.caputo < 1 else None
    past = None
    if problem.kernel is not ZERO:
        past = convolved(problem.kernel, lambda times: problem.wave(times[:, None]).T)

    @lru_cache(maxsize=2048)  # runs share most of their times
    def manufactured(t: float) -> Array:
        left = free.mass(rate(t) if rate else problem.rates(np.array(t))) + (
            K @ past(t) if past else 0
        )
        return left - free.slope(problem.wave(t), t)

    steady = LUMPED / 25 * (problem.load == "steady")
    return manufactured if problem.load == "moving" else lambda t: steady


@lru_cache(maxsize=32)
def solution(problem: TrialProblem) -> Callable[[float], Array]:
    """W, to about twelve digits."""
    if problem.load == "moving":
        return problem.wave
    from scipy.integrate import solve_ivp  # slow to load, and seldom needed

    system = problem.system()
    inverse = np.linalg.inv(system.mass(np.eye(5)))

    def rate(t: float, w: Array) -> Array:
        return inverse @ system.slope(w, t)

    tight = {"rtol": 1e-13, "atol": 1e-13}
    return solve_ivp(rate, (0, 1), system.initial, "DOP853", dense_output=True, **tight).sol


@dataclass(frozen=True, eq=False)
class Feature:
    """What a scheme may not have been written for."""

    name: str
    form: Mapping[str, Any]  # the fields of a `TrialProblem` that has it
    remedies: tuple[Remedy, ...]  # for the usual slips


HEREDITARY_PROBLEMS = {"caputo": TrialProblem(caputo=0.5), "kernel": TrialProblem(kernel=KERNEL)}
UNEQUAL_STEPS = Feature("unequal steps", {"steps": (1, 2, 1.5, 0.75)}, (BY_TIMES,))
MOVING_A = Feature("a(s, t)", {"a_moves": True}, ())
FUNCTIONALS = {  # by their forms
    "l2": Feature("the functional l2", {"s": lambda u: (u @ M @ u, 2 * M @ u)}, (BY_S,)),
    "integral": Feature("the functional integral", {"s": lambda u: (WEIGHT @ u, WEIGHT)}, (BY_S,)),
}
OTHER_FUNCTIONALS = Feature(
    "other functionals", {"s": lambda u: (LUMPED @ u**4, 4 * LUMPED * u**3)}, (BY_S,)
)


def _lifted(lift: Callable[[float], Array]) -> Lifted:
    def square(t: float) -> float:
        return float((values := lift(t)) @ M @ values)

    return Lifted(lambda t: square(t) / 3, Quadratic(M.dot, lambda t: 2 * M @ lift(t), square))


def _g(u: Array) -> Array:
    return u - u**3


def _potential(u: Array) -> Array:
    return u**2 / 2 - u**4 / 4


def _force(rate: Callable[[float], float], lift: Callable[[float], Array]) -> Force:
    return Force(
        lambda w, t: LUMPED * (rate(t) * _g(w + lift(t))),
        lambda w, t: _Diagonal(rate(t) * (1 - 3 * (w + lift(t)) ** 2)),
        lambda w, t: 1.0,
        lambda w, t: float(rate(t) * LUMPED @ _potential(w + lift(t))),
    )


class NeedsLumping(BaseException):
    """The scheme takes g at the nodes. That costs O(h²) on a mesh, but here it needs M diagonal."""


@dataclass(frozen=True)
class _Nodes(Nodes):
    problem: TrialProblem

    def lift(self, t: float) -> Array:
        return self.problem.lift(t)

    def g(self, which: Array) -> Rate:
        return lambda values, times: self._rate(times) * _g(values)

    def potential(self, values: Array, t: float) -> Array:
        return self._rate(t) * _potential(values)

    def _rate(self, t: Array | float) -> Any:
        if not (self.problem.reaction and self.problem.lumped):
            raise NeedsLumping
        return self.problem.reaction(t)


@dataclass(frozen=True)
class _Functional:
    s: Callable[[Array], tuple[float | Array, Array]]
    lift: Callable[[float], Array]

    def __call__(self, w: Array, t: float) -> float:
        return float(self.s(w + self.lift(t))[0])

    def derivative(self, w: Array, t: float) -> Callable[[Array], complex]:
        return self.s(w + self.lift(t))[1].dot


class _Diagonal:
    """The derivative of a reaction that is taken at the nodes."""

    exists = is_local = True

    def __init__(self, slopes: Array) -> None:
        self._entries, self.largest, self.mean = LUMPED * slopes, slopes.max(), slopes.mean()
        self.least = slopes.min()

    def apply(self, v: Array) -> Array:
        return self._entries * v

    def matrix(self) -> Sparse:
        return sparse.diags_array(self._entries)
