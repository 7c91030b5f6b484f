from kframework import Array, History, Integrator, System


class ModifiedEuler(Integrator):
    """Backward Euler with the coefficient of the last step: one linear solve.

        M(Uⁿ − Uⁿ⁻¹)/k + a(s(Uⁿ⁻¹)) K Uⁿ = F(tₙ) + G(Uⁿ⁻¹)

    Order 1. Bounded at any step size, but about a state with energy s it flips between two
    values once k·λ·(2s·a′(s) − a(s)) > 2, where λ = s/‖u‖².
    """

    name = "modified-euler"
    aliases = ("modified-backward-euler",)
    order = 1
    takes_values = True

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u = history[-1]
        a, source = system.a(system.s(u, t), t), system.load(t + dt) + system.reaction(u, t)
        return system.solve(dt * a, system.mass(u) + dt * source)
