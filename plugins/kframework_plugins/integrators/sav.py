from math import nan, sqrt

from kframework import Array, History, Integrator, System

from .polynomials import extrapolate

ADRIFT = 0.05  # of r/R from 1, beyond which the row is warned


class Sav(Integrator):
    """A scalar auxiliary variable r ≈ R = √(E₁ + C) for a(s) and g together: two linear solves.

    The energy ½∫₀ˢa − ∫P(U) is split as a₀s/2 + E₁. With Ū and r̄ at θ between the two steps,

        M(Uⁿ − Uⁿ⁻¹)/k + a₀ K Ū + (r̄/R) b = F,    rⁿ − rⁿ⁻¹ = (b·(Uⁿ − Uⁿ⁻¹) + k ∂E₁/∂t)/2R.

    b = (a − a₀) K Ũ − G is the gradient of E₁. In it a and G, like R, are taken at the extrapolated
    state Û, and Ũ is the Ū of the linearised scheme. With Û for Ũ, stiff modes would grow wherever
    a > a₀. C starts as 1 + |E₁|, and rises together with r² where E₁ + C would come near zero.

    Order 2 at θ = ½, else 1. Without a load, and with a, g and b constant in time,
    `modified_energy` = a₀s/2 + r² − C never rises, at any step size. That is not accuracy: it
    solves the equation only as far as `sav_ratio` = r̄/R stays near 1.
    """

    name = "sav"

    def __init__(self, theta: float = 0.5) -> None:
        if not 0.5 <= theta <= 1:
            raise ValueError(f"theta must lie between 0.5 and 1, not {theta}")
        self.theta = theta
        self.order = self.memory = 2 if theta == 0.5 else 1
        self._a0 = self._c = self._r = nan

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u, theta, k = history[-1], self.theta, self.theta * dt
        if t == 0:
            self._start(system, u)
        ahead = extrapolate(history, k)
        before, after = self._rest(system, ahead, t), self._rest(system, ahead, t + dt)
        a0, r, root = self._a0, *self._roots((before + after) / 2)

        a, g = system.a(system.s(ahead, t + k), t + k), system.reaction(ahead, t + k)
        linearised = system.solve(k * a, system.mass(u) + k * (system.load(t + k) + g))
        b = (a - a0) * system.stiffness(linearised) - g
        q = system.solve(k * a0, k * b)  # Ū = Ũ + (1 − r̄/R) q
        gain = float(b @ (linearised + q - u)) + theta * (after - before)
        ratio = (2 * root * r + gain) / (2 * root**2 + float(b @ q))

        new = u + (linearised + (1 - ratio) * q - u) / theta
        self._r = r + (ratio * root - r) / theta
        system.record("modified_energy", a0 * system.s(new, t + dt) / 2 + self._r**2 - self._c)
        system.record("sav_ratio", ratio, _drift(ratio, t + k))
        return new

    def _start(self, system: System, u: Array) -> None:
        if not system.s_is_energy:
            raise ValueError(
                "it needs the functional 'energy', and neither κ nor β: only then is s = UᵀKU, "
                "which makes a gradient flow"
            )
        self._a0 = min(system.a(0.0, 0.0), system.a(system.s(u, 0.0), 0.0))
        rest = self._rest(system, u, 0.0)
        self._c = 1 + abs(rest)
        self._r = sqrt(rest + self._c)

    def _rest(self, system: System, u: Array, t: float) -> float:
        """E₁."""
        from scipy.integrate import quad  # slow to load

        s = system.s(u, t)
        area, doubt, *_ = quad(
            system.a, 0, s, (t,), epsabs=0, epsrel=1e-10, limit=500, full_output=True
        )
        if not doubt <= 1e-7 * area + 1e-300:
            raise ArithmeticError(f"∫a from 0 to s = {s:.6g} is not found to seven digits")
        return float(area - self._a0 * s) / 2 - system.potential(u, t)

    def _roots(self, rest: float) -> tuple[float, float]:
        """r and R, once C is at least 1 − 2E₁. The modified energy stays as it is."""
        if (more := 1 - 2 * rest - self._c) > 0:
            self._c, self._r = self._c + more, sqrt(self._r**2 + more)
        return self._r, sqrt(rest + self._c)


def _drift(ratio: float, t: float) -> str:
    if abs(ratio - 1) <= ADRIFT:
        return ""
    return (
        f"the auxiliary variable is {ratio:.2f} times its true value at t = {t:.4g}, "
        "and scales the nonlinear terms by that"
    )
