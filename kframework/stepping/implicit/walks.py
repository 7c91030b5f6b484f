"""Walking from the last root of S(a(s)) − s to the next, without passing two.

The walk in ln s has a bound on how S depends on a. The other has none, and models S instead.
"""

from __future__ import annotations

from collections.abc import Callable
from math import copysign, exp, inf, isnan, log

from ...common.arrays import Array
from ...common.errors import NOT_FINITE, CellFailure
from ...plugin.coefficients import lenient
from .equations import COUNTED, NOISE, TOLERANCE, Curve
from .lookahead import SHORT, SMALLEST, TRUSTED, SafeSteps, ln, paces

MOST_TRIALS = 5000
NEGLIGIBLE = 1e-6  # of the first α: a model adds it to each, so that α may be zero
MODELLED = 8  # times the largest |S − s| seen: how far one walk on a model goes
TO_THE_LAST_DIGIT = {"xtol": 1e-300, "rtol": 1e-15, "disp": False}

Solve = Callable[[float], Array]  # for a frozen α
Functional = Callable[[Array], float]


class Trials:
    """Those of one walk. It keeps the latest: u, its α, and the s `found` there."""

    def __init__(self, a: Curve, solve: Solve, functional: Functional) -> None:
        self._a, self._solve, self._functional = a, solve, functional
        self._made, self.counted = 0, 1

    def __call__(self, s: float) -> None:
        self._s, self._made = s, self._made + 1
        if self._made == MOST_TRIALS:
            raise CellFailure(f"the nonlocal solve did not converge; it had reached s = {s:.6g}")
        self.alpha = self._a(s)
        self.u = self._solve(self.alpha)
        self.found = self._functional(self.u)
        if not abs(self.found) < inf:
            raise CellFailure(NOT_FINITE)
        self.mismatch = _relative(lenient(self._a)(self.found), self.alpha)
        at_rest = 0 < s < 2 * SMALLEST and self.found < SMALLEST  # rounding may make it negative
        # Where a hardly depends on s, α is right long before s is.
        self.error = 0 if at_rest else min(abs(_relative(self.found, s)), abs(self.mismatch))
        if self.error > COUNTED:
            self.counted = self._made + 1

    def settle(self) -> None:
        """No other s is left to try, since the residual is too steep for doubles, or jumps."""
        if self.error > COUNTED:
            raise CellFailure(f"the implicit step has no solution: a(s) jumps at s = {self._s:.6g}")


def walk_in_ln_s(trial: Trials, s: float, slope: float, safe_step: SafeSteps) -> float:
    """Until g(x) = ln S − x changes sign, at x = ln s; then in that bracket. Gives g's slope."""
    x, slope = ln(s), slope if s > SMALLEST else -1.0
    below, above, last_x, last_g = -inf, inf, x, inf
    while True:
        trial(exp(x))
        g = ln(trial.found) - x
        if abs(x - last_x) > NOISE:
            slope = (g - last_g) / (x - last_x)
        stalled = abs(g) > abs(last_g) / 2
        if trial.error <= (NOISE if stalled else TOLERANCE):
            return slope
        last_x, last_g = x, g
        below, above = (x, above) if g > 0 else (below, x)
        secant = -g / slope if slope < 0 else copysign(1, g)
        if above - below == inf:
            short = abs(secant) < SHORT and abs(trial.mismatch) < 1
            x += secant if short else safe_step(x, g, secant)
        elif above - below > 4e-16 * max(1, abs(x)):
            inside = below < x + secant < above
            x = x + secant if inside and not stalled else (below + above) / 2
        else:
            trial.settle()
            return slope


def walk_on_model(trial: Trials, start: float, slope: float, a: Curve) -> float:
    """In s itself, which may be negative. Each trial improves a model of S. Gives the slope too."""
    s, tried, last_alpha, last_mismatch = start, set[float](), 0.0, 0.0
    model = _Model(a, start)
    while True:
        trial(s)
        if trial.alpha and last_alpha and abs(change := log(trial.alpha / last_alpha)) > NOISE:
            slope = (trial.mismatch - last_mismatch) / change
        last_alpha, last_mismatch = trial.alpha, trial.mismatch
        if s in tried:
            trial.settle()
            return slope
        if trial.error <= (COUNTED if model.distance(s) < TOLERANCE else TOLERANCE):
            return slope
        tried.add(s)
        model.known[model.y(s)] = trial.found
        s = model.first_root(start)


class _Model:
    """S as the line through the two known values that are nearest in y = ln a(s)."""

    def __init__(self, a: Curve, start: float) -> None:
        self._a, self._floor, self.known = a, NEGLIGIBLE * (a(start) or 1), dict[float, float]()

    def y(self, s: float) -> float:
        return log(self._a(s) + self._floor)

    def distance(self, s: float) -> float:
        y = self.y(s)
        return min((abs(y - known) for known in self.known), default=inf)

    def residual(self, s: float) -> float:
        if isnan(y := self.y(s)):
            return 0.0
        first, *others = sorted(self.known, key=lambda known: abs(y - known))
        value = self.known[first]
        if (second := next((y for y in others if abs(y - first) > TOLERANCE), None)) is not None:
            value += (y - first) * (self.known[second] - value) / (second - first)
        return value - s

    def first_root(self, start: float) -> float:
        """Or where the model is no longer trusted."""
        from scipy.optimize import brentq

        behind, unit = start, max(abs(known - start) for known in self.known.values())
        unit *= 1 if self.residual(start) > 0 else -1
        for distance, change, _ in paces(lambda d: self.y(start + d * unit), MODELLED):
            ahead = start + distance * unit
            if isnan(change):  # a(s) ends: look at its edge, and if that was done, fail beyond it
                return behind if self.distance(behind) > TOLERANCE else ahead
            if self.distance(ahead) > TRUSTED:
                return ahead
            if self.residual(ahead) * unit <= 0:
                return float(brentq(self.residual, behind, ahead, **TO_THE_LAST_DIGIT))
            behind = ahead
        return behind


def _relative(value: float, to: float) -> float:
    """value/to − 1, where either may be zero."""
    return value / to - 1 if to else inf if value else 0.0
