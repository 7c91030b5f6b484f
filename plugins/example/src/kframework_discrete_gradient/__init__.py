"""The discrete-gradient method, as a separately installed plugin."""

from collections.abc import Sequence
from functools import cache

from kframework import Array, Integrator, System, hookimpl


class DiscreteGradient(Integrator):
    """Crank–Nicolson with the difference quotient of A(s) = ∫₀ˢ a in place of a.

        M(Uⁿ − Uⁿ⁻¹)/k + ā K Ū = F(tₙ − k/2),    ā = (A(sⁿ) − A(sⁿ⁻¹)) / (sⁿ − sⁿ⁻¹)

    Order 2. Testing with Uⁿ − Uⁿ⁻¹ gives the energy law exactly, at any step size:

        ½A(sⁿ) − ½A(sⁿ⁻¹) = (F, Uⁿ − Uⁿ⁻¹) − ‖Uⁿ − Uⁿ⁻¹‖²/k

    Like Crank–Nicolson, it does not damp stiff modes.
    """

    name = "discrete-gradient"
    order = 2

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        from scipy.optimize import brentq  # here, so that other studies do not wait for it

        u = history[-1]
        s, rhs = system.energy(u), system.mass(u) + dt / 2 * system.load(t + dt / 2)

        @cache
        def advance(a: float) -> Array:
            return 2 * system.solve(dt / 2 * a, rhs) - u

        @cache
        def mismatch(a: float) -> float:
            return mean_coefficient(system, s, system.energy(advance(a))) - a

        # The mismatch is positive for small ā and negative for large: walk to a change of sign.
        near = system.a(s)
        if abs(mismatch(near)) <= 1e-14 * near:
            return advance(near)
        stride = min(abs(mismatch(near)) / near, 1)
        while (
            mismatch(far := near * (1 + stride) ** (1 if mismatch(near) > 0 else -1))
            * mismatch(near)
            > 0
        ):
            near, stride = far, 2 * stride
        return advance(brentq(mismatch, near, far, xtol=1e-300, rtol=1e-14))


def mean_coefficient(system: System, start: float, stop: float) -> float:
    """The mean of a between two energies: the difference quotient, without its cancellation."""
    from scipy.integrate import quad

    return float(
        quad(
            lambda x: system.a(start + x * (stop - start)), 0, 1, epsabs=0, epsrel=1e-12, limit=200
        )[0]
    )


@hookimpl
def kframework_integrators() -> list[type[Integrator]]:
    return [DiscreteGradient]
