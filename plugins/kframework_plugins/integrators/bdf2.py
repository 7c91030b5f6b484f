from kframework import Array, History, Integrator, System

from .polynomials import backward_difference


class Bdf2(Integrator):
    """The two-step backward differentiation formula, started by implicit Euler.

        M(3Uⁿ − 4Uⁿ⁻¹ + Uⁿ⁻²)/2k + a(s(Uⁿ)) K Uⁿ = F(tₙ) + G(Uⁿ)

    Unequal steps take the slope of the parabola through the three states.
    Order 2. A-stable, and stiff modes are damped.
    """

    name = "bdf2"
    order = 2
    takes_values = True
    memory = 2

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        k, known = backward_difference(history, dt)
        return system.solve_implicit(k, system.mass(known), t + dt)
