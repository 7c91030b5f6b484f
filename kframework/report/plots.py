"""The plots. A series has one colour in all of them; every other axis makes panels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter, FixedLocator

from ..columns import HISTORY
from ..errors import InputError, suggest
from .canvas import (
    COLOURS,
    GUIDE,
    MARKERS,
    STYLE,
    Plot,
    canvas,
    label,
    linear,
    log_limits,
    logarithmic,
)
from .view import View, groups

MOST_PANELS = 24
NAMES = {
    "l2_error": "‖u − U‖",
    "h1_error": "‖∇(u − U)‖",
    "max_l2_error": "max ‖u − U‖",
    "max_h1_error": "max ‖∇(u − U)‖",
    "l2_norm": "‖U‖",
    "energy": "‖∇U‖²",
    "a": "a(‖∇U‖²)",
    "lyapunov": "½∫₀ˢa − (f, U)",
}
BOUNDS = {"l2_norm": ("l2_bound", "l2_radius", 1), "energy": ("energy_bound", "h1_radius", 2)}


class NothingToDraw(InputError):
    pass


class Palette:
    """Colours go to schemes; in a study of one scheme, to whatever else it compares."""

    def __init__(self, view: View) -> None:
        whole = View(view.data, {})
        order = ["integrator", "space", "coefficient", "problem", *whole.varying]
        self.axis = next((axis for axis in order if axis in whole.varying), "integrator")
        self._view, self._values = view, whole.frame[self.axis].unique().tolist()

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
        return {self._view.name(self.axis, value): self.style(value, marked) for value in shown}


def _panels(
    view: View, cells: pd.DataFrame, keys: Sequence[str], legend: dict[str, dict[str, Any]]
) -> tuple[Plot, list[tuple[Axes, pd.DataFrame]]]:
    if not len(cells):
        raise NothingToDraw("no selected cell has finished with values for this plot")
    parts = list(groups(cells, keys))
    titles = [view.name_row(part.iloc[0], keys) for part in parts[:MOST_PANELS]]
    figure, panels = canvas(titles, legend)
    if len(parts) > MOST_PANELS:
        figure.text(
            0.99, 0.999, f"The first {MOST_PANELS} of {len(parts)} panels", ha="right", va="top"
        )
    return figure, list(zip(panels, parts, strict=False))


def _known(column: str, choices: Sequence[str]) -> str:
    if column not in choices:
        raise InputError(f"'{column}' cannot be drawn here. {suggest(column, choices)}")
    return column


def _error_curves(
    view: View, error: str, x: str, fixed: str
) -> tuple[Plot, list[tuple[Axes, pd.DataFrame]]]:
    _known(error, [name for name in NAMES if name.endswith("_error")])
    palette, cells = Palette(view), view.ok[(view.ok[error] > 0) & (view.ok[x] > 0)]
    keys = [axis for axis in [*view.varying, fixed] if axis != palette.axis and view.varies(axis)]
    figure, panels = _panels(view, cells, keys, palette.legend(cells, marked=True))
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


def convergence(view: View, error: str, against: str) -> Plot:
    step = _known(against or (view.refinements or ["h"])[0], ["h", "dt"])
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


def work(view: View, error: str) -> Plot:
    return _error_curves(view, error, "solves", "n" if "dt" in view.refinements else "dt_entry")[0]


def history(view: View, quantity: str) -> Plot:
    _known(quantity, [name for name in HISTORY if name in NAMES])
    records = view.data.history.dropna(subset=quantity)
    palette, cells = Palette(view), view.ok[view.ok["cell"].isin(records["cell"])]
    # A few steps are compared side by side; many are a refinement, of which the finest is shown.
    steps = ["dt_entry"] * (1 < view.frame["dt_entry"].nunique() <= 3)
    keys = [axis for axis in [*view.varying, *steps] if axis != palette.axis]
    finest = cells.sort_values(["n", "steps"]).drop_duplicates([*keys, palette.axis], keep="last")
    cells, records = finest.sort_index(), records[records["cell"].isin(finest["cell"])]
    legend = palette.legend(cells, marked=False)
    bound, radius, power = BOUNDS.get(quantity, ("", "", 0))
    if bound and records[bound].notna().any():
        legend["a priori bound"] = {"color": GUIDE, "linestyle": "--", "linewidth": 0.9}
        if (cells[radius] > 0).any():
            legend["absorbing ball"] = {"color": GUIDE, "linestyle": ":"}
    figure, panels = _panels(view, cells, keys, legend)
    for panel, part in panels:
        drawn = []
        for row in part.to_dict("records"):
            record, style = (
                records[records["cell"] == row["cell"]],
                palette.style(row[palette.axis], False),
            )
            panel.plot(record["t"], record[quantity], **style)
            drawn.append(record[quantity].to_numpy())
            if bound:
                panel.plot(
                    record["t"],
                    record[bound],
                    **legend.get("a priori bound", {}) | {"color": style["color"]},
                )
                drawn.append(record[bound].to_numpy())
        if bound and (ball := part[radius].max() ** power) > 0:
            panel.axhline(ball, **legend["absorbing ball"])
            drawn.append(np.array([ball, ball]))
        _scale_history(panel, drawn)
        one = [axis for axis in ("n", "dt_entry") if part[axis].nunique() == 1 and axis not in keys]
        label(
            panel, f"t   ({view.name_row(part.iloc[0], one)[:34]})" if one else "t", NAMES[quantity]
        )
    return figure


def _scale_history(panel: Axes, curves: list[np.ndarray]) -> None:
    """Logarithmic if the curves are far apart or decay far; not for a mere start from zero."""
    values = np.concatenate(curves)
    settled = np.concatenate([curve[max(1, len(curve) // 10) :] for curve in curves])
    settled = settled[settled > 0]
    linear(panel.xaxis)
    linear(panel.yaxis)
    if (
        len(settled)
        and not (values < 0).any()
        and np.nanmax(values) > 200 * np.quantile(settled, 0.05)
    ):
        starts = np.concatenate([curve[:1] for curve in curves])
        shown = [*settled, np.nanmax(values), *starts[starts > 1e-3 * settled.min()]]
        panel.set(yscale="log", ylim=log_limits(shown))
        logarithmic(panel.yaxis, *panel.get_ylim())
    elif np.nanmax(values) - np.nanmin(values) < 1e-3 * np.nanmax(np.abs(values)):
        level = float(np.nanmean(values))  # do not magnify rounding
        panel.set_ylim(level - 1e-3 * abs(level), level + 1e-3 * abs(level))


def coefficients(view: View) -> Plot:
    cells = view.data.frame[view.data.frame["cell"].isin(view.data.curves["cell"])]
    cells = cells[cells["coefficient"].isin(view.ok["coefficient"])]
    keys = [
        "coefficient",
        *(c for c in view.constants if cells.groupby("coefficient")[c].nunique().max() > 1),
    ]
    figure, panels = _panels(view, cells, keys, {})
    for panel, part in panels:
        curve = view.data.curves[view.data.curves["cell"] == part["cell"].iloc[0]]
        panel.plot(curve["s"], curve["a"], color="#333333", marker="o" if len(curve) == 1 else "")
        linear(panel.xaxis)
        linear(panel.yaxis)
        label(panel, "s = ‖∇U‖²", "a(s)")
    return figure


def solution(view: View) -> Plot:
    cells = view.ok[view.ok["cell"].isin(view.data.pictures)]
    if not len(cells):
        raise NothingToDraw("no selected cell has a picture: one cell of each problem and mesh has")
    figure, panels = canvas([view.name_cell(row) for _, row in cells.iterrows()], {}, gap=1.5)
    for panel, cell in zip(panels, cells["cell"], strict=True):
        values, (low, high) = view.data.pictures[cell]
        linear(panel.xaxis)
        linear(panel.yaxis)
        if len(low) == 1:
            panel.plot(np.linspace(low[0], high[0], values.size), values[0], color="#333333")
            label(panel, "x", "U at the end time")
            continue
        y, x = (
            np.linspace(low[i], high[i], count)
            for i, count in zip((1, 0), values.shape, strict=True)
        )
        top = float(np.abs(np.nan_to_num(values)).max()) or 1.0
        signed = np.nan_to_num(values).min() < -0.01 * top
        levels = np.linspace(-top if signed else 0, top, 17)
        filled = panel.contourf(
            x, y, values.clip(levels[0], top), levels, cmap="RdBu_r" if signed else "viridis"
        )
        panel.set(
            aspect="equal",
            xlabel="x" if len(low) == 2 else f"x   (z = {(low[2] + high[2]) / 2:.3g})",
            ylabel="y",
        )
        panel.grid(False)
        figure.colorbar(
            filled, cax=panel.inset_axes((1.04, 0, 0.04, 1)), ticks=levels[::4], format="%.3g"
        )
    return figure


PLOTS: dict[str, Callable[..., Plot]] = {
    plot.__name__: plot for plot in (convergence, work, history, coefficients, solution)
}


def draw(name: str, view: View, *arguments: str) -> Plot:
    with rc_context(STYLE):
        return PLOTS[name](view, *arguments)
