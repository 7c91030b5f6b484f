from collections.abc import Sequence

from kframework import Array, Integrator, System

from .modified_euler import ModifiedEuler


class LinearizedBdf2(Integrator):
    """BDF2 with an extrapolated coefficient, started by modified Euler: one linear solve.

        M(3Uⁿ − 4Uⁿ⁻¹ + Uⁿ⁻²)/2k + a(s(2Uⁿ⁻¹ − Uⁿ⁻²)) K Uⁿ = F(tₙ)

    Order 2. Stiff modes are damped, but the energy may oscillate at large steps.
    """

    name = "linearized-bdf2"
    order = 2
    memory = 2

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        if len(history) == 1:
            return ModifiedEuler().step(system, history, t, dt)
        older, u = history
        k, a = 2 * dt / 3, system.a(system.energy(2 * u - older))
        return system.solve(k * a, system.mass((4 * u - older) / 3) + k * system.load(t + dt))
