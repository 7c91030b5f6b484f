"""Trials of a scheme on small problems, before the modal engine takes it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...common.arrays import Array
from ...common.errors import CellFailure
from ...plugin.interfaces import Integrator
from ...stepping.schedule import Schedule
from ...stepping.small_systems import DenseSystem, DiagonalSystem
from ...stepping.time_loop import march
from ...stepping.trial_problem import INITIAL, LOAD, MASS, STIFFNESS
from .declined import ModalDeclined, ReadsCoordinates
from .guard import Guarded

LONGEST = 2000  # entries of a padded state, which still cost little more than five
STEPS_TO_DECAY = 20  # of the trial problem, whatever dt is: it is then neither stiff nor idle
SAME = 1e-9  # relative


@dataclass(frozen=True)
class SampledSteps(Schedule):
    """A few steps from the start, the middle and the end of a run of `whole` steps."""

    whole: int = 0

    def intervals(self) -> Iterator[tuple[float, float]]:
        part, dt = self.steps // 3, self.end / self.whole
        for first in (0, (self.whole - part) // 2, self.whole - part):
            for n in range(first, first + part):
                yield min(max(n, 0), self.whole - 1) * dt, dt


def require_coordinate_free(
    scheme: Integrator, schedule: Schedule, amplitude: float, length: int | None
) -> None:
    """Raise `ModalDeclined` unless the scheme means the same in nodal and in modal coordinates.

    Given the `length` of the real states, it also may not look at coordinates; and since a copy
    can escape that guard, the modal ones are padded with zeros to about that length.
    """
    steps = 3 * (scheme.memory + 1)
    excerpts = SampledSteps(schedule.end, steps, steps + 1, whole=schedule.steps)
    dt = schedule.end / schedule.steps
    stiffness, initial = STIFFNESS / (STEPS_TO_DECAY * dt), amplitude * INITIAL
    typical = float(initial @ stiffness @ initial)
    eigenvalues, modes = linalg.eigh(stiffness, MASS)
    if length:
        padding = (0, int(np.clip(length - len(modes), 2, LONGEST)))
        eigenvalues, modes = np.pad(eigenvalues, padding, "edge"), np.pad(modes, ((0, 0), padding))
        scheme = Guarded(scheme)

    def a(s: float) -> float:
        return 1 + s / (s + typical)

    def load(t: float) -> Array:
        return amplitude / (STEPS_TO_DECAY * dt) * (1 + t / schedule.end) * LOAD

    nodal = DenseSystem(MASS, stiffness, a, load, initial)
    modal = DiagonalSystem(eigenvalues, a, lambda t: load(t) @ modes, initial @ MASS @ modes)
    try:
        runs = [march(system, scheme, system.initial, excerpts) for system in (nodal, modal)]
        for (_, full, _), (_, reduced, _) in zip(*runs, strict=True):
            if np.abs(full[-1] - modes @ reduced[-1]).max() > SAME * np.abs(full[-1]).max():
                raise ReadsCoordinates(
                    "on a small test problem, the scheme's result changes with the coordinates"
                )
    except CellFailure as failure:
        raise ModalDeclined(f"'{scheme.name}' failed on a small test problem, {failure}") from None


def times_of_load(scheme: Integrator, schedule: Schedule, asked: Callable[[float], None]) -> None:
    """Pass to `asked` every time at which the scheme wants the load."""

    def load(t: float) -> Array:
        asked(t)
        return np.zeros(1)

    system = DiagonalSystem(np.array([1 / schedule.end]), lambda _: 1.0, load, np.ones(1))
    try:
        for _ in march(system, scheme, system.initial, replace(schedule, tick=lambda _: None)):
            pass
    except CellFailure as failure:
        raise ModalDeclined(f"'{scheme.name}' failed on a small test problem, {failure}") from None
