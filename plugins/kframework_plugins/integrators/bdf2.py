from collections.abc import Sequence

from kframework import Array, Integrator, System

from .implicit_euler import ImplicitEuler


class Bdf2(Integrator):
    """The two-step backward differentiation formula, started by implicit Euler.

        M(3Uⁿ − 4Uⁿ⁻¹ + Uⁿ⁻²)/2k + a(s(Uⁿ)) K Uⁿ = F(tₙ)

    Order 2. A-stable, and stiff modes are damped.
    """

    name = "bdf2"
    order = 2
    memory = 2

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        if len(history) == 1:
            return ImplicitEuler().step(system, history, t, dt)
        older, u = history
        k = 2 * dt / 3
        return system.solve_nonlocal(k, system.mass((4 * u - older) / 3) + k * system.load(t + dt))
