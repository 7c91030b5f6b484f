"""Final errors against h, Δt, unknowns or work."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...analysis.error_parts import ADAPTIVE, HEREDITARY
from ...plugin.fields import is_error
from .. import references
from ..selection import LEVEL, Selection, groups, uncounted
from . import ticks
from .canvas import label
from .figure import Plot, styled
from .guides import add_slope_guides
from .panels import STEP, Palette, Panel, facets, known

BY_STEPS, ALONG_X = "by steps", "along x"  # columns of the cells drawn
DOTTED: dict[str, Any] = {"linestyle": ":"}
SIZES = {"h": "h", "dt": STEP, "dofs": "unknowns"}
COSTS = {"solves": "linear solves", "work": "unknowns × linear solves", "seconds": "seconds"}
# Shares of the errors' range left free: at both ends, and at the bottom for a slope guide.
MARGIN, MARGIN_FOR_GUIDE = 0.07, 0.17


@styled
def convergence(selection: Selection, error: str, against: str) -> Plot:
    step = known(against or (selection.refinements or ["h"])[0], list(SIZES))
    return _error_curves(selection, error, step, LEVEL if step == "dt" else "dt_entry")


@styled
def work(selection: Selection, error: str, against: str) -> Plot:
    cost = known(against or usual_cost(selection), list(COSTS))
    return _error_curves(selection, error, cost, LEVEL if _in_time(selection) else "dt_entry")


def usual_cost(selection: Selection) -> str:
    """Solves alone would put all meshes above one another, where these take the same steps."""
    if selection.is_timed:
        return "seconds"
    steps = selection.frame.groupby("problem")["dt"].nunique()
    in_space = "h" in selection.refinements and not _in_time(selection) and (steps == 1).all()
    return "work" if in_space else "solves"


def _in_time(selection: Selection) -> bool:
    """Whether work grows with finer steps on each mesh, rather than with finer meshes."""
    return "dt" in selection.refinements or selection.varies(selection.tolerance)


def _along_x(cells: pd.DataFrame, x: str) -> pd.DataFrame:
    """Where solves do not measure the work, the steps stand in, and the line is dotted."""
    by_steps = uncounted(cells) & (x in ("solves", "work"))
    values = cells["solves" if x == "work" else x].mask(by_steps, cells["steps"])
    values = values * cells["dofs"] if x == "work" else values
    return cells.assign(**{ALONG_X: values, BY_STEPS: by_steps})[values > 0]


def _error_curves(selection: Selection, error: str, x: str, fixed: str) -> Plot:
    """`fixed` is the size, of the mesh or of the step, that does not change along a curve."""
    name, error = known(error, list(filter(is_error, selection.measures))), selection.column(error)
    measure = selection.measures[name]
    along = selection.tolerance if x in COSTS else ""
    palette = Palette(selection, along)
    cells = _along_x(selection.ok[selection.ok[error].between(0, np.inf, inclusive="neither")], x)
    x_label = "CPU " * (x == "seconds" and selection.is_timed) + (SIZES | COSTS)[x]

    legend = palette.legend(cells)
    if mixed := cells[ADAPTIVE].nunique() > 1:
        legend = {text: _filled(style, False) for text, style in legend.items()}
    keys = [
        axis
        for axis in [*selection.varying, fixed]
        if axis not in (palette.axis, along) and selection.varies(axis)
    ]
    notes = [references.plot_note(cells, measure.over_time == "end", measure)]
    notes += [references.sampling(selection, cells, [name])]
    notes += ["Filled markers: adaptive steps."] * mixed
    notes += ["Dotted: steps, for a scheme that works outside solve."] * bool(cells[BY_STEPS].any())
    notes += [references.timing(selection)] * (x == "seconds")
    figure, compared = facets(selection, cells, keys, legend, notes)

    for panels in compared:
        for axes, part in panels:
            for series in groups(part, [palette.axis, BY_STEPS, ADAPTIVE]):
                style = palette.style(series[palette.axis].iloc[0])
                style = _filled(style, series[ADAPTIVE].any()) if mixed else style
                style |= DOTTED if series[BY_STEPS].any() else {}
                # A finer run may need fewer solves, so work is joined in the order of refinement.
                order = [along, "h", "dt"] if along else [ALONG_X]
                points = series.sort_values(order, ascending=not along)
                axes.plot(points[ALONG_X], points[error], **style)
            or_steps = ", or steps" if part[BY_STEPS].any() else ""
            label(axes, x_label + or_steps, references.axis_label(measure, cells))
        _scale(panels, x, error)
    return figure


def _filled(style: dict[str, Any], filled: bool) -> dict[str, Any]:
    return style | {"markerfacecolor": style["color"] if filled else "none"}


def _scale(panels: list[Panel], x: str, error: str) -> None:
    """The axes that the panels share; against h or Δt, with slope guides."""
    shared, cells = panels[0].axes, pd.concat([panel.cells for panel in panels])
    guided = x in ("h", "dt")
    bottom, _ = ticks.log_limits(cells[error], MARGIN_FOR_GUIDE if guided else MARGIN)
    _, top = ticks.log_limits(cells[error], MARGIN)
    shared.set(xscale="log", yscale="log")
    shared.set(xlim=ticks.log_limits(cells[ALONG_X], MARGIN), ylim=(bottom, top))
    ticks.logarithmic(shared.xaxis)
    if guided:
        ticks.at_sizes(shared.xaxis, np.unique(cells[x]).tolist())
        is_fractional = x == "dt" and error.startswith("max_") and cells[HEREDITARY].all()
        expected = cells["time_order"].dropna().round(2).unique().tolist() if is_fractional else []
        add_slope_guides([panel.axes for panel in panels], expected)
    ticks.logarithmic(shared.yaxis)
