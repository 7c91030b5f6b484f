from kframework import Array, History, Integrator, System

from .sdirk2 import GAMMA

DELTA = 1 - 1 / (2 * GAMMA)


class ImexArs222(Integrator):
    """Ascher, Ruuth and Spiteri's (2, 2, 2): the diffusion D = −aKU implicit, E = F + G explicit.

        M Y  = M Uⁿ⁻¹ + γk (E(Uⁿ⁻¹) + D(Y)),                            γ = 1 − 1/√2
        M Uⁿ = M Uⁿ⁻¹ + k (δE(Uⁿ⁻¹) + (1 − δ)E(Y) + (1 − γ)D(Y) + γD(Uⁿ)),    δ = 1 − 1/2γ

    Order 2. L-stable in the diffusion; the reaction limits the step.
    """

    name = "imex-ars222"
    order = 2

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        def explicit(u: Array, at: float) -> Array:
            return system.load(at) + system.reaction(u, at)

        k, start, first = GAMMA * dt, system.mass(history[-1]), explicit(history[-1], t)
        y = system.solve_nonlocal(k, start + k * first, t + k)
        diffusion = (system.mass(y) - start) / k - first  # D(Y), without amplifying rounding by K
        slope = DELTA * first + (1 - DELTA) * explicit(y, t + k) + (1 - GAMMA) * diffusion
        return system.solve_nonlocal(k, start + dt * slope, t + dt)
