from kframework import Array, DiagonallyImplicit, History, Integrator, System


class CrankNicolson(Integrator):
    """The implicit midpoint rule.

        M(Uⁿ − Uⁿ⁻¹)/k + a(s(Ū)) K Ū = F(tₙ − k/2) + G(Ū),    Ū = (Uⁿ + Uⁿ⁻¹)/2

    Order 2. A-stable, but stiff modes are not damped: for rough data, `damping_steps` replaces
    that many first steps by two implicit Euler half steps each.
    """

    name = "crank-nicolson"
    order = 2
    takes_values = True
    damped = 0  # steps so far

    def __init__(self, damping_steps: int = 0) -> None:
        if damping_steps < 0:
            raise ValueError("damping_steps must not be negative")
        self.damping_steps = damping_steps

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        if self.damped < self.damping_steps:
            self.damped += 1
            return TwoHalfSteps().step(system, history, t, dt)
        u = history[-1]
        return 2 * system.solve_implicit(dt / 2, system.mass(u), t + dt / 2) - u


class TwoHalfSteps(DiagonallyImplicit):
    """Of implicit Euler."""

    A = ((1 / 2,), (1 / 2, 1 / 2))
    b = A[-1]
