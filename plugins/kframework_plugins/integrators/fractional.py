"""Schemes for M D^α U + a K U + K (kernel∗U) = F + G, on any time grid."""

from kframework import Array, History, Integrator, System

from .caputo import CaputoDerivative
from .linearization import LinearizationWatch


class L1(Integrator):
    """The equation at tₙ, with the Caputo derivative of the piecewise linear interpolant.

        M D^α U(tₙ) + a(s(Uⁿ)) K Uⁿ + K Cⁿ = F(tₙ) + G(Uⁿ)

    Cⁿ is the interpolant's convolution with the kernel at tₙ. Order 2 − α; for a solution like
    t^α on a grid graded by r, min(rα, 2 − α). With α = 1 it is implicit Euler.
    """

    name = "l1"
    parabolas = linearized = False
    derivative: CaputoDerivative
    convolution: Array  # Cⁿ⁻¹

    def order(self, alpha: float) -> float:
        return 2 - alpha

    def memory(self, has_kernel: bool) -> int | None:
        return None if has_kernel else 3

    def sigma(self, alpha: float) -> float:
        """The part of the step after which the equation is taken."""
        return 1.0

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        """It solves for Y = σUⁿ + (1 − σ)Uⁿ⁻¹, with D^α U = (Y − V)/c."""
        u, sigma = history[-1], self.sigma(system.caputo)
        if len(history) == 1:
            self.derivative = CaputoDerivative(system.caputo, system.end_time, self.parabolas)
            self.convolution, self._watch = 0 * u, LinearizationWatch()
        weight, past = self.derivative(history, dt, sigma)
        c, time = sigma / weight, t + sigma * dt
        rhs, own = system.mass(u - c * past), 0.0

        if system.kernel:  # σCⁿ + (1 − σ)Cⁿ⁻¹ = own·Y + …
            weights = system.kernel.weights((*history.times, t + dt))
            own, known = float(weights[-1]), history.combine(weights[:-1])
            rhs -= c * system.stiffness(sigma * known + (1 - sigma) * (self.convolution - own * u))

        if self.linearized and len(history) > 1:
            predicted = u + sigma * dt / history.steps[-1] * (u - history[-2])
            a = system.a(system.s(predicted, time), time)
            if a + own < 0:
                raise ValueError(
                    f"a = {a:.4g} is outweighed by the kernel's {own:.4g} in this step"
                )
            g = system.reaction(predicted, time)
            y = system.solve(c * (a + own), rhs + c * (system.load(time) + g))
            self._watch.compare(system, y, time, c, a, g)
        else:
            y = system.solve_implicit(c, rhs, time, added=own)

        new = y if sigma == 1 else u + (y - u) / sigma
        if system.kernel:
            self.convolution = known + own * new
        return new


class L2OneSigma(L1):
    """Alikhanov's scheme: the equation at tₙ₋₁ + σk with σ = 1 − α/2, and parabolas in the past.

        M D^α U + a(s(Y)) K Y + K(σCⁿ + (1 − σ)Cⁿ⁻¹) = F + G(Y),    Y = σUⁿ + (1 − σ)Uⁿ⁻¹

    Order 2; for a solution like t^α, min(rα, 2). With α = 1 it is Crank–Nicolson.
    """

    name = "l2-1sigma"
    parabolas = True

    def order(self, alpha: float) -> float:
        return 2

    def sigma(self, alpha: float) -> float:
        return 1 - alpha / 2


class LinearizedL1(L1):
    """L1 with a and G from the line through the last two states: one linear solve a step.

    It is stable only below a limit on k^α, and steep grading amplifies its first extrapolations.
    """

    name = "linearized-l1"
    linearized = True


class LinearizedL2OneSigma(L2OneSigma):
    """L2-1σ, linearised in the same way, and with the same limits."""

    name = "linearized-l2-1sigma"
    linearized = True
