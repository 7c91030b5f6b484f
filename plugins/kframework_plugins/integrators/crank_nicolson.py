from collections.abc import Sequence

from kframework import Array, Integrator, System

from .implicit_euler import ImplicitEuler


class CrankNicolson(Integrator):
    """The implicit midpoint rule.

        M(Uⁿ − Uⁿ⁻¹)/k + a(s(Ū)) K Ū = F(tₙ − k/2),    Ū = (Uⁿ + Uⁿ⁻¹)/2

    Order 2. A-stable, but stiff modes are not damped: for rough data, `damping_steps` replaces
    that many first steps by two implicit Euler half steps each.
    """

    name = "crank-nicolson"
    order = 2

    def __init__(self, damping_steps: int = 0) -> None:
        if damping_steps < 0:
            raise ValueError("damping_steps must not be negative")
        self.damping_steps = damping_steps

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        u = history[-1]
        mean = system.solve_nonlocal(dt / 2, system.mass(u) + dt / 2 * system.load(t + dt / 2))
        if round(t / dt) < self.damping_steps:  # Ū is the first half step
            return ImplicitEuler().step(system, [mean], t + dt / 2, dt / 2)
        return 2 * mean - u
