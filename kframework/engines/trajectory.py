"""What an integration leaves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ..common.arrays import Array
from ..measuring.states import States
from ..measuring.tally import Tally
from ..stepping.energy_watch import EnergyWatch
from ..stepping.records import Records
from ..stepping.system import BaseSystem


class Work(NamedTuple):
    solves: int
    steps: int  # that stood
    rejected_steps: int
    counts: dict[str, float]  # the scheme's own
    stiffest: tuple[float, float]  # the largest c·∂g/∂u in `solve_jacobian`, and c·a there
    records: Records

    @classmethod
    def of(cls, system: BaseSystem, steps: int) -> Work:
        coarse = {"coarse_solves": float(solves)} if (solves := system.coarse_solves) else {}
        counts = coarse | system.counts
        return cls(system.solves, steps, system.rejected, counts, system.stiffest, system.records)


@dataclass(frozen=True)
class Trajectory:
    engine: str
    columns: dict[str, Array]  # each over the recorded times
    states: States  # the last, or all that were to be kept
    tally: Tally
    is_sampled: bool  # whether those, or the tally's maxima, have left steps out
    work: Work
    watch: EnergyWatch
    engine_reason: str = ""  # why "auto" chose the sparse engine
    blow_up_time: float | None = None  # at which it ends instead
