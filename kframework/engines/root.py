"""The nonlocal solve as a scalar root problem.

Let E(α) be the energy of the solution of (M + cαK) u = rhs. We seek s = E(a(s)), as a zero of
g(x) = ln E(a(eˣ)) − x. Since d ln E / d ln α lies in [−2, 0], g falls wherever s·a(s)² rises. So
from the last root we walk in the direction of g's sign, never across more than one zero, and
finish by secant steps inside the bracket.
"""

from collections.abc import Callable
from math import copysign, exp, inf, log

from ..arrays import Array
from ..errors import CellFailure

TOLERANCE = 1e-12
COUNTED = 1e-8  # trials are counted up to this accuracy, which rounding does not disturb
SMALLEST = 1e-300
SHORT = 1e-3  # a step in ln s too short to cross two roots


class RootFollower:
    def __init__(
        self, a: Callable[[float], float], lenient: Callable[[float], float], s: float
    ) -> None:
        self._a, self._lenient, self._s, self._slope = a, lenient, s, -1.0

    def follow(
        self, solve: Callable[[float], Array], energy: Callable[[Array], float]
    ) -> tuple[Array, int]:
        """The solution, given `solve` for a frozen α; and how many solves it needed."""
        x = log(max(self._s, SMALLEST))
        slope = self._slope if self._s > SMALLEST else -1.0
        below, above, last_x, last_g, counted = -inf, inf, x, inf, 1
        for trial in range(1, 5000):
            alpha = self._a(exp(x))
            u = solve(alpha)
            if not (s := energy(u)) < inf:
                raise CellFailure("overflow: the solution is no longer finite")
            g = log(max(s, SMALLEST)) - x
            mismatch = abs(self._lenient(s) / alpha - 1)
            error = mismatch if mismatch < abs(g) else abs(g)
            stuck = abs(g) > abs(last_g) / 2
            if error <= TOLERANCE or (error <= 100 * TOLERANCE and stuck):  # at rounding level
                self._s, self._slope = s, slope
                return u, counted
            if error > COUNTED:
                counted = trial + 1
            if trial > 1 and x != last_x:
                slope = (g - last_g) / (x - last_x)
            last_x, last_g = x, g
            below, above = (x, above) if g > 0 else (below, x)
            step = -g / slope if slope < 0 else copysign(1, g)
            if above - below == inf:
                x += step if abs(step) < SHORT and mismatch < 1 else self._stride(x, alpha, g, step)
            elif above - below > 4e-16 * max(1, abs(x)):
                inside = below < x + step < above and not stuck
                x = x + step if inside else (below + above) / 2
            elif error <= COUNTED:  # g is too steep for doubles to do better
                self._s = s
                return u, counted
            else:
                raise CellFailure(
                    f"the implicit step has no solution: a(s) jumps at s = {exp(x):.6g}"
                )
        raise CellFailure(f"the nonlocal solve did not converge; it had reached s = {exp(x):.6g}")

    def _stride(self, x: float, alpha: float, g: float, step: float) -> float:
        """As much of a step as cannot pass two roots, judged from a(s), which is cheap."""
        if abs(step) > 1:
            step = copysign(min(abs(step), 4 * max(1, abs(g))), step)
            step = min(max(x + step, log(SMALLEST)), -log(SMALLEST)) - x
        least = copysign(min(abs(step), SHORT), step)
        while abs(step) > SHORT:
            count = min(8, int(100 * abs(step)) + 1) + int(4 * abs(step))
            last, rising, rootless = 0.0, True, True
            for i in range(1, count + 1):
                moved = step * i / count
                change = 2 * (log(self._lenient(exp(x + moved))) - log(alpha))
                rising = rising and (moved + change - last) * step > 0
                rootless = rootless and abs(moved) + abs(change) < abs(g)
                last = moved + change
                if not (rising or rootless):
                    break
            else:
                return step
            step *= max(i - 2, 0.5) / count
        return self._valid(x, least)

    def _valid(self, x: float, step: float) -> float:
        """A step shortened to stay where a(s) > 0; unchanged if none does, to fail there."""
        shorter = step
        while not self._lenient(exp(x + shorter)) > 0:
            if abs(shorter := shorter / 2) < 1e-9:
                return step
        return shorter
