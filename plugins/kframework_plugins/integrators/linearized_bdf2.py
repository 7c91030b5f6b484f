from kframework import Array, History, Integrator, System

from .modified_euler import ModifiedEuler
from .polynomials import backward_difference, extrapolate


class LinearizedBdf2(Integrator):
    """BDF2 with an extrapolated coefficient, started by modified Euler: one linear solve.

        M(3Uⁿ − 4Uⁿ⁻¹ + Uⁿ⁻²)/2k + a(s(Û)) K Uⁿ = F(tₙ) + G(Û),    Û = 2Uⁿ⁻¹ − Uⁿ⁻²

    Unequal steps take both formulas from the polynomials through the states.
    Order 2. Stiff modes are damped, but the energy may oscillate at large steps.
    """

    name = "linearized-bdf2"
    order = 2
    memory = 2

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        if len(history) == 1:
            return ModifiedEuler().step(system, history, t, dt)
        (k, known), predicted = backward_difference(history, dt), extrapolate(history, dt)
        a = system.a(system.s(predicted, t + dt), t + dt)
        source = system.load(t + dt) + system.reaction(predicted, t + dt)
        return system.solve(k * a, system.mass(known) + k * source)
