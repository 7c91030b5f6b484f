"""Final errors against h, dt, unknowns or work."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter, FixedLocator

from ...analysis.error_parts import ADAPTIVE
from ...analysis.rates import RATES
from .. import references
from ..selection import LEVEL, Selection, groups, uncounted
from .canvas import GUIDE, Plot, label, log_limits, logarithmic, styled
from .panels import Palette, facets, known

BY_STEPS = "by steps"  # a column of the cells drawn
DOTTED: dict[str, Any] = {"linestyle": ":"}


def _error_curves(
    selection: Selection, error: str, x: str, fixed: str
) -> tuple[Plot, list[tuple[Axes, pd.DataFrame]]]:
    name, error = known(error, list(references.ERRORS)), selection.column(error)
    along = selection.tolerance if x == "solves" else ""
    palette, cells = Palette(selection, along), selection.ok[selection.ok[error] > 0]
    # Where solves do not measure the work, the steps stand in, and the line is dotted.
    by_steps = uncounted(cells) & (x == "solves")
    cells = cells.assign(**{x: cells[x].mask(by_steps, cells["steps"]), BY_STEPS: by_steps})
    legend = palette.legend(cells, marked=True)
    if by_steps.any():
        legend["dotted: steps, for a scheme that works outside solve"] = DOTTED | {"color": GUIDE}
    if mixed := cells[ADAPTIVE].nunique() > 1:
        legend["filled: adaptive steps"] = {"color": GUIDE, "marker": "o", "linestyle": ""}
    keys = [
        axis
        for axis in [*selection.varying, fixed]
        if axis not in (palette.axis, along) and selection.varies(axis)
    ]
    note = references.plot_note(cells, final=not name.startswith("max"))
    figure, panels = facets(selection, cells, keys, legend, note)
    for panel, part in panels:
        panel.set(
            xscale="log", yscale="log", xlim=log_limits(part[x]), ylim=log_limits(part[error], 0.1)
        )
        for series in groups(part.sort_values(x), [palette.axis, BY_STEPS, ADAPTIVE]):
            style = palette.style(series[palette.axis].iloc[0], marked=True)
            style |= {"markerfacecolor": style["color"]} if mixed and series[ADAPTIVE].any() else {}
            panel.plot(
                series[x], series[error], **style | (DOTTED if series[BY_STEPS].any() else {})
            )
        logarithmic(panel.xaxis, *panel.get_xlim())
        logarithmic(panel.yaxis, *panel.get_ylim())
        work = "linear solves, or steps" if part[BY_STEPS].any() else "linear solves"
        x_label = {"solves": work, "dofs": "unknowns"}.get(x, x)
        label(panel, x_label, references.axis_label(name, cells))
    return figure, panels


@styled
def convergence(selection: Selection, error: str, against: str) -> Plot:
    step = known(against or (selection.refinements or ["h"])[0], ["h", "dt", "dofs"])
    figure, panels = _error_curves(selection, error, step, LEVEL if step == "dt" else "dt_entry")
    if step == "dofs":
        return figure
    error, rate = map(selection.column, (error, error.replace("error", RATES[step])))
    for panel, part in panels:
        sizes = np.unique(part[step])
        ticks = sizes[:: (len(sizes) - 1) // 5 + 1].tolist()
        if len(ticks) < 3 or np.diff(np.log(ticks)).min() > 0.14 * np.ptp(np.log(ticks)):
            panel.xaxis.set_major_locator(FixedLocator(ticks))
            panel.xaxis.set_major_formatter(FixedFormatter([_fraction(size) for size in ticks]))
        if len(sizes) > 1:
            _slope_guides(panel, part, step, error, rate)
    return figure


def _fraction(size: float) -> str:
    return (
        f"1/{1 / size:.0f}"
        if size < 1 and abs(round(1 / size) * size - 1) < 1e-9
        else f"{size:.3g}"
    )


def _slope_guides(panel: Axes, cells: pd.DataFrame, step: str, error: str, rate: str) -> None:
    """Under the finest points of the series with each whole order."""
    fine, coarse = np.unique(cells[step])[:2]
    last = cells[cells[step] == fine]
    orders = last[rate].round().clip(1, 8).fillna(1)
    for order, group in last.groupby(orders):
        start = group[error].min() / 1.8
        ends = start, start * (coarse / fine) ** order
        panel.plot([fine, coarse], ends, color=GUIDE, linestyle="--", linewidth=0.9)
        middle = (fine * coarse) ** 0.5, (ends[0] * ends[1]) ** 0.5
        panel.annotate(
            f"{order:.0f}", middle, (4, -9), textcoords="offset points", color=GUIDE, fontsize=8
        )
        panel.set_ylim(bottom=min(panel.get_ylim()[0], start / 1.3))
    logarithmic(panel.yaxis, *panel.get_ylim())


@styled
def work(selection: Selection, error: str) -> Plot:
    fixed = (
        LEVEL
        if "dt" in selection.refinements or selection.varies(selection.tolerance)
        else "dt_entry"
    )
    return _error_curves(selection, error, "solves", fixed)[0]
