"""The one time loop."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from math import nan
from typing import NamedTuple

from ..common.arrays import Array
from ..plugin.interfaces import History, Integrator
from .blow_up import BlowUp
from .schedule import Schedule
from .stepper import Stepper
from .system import BaseSystem

CHECKPOINT_STEPS = 32  # the most steps between two checkpoints


class Checkpoint(NamedTuple):
    recorded: bool
    steps: int  # taken so far
    dt: float  # the last of them
    history: History
    scheme: Integrator  # this run's copy


def march(
    system: BaseSystem,
    scheme: Integrator,
    schedule: Schedule,
    watch: Callable[[float, float], None] = lambda t, energy: None,
) -> Iterator[Checkpoint]:
    """Step through the schedule, passing every state's time and energy to `watch`.

    Yields at each recorded time, and at least every `CHECKPOINT_STEPS` steps.
    """
    start, last_checkpoint = Stepper(system, scheme), 0
    watch(0.0, start.energy)
    yield Checkpoint(True, 0, nan, start.history, start.scheme)
    try:
        for n, (stepper, recorded) in enumerate(schedule.advance(start), 1):
            t = stepper.history.times[-1]
            watch(t, stepper.energy)
            if recorded or n - last_checkpoint == CHECKPOINT_STEPS:
                last_checkpoint = n
                schedule.tick(t / schedule.end)
                yield Checkpoint(recorded, n, stepper.dt, stepper.history, stepper.scheme)
    except BlowUp:  # its last state ends the history
        if not recorded:
            yield Checkpoint(True, n, stepper.dt, stepper.history, stepper.scheme)
        raise


class Record(NamedTuple):
    t: float
    steps: int
    dt: float
    state: Array


def records(checkpoints: Iterable[Checkpoint]) -> Iterator[Record]:
    for point in checkpoints:
        if point.recorded:
            yield Record(point.history.times[-1], point.steps, point.dt, point.history[-1].copy())
