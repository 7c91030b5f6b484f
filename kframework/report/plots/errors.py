"""Final errors against h, dt or work."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter, FixedLocator

from ..view import View, groups
from .canvas import (
    GUIDE,
    Plot,
    label,
    log_limits,
    logarithmic,
    styled,
)
from .panels import Palette, facets, known

NAMES = {
    "l2_error": "‖u − U‖",
    "h1_error": "‖∇(u − U)‖",
    "max_l2_error": "max ‖u − U‖",
    "max_h1_error": "max ‖∇(u − U)‖",
}


def _error_curves(
    view: View, error: str, x: str, fixed: str
) -> tuple[Plot, list[tuple[Axes, pd.DataFrame]]]:
    known(error, list(NAMES))
    palette, cells = Palette(view), view.ok[(view.ok[error] > 0) & (view.ok[x] > 0)]
    keys = [axis for axis in [*view.varying, fixed] if axis != palette.axis and view.varies(axis)]
    figure, panels = facets(view, cells, keys, palette.legend(cells, marked=True))
    for panel, part in panels:
        panel.set(
            xscale="log", yscale="log", xlim=log_limits(part[x]), ylim=log_limits(part[error], 0.1)
        )
        for series in groups(part.sort_values(x), [palette.axis]):
            panel.plot(
                series[x], series[error], **palette.style(series[palette.axis].iloc[0], True)
            )
        logarithmic(panel.xaxis, *panel.get_xlim())
        logarithmic(panel.yaxis, *panel.get_ylim())
        label(panel, "linear solves" if x == "solves" else x, NAMES[error])
    return figure, panels


@styled
def convergence(view: View, error: str, against: str) -> Plot:
    step = known(against or (view.refinements or ["h"])[0], ["h", "dt"])
    figure, panels = _error_curves(view, error, step, "dt_entry" if step == "h" else "n")
    rate = error.removeprefix("max_")[:2] + ("_rate" if step == "h" else "_time_rate")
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
def work(view: View, error: str) -> Plot:
    return _error_curves(view, error, "solves", "n" if "dt" in view.refinements else "dt_entry")[0]
