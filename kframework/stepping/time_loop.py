"""The one time loop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import nan
from typing import NamedTuple

from ..common.arrays import Array
from ..plugin.interfaces import History, Integrator
from .blow_up import BlowUp
from .schedule import Schedule
from .stepper import Stepper
from .system import BaseSystem

CHECKPOINT_STEPS = 32  # the most steps between two checkpoints


# Its end, its number, its length, whether it is recorded, and the state. A class would cost as much
# as a tenth of a modal step.
Step = tuple[float, int, float, bool, Array]


class Checkpoint(NamedTuple):
    passed: list[Step]  # since the last one: those that are recorded or wanted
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
    start, last_checkpoint, passed = Stepper(system, scheme), 0, list[Step]()
    watch(0.0, start.energy)
    yield Checkpoint([(0.0, 0, nan, True, system.initial.copy())], start.history, start.scheme)
    try:
        for n, (stepper, recorded) in enumerate(schedule.advance(start), 1):
            history = stepper.history
            watch(t := history.times[-1], stepper.energy)
            if recorded or wanted(n):
                passed.append((t, n, stepper.dt, recorded, history[-1].copy()))
            if recorded or n - last_checkpoint == most:
                schedule.tick(t / schedule.end)
                yield Checkpoint(passed, history, stepper.scheme)
                last_checkpoint, passed = n, []
    except BlowUp:  # its last state ends the history
        if not recorded:
            earlier, last = passed[: -1 if wanted(n) else None], history[-1].copy()
            yield Checkpoint([*earlier, (t, n, stepper.dt, True, last)], history, stepper.scheme)
        raise
