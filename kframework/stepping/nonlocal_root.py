"""The nonlocal solve as a scalar root problem.

Let E(α) be ‖∇u‖², or ‖u‖², for the solution of (M + cαK) u = rhs. We seek s = E(a(s)), a zero of

    g(x) = ln E(a(eˣ)) − x,    x = ln s.

There may be several. The one wanted is the next from the last root in the direction of g's sign,
which is where the continuous solution would go. So `_search` walks that way, by steps that cannot
pass two zeros (`safe_step`), and finishes by secant steps inside the bracket. While α changes
smoothly from solve to solve, `_correct` starts from its extrapolation and needs no walk.
"""

from __future__ import annotations

from collections.abc import Callable
from math import copysign, exp, inf, log

from ..common.arrays import Array
from ..common.errors import NOT_FINITE, CellFailure
from ..plugin.guarded import Overflow, lenient
from .safe_step import SHORT, SMALLEST, SafeSteps

TOLERANCE = 1e-12
NOISE = 100 * TOLERANCE  # a step shorter than this gives no usable slope
COUNTED = 1e-8  # solves are counted up to this accuracy, which rounding does not disturb
MOST_TRIALS = 5000
# Extrapolation is trusted after it has missed α by less than these parts of its change, and of α.
MISS_OF_CHANGE, MISS_OF_ALPHA = 1 / 30, 1 / 300
MOST_CORRECTIONS = 5
LARGEST_CORRECTION = 0.01  # relative; a longer step might change the branch
FLATTEST = -0.1  # the slope of g; nearer zero, two roots are about to meet
HUGE_COEFFICIENT = 1e100  # no root lies where a(s) is larger

Solve = Callable[[float], Array]  # for a frozen α
Energy = Callable[[Array], float]
Root = tuple[Array, float, float, int]  # u, s, α, and the solves up to the accuracy COUNTED


class RootFollower:
    """Solves one nonlocal equation after another, each starting from the last one's root."""

    def __init__(self, a: Callable[[float], float], s: float) -> None:
        self._a, self._lenient = a, lenient(a)
        self._safe_step = SafeSteps(self._lenient)
        self._slope = -1.0  # of g, as last seen
        self._alphas = (self._lenient(s),) * 4  # the latest, newest first
        self._smooth = False  # whether extrapolation foresaw the last of them
        while s > 1 and _is_huge(a, s):  # a root lies lower, if anywhere
            s /= 2
        self._s = s

    def follow(self, solve: Solve, energy: Energy) -> tuple[Array, int]:
        """The solution, and how many solves it needed."""
        last, second, third, fourth = self._alphas
        forecast = 4 * (last + third) - 6 * second - fourth  # by the cubic through them
        root = self._correct(forecast, solve, energy) if self._smooth else None
        u, self._s, alpha, solves = root or self._search(solve, energy)
        self._alphas, change = (alpha, last, second, third), abs(alpha - last)
        allowed = MISS_OF_CHANGE * change + TOLERANCE * alpha
        self._smooth = abs(alpha - forecast) <= allowed < MISS_OF_ALPHA * alpha
        if solves == 1 and change > COUNTED * alpha:
            solves = 2  # a forecast saves solves, but only a second can confirm a new value of a
        return u, solves

    def _correct(self, alpha: float, solve: Solve, energy: Energy) -> Root | None:
        """Secant steps on a(E(α))/α − 1, which has g's slope; None unless they stay close."""
        last, step, counted = 0.0, 0.0, 1
        for trial in range(1, MOST_CORRECTIONS + 1):
            if not (alpha > 0 and self._slope < FLATTEST):
                break
            u = solve(alpha)
            s = energy(u)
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

    def _search(self, solve: Solve, energy: Energy) -> Root:
        """Walk until g changes sign, and then narrow that bracket."""
        x = log(max(self._s, SMALLEST))
        slope = self._slope if self._s > SMALLEST else -1.0
        below, above = -inf, inf  # the root
        last_x, last_g, counted = x, inf, 1
        for trial in range(1, MOST_TRIALS):
            alpha = self._a(exp(x))
            u = solve(alpha)
            if not (s := energy(u)) < inf:
                raise CellFailure(NOT_FINITE)
            g = log(max(s, SMALLEST)) - x
            if abs(x - last_x) > NOISE:
                self._slope = slope = (g - last_g) / (x - last_x)

            # Where a hardly depends on s, α is right long before s is.
            mismatch = relative(self._lenient(s), alpha)
            error = mismatch if mismatch < abs(g) else abs(g)
            stalled = abs(g) > abs(last_g) / 2
            if error <= TOLERANCE or (error <= NOISE and stalled):
                return u, s, alpha, counted
            if error > COUNTED:
                counted = trial + 1

            last_x, last_g = x, g
            below, above = (x, above) if g > 0 else (below, x)
            secant = -g / slope if slope < 0 else copysign(1, g)
            if above - below == inf:
                short = abs(secant) < SHORT and mismatch < 1
                x += secant if short else self._safe_step(x, alpha, g, secant)
            elif _has_room(below, above, x):
                inside = below < x + secant < above
                x = x + secant if inside and not stalled else (below + above) / 2
            elif error <= COUNTED:  # g is too steep for doubles to do better
                return u, s, alpha, counted
            else:
                jump = f"a(s) jumps at s = {exp(x):.6g}"
                raise CellFailure(f"the implicit step has no solution: {jump}")
        raise CellFailure(f"the nonlocal solve did not converge; it had reached s = {exp(x):.6g}")


def relative(value: float, alpha: float) -> float:
    """|value/α − 1|, where α may be zero."""
    return abs(value / alpha - 1) if alpha else inf if value else 0.0


def _has_room(below: float, above: float, x: float) -> bool:
    """Whether another double lies between them, and gives another s."""
    return above - below > 4e-16 * max(1, abs(x))


def _is_huge(a: Callable[[float], float], s: float) -> bool:
    try:
        return s < inf and a(s) > HUGE_COEFFICIENT
    except CellFailure as failure:
        return isinstance(failure, Overflow)
