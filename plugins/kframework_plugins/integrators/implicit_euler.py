from collections.abc import Sequence

from kframework import Array, Integrator, System


class ImplicitEuler(Integrator):
    """The backward Euler method.

        M(Uⁿ − Uⁿ⁻¹)/k + a(s(Uⁿ)) K Uⁿ = F(tₙ)

    Order 1. L-stable, and the energy decays at any step size when f = 0.
    """

    name = "implicit-euler"
    aliases = ("backward-euler",)
    order = 1

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        return system.solve_nonlocal(dt, system.mass(history[-1]) + dt * system.load(t + dt))
