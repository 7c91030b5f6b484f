"""A series has one colour in all plots; every other axis makes panels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from ...analysis.error_parts import END_TIME
from ...common.errors import InputError, suggest
from ..selection import Selection, groups
from .canvas import COLOURS, MARKERS, Plot, canvas

MOST_PANELS = 24


class NothingToDraw(InputError):
    pass


class Palette:
    """Colours go to schemes; in a study of one scheme, to whatever else it compares."""

    def __init__(self, selection: Selection, along: str = "") -> None:
        """`along` is an axis that curves run along, and so gets no colours."""
        whole = Selection(selection.data, {})
        order = ["integrator", "space", "coefficient", "problem", whole.time_grid, *whole.varying]
        if whole.varies("problem") and whole.frame[END_TIME].round(12).nunique() > 1:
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

    def style(self, value: Any, marked: bool) -> dict[str, Any]:
        i = self._values.index(value)
        # Hollow markers and thinning lines keep series visible where they coincide.
        if marked:
            mark = {
                "marker": MARKERS[i % len(MARKERS)],
                "markersize": 5.5,
                "markerfacecolor": "none",
            }
            return {"color": COLOURS[i % len(COLOURS)], **mark}
        width = 2.4 - 1.4 * i / (len(self._values) - 1) if 1 < len(self._values) < 6 else 1.4
        return {"color": COLOURS[i % len(COLOURS)], "linewidth": width}

    def legend(self, cells: pd.DataFrame, marked: bool) -> dict[str, dict[str, Any]]:
        shown = [value for value in self._values if value in set(cells[self.axis])]
        return {
            self._selection.name(self.axis, value): self.style(value, marked) for value in shown
        }


def facets(
    selection: Selection,
    cells: pd.DataFrame,
    keys: Sequence[str],
    legend: dict[str, dict[str, Any]],
    note: str = "",
) -> tuple[Plot, list[tuple[Axes, pd.DataFrame]]]:
    if not len(cells):
        raise NothingToDraw("no selected cell has finished with values for this plot")
    parts = list(groups(cells, keys))
    titles = [selection.name_row(part.iloc[0], keys) for part in parts[:MOST_PANELS]]
    figure, panels = canvas(titles, legend, note=note)
    if len(parts) > MOST_PANELS:
        figure.text(
            0.99, 0.999, f"The first {MOST_PANELS} of {len(parts)} panels", ha="right", va="top"
        )
    return figure, list(zip(panels, parts, strict=False))


def known(column: str, choices: Sequence[str]) -> str:
    if column not in choices:
        raise InputError(f"'{column}' cannot be drawn here. {suggest(column, choices)}")
    return column
