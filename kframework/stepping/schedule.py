"""Steps that are fixed before the run, and the times among them that it records."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ..common.arrays import Array
from ..common.errors import SHORTER_STEPS, CellFailure
from .stepper import Stepper

PARTS = 8  # of a step that has failed, which are tried before shorter steps are advised


@dataclass(frozen=True)
class Schedule:
    """Equal steps from 0 to `end`, at most `samples` of whose times are recorded."""

    end: float
    steps: int
    samples: int
    tick: Callable[[float], None] = lambda _: None  # is told the part of the run that is done

    def advance(self, stepper: Stepper) -> Iterator[tuple[Stepper, bool]]:
        """Take the steps. After each, yields the stepper and whether to record its state."""
        recorded = set(self.recorded)
        for n, (t, dt, arrival) in enumerate(self.intervals(), 1):
            try:
                stepper.step(t, dt, arrival)
            except CellFailure as failure:
                when = f"at t = {t + dt:.6g} (step {n} of {self.steps})"
                cause = str(failure)
                if cause.endswith(SHORTER_STEPS) and not _passes_in_parts(stepper, t, dt):
                    cause = f"{cause.removesuffix(SHORTER_STEPS)} (also with dt/{PARTS})"
                raise CellFailure(f"{when}: {cause}") from failure
            yield stepper, n in recorded

    def intervals(self) -> Iterator[tuple[float, float, float]]:
        """(t, dt, t + dt) for each step. Times are never accumulated, which would drift."""
        end, steps = self.end, self.steps
        return ((end * n / steps, end / steps, end * (n + 1) / steps) for n in range(steps))

    def repeated(self) -> Schedule:
        """For a second run that checks the first, and never gets ahead of it."""
        return self

    def kept(self, steps: Array) -> Array | slice:
        """Which of the states recorded after these numbers of steps stay in the results."""
        return slice(None)

    @cached_property
    def recorded(self) -> list[int]:
        count = min(self.samples, self.steps + 1)
        return [round(i * self.steps / (count - 1)) for i in range(count)]

    @property
    def spacing(self) -> float:
        """About how far apart the times are at which a scheme asks for the load."""
        return self.end / self.steps

    @property
    def effective_steps(self) -> float:
        """About how many steps the run will cost."""
        return self.end / self.spacing

    @property
    def record_spacing(self) -> float:
        return self.end / len(self.recorded)


@dataclass(frozen=True)
class GivenTimes(Schedule):
    """The steps of a time grid."""

    times: Sequence[float] = ()

    def intervals(self) -> Iterator[tuple[float, float, float]]:
        return ((t, arrival - t, arrival) for t, arrival in pairwise(self.times))


def _passes_in_parts(stepper: Stepper, t: float, dt: float) -> bool:
    try:
        for j in range(PARTS):
            stepper.step(t + j * dt / PARTS, dt / PARTS, t + (j + 1) * dt / PARTS)
    except CellFailure:
        return False
    return True
