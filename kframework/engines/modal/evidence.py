"""Whether a result in a reduced basis may stand.

The problem is solved in two nested bases, giving U in the larger and V in the smaller. At each
step that is measured, in L² and in H¹,

    doubt = ‖U − V‖ + what the sentinels say may be hidden above both bases − rounding.

U stands if at each recorded time the doubt is a negligible part both of ‖U‖ and of the error. The
steps between those count only in maxima and sums, and may have the largest doubt allowed anywhere.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from math import isclose

import numpy as np

from ...common.arrays import TINY, UNDERFLOW, Array
from ...common.errors import CellFailure
from ...stepping.blow_up import BlowUp
from ...stepping.schedule import Schedule
from ...stepping.time_loop import CHECKPOINT_STEPS
from ..ivp import InitialValueProblem
from ..observer import Observer
from ..trajectory import Trajectory
from .basis import ReducedBasis
from .declined import ModalDeclined
from .krylov import Modes
from .runs import Run
from .sentinels import Sentinels, SentinelsWithPast

PART_OF_ERROR = 1e-7  # so that the error has six digits
NOISE_IN_ERROR = 1e-11  # of ‖U‖: an error this small is rounding on any engine
MOST_ROUNDING = 1e-6  # of ‖U‖: more than this is not excused as rounding
FLAT = 1e-3  # a gradient below this part of U needs no more digits than one of this size
COUNTS = 0.02  # rounding tips an iteration over its tolerance now and then
AMPLE_BASIS = 60  # vectors: if two runs of this size both fail, the basis is not the cause
FIRST_BATCH, BATCH_GROWTH = 3, 8  # too small a basis usually shows in the first few times
BATCH_STEPS = 2000  # at most, so that the load's weights are still remembered for the control run


def verified_run(
    ivp: InitialValueProblem, basis: ReducedBasis, smaller: Modes, larger: Modes, top: float
) -> Trajectory | None:
    """The result in the larger basis, or None if that basis is too small.

    `top` is the largest eigenvalue of the whole space, or a bound on it. Raises `Unstable` if the
    scheme amplifies a mode up to there, and `ModalDeclined` if no larger basis would help.
    """
    size, whole_space = len(larger.vectors), smaller is larger
    sentinels = (SentinelsWithPast if ivp.has_past else Sentinels)(larger.spectrum[0], top)
    observe = Observer(ivp, larger, partial(basis.load_vectors, modes=larger))
    main = Run(ivp, ivp.scheme, ivp.schedule, basis, larger, size, observe.wanted, 1.0, sentinels)
    control = Run.control(ivp, basis, smaller, size, observe.wanted)
    between, needed = np.zeros(2), np.zeros(2)  # the largest doubt, and the largest that would do
    for count in _batch_sizes(ivp.schedule, observe.wanted):
        (counts, u), (_, v) = main.take(count, observe.frame), control.take(count, observe.frame)
        if main.failure or control.failure:
            _raise_if_final(main.failure, control.failure, whole_space, size)
            return None
        if not (u or v):
            break
        if not (u and v and np.array_equal(u.times, v.times)):
            return None  # adaptive steps have parted ways
        sizes = _sizes(ivp, main, u.records.times, _norms(larger, u.records.rows))
        hidden, rounding = np.repeat(sentinels.doubts(), counts, axis=2)
        doubt = _norms(larger, u.rows - v.rows) + (0 if whole_space else hidden) - UNDERFLOW
        between = np.maximum(between, (doubt - rounding)[:, ~u.recorded].max(axis=1, initial=0))
        doubt = doubt[:, u.recorded] - np.minimum(rounding[:, u.recorded], MOST_ROUNDING * sizes)
        if not (doubt <= (allowed := ivp.accuracy * sizes)).all():
            return None
        if (errors := observe(u)) is not None:
            allowed = np.minimum(
                allowed, PART_OF_ERROR * errors[:, u.recorded] + NOISE_IN_ERROR * sizes
            )
        if (doubt > allowed).any():
            return None
        needed = np.maximum(needed, allowed.max(axis=1, initial=0))
        # Before the end, it is enough that they would be met if they grew in proportion to t.
        if (between * u.records.times.max(initial=0) > needed * ivp.schedule.end).any():
            return None
    if not _same_counts(main.system.counts, control.system.counts):
        raise ModalDeclined("the scheme's own counts change with the coordinates or with rounding")
    if not main.system.records.agree_with(control.system.records):
        raise ModalDeclined("the scheme's records change with the basis or with rounding")
    return observe.trajectory("modal", main.system, main.watch)


def _sizes(ivp: InitialValueProblem, run: Run, times: Array, of_w: Array) -> Array:
    """(2, times): about those of U. Where U may be constant, its gradient may be rounding."""
    if lift := ivp.lift:
        squares = (
            lift.quadratic(form.gram) for form in (ivp.discrete.forms.l2, ivp.discrete.forms.energy)
        )
        of_w = of_w + np.sqrt(np.abs([list(map(square, times.tolist())) for square in squares]))
    return np.maximum(of_w, [[0], [FLAT * run.system.equation.weight_of_mass**0.5]] * of_w[0])


def _batch_sizes(schedule: Schedule, wanted: Callable[[int], object]) -> Iterator[int]:
    """Numbers of checkpoints, which grow."""
    steps = schedule.steps / len(schedule.recorded)  # between those that pass any
    longest, done = 1 + int(BATCH_STEPS / (min(steps, CHECKPOINT_STEPS) if wanted(3) else steps)), 0
    while True:
        count = min((BATCH_GROWTH - 1) * done + FIRST_BATCH, longest)
        yield count
        done += count


def _same_counts(ours: dict[str, float], theirs: dict[str, float]) -> bool:
    return all(isclose(ours.get(k, 0), theirs.get(k, 0), rel_tol=COUNTS) for k in {*ours, *theirs})


def _norms(modes: Modes, states: Array) -> Array:
    """(2, states): in L² and in H¹."""
    scale = np.abs(states).max(axis=1, initial=0) + TINY  # or a decayed one would underflow
    unit = states / scale[:, None]
    squares = [np.einsum("rn,rn->r", unit, unit @ gram) for gram in (modes.mass, modes.stiffness)]
    return scale * np.sqrt(np.abs(squares))


def _raise_if_final(
    main: CellFailure | None, control: CellFailure | None, whole_space: bool, size: int
) -> None:
    """The same failure in both runs is the cell's own. Any other may be the basis's."""
    if isinstance(main, BlowUp):
        raise ModalDeclined(str(main))
    if str(main) == str(control):
        raise CellFailure(str(main))
    if whole_space or (main and control and size > AMPLE_BASIS):
        raise ModalDeclined(f"its run failed {main or control}")
