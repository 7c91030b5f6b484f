import numpy as np

from kframework import Array, History, Integrator, System


class ExponentialEuler(Integrator):
    """The linear part, with a frozen at Uⁿ⁻¹, is integrated exactly.

        Uⁿ = Uⁿ⁻¹ + k φ₁(−kaM⁻¹K) M⁻¹ slope(Uⁿ⁻¹, tₙ₋₁)

    Order 1, and exact for constant a and F. Like modified Euler it may flip at large steps.
    """

    name = "exponential-euler"
    order = 1

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u = history[-1]
        a, rate = system.a(system.s(u, t)), system.solve(0, system.slope(u, t))
        return u + dt * system.apply(lambda eigenvalues: phi_1(-dt * a * eigenvalues), rate)


class Etdrk2(Integrator):
    """Cox and Matthews's scheme: exponential Euler gives Y, and what it froze is corrected.

        Uⁿ = Y + k φ₂(−kaM⁻¹K) M⁻¹ (slope(Y, tₙ) − slope(Uⁿ⁻¹, tₙ₋₁) + aK(Y − Uⁿ⁻¹))

    Order 2. The change in a is explicit, so large steps may be unstable where a(s) is steep.
    """

    name = "etdrk2"
    order = 2

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u, y = history[-1], ExponentialEuler().step(system, history, t, dt)
        a = system.a(system.s(u, t))
        change = system.slope(y, t + dt) - system.slope(u, t) + a * system.stiffness(y - u)
        rate = system.solve(0, change)
        return y + dt * system.apply(lambda eigenvalues: phi_2(-dt * a * eigenvalues), rate)


def phi_1(z: Array) -> Array:
    """(eᶻ − 1)/z."""
    return np.divide(np.expm1(z), z, out=np.ones_like(z), where=z != 0)


def phi_2(z: Array) -> Array:
    """(eᶻ − 1 − z)/z², by its series where that would cancel."""
    series = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z / 5040))))
    return np.divide(phi_1(z) - 1, z, out=series, where=np.abs(z) > 0.02)
