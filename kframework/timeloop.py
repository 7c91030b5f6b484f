"""The one time loop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .errors import NOT_FINITE, CellFailure, describe
from .interfaces import Integrator, System

PAUSE = 32  # the most steps between two pauses


@dataclass(frozen=True)
class Schedule:
    """Equal steps from 0 to `end`, at most `samples` of whose times are recorded."""

    end: float
    steps: int
    samples: int
    tick: Callable[[float], None] = field(default=lambda _: None, compare=False)

    @cached_property
    def recorded(self) -> list[int]:
        count = min(self.samples, self.steps + 1)
        return [round(i * self.steps / (count - 1)) for i in range(count)]

    @property
    def times(self) -> Array:
        """The recorded times."""
        return self.end * np.array(self.recorded) / self.steps

    @property
    def spacing(self) -> float:
        """About how far apart the times are at which a scheme asks for the load."""
        return self.end / self.steps

    @property
    def effective_steps(self) -> float:
        """The steps that a run costs: more than `steps` where a scheme takes substeps."""
        return self.end / self.spacing

    @property
    def record_spacing(self) -> float:
        return self.end / len(self.recorded)

    def intervals(self) -> Iterator[tuple[float, float]]:
        """(t, dt) for each step. Times are never accumulated, which would drift."""
        end, steps = self.end, self.steps
        return ((end * n / steps, end / steps) for n in range(steps))


class Pause(NamedTuple):
    recorded: bool
    history: list[Array]
    scheme: Integrator  # this run's copy


def march(
    system: System,
    scheme: Integrator,
    initial: Array,
    schedule: Schedule,
    watch: Callable[[float], None] = lambda _: None,
) -> Iterator[Pause]:
    """Step through the schedule, passing every state's energy to `watch`.

    Pauses at each recorded time, and at least every `PAUSE` steps.
    """
    scheme = deepcopy(scheme)  # a scheme may keep notes on itself; they last one run
    history, recorded, paused = [initial.copy()], set(schedule.recorded), 0
    watch(system.energy(initial))
    yield Pause(True, history, scheme)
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
        if n in recorded or n - paused == PAUSE:
            paused = n
            schedule.tick(n / schedule.steps)
            yield Pause(n in recorded, history, scheme)


def _wrong_state(scheme: Integrator, u: object) -> str:
    got = f"{u.dtype} of shape {u.shape}" if isinstance(u, np.ndarray) else type(u).__name__
    return (
        f"integrator '{scheme.name}' returned {got}; step must return a real 1-D array "
        "with the shape of history[-1]"
    )
