"""How far the search for the nonlocal root may go without passing two roots.

With x = ln s, the roots are the zeros of g(x) = ln E(a(eˣ)) − x. Each value of E costs a solve, but
d ln E / d ln a lies in [−2, 0] whatever the data. So the coefficient alone, through ψ(x) = ln a²,
gives two guarantees on an interval from x:

- where x + ψ rises, that is s·a(s)², g falls, and has one zero at most;
- while |Δx| + |Δψ| < |g(x)|, g cannot have reached zero.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import copysign, exp, inf, log

SMALLEST = 1e-300  # energy; its reciprocal is the largest
SHORT = 1e-3  # a step in ln s too short to cross two roots
REACH = 4  # times |g|: the longest step, since g's slope is about −1
AHEAD = 0.5  # how much further to look, for the steps to come
# ψ is sampled as closely as it bends, so that no turn of it falls between two samples.
FIRST_PACE, LONGEST_PACE = SHORT, 0.5  # a longer first one could span a period of a(s) unnoticed
FASTER, SLOWER = 1.6, 3
AT_REST = -40  # far below this x, where a run from rest starts, paces may be longer
BEND = 0.04  # the most that ψ may leave its tangent in one pace
MOST_PACES = 5000


class SafeSteps:
    """`a` gives nan where it is negative. Where s·a(s)² has been seen to rise is remembered."""

    def __init__(self, a: Callable[[float], float]) -> None:
        self._a, self._rising = a, (inf, -inf)

    def __call__(self, x: float, alpha: float, g: float, wanted: float) -> float:
        """As much of the `wanted` step as one of the guarantees covers, but at least SHORT.

        Here α = a(eˣ).
        """
        a, sign, (low, high) = self._a, copysign(1, wanted), self._rising
        room = -log(SMALLEST) - sign * x
        length = min(abs(wanted), REACH * max(1, abs(g)), room)
        if low <= x <= high and low <= x + sign * length <= high:
            return sign * length

        def psi(distance: float) -> float:
            return 2 * (log(a(exp(x + sign * distance)) + SMALLEST) - log(alpha + SMALLEST))

        def longest(distance: float) -> float:
            return max(LONGEST_PACE, (AT_REST - x - sign * distance) / 2)

        covered, rises_to, monotone, rootless = 0.0, 0.0, True, True
        for distance, change, trend in samples(psi, min(length + AHEAD, room), longest):
            monotone = monotone and 1 + sign * trend > 0
            rootless = rootless and distance + abs(change) < abs(g)
            if not (monotone or (rootless and covered < length)):
                break
            covered, rises_to = distance, distance if monotone else rises_to
        ends = (x, x + sign * rises_to, *((low, high) if low <= x <= high else ()))
        self._rising = min(ends), max(ends)
        if (covered := min(covered, length)) > SHORT:
            return sign * covered
        return _where_defined(a, x, sign * min(length, SHORT))


def samples(
    psi: Callable[[float], float],
    length: float,
    longest: Callable[[float], float] = lambda distance: LONGEST_PACE,
) -> Iterator[tuple[float, float, float]]:
    """(distance, ψ, its slope since the last sample) along a length, from ψ(0) = 0."""
    distance, value, slope, pace = 0.0, 0.0, 0.0, FIRST_PACE
    for _ in range(MOST_PACES):
        pace = min(pace, length - distance)
        if pace <= 1e-12:  # at the end, up to rounding
            return
        ahead = psi(distance + pace)
        on_tangent = abs(ahead - value - slope * pace) < BEND * (1 + abs(slope * pace))
        if pace > SHORT and not on_tangent:
            pace /= SLOWER
            continue
        distance, value, slope = distance + pace, ahead, (ahead - value) / pace
        yield distance, value, slope
        pace = min(FASTER * pace, longest(distance))


def _where_defined(a: Callable[[float], float], x: float, step: float) -> float:
    """A step shortened to stay where a(s) ≥ 0; unchanged if none does, to fail there."""
    shorter = step
    while not a(exp(x + shorter)) >= 0:
        shorter /= 2
        if abs(shorter) < SHORT**3:
            return step
    return shorter
