from kframework import DiagonallyImplicit

GAMMA = 0.43586652150845899942  # the root of 6γ³ − 18γ² + 9γ − 1 in (1/6, 1/2)


class Sdirk3(DiagonallyImplicit):
    """Alexander's three-stage Runge–Kutta method.

        A = [[γ], [(1 − γ)/2, γ], [−(6γ² − 16γ + 1)/4, (6γ² − 20γ + 5)/4, γ]],    γ ≈ 0.4358665

    Order 3, and less where k·a·λ is large in the modes that carry the solution (its stages have
    order 1). L-stable and stiffly accurate.
    """

    name = "sdirk3"
    order = 3
    A = (
        (GAMMA,),
        ((1 - GAMMA) / 2, GAMMA),
        (-(6 * GAMMA**2 - 16 * GAMMA + 1) / 4, (6 * GAMMA**2 - 20 * GAMMA + 5) / 4, GAMMA),
    )
    b = A[-1]
    b_hat = (GAMMA / (1 - GAMMA), (1 - 2 * GAMMA) / (1 - GAMMA), 0)  # of order 2
