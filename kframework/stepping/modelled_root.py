"""The nonlocal solve where nothing bounds how s depends on a, and s may be negative.

Let S(α) be the functional of the solution of (M + cαK) u = rhs. We seek a zero of

    g(s) = S(a(s)) − s,

and as for the energy, the next one from the last root in the direction of g's sign. Each value of
S costs a solve. But S is a sum of terms like 1/(1 + cαλ), and so bends gently in ln α whatever the
data. Near its known values a line stands in for it, and on that model the walk costs no solve, so
it can follow every turn of a(s). A solve where the walk ends improves the model.
"""

from __future__ import annotations

from math import inf, isnan, log

from ..common.errors import NOT_FINITE, CellFailure
from .nonlocal_root import (
    COUNTED,
    MOST_TRIALS,
    NOISE,
    TOLERANCE,
    Energy,
    Root,
    RootFollower,
    Solve,
    relative,
)
from .safe_step import samples

TRUSTED = 0.5  # the distance in ln α from a known value
NEGLIGIBLE = 1e-6  # of the first α: it is added to each, so that α may be zero
WALK = 8  # times the largest |S − s| seen


class _Model:
    """S as the line through the two known values that are nearest in y = ln α."""

    def __init__(self, alpha: float) -> None:
        self._floor, self.known = NEGLIGIBLE * (alpha or 1), dict[float, float]()

    def y(self, alpha: float) -> float:
        return log(alpha + self._floor)

    def distance(self, y: float) -> float:
        return min(abs(y - known) for known in self.known)

    def __call__(self, y: float) -> float:
        first, *others = sorted(self.known, key=lambda known: abs(y - known))
        value = self.known[first]
        if (second := next((y for y in others if abs(y - first) > TOLERANCE), None)) is None:
            return value
        return value + (y - first) * (self.known[second] - value) / (second - first)


class ModelledRootFollower(RootFollower):
    def _search(self, solve: Solve, energy: Energy) -> Root:
        s, tried, counted = self._s, set[float](), 1
        model, last = _Model(self._a(s)), (0.0, 0.0)
        for trial in range(1, MOST_TRIALS):
            alpha = self._a(s)
            u = solve(alpha)
            if not abs(found := energy(u)) < inf:
                raise CellFailure(NOT_FINITE)
            if alpha and last[0] and abs(change := log(alpha / last[0])) > NOISE:
                self._slope = (self._lenient(found) / alpha - 1 - last[1]) / change
            last = alpha, self._lenient(found) / alpha - 1 if alpha else 0

            error = min(relative(found, s), relative(self._lenient(found), alpha))
            stalled = s in tried or (model.known and model.distance(model.y(alpha)) < TOLERANCE)
            if error <= TOLERANCE or (error <= COUNTED and stalled):
                return u, found, alpha, counted
            if s in tried:
                jump = f"a(s) jumps at s = {s:.6g}"
                raise CellFailure(f"the implicit step has no solution: {jump}")
            if error > COUNTED:
                counted = trial + 1
            tried.add(s)
            model.known[model.y(alpha)] = found
            s = self._walk(model)
        raise CellFailure(f"the nonlocal solve did not converge; it had reached s = {s:.6g}")

    def _walk(self, model: _Model) -> float:
        """From the last root to the model's first zero, or to where it is no longer trusted."""
        from scipy.optimize import brentq

        def y(s: float) -> float:
            return model.y(self._lenient(s))

        def g(s: float) -> float:
            return 0.0 if isnan(here := y(s)) else model(here) - s

        start = behind = self._s
        pace = max(abs(known - start) for known in model.known.values())
        pace *= 1 if g(start) > 0 else -1
        for distance, change, _ in samples(lambda d: 2 * (y(start + d * pace) - y(start)), WALK):
            ahead = start + distance * pace
            if isnan(change):  # a(s) ends: look at its edge, and if that was done, fail beyond it
                return behind if model.distance(y(behind)) > TOLERANCE else ahead
            if model.distance(y(ahead)) > TRUSTED:
                return ahead
            if g(ahead) * pace <= 0:
                return float(brentq(g, behind, ahead, xtol=1e-300, rtol=1e-15, disp=False))
            behind = ahead
        return behind
