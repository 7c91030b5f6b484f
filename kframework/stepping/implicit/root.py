"""One stage as a scalar root problem: s = S(a(s)), where each value of S costs a solve.

The root wanted is the next from the last one in the direction of S − s, which is where the
continuous solution would go. So the search walks that way (`walks`). While α = a(s) changes
smoothly from solve to solve, it corrects the extrapolation of α instead.
"""

from __future__ import annotations

from math import inf

from ...common.arrays import Array
from ...common.errors import CellFailure
from ...plugin.coefficients import Overflow, lenient
from .equations import COUNTED, NOISE, TOLERANCE, Curve
from .lookahead import SafeSteps, bends
from .walks import Functional, Solve, Trials, walk_in_ln_s, walk_on_model

# Extrapolation is trusted after it has missed α by less than these parts of its change, and of α.
MISS_OF_CHANGE, MISS_OF_ALPHA = 1 / 30, 1 / 300
MOST_CORRECTIONS = 5
LARGEST_CORRECTION = 0.01  # relative; a longer step might change the branch
FLATTEST = -0.1  # the slope of the residual; nearer zero, two roots are about to meet
HUGE_COEFFICIENT = 1e100  # no root lies where a(s) is larger

Root = tuple[Array, float, float, int]  # u, s, α, and the solves up to the accuracy COUNTED


class RootFollower:
    def __init__(self, a: Curve, s: float, monotone: bool) -> None:
        self._monotone = monotone
        self._take(a)
        self._slope = -1.0  # of the residual in logarithms, as last seen
        self._alphas = (self._lenient(s),) * 4  # the latest, newest first
        self._smooth = False  # whether extrapolation foresaw the last of them
        while s > 1 and _is_huge(a, s):  # a root lies lower, if anywhere
            s /= 2
        self._s = s

    def _take(self, a: Curve) -> None:
        self._a, self._lenient = a, lenient(a)
        self._safe = SafeSteps(self._lenient) if self._monotone else None

    def follow(self, a: Curve, solve: Solve, functional: Functional) -> tuple[Array, int]:
        """The solution, and how many solves it needed."""
        if a is not self._a:
            self._take(a)
        last, second, third, fourth = self._alphas
        forecast = 4 * (last + third) - 6 * second - fourth  # by the cubic through them
        root = self._correct(forecast, solve, functional) if self._smooth else None
        u, self._s, alpha, solves = root or self._walk(Trials(self._a, solve, functional))
        self._alphas, change = (alpha, last, second, third), abs(alpha - last)
        allowed = MISS_OF_CHANGE * change + TOLERANCE * alpha
        self._smooth = abs(alpha - forecast) <= allowed < MISS_OF_ALPHA * alpha
        if solves == 1 and change > COUNTED * alpha:
            solves = 2  # a forecast saves solves, but only a second can confirm a new value of a
        return u, solves

    def is_next(self, a: Curve, s: float) -> bool:
        """Whether a(s) leaves no room for another root between the last one and this."""
        if a is not self._a:
            self._take(a)
        if self._safe and self._safe.rises(self._s, s):
            return True
        return not bends(self._lenient, self._s, s)

    def move_to(self, s: float) -> None:
        """To a root that was found otherwise."""
        self._s, self._smooth = s, False

    def _correct(self, alpha: float, solve: Solve, functional: Functional) -> Root | None:
        """Secant steps on a(S(α))/α − 1; None unless they stay close."""
        last, step, counted = 0.0, 0.0, 1
        for trial in range(1, MOST_CORRECTIONS + 1):
            if not (alpha > 0 and self._slope < FLATTEST):
                break
            u = solve(alpha)
            s = functional(u)
            mismatch = self._lenient(s) / alpha - 1
            if abs(step) > NOISE and mismatch != last:
                self._slope = (mismatch - last) / step
            last, step = mismatch, -mismatch / self._slope
            if abs(mismatch) <= TOLERANCE:
                return u, s, alpha * (1 + step), counted
            if not abs(step) < LARGEST_CORRECTION:
                break
            alpha *= 1 + step
            if abs(mismatch) > COUNTED:
                counted = trial + 1
        return None

    def _walk(self, trial: Trials) -> Root:
        if self._safe:
            self._slope = walk_in_ln_s(trial, self._s, self._slope, self._safe)
        else:
            self._slope = walk_on_model(trial, self._s, self._slope, self._lenient)
        return trial.u, trial.found, trial.alpha, trial.counted


def _is_huge(a: Curve, s: float) -> bool:
    try:
        return s < inf and a(s) > HUGE_COEFFICIENT
    except CellFailure as failure:
        return isinstance(failure, Overflow)
