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
    """It passes on the steps since the last one that are recorded or wanted."""

    steps: list[float]  # of each in turn: its end, number and length, and whether it is recorded
    states: list[Array]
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
    yield Checkpoint([0.0, 0, nan, True], [system.initial.copy()], start.history, start.scheme)
    steps, states = list[float](), list[Array]()  # an object a step would slow a modal run
    try:
        for n, (stepper, recorded) in enumerate(schedule.advance(start), 1):
            history = stepper.history
            watch(t := history.times[-1], stepper.energy)
            if own.pending:
                own.accept(n, recorded)
            if recorded or wanted(n):
                steps += t, n, stepper.dt, recorded
                states.append(history[-1] if system.trusts_scheme else history[-1].copy())
            if recorded or n - last_checkpoint == most:
                schedule.tick(t / schedule.end)
                yield Checkpoint(steps, states, history, stepper.scheme)
                last_checkpoint, steps, states = n, [], []
    except BlowUp:  # its last state ends the history
        if not recorded:
            if wanted(n):
                del steps[-4:], states[-1:]
            last = [*steps, t, n, stepper.dt, True], [*states, history[-1].copy()]
            yield Checkpoint(*last, history, stepper.scheme)
        raise


def records(checkpoints: Iterable[Checkpoint]) -> Iterator[tuple[float, Array]]:
    """(t, U) of a march that wants no other steps."""
    return ((point.steps[0], point.states[0]) for point in checkpoints if point.states)
