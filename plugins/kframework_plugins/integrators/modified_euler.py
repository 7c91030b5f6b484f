from collections.abc import Sequence

from kframework import Array, Integrator, System


class ModifiedEuler(Integrator):
    """Backward Euler with the coefficient of the last step: one linear solve.

        M(Uⁿ − Uⁿ⁻¹)/k + a(s(Uⁿ⁻¹)) K Uⁿ = F(tₙ)

    Order 1. Bounded at any step size, but about a state with energy s it flips between two
    values once k·λ·(2s·a′(s) − a(s)) > 2, where λ = s/‖u‖².
    """

    name = "modified-euler"
    aliases = ("modified-backward-euler",)
    order = 1

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        u = history[-1]
        a = system.a(system.energy(u))
        return system.solve(dt * a, system.mass(u) + dt * system.load(t + dt))
