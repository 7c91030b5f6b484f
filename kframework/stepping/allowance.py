"""The error that an adaptive step may make: the tolerance, times ‖U‖ or 1 if that is more.

But a reaction may amplify errors, at the rate of the largest eigenvalue of ∂G/∂U − aK against M.
However small U is, they must then be small beside its motion.
"""

from __future__ import annotations

from contextlib import suppress
from math import exp, log

import numpy as np
from scipy import linalg

from ..common.arrays import UNDERFLOW, Array
from ..common.errors import CellFailure
from .equation import ForceDerivative
from .system import BaseSystem

AHEAD = (np.arange(8) + 0.382) / 7.382  # parts of the time left, at which a changing g is looked at
MOST_ITERATIONS, SETTLED = 30, 0.03
REACH = 10  # how far the preconditioner's c may be off
HARMLESS = 10  # a factor by which errors may grow, with no shorter steps
OF_TIME = 0.01  # of t: towards a blow-up the rate has no bound, and shifts count against this
LEAST_ALLOWED = 1e-13  # of U: no step is held to less


class Allowance:
    """The L² error that a step of one run may make. It follows the fastest mode as U moves."""

    def __init__(self, system: BaseSystem, tolerance: float, end: float) -> None:
        self._system, self._tolerance, self._end = system, tolerance, end
        self._mode, self._last = np.ones(len(system.initial)), (system.initial, 0.0)
        self._rate = self._speed = 0.0

    def move_to(self, u: Array, t: float) -> None:
        """The state from which steps are tried next."""
        system, (before, then) = self._system, self._last
        if not (g := system.equation.reaction) or t >= self._end:
            return
        self._speed = l2_norm(system, u - before) / (t - then) if t else 0.0
        self._last, self._rate, left = (u, t), 0.0, self._end - t
        times = [t] if g.steady else [t, *(t + left * AHEAD).tolist()]
        with suppress(CellFailure):  # the step itself will meet that
            slope = max((g.derivative(u, time) for time in times), key=lambda d: d.largest)
            if slope.largest * left > log(HARMLESS):
                self._rate = self._top(slope, system.a(system.s(u, t), t), u - before, 1 / left)

    def of(self, u: Array, t: float) -> float:
        """For a step that ends so.

        Growth that saturates turns an error into a shift in time, of its size over the speed.
        """
        norm, (before, then) = self._system.whole_square(u, t) ** 0.5, self._last
        size, exponent = max(1.0, norm), self._rate * (self._end - then)
        if exponent > log(HARMLESS):
            speed = l2_norm(self._system, u - before) / (t - then) if t > then else self._speed
            shift = max(1 / self._rate, OF_TIME * t)
            smaller = max(size * exp(-exponent), speed * shift, UNDERFLOW)
            size = smaller if smaller < size / HARMLESS else size
        return max(self._tolerance * size, LEAST_ALLOWED * norm)

    def _top(self, slope: ForceDerivative, a: float, motion: Array, least: float) -> float:
        """By preconditioned steepest ascent, to a part of itself or of the `least` that matters."""
        system = self._system

        def jacobian(v: Array) -> Array:
            return slope.apply(v) - a * system.stiffness(v)

        def unit(v: Array) -> Array:
            v = v / (np.abs(v).max() or 1)
            return v / (l2_norm(system, v) or 1)

        def ascend(v: Array, image: Array, w: Array) -> tuple[Array, Array]:
            """The best vector in the plane of v and w, with its image."""
            w = unit(w)
            if l2_norm(system, w := w - (w @ system.mass(v)) * v) < 1e-6:
                return v, image
            basis, images = np.array([v, w := unit(w)]), np.array([image, jacobian(w)])
            best = linalg.eigh(basis @ images.T, check_finite=False)[1][:, -1]
            return best @ basis, best @ images

        v, image = ascend(v := unit(self._mode), jacobian(v), motion)
        for _ in range(MOST_ITERATIONS):
            rate = float(v @ image)
            steepest = system.precondition(a / slope.largest, image - rate * system.mass(v), REACH)
            v, image = ascend(v, image, steepest)
            if not v @ image - rate > SETTLED * max(abs(rate), least):
                break
        self._mode = v
        return float(v @ image)


def l2_norm(system: BaseSystem, u: Array) -> float:
    return float(u.dot(system.mass(u))) ** 0.5
