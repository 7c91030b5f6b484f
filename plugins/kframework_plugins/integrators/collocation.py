"""Collocation: the polynomial whose slope is the equation's at the nodes cᵢ of a step.

With ℓⱼ the Lagrange polynomials of the nodes, Aᵢⱼ = ∫₀^cᵢ ℓⱼ and bⱼ = ∫₀¹ ℓⱼ.
"""

import numpy as np
from numpy.polynomial import legendre

from kframework import Array, RungeKutta

MOST_STAGES = 8  # more would only add rounding


class Collocation(RungeKutta):
    def __init__(self, nodes: Array) -> None:
        lagrange = np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))
        integrals = legendre.legint(lagrange, lbnd=-1, scl=1 / 2)
        *rows, last = legendre.legval(2 * np.append(nodes, 1) - 1, integrals).T.tolist()
        self.A, self.b, self.c = tuple(map(tuple, rows)), tuple(last), tuple(nodes.tolist())


class RadauIIA(Collocation):
    """Collocation at the right Radau points. Order 2·stages − 1; L-stable and stiffly accurate."""

    name = "radau-iia"
    order = 3

    def __init__(self, stages: int = 2) -> None:
        roots = legendre.legroots([0] * (_checked(stages) - 1) + [-1, 1]).real  # of Pₛ − Pₛ₋₁
        super().__init__(np.append((1 + roots[:-1]) / 2, 1))
        self.stages, self.order = stages, 2 * stages - 1


class Gauss(Collocation):
    """Collocation at the Gauss points. Order 2·stages; A-stable, but stiff modes are not damped."""

    name = "gauss"
    order = 4

    def __init__(self, stages: int = 2) -> None:
        super().__init__((1 + legendre.leggauss(_checked(stages))[0]) / 2)
        self.stages, self.order = stages, 2 * stages


def _checked(stages: int) -> int:
    if not 1 <= stages <= MOST_STAGES:
        raise ValueError(f"stages must be from 1 to {MOST_STAGES}")
    return stages
