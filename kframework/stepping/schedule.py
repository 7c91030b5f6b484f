"""The steps of a run, and the times that it records."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..common.arrays import Array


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
