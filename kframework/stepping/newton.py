"""Implicit equations with a reaction: R(Y) = M Yᵢ − Σⱼ Wᵢⱼ slope(Yⱼ, tⱼ) − rhs = 0.

Once c·∂g/∂u > 1 there may be several solutions, and Newton's method alone tends to find an unstable
one: for Allen–Cahn, a small state of the wrong sign. The one wanted is where the flow M Y′ = −R
leads from the last state. So wherever the Jacobian is not positive it is shifted by μM, which makes
Newton's step an implicit step of that flow, and a step is cut to where its linearisation holds.
Near a stable solution μ = 0, and convergence is quadratic.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import Array
from ..common.errors import NOT_FINITE, SHORTER_STEPS, CellFailure
from ..linalg.descent import Indefinite
from .jacobian import Jacobian

if TYPE_CHECKING:
    from .system import BaseSystem

# Sizes of a correction, relative to U; the last is below the equation's `tolerance`.
ROUNDING = 1e-9  # if they stop falling below this, that is why
COUNTED = 1e-8  # solves are counted up to here
LINEAR = 1e-5  # so short a step needs no check, and leaves the Jacobian as it is
VANISHED = 1e-16  # of the first guess: under a sink like √u, U has then died out
INNER = 1e-5  # the tolerance of each linear solve
MOST_ITERATIONS, MOST_HALVINGS = 400, 40
PATIENCE, PROGRESS = 25, 0.9  # coupled stages must reduce R so far within so many iterations
REMAINDER = 0.7  # of the change in R that a step intends: the most that may be nonlinear
LEAST_SHIFT = 0.05
MILD = 0.5  # c·∂g/∂u, up to which there is one solution, whatever the start
FORESIGHT = 4  # how far solutions are extrapolated, in units of the time between them
RUNAWAY = 1e3  # times the first c·∂g/∂u: a flow that gets so far has no end

NO_SOLUTION = (
    "the implicit step has no stable solution, as happens near a blow-up or a singularity of g"
    + SHORTER_STEPS
)


class NewtonSolver:
    """Starts each equation from the solutions before it."""

    def __init__(self, initial: Array) -> None:
        self._last = self._before = 0.0, initial  # times and states
        self._mild = False  # whether the last equation was

    def implicit(self, system: BaseSystem, c: float, rhs: Array, t: float) -> Array:
        weights, start = np.array([[c]]), self._guess(t)[None]
        try:
            return self._solve(system, weights, rhs, [t], start)[0]
        except CellFailure:
            if np.array_equal(start[0], self._last[1]):
                raise
        return self._solve(system, weights, rhs, [t], self._last[1][None])[0]

    def stages(self, system: BaseSystem, weights: Array, u: Array, times: Sequence[float]) -> Array:
        """In doubt they start from implicit Euler's states at those times, which are stable."""
        rhs = system.mass(u)
        if self._mild:
            with suppress(CellFailure):
                return self._solve(
                    system, weights, rhs, times, np.array([*map(self._guess, times)])
                )
        self._last, self._mild = (times[0], u), False
        steps = zip(weights.sum(axis=1).clip(min=0), times, strict=True)
        start = np.array([self.implicit(system, c, rhs, t) for c, t in steps])
        return self._solve(system, weights, rhs, times, start)

    def _guess(self, t: float) -> Array:
        (earlier, before), (later, last) = self._before, self._last
        if not (self._mild and abs(t - later) < FORESIGHT * abs(later - earlier)):
            return last
        return last + (t - later) / (later - earlier) * (last - before)

    def _solve(
        self, system: BaseSystem, weights: Array, rhs: Array, times: Sequence[float], start: Array
    ) -> Array:
        stages, growth = _newton(system, weights, rhs, times, start)
        self._before, self._last = self._last, (times[-1], stages[-1].copy())
        self._mild = growth < MILD
        return stages


