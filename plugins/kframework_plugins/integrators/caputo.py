"""The Caputo derivative of an interpolant, at a cost that does not grow with the number of steps.

    D^α U(t) = ∫₀ᵗ ω(t − τ) U′(τ) dτ,    ω(d) = d^(−α)/Γ(1 − α) = sin(πα)/π ∫₀^∞ λ^α e^(−λd) d ln λ

The trapezoidal rule makes ω a sum of exponentials, to 1e-12 at every d up to the end time. For each
λ the past is then one vector, which decays and takes in a step at a time. No two nearby powers are
subtracted, so steps may be as short as doubles allow.
"""

from functools import lru_cache
from math import gamma, log, pi, sin
from typing import NamedTuple

import numpy as np

from kframework import Array, History

from .exponential import phi_1, phi_2

SPACING = 0.3  # of the rule; its error is about exp(−π²/SPACING)
GONE = 36  # e-folds
FASTEST = 1e300  # of the λ
REMEMBERED = 2048  # steps


class CaputoDerivative:
    """U is linear on the step under way. On each earlier one it is linear too, or with `parabolas`
    it is the parabola through that step's ends and the next state."""

    def __init__(self, alpha: float, end: float, parabolas: bool) -> None:
        self._rule, self._alpha = _Rule(alpha, end, parabolas), alpha
        # ∫ e^(−λ(t − τ)) U′(τ) dτ up to the time t, which is that of the last state but one.
        self._integrals, self._t = np.empty((0, 1)), 0.0

    def __call__(self, history: History, dt: float, sigma: float) -> tuple[float, Array | float]:
        """w and V with D^α U = w·(Uⁿ − Uⁿ⁻¹) + V, at σ·dt after the last state."""
        alpha, rule = self._alpha, self._rule
        weight = sigma ** (1 - alpha) * dt**-alpha / gamma(2 - alpha)
        if alpha == 1 or len(history) == 1:
            return weight, 0.0
        change = history[-1] - history[-2]
        if self._t < history.times[-2]:
            changes = np.array([history[-2] - history[-3], change])
            decay, shares = rule.taking_in(*history.steps[-2:])
            kept = min(len(decay), len(self._integrals))
            old, self._integrals = self._integrals[:kept], shares @ changes
            old *= decay[:kept, None]
            self._integrals[:kept] += old
            self._t = history.times[-2]
        of_integrals, (of_change, of_next) = rule.seen_from(history.steps[-1], dt, sigma)
        past = of_change * change
        if count := min(len(of_integrals), len(self._integrals)):
            past += of_integrals[:count] @ self._integrals[:count]
        return weight + of_next, past


class _Rule(NamedTuple):
    """Its results are remembered, since equal steps and a control run ask for the same again."""

    alpha: float
    end: float
    parabolas: bool

    def exponentials(self, distance: float) -> tuple[Array, Array]:
        """The λ that are left at this distance, rising, and their weights."""
        rates, weights = _exponentials(self.alpha, self.end)
        count = 1 + rates.searchsorted(GONE / distance)
        return rates[:count], weights[:count]

    def shares(self, rates: Array, step: float, next_step: float) -> Array:
        """(λ, 2): of this step's change of U and of the next's, in the integral over this step."""
        z, shares = -step * rates, np.zeros((len(rates), 2))
        shares[:, 0] = line = phi_1(z)
        if self.parabolas:
            bend = (2 * phi_2(z) - line) * (step / (step + next_step))
            shares += np.outer(bend, (-1, step / next_step))
        return shares

    @lru_cache(REMEMBERED)  # noqa: B019  # it is a tuple of numbers
    def taking_in(self, step: float, next_step: float) -> tuple[Array, Array]:
        """The decay of the integrals during a step, and its `shares`."""
        rates, _ = self.exponentials(next_step)
        return np.exp(-step * rates), self.shares(rates, step, next_step)

    @lru_cache(REMEMBERED)  # noqa: B019
    def seen_from(self, step: float, dt: float, sigma: float) -> tuple[Array, list[float]]:
        """The weights in D^α of the integrals before a step, and of the two changes."""
        rates, weights = self.exponentials(sigma * dt)
        weights = weights * np.exp(-sigma * dt * rates)
        return weights * np.exp(-step * rates), (weights @ self.shares(rates, step, dt)).tolist()


@lru_cache(maxsize=8)
def _exponentials(alpha: float, end: float) -> tuple[Array, Array]:
    """The trapezoidal rule in x, where λ·end = exp(x − e⁻ˣ), so that few nodes cover the slow λ."""
    x = np.arange(-log(GONE / alpha), log(FASTEST) + log(end), SPACING)
    ln_rates = x - np.exp(-x) - log(end)
    weights = SPACING * sin(pi * alpha) / pi * np.exp(alpha * ln_rates) * (1 + np.exp(-x))
    return np.exp(ln_rates), weights
