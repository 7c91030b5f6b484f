from kframework import Array, History, Integrator, System


class ImplicitEuler(Integrator):
    """The backward Euler method.

        M(Uⁿ − Uⁿ⁻¹)/k + a(s(Uⁿ)) K Uⁿ = F(tₙ) + G(Uⁿ)

    Order 1. L-stable, and the energy decays at any step size when f = 0.
    """

    name = "implicit-euler"
    aliases = ("backward-euler",)
    order = 1
    takes_values = True

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        return system.solve_implicit(dt, system.mass(history[-1]), t + dt)
