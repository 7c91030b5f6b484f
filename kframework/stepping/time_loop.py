"""The one time loop."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from math import nan
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..plugin.interfaces import History, Integrator
from .blow_up import BlowUp
from .schedule import Schedule
from .stepper import Stepper
from .system import BaseSystem

CHECKPOINT_STEPS = 32  # the most steps between two checkpoints


class Checkpoint(NamedTuple):
    """It passes on the steps since the last one that are recorded or wanted."""

    steps: list[float]  # of each in turn: its end, number and length, and whether it is recorded
    states: Array  # in rows
    history: History
    scheme: Integrator  # this run's copy


def march(
    system: BaseSystem,
    scheme: Integrator,
    schedule: Schedule,
    watch: Callable[[float, float], None] = lambda t, energy: None,
    wanted: Callable[[int], object] = lambda number: False,
    most: int = CHECKPOINT_STEPS,
) -> Iterator[Checkpoint]:
    """Step through the schedule, passing every state's time and energy to `watch`.

    Yields at each recorded time, and after `most` steps at the latest.
    """
    start, last_checkpoint, own = Stepper(system, scheme, schedule.steps), 0, system.records
    watch(0.0, start.energy)
    yield Checkpoint([0.0, 0, nan, True], np.array([system.initial]), start.history, start.scheme)
    steps, states = list[float](), np.empty((most, len(system.initial)))  # no object for each step
    try:
        for n, (stepper, recorded) in enumerate(schedule.advance(start), 1):
            history = stepper.history
            watch(t := history.times[-1], stepper.energy)
            if own.pending:
                own.accept(n, recorded)
            if recorded or wanted(n):
                states[len(steps) // 4] = history[-1]
                steps += t, n, stepper.dt, recorded
            if recorded or n - last_checkpoint == most:
                schedule.tick(t / schedule.end)
                yield Checkpoint(steps, states[: len(steps) // 4].copy(), history, stepper.scheme)
                last_checkpoint, steps = n, []
    except BlowUp:  # its last state ends the history
        if not recorded:
            steps = steps[:-4] if wanted(n) else steps
            last = np.vstack([states[: len(steps) // 4], history[-1]])
            yield Checkpoint([*steps, t, n, stepper.dt, True], last, history, stepper.scheme)
        raise


def records(checkpoints: Iterable[Checkpoint]) -> Iterator[tuple[float, Array]]:
    """(t, U) of a march that wants no other steps."""
    return ((point.steps[0], point.states[0]) for point in checkpoints if point.steps)
