from kframework import Array, History, Integrator, System


class LinearlyImplicitEuler(Integrator):
    """One Newton step of implicit Euler, from Uⁿ⁻¹.

        (M − kJ)(Uⁿ − Uⁿ⁻¹) = k·slope(Uⁿ⁻¹, tₙ),    J its derivative there

    Order 1. J has a′ in it, so it settles on a stable equilibrium at steps where modified Euler
    flips. It takes two solves with one matrix.
    """

    name = "linearly-implicit-euler"
    order = 1

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u = history[-1]
        return u + system.solve_jacobian(dt, u, t + dt, dt * system.slope(u, t + dt))
