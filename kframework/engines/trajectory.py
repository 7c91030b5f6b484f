"""What an integration leaves, and the measuring of its recorded states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import nan

import numpy as np

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure
from ..discrete.error_norms import Subspace
from ..equation.profiles import Profiles
from ..stepping.energy_watch import EnergyWatch
from .ivp import InitialValueProblem


@dataclass(frozen=True)
class Trajectory:
    engine: str
    columns: dict[str, Array]  # each over the recorded times
    states: Array  # in rows: the last, or all
    subspace: Subspace | None  # of which the states are coordinates
    solves: int
    watch: EnergyWatch
    engine_reason: str = ""  # why "auto" chose the sparse engine

    def nodal(self, rows: int | slice) -> Array:
        return self.states[rows] @ self.subspace.vectors if self.subspace else self.states[rows]


def norms(gram: Sparse, states: Array) -> Array:
    """√(uᵀAu) for each row, scaled so that a decayed state does not underflow."""
    scale = np.abs(states).max(axis=1) + 1e-300
    unit = states / scale[:, None]
    return scale * np.sqrt(np.abs(np.einsum("rn,nr->r", unit, gram @ unit.T)))


def joined(records: list[dict[str, Array]]) -> dict[str, Array]:
    """The columns of several batches of times."""
    return {name: np.concatenate([record[name] for record in records]) for name in records[0]}


class Observer:
    """Measures states, given in nodal values or in the coordinates of a subspace."""

    def __init__(
        self,
        ivp: InitialValueProblem,
        subspace: Subspace | None = None,
        express: Callable[[Profiles], Array] | None = None,
    ) -> None:
        self._job, self._subspace, self._load = (
            ivp,
            subspace,
            ivp.load.vectors(express),
        )
        # The norm is the true one even where the scheme's mass matrix is lumped.
        self._grams = [ivp.discrete.space.gram(0), ivp.discrete.space.stiffness]
        if subspace:
            self._grams = [subspace.restrict(gram) for gram in self._grams]

    def __call__(self, times: Array, states: Array) -> dict[str, Array]:
        ivp = self._job
        columns = {
            "t": times,
            "l2_norm": norms(self._grams[0], states),
            "energy": norms(self._grams[1], states) ** 2,
            "work": np.array(
                [self._work(t, u) for t, u in zip(times.tolist(), states, strict=True)]
            ),
        }
        if ivp.exact_errors and ivp.discrete.error_norms:
            errors = ivp.discrete.error_norms.errors(
                times, states, ivp.schedule.record_spacing, self._subspace
            )
            columns["l2_error"], columns["h1_error"], columns["error_doubt"] = errors
        return columns

    def _work(self, t: float, u: Array) -> float:
        """(f, U); the forcing may be undefined at a time for which no scheme asks."""
        try:
            return float(self._load(t).dot(u))
        except CellFailure:
            return nan
