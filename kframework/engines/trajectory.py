"""What an integration leaves, and the measuring of its recorded states."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure
from ..discrete.error_norms import Subspace
from ..equation.profiles import Profiles
from ..stepping.energy_watch import EnergyWatch
from ..stepping.schedule import Schedule
from ..stepping.system import BaseSystem
from ..stepping.time_loop import Record
from .ivp import InitialValueProblem


class Work(NamedTuple):
    solves: int
    steps: int  # that stood
    rejected_steps: int
    counts: dict[str, float]  # the scheme's own

    @classmethod
    def of(cls, system: BaseSystem, steps: int) -> Work:
        return cls(system.solves, steps, system.rejected, system.counts)


@dataclass(frozen=True)
class Trajectory:
    engine: str
    columns: dict[str, Array]  # each over the recorded times
    states: Array  # in rows: the last, or all
    subspace: Subspace | None  # of which the states are coordinates
    work: Work
    watch: EnergyWatch
    engine_reason: str = ""  # why "auto" chose the sparse engine

    def nodal(self, rows: int | slice) -> Array:
        return self.states[rows] @ self.subspace.vectors if self.subspace else self.states[rows]


def norms(gram: Sparse, states: Array) -> Array:
    """√(uᵀAu) for each row, scaled so that a decayed state does not underflow."""
    scale = np.abs(states).max(axis=1) + 1e-300
    unit = states / scale[:, None]
    return scale * np.sqrt(np.abs(np.einsum("rn,nr->r", unit, gram @ unit.T)))


def joined(batches: list[dict[str, Array]], schedule: Schedule) -> tuple[dict[str, Array], Any]:
    """The columns of several batches, at the times that are kept; and which those are."""
    columns = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    kept = schedule.kept(columns["steps"])
    return {name: column[kept] for name, column in columns.items()}, kept


class Observer:
    """Measures states, given in nodal values or in the coordinates of a subspace."""

    def __init__(
        self,
        ivp: InitialValueProblem,
        subspace: Subspace | None = None,
        express: Callable[[Profiles], Array] | None = None,
    ) -> None:
        self._ivp, self._subspace, self._load = ivp, subspace, ivp.load.vectors(express)
        # The norm is the true one even where the scheme's mass matrix is lumped.
        self._grams = [ivp.discrete.space.gram(0), ivp.discrete.space.stiffness]
        if subspace:
            self._grams = [subspace.restrict(gram) for gram in self._grams]

    def __call__(self, batch: Sequence[Record], states: Array) -> dict[str, Array]:
        """`states` are those of the batch, in rows. `self.nodal` gives their nodal values."""
        ivp, times = self._ivp, np.array([record.t for record in batch])
        columns = {
            "t": times,
            "steps": np.array([record.steps for record in batch]),
            "step_size": np.array([record.dt for record in batch]),
            "l2_norm": norms(self._grams[0], states),
            "energy": norms(self._grams[1], states) ** 2,
            "work": np.array(
                [self._power(t, u) for t, u in zip(times.tolist(), states, strict=True)]
            ),
        }
        if ivp.exact_errors and ivp.discrete.error_norms:
            errors = ivp.discrete.error_norms.errors(
                times, states, ivp.schedule.record_spacing, self._subspace
            )
            columns["l2_error"], columns["h1_error"], columns["error_doubt"] = errors
        return columns

    def nodal(self, states: Array) -> Array:
        """It costs a product with the whole basis, which quadratic norms do without."""
        return states @ self._subspace.vectors if self._subspace else states

    def _power(self, t: float, u: Array) -> float:
        """(f, U); the forcing may be undefined at a time for which no scheme asks."""
        try:
            return float(self._load(t).dot(u))
        except CellFailure:
            return nan
