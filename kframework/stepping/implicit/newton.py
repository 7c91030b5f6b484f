"""Newton's method for a step with a reaction, as a descent.

Once c·∂g/∂u > 1 there may be several solutions, and Newton's method alone tends to find an unstable
one: for Allen–Cahn, a small state of the wrong sign. But the residual R of one stage is the
gradient of an energy, whose minima are the stable solutions. So each move goes downhill, along
negative curvature where there is some, and no further than the linearisation holds.
"""

from __future__ import annotations

from contextlib import suppress
from math import inf

import numpy as np

from ...common.arrays import TINY, Array
from ...common.errors import SHORTER_STEPS, CellFailure
from ...linalg.tails import with_tails
from ..sticking import EVERY, Sticking, Stuck
from .equations import COUNTED, NOISE, TOLERANCE, Step
from .jacobian import Jacobian

# Lengths of a move, relative to U.
STAGNANT = 1e-9  # if they stop falling below this, that is rounding
LINEAR = 1e-5  # so short a move needs no check, and leaves the Jacobian as it is
VANISHED = 1e-16  # of the start: under a sink like √u, U has then died out
INNER = 1e-5  # the tolerance of each linear solve
MOST_MOVES, MOST_COUPLED_MOVES, MOST_HALVINGS = 400, 50, 40
REMAINDER = 0.7  # of the change in R that a move intends: the most that may be nonlinear
WIDER = 3  # how the radius grows after a move that it has limited
RUNAWAY, HUGE = 1e3, 1e150  # c·∂g/∂u over its first value, and U: such a descent has no end

NO_SOLUTION = (
    "the implicit step has no stable solution, as happens near a blow-up or a singularity of g"
    + SHORTER_STEPS
)


def newton(step: Step, stages: Array, tolerance: float = TOLERANCE) -> tuple[Array, Jacobian]:
    """The solution from this start, and the Jacobian there."""
    r, jacobian, size = step.residual(stages), Jacobian(step, stages), step.size(stages)
    most_growth, nothing = RUNAWAY * max(1, jacobian.growth), VANISHED * size
    radius = inf  # the longest move to try
    last = fall = inf  # of the last move: its length, if it was Newton's own, and its factor on R
    is_renewed = False  # whether the Jacobian is that of a supposed solution
    sticking = [Sticking(step.reaction) for _ in stages]
    # A sharp front settles node by node. Coupled stages start near their solution, if there is one.
    for n in range(MOST_MOVES + stages.size if len(stages) == 1 else MOST_COUPLED_MOVES):
        move, whole = jacobian.move(-r, radius, INNER, negligible=tolerance * size)
        step.system.solves += jacobian.cost if last > COUNTED and not is_renewed else 0
        length = (largest := np.abs(move).max()) / (max(size, largest) + TINY)
        if max(size, largest) < nothing:
            return 0 * stages, jacobian
        # A stiff sink shortens a move by this factor, and may end at a kink within it.
        free = length * jacobian.decay if jacobian.decay > 1 else 0
        if whole and _has_converged(length, last, fall, tolerance):
            stages = stages + move
            if not is_renewed and free > NOISE:
                with suppress(CellFailure):  # as where rounding takes U past the zero of a root
                    r, jacobian = step.residual(stages), Jacobian(step, stages)
                    last, fall, is_renewed = length, inf, True
                    continue
            return _with_tails(step, stages, jacobian), jacobian
        is_renewed = False
        if not whole and (jacobian.growth > most_growth or size > HUGE):
            raise CellFailure(NO_SOLUTION)
        intended = -r if whole else jacobian.apply(move)
        part, new = _part_that_holds(step, stages, move, r, intended, check=length > LINEAR)
        r, fall = new, np.abs(new).max() / np.abs(r).max()
        stages, last = stages + part * move, length if whole and part == 1 else inf
        if part < 1:
            radius = max(part * largest, WIDER * LINEAR * size)
        elif not whole:
            radius = WIDER * largest
        size = step.size(stages)
        if n % EVERY == EVERY - 1:
            _require_free(sticking, step, stages, part * move)
        if max(length, free) > LINEAR:
            jacobian = Jacobian(step, stages)
    raise CellFailure(f"Newton's method did not converge{SHORTER_STEPS}")


def polished(
    step: Step, stages: Array, earlier: Jacobian, tolerance: float
) -> tuple[Array, Jacobian] | None:
    """The same, if this start is already within the tolerance. Its one move needs no new ∂G/∂U."""
    jacobian, negligible = Jacobian(step, stages, earlier=earlier), tolerance * step.size(stages)
    if not jacobian.is_mild:
        return None
    move, whole = jacobian.move(-step.residual(stages), inf, INNER, negligible)
    if not (whole and np.abs(move).max() < negligible):
        return None
    step.system.solves += jacobian.cost
    return _with_tails(step, stages + move, jacobian), jacobian


def _with_tails(step: Step, stages: Array, jacobian: Jacobian) -> Array:
    def move(r: Array) -> Array:
        v, whole = jacobian.move(r, inf, TOLERANCE, negligible=0)
        return v if whole else 0 * v

    return with_tails(stages, lambda y: -step.residual(y), move, step.reaction.growth)


def _require_free(sticking: list[Sticking], step: Step, stages: Array, move: Array) -> None:
    for jump in map(Sticking.jump, sticking, stages, step.times, move):
        if jump is not None:
            raise Stuck(jump)


def _has_converged(length: float, last: float, fall: float, tolerance: float) -> bool:
    """What is left after a move follows from how fast they shrink, if R has shrunk as fast.

    Otherwise R is mostly the rounding of a large aKY, which spoils the move's mean.
    """
    if length <= tolerance or STAGNANT >= length > last / 2:
        return True
    rate = max(length / last, fall, INNER)
    return last < inf and rate < 1 and length * rate / (1 - rate) <= tolerance


def _part_that_holds(
    step: Step, stages: Array, move: Array, r: Array, intended: Array, check: bool
) -> tuple[float, Array]:
    """The part of the move along which R changes about as intended, and R there."""
    scale, failure = np.abs(r).max(), None
    allowed = REMAINDER * max(np.linalg.norm(r / scale), np.linalg.norm(intended / scale))
    for halvings in range(MOST_HALVINGS):
        part = 0.5**halvings
        try:
            new = step.residual(stages + part * move)
        except CellFailure as undefined:
            failure = undefined
            continue
        if not check or np.linalg.norm((new - r - part * intended) / scale) <= part * allowed:
            return part, new
    # At a cusp, as u·log|u| has at 0, no part is linear. Any progress then leads away from it.
    if not failure and np.abs(new := step.residual(stages + move)).max() < scale:
        return 1.0, new
    raise failure or CellFailure(
        "Newton's method is stuck: has g or a(s) a jump or a pole at this state?"
    )
