"""Five coupled equations of the same form as a discrete problem, for trying schemes on."""

from __future__ import annotations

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
LIFT = np.array([1.2, 1.2, 1.2, 0.2, -0.9])  # W = U − L then leaves (0, 1) on both sides
LUMPED = MASS.sum(axis=1)


class _Diagonal:
    """The derivative of a reaction that is taken at the nodes."""

    exists = True

    def __init__(self, slopes: Array) -> None:
        self._entries, self.largest, self.mean = LUMPED * slopes, slopes.max(), slopes.mean()

    def apply(self, v: Array) -> Array:
        return self._entries * v

    def matrix(self) -> Sparse:
        return sparse.diags_array(self._entries)


def manufactured_system(
    functional: str = "energy", reacting: bool = False, lifted: bool = False
) -> DenseSystem:
    """With a known solution up to t = 1. U lies in (0, 1), for schemes that insist on that."""
    phases, heights, lift = np.arange(5) / 3, np.abs(INITIAL) / 2.2, LIFT * lifted

    def exact(t: float) -> Array:
        return heights * (1 + np.sin(3 * t + phases) / 2) - lift

    def g(w: Array, t: float) -> Array:
        return LUMPED * (2 + t) * ((w + lift) - (w + lift) ** 3)

    def g_slope(w: Array, t: float) -> _Diagonal:
        return _Diagonal((2 + t) * (1 - 3 * (w + lift) ** 2))

    def a(s: float) -> float:
        return 1 + s

    square = Quadratic(MASS.dot, lambda t: 2 * MASS @ lift, lambda t: lift @ MASS @ lift)
    s = {
        "energy": Quadratic(STIFFNESS.dot, constant=lambda t: lifted * (1 + t)),
        "l2": square,
        "integral": Quadratic(linear=lambda t: WEIGHT, constant=lambda t: WEIGHT @ lift),
    }[functional]

    def load(t: float) -> Array:
        w, rate = exact(t), heights * 1.5 * np.cos(3 * t + phases)
        return MASS @ rate + a(s(w, t)) * (STIFFNESS @ w) - reacting * g(w, t)

    equation = Equation(
        a,
        load,
        lambda _: 1.0,
        exact,
        functional=None if functional == "energy" else s,
        monotone=functional == "energy" or (functional == "l2" and not lifted),
        lifted=Lifted(lambda t: 1 + t, square) if lifted else None,
        reaction=Force(g, g_slope, lambda w, t: 1.0) if reacting else None,
    )
    return DenseSystem(MASS, STIFFNESS, equation, exact(0))
