"""One axis of the study makes the series, with one style each in all plots; others make panels."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from ...analysis.error_parts import ADAPTIVE, END_TIME
from ...common.errors import InputError, suggest
from ..selection import Selection, groups
from .canvas import Legend, canvas
from .figure import Plot
from .styles import series_style
from .ticks import power

MOST_PANELS = 24
STEP = "Δt"


class NothingToDraw(InputError):
    pass


class Panel(NamedTuple):
    axes: Axes
    cells: pd.DataFrame


class Palette:
    """Styles go to schemes; in a study of one scheme, to whatever else it compares."""

    def __init__(self, selection: Selection, along: str = "") -> None:
        """`along` is an axis that curves run along, and so gets no styles."""
        whole = Selection(selection.data, {})
        order = ["integrator", "space", "coefficient", whole.functional, "problem", whole.time_grid]
        order += whole.varying
        finished = whole.ok[whole.ok[whole.blow_up_time].isna()]
        if finished[END_TIME].round(12).nunique() > 1:
            order = [axis for axis in order if axis != "problem"]  # they share no time axis
        self.axis = next(
            (
                axis
                for axis in order
                if axis in whole.varying and axis != along and not whole.frame[axis].hasnans
            ),
            "integrator",
        )
        self._selection, self._values = selection, whole.frame[self.axis].unique().tolist()

    def __len__(self) -> int:
        return len(self._values)

    def style(self, value: Any) -> dict[str, Any]:
        return series_style(self._values.index(value))

    def legend(self, cells: pd.DataFrame) -> Legend:
        shown = [value for value in self._values if value in set(cells[self.axis])]
        return {name(self._selection, self.axis, value): self.style(value) for value in shown}


def name(selection: Selection, axis: str, value: Any) -> str:
    """One value of an axis, in the symbols of the figures."""
    if axis == selection.functional:
        return f"s = {selection.formula_of(value, 'U')}"
    text = selection.name(axis, value)
    if axis == "dt_entry" and selection.frame[ADAPTIVE].all():  # it is then the largest step
        text = text.replace("=", "≤", 1)
    if axis in ("dt_entry", selection.tolerance, *selection.constants):
        # A number as Python writes it, such as 2e-05. Formulas stay as they were typed.
        text = re.sub(r"(?<=[=≤] )\d(\.\d+)?e[-+]\d\d+$", lambda n: power(float(n[0])), text)
    return text


def name_row(selection: Selection, row: pd.Series, axes: Sequence[str]) -> str:
    return ", ".join(name(selection, axis, row[axis]) for axis in axes)


def facets(
    selection: Selection,
    cells: pd.DataFrame,
    keys: Sequence[str],
    legend: Legend,
    notes: Sequence[str] = (),
) -> tuple[Plot, list[list[Panel]]]:
    """A panel for each value of the keys, in sets that share their axes: those of one problem."""
    if not len(cells):
        raise NothingToDraw("no selected cell has finished with values for this plot")
    parts = list(groups(cells, keys))
    if len(parts) > MOST_PANELS:
        notes = [*notes, f"The first {MOST_PANELS} of {len(parts)} panels."]
        parts = parts[:MOST_PANELS]
    titles = [name_row(selection, part.iloc[0], keys) for part in parts]
    problems = [part["problem"].iloc[0] if "problem" in keys else "" for part in parts]
    note = " ".join(filter(None, notes))
    figure, all_axes = canvas(titles, legend, note, scales=problems)
    compared: dict[str, list[Panel]] = {}
    for problem, axes, part in zip(problems, all_axes, parts, strict=True):
        compared.setdefault(problem, []).append(Panel(axes, part))
    return figure, list(compared.values())


def known(column: str, choices: Sequence[str]) -> str:
    if column not in choices:
        raise InputError(f"'{column}' cannot be drawn here. {suggest(column, choices)}")
    return column
