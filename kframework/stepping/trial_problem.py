"""Five coupled equations of the same form as a discrete problem, for trying schemes on."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..common.arrays import Array, Sparse
from .equation import Equation, Force, Lifted, Quadratic
from .small_systems import DenseSystem

_CHAIN = np.eye(5, k=1) + np.eye(5, k=-1)
MASS = (np.diag([4.0, 5.0, 3.5, 4.5, 4.0]) + _CHAIN) / 30
STIFFNESS = (2.5 * np.eye(5) - _CHAIN) / 6  # eigenvalues of the pair from 0.6 to 9
INITIAL = np.array([1.0, -0.7, 0.2, -1.3, 0.6])
LOAD = np.array([0.3, 0.5, -0.6, 0.1, -0.4])
WEIGHT = np.array([0.2, -0.5, 0.1, -0.4, -0.3])  # of the integral, which is then negative
LUMPED = MASS.sum(axis=1)
BY_S = "take a of system.s(u, t), and not of system.energy(u)"


@dataclass(frozen=True, eq=False)
class Feature:
    """What a scheme may not have been written for, and its form on the five unknowns."""

    name: str
    remedy: str
    lift: Array | None = None  # L
    reaction: Callable[[Array, float], tuple[Array, Array]] | None = None  # g and ∂g/∂u, of U and t
    s: Callable[[Array], tuple[float | Array, Array]] | None = None  # with its gradient, of U


UNEQUAL_STEPS = Feature("unequal steps", "take its weights from history.times")
FUNCTIONALS = {  # by their forms
    "l2": Feature("the functional l2", BY_S, s=lambda u: (u @ MASS @ u, 2 * MASS @ u)),
    "integral": Feature("the functional integral", BY_S, s=lambda u: (WEIGHT @ u, WEIGHT)),
}
OTHER_FUNCTIONALS = Feature(
    "other functionals", BY_S, s=lambda u: (4 * LUMPED @ u**4, 16 * LUMPED * u**3)
)


@dataclass(frozen=True)
class _Functional:
    s: Callable[[Array], tuple[float | Array, Array]]
    lift: Array

    def __call__(self, w: Array, t: float) -> float:
        return float(self.s(w + self.lift)[0])

    def derivative(self, w: Array, t: float) -> Callable[[Array], complex]:
        return self.s(w + self.lift)[1].dot


class _Diagonal:
    """The derivative of a reaction that is taken at the nodes."""

    exists = True

    def __init__(self, slopes: Array) -> None:
        self._entries, self.largest, self.mean = LUMPED * slopes, slopes.max(), slopes.mean()

    def apply(self, v: Array) -> Array:
        return self._entries * v

    def matrix(self) -> Sparse:
        return sparse.diags_array(self._entries)


def manufactured_system(features: Collection[Feature] = ()) -> DenseSystem:
    """With a known solution up to t = 1. U lies in (0, 1), for schemes that insist on that."""
    phases, heights = np.arange(5) / 3, np.abs(INITIAL) / 2.2
    lift = sum((f.lift for f in features if f.lift is not None), np.zeros(5))
    reactions = [f.reaction for f in features if f.reaction]
    functional = next((_Functional(f.s, lift) for f in features if f.s), None)

    def exact(t: float) -> Array:
        return heights * (1 + np.sin(3 * t + phases) / 2) - lift

    def g(w: Array, t: float) -> Array:
        return LUMPED * sum(reaction(w + lift, t)[0] for reaction in reactions)

    def g_slope(w: Array, t: float) -> _Diagonal:
        return _Diagonal(np.sum([reaction(w + lift, t)[1] for reaction in reactions], axis=0))

    def a(s: float) -> float:
        return 1 + s

    square = Quadratic(MASS.dot, lambda t: 2 * MASS @ lift, lambda t: float(lift @ MASS @ lift))
    lifted = Lifted(lambda t: 1 + t, square) if lift.any() else None
    s = functional or Quadratic(STIFFNESS.dot, constant=lifted.energy if lifted else None)

    def load(t: float) -> Array:
        w, rate = exact(t), heights * 1.5 * np.cos(3 * t + phases)
        return MASS @ rate + a(s(w, t)) * (STIFFNESS @ w) - g(w, t)

    equation = Equation(
        a,
        load,
        lambda _: 1.0,
        exact,
        functional=functional,
        monotone=not functional,
        lifted=lifted,
        reaction=Force(g, g_slope, lambda w, t: 1.0) if reactions else None,
    )
    return DenseSystem(MASS, STIFFNESS, equation, exact(0))
