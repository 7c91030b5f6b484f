"""Quantities over time."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...common.arrays import Array
from .. import references
from ..selection import LEVEL, Selection
from .canvas import GUIDE, Plot, label, linear, log_limits, logarithmic, styled
from .panels import Palette, facets, known

NAMES = {
    "l2_norm": "‖U‖",
    "energy": "‖∇U‖²",
    "a": "a(‖∇U‖²)",
    "step_size": "step size",
    "lyapunov": "½∫₀ˢa − (f, U)",
}
ERRORS = ("l2_error", "h1_error")
BOUNDS = {"l2_norm": ("l2_bound", "l2_radius", 1), "energy": ("energy_bound", "h1_radius", 2)}
GUIDES: dict[str, dict[str, Any]] = {
    "a priori bound": {"color": GUIDE, "linestyle": "--", "linewidth": 0.9},
    "absorbing ball": {"color": GUIDE, "linestyle": ":"},
}


@styled
def history(selection: Selection, quantity: str, bounds: bool) -> Plot:
    column = selection.column(known(quantity, [*NAMES, *ERRORS]))
    records = selection.data.history.reindex(
        columns=["cell", "t", column, "l2_bound", "energy_bound"]
    )
    records = records.dropna(subset=column)
    palette, cells = Palette(selection), selection.ok[selection.ok["cell"].isin(records["cell"])]
    # A few steps are compared side by side; many are a refinement, of which the finest is shown.
    steps = ["dt_entry"] * (1 < selection.frame["dt_entry"].nunique() <= 3)
    keys = [axis for axis in [*selection.varying, *steps] if axis != palette.axis]
    cells = cells.sort_values(["h", "steps"], ascending=[False, True])
    cells = cells.drop_duplicates([*keys, palette.axis], keep="last")
    bound, radius, power = BOUNDS.get(quantity, ("", "", 0))
    bounds = bool(bounds and bound and cells[radius].notna().any())
    legend = palette.legend(cells, marked=False)
    if bounds:
        legend |= dict(list(GUIDES.items())[: 1 + (cells[radius].max() > 0)])
    note = references.plot_note(cells, final=False) if quantity in ERRORS else ""
    figure, panels = facets(selection, cells.sort_index(), keys, legend, note)
    name = references.axis_label(quantity, cells) if quantity in ERRORS else NAMES[quantity]
    for panel, part in panels:
        for row in part.to_dict("records"):
            record = records[records["cell"] == row["cell"]]
            style = palette.style(row[palette.axis], marked=False)
            panel.plot(record["t"], record[column], **style)
            if bounds:
                dashed = GUIDES["a priori bound"] | {"color": style["color"]}
                panel.plot(record["t"], record[bound], **dashed)
        if bounds and (ball := part[radius].max() ** power) > 0:
            panel.axhline(ball, **GUIDES["absorbing ball"])
        one = [a for a in (LEVEL, "dt_entry") if part[a].nunique() == 1 and a not in keys]
        remark = f"   ({selection.name_row(part.iloc[0], one)[:40]})" if one else ""
        label(panel, f"t{remark}", name)
    wide = quantity == "step_size" or any(_spans_decades(panel) for panel, _ in panels)
    for panel, _ in panels:
        _scale(panel, wide, whole=quantity == "step_size")
    return figure


def _values(panel: Axes) -> tuple[Array, Array, Array]:
    """All that are drawn; those at the start; and the positive ones after the first tenth."""
    curves = [np.asarray(line.get_ydata(), dtype=float) for line in panel.lines]
    later = np.concatenate([curve[max(1, len(curve) // 10) :] for curve in curves])
    return np.concatenate(curves), np.array([curve[0] for curve in curves]), later[later > 0]


def _spans_decades(panel: Axes) -> bool:
    """Whether curves are far apart or decay far; a start from zero does not count."""
    values, _, later = _values(panel)
    return bool(len(later) and np.nanmax(values) > 25 * np.quantile(later, 0.25))


def _scale(panel: Axes, wide: bool, whole: bool) -> None:
    """Logarithmic if `wide`; unless `whole`, without the few values that lie far below the rest."""
    values, starts, later = _values(panel)
    low, high = np.nanmin(values), np.nanmax(values)
    linear(panel.xaxis)
    linear(panel.yaxis)
    if wide and len(later) and low >= 0:
        bottom = low if whole else max(later.min(), 1e-3 * np.quantile(later, 0.02))
        panel.set_yscale("log", nonpositive="mask")
        panel.set_ylim(log_limits([bottom, high, *starts[starts > 1e-3 * bottom]]))
        logarithmic(panel.yaxis, *panel.get_ylim())
    elif high - low < 1e-3 * abs(high):  # do not magnify rounding
        panel.set_ylim(low - 1e-3 * abs(high), high + 1e-3 * abs(high))
