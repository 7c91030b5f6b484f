"""The solution at chosen times, from the states that a run has kept."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.tri import Triangulation

from ...analysis.error_parts import END_TIME
from ...common.arrays import Array
from ...common.errors import InputError
from ...geometry.sections import section
from ...storage.data import Solution
from ...study.schema import constant, listed
from ..selection import Selection, groups
from . import solutions
from .canvas import canvas
from .figure import Plot, styled
from .histories import finest
from .panels import MOST_PANELS, NothingToDraw, name_row

SAME_TIME = 1e-9  # of the end time
KEEP = 'run the study with solutions = "all"'


@styled
def snapshots(selection: Selection, times: Any) -> Plot:
    """A row for the finest run of each kind. Those of one problem and domain share their range."""
    asked, kept = _times(times), selection.data.solutions
    cells = selection.ok[selection.ok["cell"].isin(kept)]
    if not len(cells):
        cause = f"its states were not kept; {KEEP}" if len(selection.ok) else "it has failed"
        raise NothingToDraw(f"no selected cell has snapshots: {cause}")
    cells = pd.concat(groups(finest(cells, [*selection.varying, "integrator"]), ["problem"]))
    room, notes = MOST_PANELS // len(asked), []
    if len(cells) > room:
        cells, notes = cells[:room], [f"The first {room} of {len(cells)} runs."]
    keys = [*(selection.columns or ["integrator"]), "n", "dt_entry"]
    differing = [key for key in keys if cells[key].nunique(dropna=False) > 1]
    if common := [key for key in keys if key not in differing]:
        notes.insert(0, f"With {name_row(selection, cells.iloc[0], common)}.")

    titles, states, scales, is_exact = [], [], [], True
    for _, row in cells.iterrows():
        run, name = kept[row["cell"]], name_row(selection, row, differing)
        for t in asked:
            i = _nearest(run, t, row[END_TIME], selection.name_cell(row))
            is_exact &= abs(run.times[i] - t) <= SAME_TIME * row[END_TIME]
            titles.append(f"U(t = {run.times[i]:.6g})" + f": {name}" * bool(name))
            states.append(run._replace(values=run.values[i]))
            scales.append(solutions.scale(row["problem"], _extent(run)))
    if not is_exact:
        notes.append(f"The kept states nearest to t = {', '.join(f'{t:.6g}' for t in asked)}.")

    has_maps = any(state.points.shape[1] > 1 for state in states)
    across = next((count for count in (3, 2) if len(asked) % count == 0), 0)
    figure, panels = canvas(titles, {}, " ".join(notes), scales, has_maps, across)
    _draw(panels, list(map(_seen, states)), scales)
    return figure


def _times(given: Any) -> list[float]:
    try:
        times = [float(constant(t)) for t in listed(given)]
    except InputError as error:
        raise InputError(f"times: {error}") from None
    if len(times) > MOST_PANELS:
        raise InputError(f"times: a figure has room for {MOST_PANELS}, not {len(times)}")
    return times


def _nearest(run: Solution, t: float, end: float, name: str) -> int:
    if not 0 <= t <= end * (1 + SAME_TIME):
        raise InputError(f"t = {t:.10g} is outside the run [{name}], from 0 to {end:.10g}")
    if len(run.times) == 1 and t < end * (1 - SAME_TIME):
        raise InputError(f"there is no state at t = {t:.10g}, since only the last was kept; {KEEP}")
    return int(np.abs(run.times - t).argmin())


def _extent(run: Solution) -> Array:
    return np.array([run.points.min(axis=0), run.points.max(axis=0)])


def _seen(state: Solution) -> Solution:
    """In 3D, its middle plane. The cells are then triangles, or intervals."""
    if (d := state.points.shape[1]) == 1:
        return state
    vertices, triangles = section(np.column_stack([state.points, state.values]), state.cells, d)
    if not len(triangles):
        raise NothingToDraw("the middle plane in z does not meet the domain")
    return Solution(vertices[:, :d], triangles, state.times, vertices[:, d])


def _draw(panels: list[Axes], states: list[Solution], scales: list[Any]) -> None:
    """On one scale, a row needs only one colour bar."""
    right = max(panel.get_position().x1 for panel in panels)
    for axes, (points, cells, _, values), scale in zip(panels, states, scales, strict=True):
        alike = [other.values for other, s in zip(states, scales, strict=True) if s == scale]
        low, high = solutions.value_range(np.concatenate(alike))
        if points.shape[1] == 1:
            x = points[:, 0]
            ends = np.take_along_axis(cells, x[cells].argsort(axis=1), axis=1)
            order = ends[x[ends[:, 0]].argsort()].ravel()  # cell by cell, since U may jump
            solutions.graph(axes, x[order], values[order], low, high)
            continue
        has_bar = len(set(scales)) > 1 or axes.get_position().x1 == right
        levels = solutions.levels_for(low, high)
        inside = 1e-13 * np.abs(levels).max()  # a plateau on the last level would stay blank
        clipped = values.clip(levels[0] + inside, levels[-1] - inside)
        mesh = Triangulation(points[:, 0], points[:, 1], cells)
        bands = axes.tricontourf(mesh, clipped, levels, cmap=solutions.COLOURS, antialiased=True)
        solutions.finish_map(axes, bands, points[0, 2:], has_bar)
        bands.set_linewidth(0.5)  # smoothed bands leave wider seams
