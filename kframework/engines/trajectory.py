"""What an integration leaves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array, Sparse
from ..discrete.error_norms import Subspace
from ..stepping.energy_watch import EnergyWatch
from ..stepping.schedule import Schedule
from ..stepping.system import BaseSystem


class Work(NamedTuple):
    solves: int
    steps: int  # that stood
    rejected_steps: int
    counts: dict[str, float]  # the scheme's own
    stiffest: tuple[float, float]  # the largest c·∂g/∂u in `solve_jacobian`, and c·a there

    @classmethod
    def of(cls, system: BaseSystem, steps: int) -> Work:
        return cls(system.solves, steps, system.rejected, system.counts, system.stiffest)


@dataclass(frozen=True)
class Trajectory:
    engine: str
    columns: dict[str, Array]  # each over the recorded times
    states: Array  # in rows: the last, or all
    subspace: Subspace | None  # of which the states are coordinates
    lift: Callable[[Array, float], Array] | None  # from W at some time to U
    work: Work
    watch: EnergyWatch
    engine_reason: str = ""  # why "auto" chose the sparse engine
    blow_up_time: float | None = None  # at which it ends instead

    def nodal(self, rows: int | slice) -> Array:
        """The coefficients of U."""
        states = self.states[rows] @ self.subspace.vectors if self.subspace else self.states[rows]
        if not self.lift:
            return states
        times = self.columns["t"][-len(self.states) :][rows].tolist()
        if isinstance(rows, int):
            return self.lift(states, times)
        return np.array(list(map(self.lift, states, times)))


def norms(gram: Sparse, states: Array) -> Array:
    """√(uᵀAu) for each row, scaled so that a decayed state does not underflow."""
    scale = np.abs(states).max(axis=1) + 1e-300
    unit = states / scale[:, None]
    return scale * np.sqrt(np.abs(np.einsum("rn,nr->r", unit, gram @ unit.T)))


def joined(batches: list[dict[str, Array]], schedule: Schedule) -> tuple[dict[str, Array], Any]:
    """The columns of several batches, at the times that are kept; and which those are."""
    columns = {name: np.concatenate([b[name] for b in batches if name in b]) for name in batches[0]}
    kept = schedule.kept(columns["steps"])
    return {name: column[kept] for name, column in columns.items()}, kept
