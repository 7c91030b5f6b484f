"""The one time loop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import deepcopy
from math import isfinite
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.errors import NOT_FINITE, CellFailure, describe
from ..plugin.interfaces import Integrator, System
from .schedule import Schedule

CHECKPOINT_STEPS = 32  # the most steps between two checkpoints


class Checkpoint(NamedTuple):
    recorded: bool
    history: list[Array]
    scheme: Integrator  # this run's copy


def march(
    system: System,
    scheme: Integrator,
    initial: Array,
    schedule: Schedule,
    watch: Callable[[float], None] = lambda _: None,
) -> Iterator[Checkpoint]:
    """Step through the schedule, passing every state's energy to `watch`.

    Yields at each recorded time, and at least every `CHECKPOINT_STEPS` steps.
    """
    scheme = deepcopy(scheme)  # a scheme may keep notes on itself; they last one run
    history, recorded, last_checkpoint = [initial.copy()], set(schedule.recorded), 0
    watch(system.energy(initial))
    yield Checkpoint(True, history, scheme)
    for n, (t, dt) in enumerate(schedule.intervals(), 1):
        try:
            u = scheme.step(system, tuple(history), t, dt)
            if not isinstance(u, np.ndarray) or u.shape != initial.shape or u.dtype.kind != "f":
                raise CellFailure(_wrong_state(scheme, u))
            if not isfinite(energy := system.energy(u)):
                raise CellFailure(NOT_FINITE)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            who = "" if isinstance(error, CellFailure) else f"integrator '{scheme.name}' raised "
            when = f"at t = {t + dt:.6g} (step {n} of {schedule.steps})"
            raise CellFailure(f"{when}: {who}{describe(error)}") from error
        watch(energy)
        history.append(u if u.flags.writeable else u.copy())
        del history[: -scheme.memory]
        if n in recorded or n - last_checkpoint == CHECKPOINT_STEPS:
            last_checkpoint = n
            schedule.tick(n / schedule.steps)
            yield Checkpoint(n in recorded, history, scheme)


def _wrong_state(scheme: Integrator, u: object) -> str:
    got = f"{u.dtype} of shape {u.shape}" if isinstance(u, np.ndarray) else type(u).__name__
    return (
        f"integrator '{scheme.name}' returned {got}; step must return a real 1-D array "
        "with the shape of history[-1]"
    )
