"""The nonlocal solve as a scalar root problem.

Let E(α) be the energy of the solution of (M + cαK) u = rhs. We seek s = E(a(s)), as a zero of
g(x) = ln E(a(eˣ)) − x. Since d ln E / d ln α lies in [−2, 0], g falls wherever s·a(s)² rises. So
from the last root (or its extrapolation, while the roots move smoothly) we walk in the direction
of g's sign, never across more than one zero, and finish by secant steps inside the bracket.
"""

from collections.abc import Callable
from math import copysign, exp, inf, log

from ..arrays import Array
from ..errors import CellFailure

TOLERANCE = 1e-12
COUNTED = 1e-8  # solves are counted up to this accuracy, which rounding does not disturb
SMALLEST = 1e-300
_FLOOR = log(SMALLEST)
SHORT = 1e-3  # a step in ln s too short to cross two roots


class Overflow(CellFailure):
    """a(s) is too large for a double."""


def _too_large(a: Callable[[float], float], s: float) -> bool:
    try:
        return s < inf and a(s) > 1e100
    except CellFailure as failure:
        return isinstance(failure, Overflow)


class RootFollower:
    def __init__(
        self, a: Callable[[float], float], lenient: Callable[[float], float], s: float
    ) -> None:
        self._a, self._lenient, self._slope = a, lenient, -1.0
        self._alpha = lenient(s)
        while s > 1 and _too_large(a, s):  # a root lies lower, if anywhere
            s /= 2
        self._roots = (log(max(s, SMALLEST)),) * 3  # the last values of x, newest first
        self._smooth = False  # whether extrapolation foresaw the last of them

    def follow(
        self, solve: Callable[[float], Array], energy: Callable[[Array], float]
    ) -> tuple[Array, int]:
        """The solution, given `solve` for a frozen α; and how many solves it needed."""
        last, older, oldest = self._roots
        forecast = 3 * (last - older) + oldest
        trusted = self._smooth and abs(forecast - last) < 0.1 and self._lenient(exp(forecast)) > 0
        u, x, alpha, solves = self._search(forecast if trusted else last, solve, energy)
        # A forecast saves solves, but only a second solve can confirm a new value of a.
        solves = max(solves, 1 if abs(alpha / self._alpha - 1) <= COUNTED else 2)
        self._roots, self._alpha = (x, last, older), alpha
        self._smooth = abs(x - forecast) < abs(x - last) / 30
        return u, solves

    def _search(
        self, x: float, solve: Callable[[float], Array], energy: Callable[[Array], float]
    ) -> tuple[Array, float, float, int]:
        slope = self._slope if x > _FLOOR + 1 else -1.0
        below, above, last_x, last_g, counted = -inf, inf, x, inf, 1
        for trial in range(1, 5000):
            alpha = self._a(exp(x))
            u = solve(alpha)
            if not (s := energy(u)) < inf:
                raise CellFailure("overflow: the solution is no longer finite")
            g = (log(s) if s > SMALLEST else _FLOOR) - x
            if x != last_x:
                slope = (g - last_g) / (x - last_x)
            step, error = -g / slope if slope < 0 else copysign(1, g), abs(g)
            if error > TOLERANCE:  # a may hardly depend on s
                mismatch = abs(self._lenient(s) / alpha - 1)
                if mismatch < error:
                    error = mismatch
            stuck = abs(g) > abs(last_g) / 2
            if error <= TOLERANCE or (error <= 100 * TOLERANCE and stuck):  # at rounding level
                if abs(x - last_x) > 100 * TOLERANCE:
                    self._slope = slope
                return u, x + (step if abs(step) < 1e-9 else g), alpha, counted
            if error > COUNTED:
                counted = trial + 1
            last_x, last_g = x, g
            below, above = (x, above) if g > 0 else (below, x)
            if above - below == inf:
                x += step if abs(step) < SHORT and mismatch < 1 else self._stride(x, alpha, g, step)
            elif above - below > 4e-16 * max(1, abs(x)):
                x = x + step if below < x + step < above and not stuck else (below + above) / 2
            elif error <= COUNTED:  # g is too steep for doubles to do better
                return u, x, alpha, counted
            else:
                jump = f"a(s) jumps at s = {exp(x):.6g}"
                raise CellFailure(f"the implicit step has no solution: {jump}")
        raise CellFailure(f"the nonlocal solve did not converge; it had reached s = {exp(x):.6g}")

    def _stride(self, x: float, alpha: float, g: float, step: float) -> float:
        """As much of a step as cannot pass two roots, judged from a(s), which is cheap.

        That holds while s·a² rises, or while s and a have moved too little for g to vanish.
        """
        room = x - _FLOOR if step < 0 else -_FLOOR - x
        length, sign = min(abs(step), 4 * max(1, abs(g)), room), copysign(1, step)
        moved, change, trend, pace, rising, rootless = 0.0, 0.0, 0.0, 0.01, True, True
        for _ in range(5000):
            if (pace := min(pace, length - moved)) <= 1e-12:
                break
            ahead = 2 * (log(self._lenient(exp(x + sign * (moved + pace)))) - log(alpha))
            # Sample as closely as a(s) bends, so that no turn of it falls between two samples.
            if pace > SHORT and not abs(ahead - change - trend * pace) < 0.04 * (
                1 + abs(trend * pace)
            ):
                pace /= 3
                continue
            trend = (ahead - change) / pace
            rising = rising and 1 + sign * trend > 0
            rootless = rootless and moved + pace + abs(ahead) < abs(g)
            if not (rising or rootless):
                break
            moved, change, pace = moved + pace, ahead, min(1.6 * pace, 0.5)
        return sign * moved if moved > SHORT else self._valid(x, sign * min(length, SHORT))

    def _valid(self, x: float, step: float) -> float:
        """A step shortened to stay where a(s) > 0; unchanged if none does, to fail there."""
        shorter = step
        while not self._lenient(exp(x + shorter)) > 0:
            if abs(shorter := shorter / 2) < 1e-9:
                return step
        return shorter
