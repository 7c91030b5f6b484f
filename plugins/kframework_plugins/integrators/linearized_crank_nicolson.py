from collections.abc import Sequence

from kframework import Array, Integrator, System


class LinearizedCrankNicolson(Integrator):
    """Crank–Nicolson with an extrapolated coefficient: one linear solve.

        M(Uⁿ − Uⁿ⁻¹)/k + a(s((3Uⁿ⁻¹ − Uⁿ⁻²)/2)) K Ū = F(tₙ − k/2),    Ū = (Uⁿ + Uⁿ⁻¹)/2

    The first step takes a at the Ū of a trial step that uses a(s(U⁰)).
    Order 2. Bounded at any step size, but stiff modes are not damped, and the energy may
    oscillate at large steps.
    """

    name = "linearized-crank-nicolson"
    order = 2
    memory = 2

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        u = history[-1]
        rhs = system.mass(u) + dt / 2 * system.load(t + dt / 2)

        def mean(frozen_at: Array) -> Array:
            return system.solve(dt / 2 * system.a(system.energy(frozen_at)), rhs)

        predicted = mean(u) if len(history) == 1 else (3 * u - history[-2]) / 2
        return 2 * mean(predicted) - u