def _newton(
    system: BaseSystem, weights: Array, rhs: Array, times: Sequence[float], stages: Array
) -> tuple[Array, float]:
    """The stages in rows, from a first guess; and c·∂g/∂u there."""
    reaction = system.equation.reaction
    assert reaction

    def residual(y: Array) -> Array:
        slopes = np.array(list(map(system.slope, y, times)))
        if not np.isfinite(r := np.array(list(map(system.mass, y))) - weights @ slopes - rhs).all():
            raise CellFailure(NOT_FINITE)
        return r

    r, shift, last, tolerance = residual(stages), 0.0, inf, system.equation.tolerance
    jacobian = Jacobian(system, weights, stages, times)
    most_growth = RUNAWAY * max(1, jacobian.growth)
    nothing = VANISHED * max(map(reaction.size, stages, times))
    least_r, improved = inf, 0  # and at which iteration
    for iteration in range(MOST_ITERATIONS):
        if shift and jacobian.growth > most_growth:
            raise CellFailure(NO_SOLUTION)
        if (defect := np.abs(r).max()) < PROGRESS * least_r:
            least_r, improved = defect, iteration
        if len(stages) > 1 and iteration > improved + PATIENCE:  # only a flow may climb for long
            break
        size = max(map(reaction.size, stages, times))
        step, shift = _newton_step(system, jacobian, r, shift, negligible=tolerance * size)
        length = (largest := np.abs(step).max()) / (max(size, largest) + 1e-300)
        system.solves += jacobian.cost if last > COUNTED else 0
        if max(size, largest) < nothing:
            return 0 * stages, jacobian.growth
        if _has_converged(length, last, tolerance):
            return stages + step, jacobian.growth
        shifted = shift * np.array(list(map(system.mass, step))) if shift else 0
        part, r = _part_that_holds(residual, stages, step, r, shifted, check=length > LINEAR)
        stages, last = stages + part * step, length if part == 1 else inf
        if part < 1 and (shift or part < 1 / 8):
            shift = 2 * shift + LEAST_SHIFT
        else:
            shift = shift / 4 if shift > 4 * LEAST_SHIFT else 0
        if length > LINEAR:
            jacobian = Jacobian(system, weights, stages, times)
    raise CellFailure(f"Newton's method did not converge{SHORTER_STEPS}")


def _newton_step(
    system: BaseSystem, jacobian: Jacobian, r: Array, shift: float, negligible: float
) -> tuple[Array, float]:
    """And the shift, raised as far as was needed."""
    if len(r) > 1:  # coupled stages have no flow of their own, but start near a stable solution
        return jacobian.solve(-r, shift, INNER, negligible), shift
    for _ in range(MOST_HALVINGS):
        try:
            return jacobian.solve_stable(-r, shift, INNER, negligible), shift
        except Indefinite as found:
            lacking = -found.curvature / (found.direction @ system.mass(found.direction))
            shift = 1.5 * (shift + lacking) + LEAST_SHIFT
            if not shift < inf:
                break
    raise CellFailure(NO_SOLUTION)


def _has_converged(length: float, last: float, tolerance: float) -> bool:
    """What is left after a correction follows from how fast they shrink."""
    if length <= tolerance or ROUNDING >= length > last / 2:
        return True
    rate = max(length / last, INNER)
    return last < inf and rate < 1 and length * rate / (1 - rate) <= tolerance


def _part_that_holds(
    residual: Callable[[Array], Array],
    y: Array,
    step: Array,
    r: Array,
    shifted: Array | float,
    check: bool,
) -> tuple[float, Array]:
    """The part of the step along which R is about linear, and R there. `shifted` is μM·step."""
    scale, failure = np.abs(r).max(), None
    for halvings in range(MOST_HALVINGS):
        part = 0.5**halvings
        try:
            new = residual(y + part * step)
        except CellFailure as undefined:
            failure = undefined
            continue
        remainder = np.linalg.norm((new - r + part * (r + shifted)) / scale)
        if not check or remainder <= REMAINDER * part * np.linalg.norm(r / scale):
            return part, new
    # At a cusp, as u·log|u| has at 0, no part is linear. Any progress then leads away from it.
    if not failure and np.abs(new := residual(y + step)).max() < scale:
        return 1.0, new
    raise failure or CellFailure(
        "Newton's method is stuck: has g or a(s) a jump or a pole at this state?"
    )
