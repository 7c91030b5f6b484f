"""Which table, row and group of columns each cell goes in.

The axes that make neither rows nor groups make separate tables, so no two cells share a place.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile
from typing import Any, NamedTuple

import pandas as pd

from ...analysis.error_parts import ADAPTIVE, COMPARED_AT
from ...common.errors import InputError, suggest
from .. import tables
from ..selection import ADDED, FAMILY, LEVEL, Selection, groups

STEPS = {LEVEL: "h", "dt_entry": "dt"}  # the axes that refine, with the size that each changes


class Table(NamedTuple):
    cells: pd.DataFrame
    rows: list[str]  # axes
    groups: list[str]  # axes
    columns: list[str]  # of the frame, in each group


def all_axes(selection: Selection) -> list[str]:
    return [*selection.axes, *STEPS]


def arrange(selection: Selection, rows: Any, across: Any, columns: Any) -> Iterator[Table]:
    """The user's choices; None leaves one to us."""
    down, across = _axes(selection, "rows", rows), _axes(selection, "groups", across)
    if down == []:
        raise InputError("rows must name at least one axis, as in rows='n'")
    if set(down or ()) & set(across or ()):
        raise InputError(f"one axis cannot make both the rows ({rows!r}) and the groups")
    columns = None if columns is None else _columns(selection, columns)
    for row_axes in [down] if down else _usual_rows(selection, across):
        group_axes = _compared(selection, row_axes)[:1] if across is None else across
        others = [axis for axis in all_axes(selection) if axis not in (*row_axes, *group_axes)]
        # A caption names one reference.
        for cells in groups(selection.frame, [*others, "reference", COMPARED_AT]):
            steps = [STEPS[axis] for axis in (*row_axes, *group_axes) if axis in STEPS]
            shown = columns or _usual_columns(selection, cells, steps)
            yield Table(cells, row_axes, group_axes, shown)


def _usual_rows(selection: Selection, across: list[str] | None) -> list[list[str]]:
    """A set of tables for each refinement. With none, what the study compares makes the rows."""
    refined = [selection.tolerance] * selection.varies(selection.tolerance)
    refined += [axis for axis, step in STEPS.items() if step in selection.refinements]
    taken = across or []
    if free := [[axis] for axis in refined if axis not in taken]:
        return free
    compared = _compared(selection, taken)
    if across is None and len(compared) > 1:  # the first makes the groups
        return [compared[1:2]]
    return [[next(axis for axis in [*compared, *STEPS, "problem"] if axis not in taken)]]


def _compared(selection: Selection, taken: list[str]) -> list[str]:
    """The axes that vary, the best to set side by side first.

    Problems are not among them, as each has its caption; nor series of files, which share no rows.
    """
    axes = ["integrator", "coefficient", "space", selection.functional, selection.time_grid]
    axes += [FAMILY] * (not selection.has_file_series)
    axes += ["projection", selection.treatment, *selection.constants]
    return [axis for axis in axes if selection.varies(axis) and axis not in taken]


def _usual_columns(selection: Selection, cells: pd.DataFrame, steps: list[str]) -> list[str]:
    """`steps` are those of "h" and "dt" that change within the table."""
    rated = [step for step in steps if step in selection.refinements]
    blew_up = cells[selection.blow_up_time].notna()
    adaptive = cells[ADAPTIVE].all()  # they have no rates in dt
    steps = [step for step in rated if step == "h" or not adaptive]
    measured, names = [] if blew_up.all() else tables.measured(selection, cells, steps), []
    names += ["blow_up_time"] * any(blew_up)
    names += ["dofs"] * (cells["space"].nunique() > 1)
    if cells[ADAPTIVE].any():
        names += ["steps", "solves"]
    elif not rated and cells["integrator"].nunique() > 1:
        names += ["solves"]
    if selection.is_timed:  # beside the first error and its rates
        rates = takewhile(selection.rates.__contains__, measured[1:])
        measured.insert(1 + len(list(rates)), "seconds")
    return [*measured, *map(selection.column, names)]


def axis_names(selection: Selection) -> dict[str, str]:
    """The axis that each name a user may give stands for. A plugin's parameter means the plugin."""
    mesh = LEVEL if selection.has_file_series else FAMILY
    named = {axis: axis for axis in selection.axes if axis != FAMILY} | {"mesh": mesh}
    named |= {"n": LEVEL, "h": LEVEL, "dt": "dt_entry", "dt_entry": "dt_entry"}
    for column, owner in selection.data.provenance["parameters"].items():
        if owner != "parameter":
            named[column] = named[selection.column(owner)]
    return named


def _axes(selection: Selection, keyword: str, given: Any) -> list[str] | None:
    if given is None:
        return None
    named = axis_names(selection)
    for name in (listed := _listed(keyword, given)):
        if name not in named:
            raise InputError(
                f"{keyword} are made by an axis of the study, and '{name}' is none. "
                f"{suggest(name, named)}"
            )
    return list(dict.fromkeys(named[name] for name in listed))


def _columns(selection: Selection, given: Any) -> list[str]:
    known = [name for name in selection.frame if name not in ADDED]
    if not (listed := _listed("columns", given)):
        raise InputError("columns must name at least one column, as in columns='l2_error'")
    for name in listed:
        if name not in known:
            raise InputError(f"there is no column '{name}'. {suggest(name, known)}")
    return list(dict.fromkeys(listed))


def _listed(keyword: str, given: Any) -> list[str]:
    listed = list(given) if pd.api.types.is_list_like(given) else [given]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(
            f"{keyword} takes a name or a list of names, not {given!r}; "
            "to select cells, use a column's name as the keyword, as in n=[8, 16]"
        )
    return listed
