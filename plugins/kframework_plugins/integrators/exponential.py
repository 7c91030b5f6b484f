import numpy as np

from kframework import Array, History, Integrator, System

LONG = 5  # e-folds of decay in one step


class ExponentialEuler(Integrator):
    """The linear part, with a frozen at Uⁿ⁻¹, is integrated exactly.

        Uⁿ = Uⁿ⁻¹ + k φ₁(−kaM⁻¹K) M⁻¹ slope(Uⁿ⁻¹, tₙ₋₁)

    Order 1, and exact for constant a and F. Like modified Euler it may flip at large steps.
    """

    name = "exponential-euler"
    order = 1

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u = history[-1]
        a, source = system.a(system.s(u, t), t), system.load(t) + system.reaction(u, t)
        if dt * a * system.energy(u) > LONG * (u @ system.mass(u)):
            # The increment would cancel U, so its free decay is taken apart.
            u = system.apply(lambda eigenvalues: np.exp(-dt * a * eigenvalues), u)
        else:
            source = source - a * system.stiffness(u)
        rate = system.solve(0, source)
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
        a, later = system.a(system.s(u, t), t), system.a(system.s(y, t + dt), t + dt)
        # Term by term, since the aKU in both slopes would cancel.
        change = system.load(t + dt) - system.load(t) - (later - a) * system.stiffness(y)
        rate = system.solve(0, change + (system.reaction(y, t + dt) - system.reaction(u, t)))
        return y + dt * system.apply(lambda eigenvalues: phi_2(-dt * a * eigenvalues), rate)


def phi_1(z: Array) -> Array:
    """(eᶻ − 1)/z."""
    return np.divide(np.expm1(z), z, out=np.ones_like(z), where=z != 0)


def phi_2(z: Array) -> Array:
    """(eᶻ − 1 − z)/z², by its series where that would cancel."""
    series = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z / 5040))))
    return np.divide(phi_1(z) - 1, z, out=series, where=np.abs(z) > 0.02)
