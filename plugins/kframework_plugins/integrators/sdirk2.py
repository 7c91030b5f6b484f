from math import sqrt

from kframework import DiagonallyImplicit

GAMMA = 1 - 1 / sqrt(2)


class Sdirk2(DiagonallyImplicit):
    """Alexander's two-stage Runge–Kutta method.

        A = [[γ], [1 − γ, γ]],    γ = 1 − 1/√2

    Order 2. L-stable and stiffly accurate.
    """

    name = "sdirk2"
    order = 2
    A = ((GAMMA,), (1 - GAMMA, GAMMA))
    b = A[-1]
