"""The nonlocal solve as a scalar root problem.

Let E(α) be the energy of the solution of (M + cαK) u = rhs. We seek s = E(a(s)), as a zero of
g(x) = ln E(a(eˣ)) − x. Since d ln E / d ln α lies in [−2, 0], g falls wherever s·a(s)² rises. So
from the last root we walk in the direction of g's sign, never across more than one zero, and
finish by secant steps inside the bracket. While α changes smoothly from solve to solve,
extrapolating it lands on the same branch at once.
"""

from collections.abc import Callable
from math import copysign, exp, inf, log

from ..common.arrays import Array
from ..common.errors import NOT_FINITE, CellFailure
from ..plugin.guarded import Overflow

TOLERANCE = 1e-12
COUNTED = 1e-8  # solves are counted up to this accuracy, which rounding does not disturb
SMALLEST = 1e-300
_FLOOR = log(SMALLEST)
SHORT = 1e-3  # a step in ln s too short to cross two roots


def _too_large(a: Callable[[float], float], s: float) -> bool:
    try:
        return s < inf and a(s) > 1e100
    except CellFailure as failure:
        return isinstance(failure, Overflow)


Solve = Callable[[float], Array]  # for a frozen α
Energy = Callable[[Array], float]
Root = tuple[Array, float, float, int]  # u, its energy, α, and the solves counted


class RootFollower:
    def __init__(
        self, a: Callable[[float], float], lenient: Callable[[float], float], s: float
    ) -> None:
        self._a, self._lenient, self._slope = a, lenient, -1.0  # of g
        self._alphas = (lenient(s),) * 4  # the latest, newest first
        self._smooth = False  # whether extrapolation foresaw the last of them
        while s > 1 and _too_large(a, s):  # a root lies lower, if anywhere
            s /= 2
        self._s = s

    def follow(self, solve: Solve, energy: Energy) -> tuple[Array, int]:
        """The solution, and how many solves it needed."""
        last, second, third, fourth = self._alphas
        forecast = 4 * (last + third) - 6 * second - fourth
        root = self._correct(forecast, solve, energy) if self._smooth else None
        u, self._s, alpha, solves = root or self._search(solve, energy)
        self._alphas, change = (alpha, last, second, third), abs(alpha - last)
        self._smooth = abs(alpha - forecast) <= change / 30 + TOLERANCE * alpha < alpha / 300
        # A forecast saves solves, but only a second solve can confirm a new value of a.
        return u, 2 if solves == 1 and change > COUNTED * alpha else solves

    def _correct(self, alpha: float, solve: Solve, energy: Energy) -> Root | None:
        """Secant steps on a(E(α))/α − 1, which has g's slope; None unless they stay close."""
        last, step, counted = 0.0, 0.0, 1
        for trial in range(1, 6):
            if not (alpha > 0 and self._slope < -0.1):
                break
            u = solve(alpha)
            s = energy(u)
            mismatch = self._lenient(s) / alpha - 1
            if abs(step) > 100 * TOLERANCE and mismatch != last:
                self._slope = (mismatch - last) / step
            last, step = mismatch, -mismatch / self._slope
            if abs(mismatch) <= TOLERANCE:
                return u, s, alpha * (1 + step), counted
            if not abs(step) < 0.01:
                break
            alpha *= 1 + step
            if abs(mismatch) > COUNTED:
                counted = trial + 1
        return None

    def _search(self, solve: Solve, energy: Energy) -> Root:
        x = log(max(self._s, SMALLEST))
        slope = self._slope if self._s > SMALLEST else -1.0
        below, above, last_x, last_g, counted = -inf, inf, x, inf, 1
        for trial in range(1, 5000):
            alpha = self._a(exp(x))
            u = solve(alpha)
            if not (s := energy(u)) < inf:
                raise CellFailure(NOT_FINITE)
            g = log(max(s, SMALLEST)) - x
            if abs(x - last_x) > 100 * TOLERANCE:
                self._slope = slope = (g - last_g) / (x - last_x)
            mismatch = abs(self._lenient(s) / alpha - 1)  # a may hardly depend on s
            error, stuck = mismatch if mismatch < abs(g) else abs(g), abs(g) > abs(last_g) / 2
            if error <= TOLERANCE or (error <= 100 * TOLERANCE and stuck):  # at rounding level
                return u, s, alpha, counted
            if error > COUNTED:
                counted = trial + 1
            last_x, last_g = x, g
            below, above = (x, above) if g > 0 else (below, x)
            step = -g / slope if slope < 0 else copysign(1, g)
            if above - below == inf:
                x += step if abs(step) < SHORT and mismatch < 1 else self._stride(x, alpha, g, step)
            elif above - below > 4e-16 * max(1, abs(x)):
                x = x + step if below < x + step < above and not stuck else (below + above) / 2
            elif error <= COUNTED:  # g is too steep for doubles to do better
                return u, s, alpha, counted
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
