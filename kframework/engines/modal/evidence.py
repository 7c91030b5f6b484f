"""Whether a result in a reduced basis may stand.

The problem is solved in two nested bases, giving U in the larger and V in the smaller. At each
recorded time, in L² and in H¹,

    doubt = ‖U − V‖ + what the sentinels say may be hidden above both bases − rounding.

U stands if the doubt is always a negligible part both of ‖U‖ and of the error that is reported.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from math import isclose

import numpy as np

from ...common.arrays import Array
from ...common.errors import CellFailure
from ...stepping.blow_up import BlowUp
from ...stepping.schedule import Schedule
from ...stepping.time_loop import Record
from ..ivp import InitialValueProblem
from ..observer import Observer
from ..trajectory import Trajectory, Work, joined, norms
from .basis import Basis
from .declined import ModalDeclined
from .krylov import Modes
from .runs import Run
from .sentinels import Sentinels

PART_OF_ERROR = 1e-7  # so that the error has six digits
NOISE_IN_ERROR = 1e-11  # of ‖U‖: an error this small is rounding on any engine
MOST_ROUNDING = 1e-6  # of ‖U‖: more than this is not excused as rounding
FLAT = 1e-3  # a gradient below this part of U needs no more digits than one of this size
UNDERFLOW = 1e-280  # below this, doubles lose digits
COUNTS = 0.02  # rounding tips an iteration over its tolerance now and then
AMPLE_BASIS = 60  # vectors: if two runs of this size both fail, the basis is not the cause
FIRST_BATCH, BATCH_GROWTH = 3, 8  # too small a basis usually shows in the first few times
BATCH_STEPS = 2000  # at most, so that the load's weights are still remembered for the control run


def verified_run(
    ivp: InitialValueProblem, basis: Basis, smaller: Modes, larger: Modes, top: float
) -> Trajectory | None:
    """The result in the larger basis, or None if that basis is too small.

    `top` is the largest eigenvalue of the whole space, or a bound on it. Raises `Unstable` if the
    scheme amplifies a mode up to there, and `ModalDeclined` if no larger basis would help.
    """
    size, whole_space = len(larger.vectors), smaller is larger
    sentinels = Sentinels(larger.spectrum[0], top)
    main = Run(ivp, ivp.scheme, ivp.schedule, basis, larger, size, sentinels=sentinels)
    control = Run.control(ivp, basis, smaller, size)
    observe = Observer(ivp, larger, partial(basis.load_vectors, modes=larger))
    states, batches, done = [], [], 0
    for count in _batch_sizes(ivp.schedule):
        (ours, u), (theirs, v) = main.take(count), control.take(count)
        if main.failure or control.failure:
            _raise_if_final(main.failure, control.failure, whole_space, size)
            return None
        if [record.t for record in ours] != [record.t for record in theirs]:
            return None  # adaptive steps have parted ways
        if not ours:
            break
        sizes = _sizes(ivp, main, ours, _norms(larger, u))
        hidden, rounding = sentinels.doubts(slice(done, done := done + len(ours)))
        doubt = _norms(larger, u - v) + (0 if whole_space else hidden)
        doubt -= np.minimum(rounding, MOST_ROUNDING * sizes) + UNDERFLOW
        if not (doubt <= ivp.accuracy * sizes).all():
            return None
        measured = observe(ours, u)
        if "l2_error" in measured:
            errors = np.array([measured["l2_error"], measured["h1_error"]])
            if (doubt > PART_OF_ERROR * errors + NOISE_IN_ERROR * sizes).any():
                return None
        states.append(u)
        batches.append(measured)
    if not _same_counts(main.system.counts, control.system.counts):
        raise ModalDeclined("the scheme's own counts change with the coordinates or with rounding")
    columns, kept = joined(batches, ivp.schedule)
    work = Work.of(main.system, int(columns["steps"][-1]))
    lift = ivp.whole if ivp.lift else None
    return Trajectory("modal", columns, np.vstack(states)[kept], larger, lift, work, main.watch)


def _sizes(ivp: InitialValueProblem, run: Run, records: list[Record], of_w: Array) -> Array:
    """(2, records): about those of U. Where U may be constant, its gradient may be rounding."""
    if lift := ivp.lift:
        of_w = of_w + np.sqrt([[lift.square(order, r.t) for r in records] for order in (0, 1)])
    return np.maximum(of_w, [[0], [FLAT * run.system.equation.weight_of_mass**0.5]] * of_w[0])


def _batch_sizes(schedule: Schedule) -> Iterator[int]:
    """Numbers of recorded times, which grow."""
    longest, done = 1 + BATCH_STEPS * len(schedule.recorded) // schedule.steps, 0
    while True:
        count = min((BATCH_GROWTH - 1) * done + FIRST_BATCH, longest)
        yield count
        done += count


def _same_counts(ours: dict[str, float], theirs: dict[str, float]) -> bool:
    return all(isclose(ours.get(k, 0), theirs.get(k, 0), rel_tol=COUNTS) for k in {*ours, *theirs})


def _norms(modes: Modes, states: Array) -> Array:
    """(2, states): in L² and in H¹."""
    return np.array([norms(modes.mass, states), norms(modes.stiffness, states)])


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
