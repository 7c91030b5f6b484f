"""Walking from the last root of S(a(s)) − s to the next, without passing two.

A value of S costs a solve, but one of a costs nothing, and S bends gently in ln a whatever the
data: it is made of terms like 1/(1 + caλ). So the walks look ahead at a(s) alone, as closely as it
bends. They differ in what they know of S. Here a(s) is nan where it is undefined.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import copysign, exp, inf, isnan, log

from ...common.arrays import Array
from ...common.errors import NOT_FINITE, CellFailure
from ...plugin.guarded import lenient
from .equations import COUNTED, TOLERANCE

NOISE = 100 * TOLERANCE  # a step shorter than this gives no usable slope
MOST_TRIALS = MOST_PACES = 5000
SMALLEST = 1e-300  # s in logarithms; its reciprocal is the largest
SHORT = 1e-3  # a step in ln s too short to cross two roots
REACH = 4  # times |g|: the longest step, since g's slope is about −1
AHEAD = 0.5  # how much further to look, for the steps to come
LONGEST_PACE, FASTER, SLOWER = 0.5, 1.6, 3
AT_REST = -40  # far below this ln s, where a run from rest starts, paces may be longer
BEND = 0.04  # the most that ψ may leave its tangent in one pace
TRUSTED = 0.5  # the distance in ln a over which S is about a line
NEGLIGIBLE = 1e-6  # of the first α: a model adds it to each, so that α may be zero
MODELLED = 8  # times the largest |S − s| seen: how far one walk on a model goes

Solve = Callable[[float], Array]  # for a frozen α
Functional = Callable[[Array], float]
Curve = Callable[[float], float]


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
    x, slope = _ln(s), slope if s > SMALLEST else -1.0
    below, above, last_x, last_g = -inf, inf, x, inf
    while True:
        trial(exp(x))
        g = _ln(trial.found) - x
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


class SafeSteps:
    """If d ln S / d ln a lies in [−2, 0], then ψ(x) = ln a² gives two guarantees from any x:

    - where x + ψ rises, that is s·a(s)², g falls, and has one zero at most;
    - while |Δx| + |Δψ| < |g(x)|, g cannot have reached zero.
    """

    def __init__(self, a: Curve) -> None:
        self._a, self._rising = a, (inf, -inf)  # where the first has been seen to hold

    def __call__(self, x: float, g: float, wanted: float) -> float:
        """As much of the wanted step as one of them covers, but at least SHORT."""
        sign = copysign(1, wanted)
        length = min(abs(wanted), REACH * max(1, abs(g)), -log(SMALLEST) - sign * x)
        if (covered := self._covered(x, sign, length, g)) > SHORT:
            return sign * covered
        step = shorter = sign * min(length, SHORT)
        while not self._a(exp(x + shorter)) >= 0:  # stay where a(s) is defined
            shorter /= 2
            if abs(shorter) < SHORT**3:
                return step  # to fail there
        return shorter

    def rises(self, start: float, end: float) -> bool:
        way = _ln(end) - _ln(start)
        return self._covered(_ln(start), copysign(1, way), abs(way), g=0) == abs(way)

    def _covered(self, x: float, sign: float, length: float, g: float) -> float:
        low, high = self._rising
        if low <= x <= high and low <= x + sign * length <= high:
            return length
        paces = _paces(
            lambda distance: log(self._a(exp(x + sign * distance)) + SMALLEST),
            min(length + AHEAD, -log(SMALLEST) - sign * x),
            lambda distance: max(LONGEST_PACE, (AT_REST - x - sign * distance) / 2),
        )
        covered, rises_to, rising, rootless = 0.0, 0.0, True, True
        for distance, change, trend in paces:
            rising = rising and 1 + sign * trend > 0
            rootless = rootless and distance + abs(change) < abs(g)
            if not (rising or (rootless and covered < length)):
                break
            covered, rises_to = distance, distance if rising else rises_to
        ends = (x, x + sign * rises_to, *((low, high) if low <= x <= high else ()))
        self._rising = min(ends), max(ends)
        return min(covered, length)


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
        for distance, change, _ in _paces(lambda d: self.y(start + d * unit), MODELLED):
            ahead = start + distance * unit
            if isnan(change):  # a(s) ends: look at its edge, and if that was done, fail beyond it
                return behind if self.distance(behind) > TOLERANCE else ahead
            if self.distance(ahead) > TRUSTED:
                return ahead
            if self.residual(ahead) * unit <= 0:
                return float(brentq(self.residual, behind, ahead, (), 1e-300, 1e-15, disp=False))
            behind = ahead
        return behind


def bends(a: Curve, start: float, end: float) -> bool:
    """Whether S(a(s)) may be far from a line between them."""
    if abs(end - start) <= SHORT * abs(start):
        return False
    paces = list(_paces(lambda part: log(a(start + part * (end - start)) + SMALLEST), 1))
    whole = paces[-1][1]
    off_chord = (abs(change - part * whole) for part, change, _ in paces)
    straight = all(off <= BEND * abs(whole) + NOISE for off in off_chord)
    return not (straight and abs(whole) <= 2 * TRUSTED)


def _paces(
    ln_a: Curve, length: float, longest: Curve = lambda distance: LONGEST_PACE
) -> Iterator[tuple[float, float, float]]:
    """(distance, Δψ, ψ's slope in the last pace), so closely that no turn of ψ = ln a² is missed.

    The first pace is short, since a longer one could span a period of a(s) unnoticed.
    """
    origin, distance, change, slope, pace = ln_a(0.0), 0.0, 0.0, 0.0, SHORT
    for _ in range(MOST_PACES):
        pace = min(pace, length - distance)
        if pace <= 1e-12:  # at the end, up to rounding
            return
        ahead = 2 * (ln_a(distance + pace) - origin)
        on_tangent = abs(ahead - change - slope * pace) < BEND * (1 + abs(slope * pace))
        if pace > SHORT and not on_tangent:
            pace /= SLOWER
            continue
        distance, change, slope = distance + pace, ahead, (ahead - change) / pace
        yield distance, change, slope
        pace = min(FASTER * pace, longest(distance))


def _ln(s: float) -> float:
    return log(max(s, SMALLEST))


def _relative(value: float, to: float) -> float:
    """value/to − 1, where either may be zero."""
    return value / to - 1 if to else inf if value else 0.0
