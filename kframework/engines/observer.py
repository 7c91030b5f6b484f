"""What is measured and kept of a run's states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from math import nan

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..discrete.load import Express, Source
from ..measuring.by_quadrature import ByQuadrature
from ..measuring.exact_target import ExactTarget
from ..measuring.gauge import is_examined
from ..measuring.states import Frame, States, Subspace, is_sampled
from ..measuring.tally import Tally
from ..stepping.energy_watch import EnergyWatch
from ..stepping.system import BaseSystem
from .ivp import InitialValueProblem
from .reaction_watch import ReactionWatch
from .trajectory import Trajectory, Work

# Where no study has asked for a maximum, it sees every step while that stays below these:
AFFORDABLE_ENTRIES = 2e7  # of all states, where each needs a few products with M and K;
AFFORDABLE_CELLS = 2e5  # over all steps, where each needs a quadrature.
ROOM, ROOM_IF_NAMED = 2**26, 2**30  # bytes, for states that wait for a reference


class Observer:
    """Of a run in nodal values, or in the coordinates of a subspace with its load."""

    def __init__(
        self,
        ivp: InitialValueProblem,
        subspace: Subspace | None = None,
        express: Express | None = None,
    ) -> None:
        self._ivp, self.frame = ivp, Frame(subspace, ivp.whole if ivp.lift else None)
        self._load = ivp.load.vectors(express if express and not ivp.lift else Source.vectors)
        self._reaction = ReactionWatch(ivp) if ivp.discrete.reaction else None
        self._columns, self._states = list[dict[str, Array]](), list[States]()
        self._records = self._bytes = 0
        named = any(w.named and w.is_over_time for w in (*ivp.measures, *ivp.later))
        target, self._sampled = _exact_target(ivp, bool(subspace), named)
        self._tally = Tally(ivp.measures, ivp.discrete.forms, target)
        self._room = ROOM_IF_NAMED if named else ROOM

    @property
    def wanted(self) -> Callable[[int], object]:
        """Whether the step with this number is to be passed, though it is not recorded."""
        if not (self._tally.is_over_time or self._ivp.later):
            return lambda number: False
        return is_sampled if self._sampled else bool

    def __call__(self, states: States) -> Array | None:
        """Gives the errors of these states in L² and H¹, if they are measured."""
        self._keep(states)
        # With a lift, U needs all its nodal values, and there may be room for only one state's.
        ends, errors = np.flatnonzero(states.recorded[:-1] & bool(self._ivp.lift)) + 1, []
        for start, stop in pairwise([0, *ends, len(states)]):
            self._measure(states[start:stop])
            errors += [] if self._tally.errors is None else [self._tally.errors]
        return np.hstack(errors) if errors else None

    def _keep(self, states: States) -> None:
        if not self._ivp.later:
            if not self._ivp.keep_records:
                self._states = [states[-1:]]
            elif len(states.records):
                self._states.append(states.records)
            return
        self._bytes += (~states.recorded).sum() * 8 * (states.rows.shape[1] + 4)
        if self._bytes > self._room and not self._sampled:
            self._states, self._sampled = [kept.sample for kept in self._states], True
        self._states.append(states.sample if self._sampled else states)

    def _measure(self, states: States) -> None:
        ivp, first, records = self._ivp, self._records, states.records
        self._records += len(records)
        is_last = records.times == ivp.schedule.end
        examined = is_examined(np.arange(first, self._records)) | is_last
        if len(records):
            self._columns.append(
                {"t": records.times, "steps": records.steps, "step_size": records.sizes}
            )
        if not ivp.histories:
            states = records = records[examined]
            examined = examined[examined]
        if isinstance(ivp.s, ByQuadrature):
            ivp.s.examine(records[examined])
        columns = self._tally.add(states) if len(states) else {}
        if len(records):
            columns["s"] = columns["energy"] if ivp.s_is_energy else ivp.s.values(records)
            states_of_u = (u for block, _ in records.blocks() for u in block)
            columns["work"] = np.array(list(map(self._power, records.times.tolist(), states_of_u)))
            columns |= self._reaction(records, examined) if self._reaction else {}
            self._columns.append(columns)

    def _power(self, t: float, u: Array) -> float:
        """(F, U); the forcing may be undefined at a time for which no scheme asks."""
        try:
            return float(self._load(t).dot(u))
        except CellFailure:
            return nan

    def trajectory(self, engine: str, system: BaseSystem, watch: EnergyWatch) -> Trajectory:
        names = dict.fromkeys(name for part in self._columns for name in part)
        columns = {n: np.concatenate([c[n] for c in self._columns if n in c]) for n in names}
        kept = self._ivp.schedule.kept(columns["steps"])
        columns = {name: column[kept] for name, column in columns.items()}
        states, last = States.join(self._states), int(columns["steps"][-1])
        states = replace(states, recorded=np.isin(states.steps, columns["steps"]))
        sampled = self._sampled and len(columns["steps"]) <= last
        return Trajectory(
            engine, columns, states, self._tally, sampled, Work.of(system, last), watch
        )


def _exact_target(
    ivp: InitialValueProblem, modal: bool, named: bool
) -> tuple[ExactTarget | None, bool]:
    """If the run has one; and whether its maxima must make do with a sample of the steps."""
    discrete, schedule = ivp.discrete, ivp.schedule
    if not (ivp.against_exact and (u := discrete.problem.exact) and discrete.error_norms):
        return None, False
    steps, spacing = schedule.effective_steps, schedule.record_spacing
    if discrete.error_norms.is_a_short_sum(spacing):
        every_step = named or modal or steps * discrete.space.size <= AFFORDABLE_ENTRIES
    elif every_step := named or steps * discrete.space.cell_count <= AFFORDABLE_CELLS:
        spacing = min(spacing, schedule.spacing)
    return ExactTarget(u, discrete.error_norms, discrete.forms.sites, spacing), not every_step
