from kframework import Array, History, Integrator, System

from .collocation import RadauIIA
from .polynomials import backward_difference


class Bdf3(Integrator):
    """The three-step backward differentiation formula, started by two steps of Radau IIA.

        M(11Uⁿ − 18Uⁿ⁻¹ + 9Uⁿ⁻² − 2Uⁿ⁻³)/6k + a(s(Uⁿ)) K Uⁿ = F(tₙ) + G(Uⁿ)

    Unequal steps take the slope of the cubic through the four states.
    Order 3. Stable for all real λ, and stiff modes are damped.
    """

    name = "bdf3"
    order = 3
    takes_values = True
    memory = 3

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        if len(history) < 3:
            return RadauIIA().step(system, history, t, dt)
        k, known = backward_difference(history, dt)
        return system.solve_implicit(k, system.mass(known), t + dt)
