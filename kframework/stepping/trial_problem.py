"""Five coupled equations of the same form as a discrete problem, for trying schemes on."""

from __future__ import annotations

import numpy as np

from ..common.arrays import Array
from .small_systems import DenseSystem
from .system import Equation

_CHAIN = np.eye(5, k=1) + np.eye(5, k=-1)
MASS = (np.diag([4.0, 5.0, 3.5, 4.5, 4.0]) + _CHAIN) / 30
STIFFNESS = (2.5 * np.eye(5) - _CHAIN) / 6  # eigenvalues of the pair from 0.6 to 9
INITIAL = np.array([1.0, -0.7, 0.2, -1.3, 0.6])
LOAD = np.array([0.3, 0.5, -0.6, 0.1, -0.4])


def manufactured_system() -> DenseSystem:
    """With a known solution on (0, 1). It is positive, for schemes that insist on that."""
    phases = np.arange(5) / 3

    def exact(t: float) -> Array:
        return np.abs(INITIAL) * (1 + np.sin(3 * t + phases) / 2)

    def a(s: float) -> float:
        return 0.5 + s / 2

    def load(t: float) -> Array:
        u, rate = exact(t), np.abs(INITIAL) * 1.5 * np.cos(3 * t + phases)
        return MASS @ rate + a(float(u @ STIFFNESS @ u)) * (STIFFNESS @ u)

    return DenseSystem(MASS, STIFFNESS, Equation(a, load, lambda _: 0.5, exact), exact(0))
