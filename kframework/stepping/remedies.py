"""Advice for a scheme that falls short in a trial, and the experiments that must confirm it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

from ..common.arrays import Array
from ..plugin.interfaces import History, Integrator, System


class View:
    """The system during the step from (u, t). A subclass makes good what a scheme leaves out."""

    def __init__(self, system: System, u: Array, t: float) -> None:
        self._system, self._u, self._t = system, u, t

    def __getattr__(self, name: str) -> Any:
        return getattr(self._system, name)


class _ReactionInLoad(View):
    def load(self, t: float) -> Array:
        return self._system.load(t) + self._system.reaction(self._u, t)


class _SForEnergy(View):
    def a(self, x: float, t: float | None = None) -> float:
        energy, s = self._system.energy(self._u), self._system.s(self._u, self._t)
        return self._system.a(x + s - energy if abs(x - energy) < abs(x - s) else x, t)


class _TimeOfStage(View):
    def solve_nonlocal(self, c: float, rhs: Array, t: float | None = None) -> Array:
        """The time of a stage shows in how far it has moved along the solution."""
        system = self._system
        if t is None:
            moved = system.solve_nonlocal(c, rhs, self._t) - self._u
            rate = system.solve(0.0, system.slope(self._u, self._t))
            t = self._t + float(moved @ rate / (rate @ rate))
        return system.solve_nonlocal(c, rhs, t)


@dataclass(frozen=True)
class Remedy:
    """The experiment gives the scheme this `view`, or spares it a part of the problem."""

    advice: str
    view: type[View] = View
    spared: Mapping[str, Any] = field(default_factory=dict)  # fields of the `TrialProblem`


class Remedied(Integrator):
    def __init__(self, scheme: Integrator, remedy: Remedy) -> None:
        self._scheme, self._view = scheme, remedy.view
        self.name, self.order, self.memory = scheme.name, scheme.order, scheme.memory

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        return self._scheme.step(cast(System, self._view(system, history[-1], t)), history, t, dt)


ADD_G = Remedy("add system.reaction(u, t), or use slope or solve_implicit", _ReactionInLoad)
BY_S = Remedy("take a of system.s(u, t), and not of system.energy(u)", _SForEnergy)
GIVE_T = Remedy("give the missing t to solve_nonlocal(c, rhs, t)", _TimeOfStage)
BY_TIMES = Remedy("take its weights from history.times", spared={"steps": (1, 1, 1, 1)})
LEAVE_ENTRIES = Remedy(
    "leave the entries of u alone, which are those of U − L; system.pointwise changes those of U",
    spared={"shifted": False},
)
