"""What a(s) alone tells of the roots of S(a(s)) − s. Here it is nan where it is undefined.

A value of S costs a solve, but one of a costs nothing. And S bends gently in ln a whatever the
data, since it is made of terms like 1/(1 + caλ). So roots can lie close only where a(s) is lively.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import copysign, exp, inf, log

from .equations import NOISE, Curve

SMALLEST = 1e-300  # s in logarithms; its reciprocal is the largest
SHORT = 1e-3  # a step in ln s too short to cross two roots
REACH = 4  # times |g|: the longest step, since g's slope is about −1
AHEAD = 0.5  # how much further to look, for the steps to come
LONGEST_PACE, FASTER, SLOWER, MOST_PACES = 0.5, 1.6, 3, 5000
AT_REST = -40  # far below this ln s, where a run from rest starts, paces may be longer
BEND = 0.04  # the most that ψ may leave a line
TRUSTED = 0.5  # the distance in ln a over which S is about a line


class SafeSteps:
    """For the zeros of g(x) = ln S − x, with x = ln s, if d ln S / d ln a lies in [−2, 0].

    Then ψ(x) = ln a² gives two guarantees from any x:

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
        way = ln(end) - ln(start)
        return self._covered(ln(start), copysign(1, way), abs(way), g=0) == abs(way)

    def _covered(self, x: float, sign: float, length: float, g: float) -> float:
        low, high = self._rising
        if low <= x <= high and low <= x + sign * length <= high:
            return length
        ahead = paces(
            lambda distance: log(self._a(exp(x + sign * distance)) + SMALLEST),
            min(length + AHEAD, -log(SMALLEST) - sign * x),
            lambda distance: max(LONGEST_PACE, (AT_REST - x - sign * distance) / 2),
        )
        covered, rises_to, rising, rootless = 0.0, 0.0, True, True
        for distance, change, trend in ahead:
            rising = rising and 1 + sign * trend > 0
            rootless = rootless and distance + abs(change) < abs(g)
            if not (rising or (rootless and covered < length)):
                break
            covered, rises_to = distance, distance if rising else rises_to
        ends = (x, x + sign * rises_to, *((low, high) if low <= x <= high else ()))
        self._rising = min(ends), max(ends)
        return min(covered, length)


def bends(a: Curve, start: float, end: float) -> bool:
    """Whether S(a(s)) may be far from a line between them."""
    if abs(end - start) <= SHORT * abs(start):
        return False
    way = _paces_between(a, start, end)
    whole = way[-1][1]
    off_chord = (abs(change - part * whole) for part, change, _ in way)
    straight = all(off <= BEND * abs(whole) + NOISE for off in off_chord)
    return not (straight and abs(whole) <= 2 * TRUSTED)


def turns(a: Curve, start: float, end: float) -> bool:
    """Whether a(s) both rises and falls between them."""
    trends = [trend for _, _, trend in _paces_between(a, start, end)]
    return min(trends) < -NOISE and max(trends) > NOISE


def _paces_between(a: Curve, start: float, end: float) -> list[tuple[float, float, float]]:
    return list(paces(lambda part: log(a(start + part * (end - start)) + SMALLEST), 1))


def paces(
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


def ln(s: float) -> float:
    return log(max(s, SMALLEST))
