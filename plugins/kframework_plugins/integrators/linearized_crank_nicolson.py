from kframework import Array, History, Integrator, System

from .polynomials import extrapolate


class LinearizedCrankNicolson(Integrator):
    """Crank–Nicolson with an extrapolated coefficient: one linear solve.

        M(Uⁿ − Uⁿ⁻¹)/k + a(s(Û)) K Ū = F(tₙ − k/2) + G(Û),    Ū = (Uⁿ + Uⁿ⁻¹)/2

    Û is the line through the last two states at tₙ − k/2: for equal steps, (3Uⁿ⁻¹ − Uⁿ⁻²)/2. In the
    first step it is the Ū of a trial step with Û = U⁰.
    Order 2. Bounded at any step size, but stiff modes are not damped, and the energy may
    oscillate at large steps.
    """

    name = "linearized-crank-nicolson"
    order = 2
    memory = 2

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u, middle = history[-1], t + dt / 2
        rhs = system.mass(u) + dt / 2 * system.load(middle)

        def mean(frozen: Array, at: float) -> Array:
            a = system.a(system.s(frozen, at), at)
            return system.solve(dt / 2 * a, rhs + dt / 2 * system.reaction(frozen, at))

        predicted = mean(u, t) if len(history) == 1 else extrapolate(history, dt / 2)
        return 2 * mean(predicted, middle) - u
