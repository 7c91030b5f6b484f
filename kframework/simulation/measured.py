"""A cell's measures: those of the run itself, and those that have waited for a reference."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import nan

from ..common.arrays import TINY, Array
from ..discrete.adaptive_quadrature import quadrature_warning
from ..engines.ivp import InitialValueProblem
from ..engines.observer import AFFORDABLE_ENTRIES
from ..engines.trajectory import Trajectory
from ..measuring.states import States
from ..measuring.tally import Tally
from ..plugin.fields import AT_NODES, ERRORS, is_error
from ..study.cell import Cell
from ..study.columns import EVERY_STEP, SAMPLED
from .distance import Reference
from .references import DOUBTFUL, ROUNDING, settled_references
from .workspace import Workspace


@dataclass
class Measured:
    history: dict[str, Array]
    values: dict[str, float] = field(default_factory=dict)  # of the row
    max_over: str = ""
    warnings: list[str] = field(default_factory=list)


def measure(
    cell: Cell, ivp: InitialValueProblem, run: Trajectory, workspace: Workspace
) -> Measured:
    found, states = Measured(dict(run.columns)), run.states
    if run.blow_up_time is not None:  # there is no end time to speak of
        found.history |= Tally(ivp.later, ivp.discrete.forms, None).add(states)
        return found
    found.values, sampled = run.tally.results(cell.compare_at), run.is_sampled
    found.values["s"] = run.columns["s"][-1]
    if cell.has_reference:
        sampled = len(_against_reference(found, cell, ivp, run, workspace)) <= run.work.steps
    for wanted in (w for w in cell.wanted if w.column in found.values):
        if wanted.is_over_time:
            found.max_over = SAMPLED if sampled else EVERY_STEP
            if sampled and wanted.named:
                found.warnings.append(f"{wanted.column} is sampled, since not all steps have room")
        elif wanted.in_history and cell.compare_at is None:  # its last value has had a better rule
            found.history[wanted.column][-1] = found.values[wanted.column]
    return found


def _against_reference(
    found: Measured, cell: Cell, ivp: InitialValueProblem, run: Trajectory, workspace: Workspace
) -> States:
    """Add the measures that have waited. Gives the states that they have seen."""
    references, found.values["reference_change"], warning = settled_references(
        cell, ivp, run, workspace
    )
    latest, states = references[-1] if references else None, run.states
    named = any(wanted.named and wanted.is_over_time for wanted in ivp.later)
    if latest and not named and latest.entries(states) > AFFORDABLE_ENTRIES:
        states = states.sample
    tally = Tally(ivp.later, ivp.discrete.forms, latest)
    found.history |= tally.add(states)
    found.values |= tally.results()
    found.warnings += [warning, *(quadrature_warning(k, *d) for k, d in tally.doubts().items())]
    if references:
        _confirm(found, ivp, states, references[0])
    return states


def _confirm(found: Measured, ivp: InitialValueProblem, states: States, earlier: Reference) -> None:
    """The search has watched only the L² and H¹ errors. The others must have settled too."""
    at_nodes = [w for w in ivp.later if w.form_name in AT_NODES and not w.is_over_time]
    shown = [w for w in ivp.later if w.named and is_error(w.column) and w.column not in ERRORS]
    doubtful = [w._replace(in_history=False) for w in ivp.later if w in (*at_nodes, *shown)]
    before = Tally(doubtful, ivp.discrete.forms, earlier)
    before.add(states)
    rounding = ROUNDING * found.history["l2_norm"].max() / ivp.h
    for column, old in before.results().items():
        if abs(old - (new := found.values[column])) <= DOUBTFUL * abs(new):
            continue
        if any(w.column == column for w in at_nodes):  # they may be far below the other errors
            found.values[column] = nan
        elif max(abs(old), abs(new)) > rounding:
            change = abs(old - new) / (abs(new) + TINY)
            found.warnings.append(
                f"{column} changed by {change:.0%} between the last two references"
            )
