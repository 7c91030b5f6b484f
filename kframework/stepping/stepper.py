"""A scheme with its history, taking one step at a time."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from math import isfinite, nan
from typing import cast

import numpy as np

from ..common.arrays import Array
from ..common.copies import shallow_copy
from ..common.errors import NOT_FINITE, CellFailure, describe
from ..plugin.interfaces import History, Integrator, memory_of
from ..plugin.runge_kutta import RungeKutta
from .system import BaseSystem

FLOOR = 1e-16  # a gradient below 1e-8 of U has few digits
_UNCHANGING = (int, float, str, bool, type(None))


class SchemeError(CellFailure):
    """A fault in the scheme's code, which no smaller step would mend."""


class Stepper:
    def __init__(self, system: BaseSystem, scheme: Integrator, steps: int = 1) -> None:
        """There is room for so many steps in a history that keeps them all."""
        self.system, self.scheme = system, deepcopy(scheme)  # its notes last one run
        self._shape = system.initial.shape
        self._may_be_constant = system.equation.weight_of_mass > 0
        self.memory = memory_of(scheme, bool(system.kernel))
        self._rows = np.empty((1 if self.memory else 1 + steps, len(system.initial)))
        self._rows[0] = system.initial
        self.history = history_of((self._rows[0],), (0.0,), ())
        self.energy, self.dt = self._energy(system.initial, 0.0), nan  # of the last state; its step
        self.uncontrolled = 0.0  # the change in that step, if it stood though beyond a tolerance

    def step(self, t: float, dt: float, arrival: float, embedded: bool = False) -> list[Array]:
        """From t to `arrival`, which is t + dt up to rounding.

        By an `embedded` pair, it gives that pair's estimates of the error.
        """
        if not self.system.follows_steps:
            return self._step(t, dt, arrival, embedded)
        with self.system.during_step(self.history, arrival):
            return self._step(t, dt, arrival, embedded)

    def _step(self, t: float, dt: float, arrival: float, embedded: bool) -> list[Array]:
        try:
            if embedded:
                pair = cast(RungeKutta, self.scheme)
                u, errors = pair._embedded_step(self.system, self.history, t, dt)
            else:
                u, errors = self.scheme.step(self.system, self.history, t, dt), []
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise self._blamed(error) from error
        self._arrive(u, dt, arrival)
        return errors

    def fork(self) -> Stepper:
        """A copy to try a step on, which shares nothing that the scheme could change."""
        other, history = shallow_copy(self), self.history
        notes = getattr(self.scheme, "__dict__", {})
        states = tuple(u.copy() for u in history)
        other.history = history_of(states, history.times, history.steps)
        other.uncontrolled = 0.0
        plain = all(isinstance(note, _UNCHANGING) for note in notes.values())
        simple = plain and not getattr(self.scheme, "__slots__", ())
        other.scheme = shallow_copy(self.scheme) if simple else deepcopy(self.scheme)
        return other

    def _arrive(self, u: Array, dt: float, arrival: float) -> None:
        history, system = self.history, self.system
        if not isinstance(u, np.ndarray) or u.shape != self._shape or u.dtype.kind != "f":
            raise SchemeError(_wrong_state(self.scheme, u))
        u = u if u.flags.writeable else u.copy()
        energy = self._energy(u, arrival) if self._may_be_constant else system.energy(u)
        self.energy, self.dt = energy, dt
        if not isfinite(energy):
            raise CellFailure(NOT_FINITE)
        if system.follows_steps:
            system.require_no_pole(u, arrival)
        if self.memory is None:
            self.history = self._whole_history(u, dt, arrival)
        elif (kept := self.memory - 1) == 0:
            self.history = history = History((u,))  # `history_of`, without the call
            history.times, history.steps = (arrival,), ()
        else:
            states, times = (*history[-kept:], u), (*history.times[-kept:], arrival)
            self.history = history_of(states, times, (*history.steps, dt)[-kept:])

    def _whole_history(self, u: Array, dt: float, arrival: float) -> History:
        old, count = self.history, len(self.history)
        if count == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
        self._rows[count] = u
        history = history_of((*old, self._rows[count]), (*old.times, arrival), (*old.steps, dt))
        history._rows = self._rows[: count + 1]
        return history

    def _energy(self, u: Array, t: float) -> float:
        """‖∇U‖², but never so small beside U that it is mere rounding."""
        system, weight = self.system, self.system.equation.weight_of_mass
        floor = FLOOR * weight * system.whole_square(u, t) if weight else 0
        return system.whole_energy(u, t) + floor

    def _blamed(self, error: BaseException) -> CellFailure:
        if isinstance(error, CellFailure):
            return CellFailure(str(error))
        numerical = isinstance(error, ArithmeticError | np.linalg.LinAlgError)
        message = f"integrator '{self.scheme.name}' raised {describe(error)}"
        return CellFailure(message) if numerical else SchemeError(message)


def history_of(
    states: Sequence[Array], times: tuple[float, ...], steps: tuple[float, ...]
) -> History:
    history = History(states)
    history.times, history.steps = times, steps
    return history


def _wrong_state(scheme: Integrator, u: object) -> str:
    got = f"{u.dtype} of shape {u.shape}" if isinstance(u, np.ndarray) else type(u).__name__
    return (
        f"integrator '{scheme.name}' returned {got}; step must return a real 1-D array "
        "with the shape of history[-1]"
    )
