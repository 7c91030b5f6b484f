"""Trials of a scheme on small problems, before the modal engine takes it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy import linalg

from ...common.arrays import Array
from ...common.errors import CellFailure
from ...plugin.interfaces import Integrator
from ...stepping.small_systems import DenseSystem, DiagonalSystem
from ...stepping.stepper import Stepper, history_of
from ...stepping.time_loop import march
from ...stepping.trial_problem import INITIAL, LOAD, MASS, STIFFNESS
from ..ivp import InitialValueProblem
from .declined import ModalDeclined, ReadsCoordinates
from .guard import Guarded

LONGEST = 2000  # entries of a padded state, which still cost little more than five
STEPS_TO_DECAY = 20  # of the trial problem, whatever dt is: it is then neither stiff nor idle
SAME = 1e-9  # relative


def require_coordinate_free(ivp: InitialValueProblem, amplitude: float) -> None:
    """Raise `ModalDeclined` unless the scheme means the same in nodal and in modal coordinates.

    It also may not look at coordinates. Since a copy can escape that guard, the modal ones are
    padded with zeros to about the length of the real states.
    """
    scheme, end = ivp.scheme, ivp.schedule.end
    unit = (STEPS_TO_DECAY * end / ivp.schedule.steps) ** ivp.discrete.problem.caputo  # of t^α
    stiffness, initial = STIFFNESS / unit, amplitude * INITIAL
    typical = float(initial @ stiffness @ initial)
    eigenvalues, modes = linalg.eigh(stiffness, MASS)
    if ivp.guard:
        padding = (0, int(np.clip(ivp.pencil.size - len(modes), 2, LONGEST)))
        eigenvalues, modes = np.pad(eigenvalues, padding, "edge"), np.pad(modes, ((0, 0), padding))
        scheme = Guarded(scheme)

    def load(t: float) -> Array:
        return amplitude / unit * (1 + t / end) * LOAD

    def exact(t: float) -> Array:  # any states will do, if both runs get the same
        return initial + amplitude * t / end * LOAD

    equation = replace(
        ivp.basic_equation(load, exact),
        a=lambda s, t=None: 1 + s / (s + typical),
        da=lambda s, t=None: typical / (s + typical) / (s + typical),
    )
    in_modes = replace(
        equation, load=lambda t: load(t) @ modes, exact=lambda t: exact(t) @ MASS @ modes
    )
    nodal = Stepper(DenseSystem(MASS, stiffness, equation, initial), scheme, STEPS_TO_DECAY)
    start = initial @ MASS @ modes
    modal = Stepper(DiagonalSystem(eigenvalues, in_modes, start), scheme, STEPS_TO_DECAY)
    with _declining_on_failure(scheme):
        for t, dt in _some_steps(ivp):
            for stepper in (nodal, modal):
                states, steps = stepper.history, stepper.history.steps
                times = tuple(t - i * dt for i in reversed(range(len(states))))  # after a skip
                stepper.history = history_of(states, times, steps)
                stepper.step(t, dt, t + dt)
            u, v = nodal.history[-1], modes @ modal.history[-1]
            if np.abs(u - v).max() > SAME * np.abs(u).max():
                raise ReadsCoordinates(
                    "on a small test problem, the scheme's result changes with the coordinates"
                )


def _some_steps(ivp: InitialValueProblem) -> Iterator[tuple[float, float]]:
    """(t, dt) for a few from the start of the run; and if it can skip, from its middle and end."""
    steps, dt = ivp.schedule.steps, ivp.schedule.end / ivp.schedule.steps
    if ivp.has_past:
        yield from ((n * dt, dt) for n in range(min(steps, STEPS_TO_DECAY)))
        return
    count = min((ivp.memory or 0) + 1, steps + 1)  # a longer memory is never filled
    for first in (0, (steps - count) // 2, steps - count)[: 1 + 2 * (count < steps)]:
        for n in range(first, first + count):
            yield min(max(n, 0), steps - 1) * dt, dt


def times_of_load(ivp: InitialValueProblem, asked: Callable[[float], None]) -> None:
    """Pass to `asked` every time at which the scheme wants the load."""

    def load(t: float) -> Array:
        asked(t)
        return np.zeros(1)

    equation = replace(
        ivp.basic_equation(load, lambda _: np.ones(1)),
        a=lambda s, t=None: 1.0,
        da=lambda s, t=None: 0.0,
    )
    system = DiagonalSystem(np.array([1 / ivp.schedule.end]), equation, np.ones(1))
    with _declining_on_failure(ivp.scheme):
        for _ in march(system, ivp.scheme, replace(ivp.schedule, tick=lambda _: None)):
            pass


@contextmanager
def _declining_on_failure(scheme: Integrator) -> Iterator[None]:
    try:
        yield
    except CellFailure as failure:
        raise ModalDeclined(f"'{scheme.name}' failed on a small test problem: {failure}") from None
