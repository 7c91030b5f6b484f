"""Quantities over time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...plugin.fields import is_error
from .. import references
from ..selection import LEVEL, Selection, groups
from . import ranges
from .canvas import Legend, label
from .figure import GREY, Plot, styled
from .panels import MOST_PANELS, STEP, Palette, Panel, facets, known, name_row
from .ranges import Curve
from .styles import spread_markers

NAMES = {
    "s": "s",
    "a": "a(s)",
    "step_size": f"step {STEP}ₙ",
    "lyapunov": "Lyapunov energy",
}
# The column of a quantity's bound, and the absorbing ball: this column of the frame to this power.
BOUNDS = {"l2_norm": ("l2_bound", "l2_radius", 1), "energy": ("energy_bound", "h1_radius", 2)}
BOUND: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.9}
BALL: dict[str, Any] = {"color": GREY, "linestyle": ":"}
BLOW_UP: dict[str, Any] = {"color": GREY, "linestyle": (0, (1, 2.5)), "linewidth": 0.9}
OSCILLATING: dict[str, Any] = {"linewidth": 0.6, "zorder": 1.9}  # it would hide the others
SAME_BOUND = 5e-3  # bounds that are closer than this are one line on paper
FEW_STEPS = 3  # so many are compared side by side; more are a refinement, and the finest is shown
EARLY = 0.05  # blow-ups within this share of the time would crowd, so time becomes logarithmic
SPAN_OF_DECAY = 1e4  # the ratio of the last time to the first that is shown
LONGEST_FORMULA = 22  # characters of s that fit along an axis

Scale = Callable[[Selection, list[Panel], list[Curve]], None]


@styled
def history(selection: Selection, quantity: str, bounds: bool) -> Plot:
    return _history(selection, quantity, bounds, partial(_scale, quantity=quantity))


@styled
def decay(selection: Selection) -> Plot:
    return _history(selection, "l2_norm", False, _scale_for_powers)


def _history(selection: Selection, quantity: str, bounds: bool, scale: Scale) -> Plot:
    measures = [m for m in selection.measures if selection.column(m) in selection.data.history]
    own = selection.data.provenance.get("records", [])
    records = records_of(selection, known(quantity, [*measures, *NAMES, *own]))
    palette = Palette(selection)
    steps = ["dt_entry"] * (1 < selection.frame["dt_entry"].nunique() <= FEW_STEPS)
    keys = [axis for axis in [*selection.varying, *steps] if axis != palette.axis]
    cells = finest(selection.ok[selection.ok["cell"].isin(records)], [*keys, palette.axis])
    if palette.axis == "integrator" and _hide_each_other(cells, keys):
        keys.append(palette.axis)

    _, radius, power = BOUNDS.get(quantity, ("", "", 0))
    bounds = bool(bounds and radius and cells[radius].notna().any())
    plain = {} if len(palette) > 1 else {"marker": ""}
    legend: Legend = {text: style | plain for text, style in palette.legend(cells).items()}
    legend = {} if palette.axis in keys else legend
    if bounds:
        legend["a priori bound"] = BOUND
        legend |= {"absorbing ball": BALL} if cells[radius].max() > 0 else {}
    if cells[selection.blow_up_time].notna().any():
        legend["blow-up time"] = BLOW_UP

    y_label, meaning = _y_label(selection, quantity, cells)
    in_titles, sizes = _sizes(selection, cells, keys)
    notes = [sizes, meaning, _unbounded(selection, cells, keys, palette, radius) if bounds else ""]
    figure, compared = facets(selection, cells, [*keys, *in_titles], legend, notes)

    for panels in compared:
        curves = []
        for panel in panels:
            styles = [palette.style(value) | plain for value in panel.cells[palette.axis]]
            curves += _draw_curves(selection, panel, records, styles)
            if bounds:
                curves += _draw_bounds(panel, records, styles, panel.cells[radius].max() ** power)
            label(panel.axes, "t", y_label)
        scale(selection, panels, curves)
        for axes, part in panels:
            spread_markers(axes, axes.lines[: len(part)])
    return figure


def records_of(selection: Selection, quantity: str) -> dict[int, pd.DataFrame]:
    """For each cell that has the quantity: the columns t, value and bound."""
    history, column = selection.data.history, selection.column(quantity)
    bound = BOUNDS[quantity][0] if quantity in BOUNDS else "no bound"
    table = history.reindex(columns=["cell", "t", column, bound])
    table = table.set_axis(["cell", "t", "value", "bound"], axis="columns")
    return dict(iter(table[np.isfinite(table["value"].astype(float))].groupby("cell")))


def finest(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    coarse_first = cells.sort_values(["h", "dt", "steps"], ascending=[False, False, True])
    return coarse_first.drop_duplicates(keys, keep="last").sort_index()


def _oscillates(cells: pd.DataFrame) -> pd.Series:
    return cells["message"].str.contains("oscillates")


def _hide_each_other(cells: pd.DataFrame, keys: list[str]) -> bool:
    """Whether several curves oscillate in one panel, and there is room for a panel each."""
    tangled = any(_oscillates(part).sum() > 1 for part in groups(cells, keys))
    return tangled and len(cells) <= MOST_PANELS


def _y_label(selection: Selection, quantity: str, cells: pd.DataFrame) -> tuple[str, str]:
    """The label, and a sentence with what it has no room for."""
    if measure := selection.measures.get(quantity):
        if measure.over_time != "end":  # its formula is not that of one time
            measure = measure._replace(heading=f"{measure.heading}: its terms", formula="")
        note = references.plot_note(cells, False, measure) if is_error(quantity) else ""
        return references.axis_label(measure, cells), note
    # Where the functional varies, the legend or the titles name it.
    if quantity in ("s", "a") and not selection.varies(selection.functional):
        s = selection.formula_of(selection.frame[selection.functional].iloc[0], "U")
        if len(s) > LONGEST_FORMULA:
            return NAMES[quantity], f"s = {s}."
        return (f"s = {s}" if quantity == "s" else f"a({s})"), ""
    return NAMES.get(quantity, quantity.replace("_", " ")), ""


def _sizes(selection: Selection, cells: pd.DataFrame, keys: list[str]) -> tuple[list[str], str]:
    """Of mesh and step: those that differ from panel to panel, and a sentence on the others."""
    sizes = [size for size in (LEVEL, "dt_entry") if size not in keys]
    if selection.is_adaptive and not selection.varies(selection.tolerance):
        sizes.append(selection.tolerance)
    common = [size for size in sizes if cells[size].nunique() == 1]
    mixed = [s for s in sizes if any(part[s].nunique() > 1 for part in groups(cells, keys))]
    sentences = [f"With {name_row(selection, cells.iloc[0], common)}."] if common else []
    sentences += ["Each curve is the finest run of its kind that finished."] if mixed else []
    return [size for size in sizes if size not in (*common, *mixed)], " ".join(sentences)


def _unbounded(
    selection: Selection, cells: pd.DataFrame, keys: list[str], palette: Palette, radius: str
) -> str:
    """A sentence on the curves that share a panel with bounds which do not hold for them."""
    names = [
        name_row(selection, row, [*keys, palette.axis])
        for part in groups(cells, keys)
        if part[radius].notna().any()
        for _, row in part[part[radius].isna()].iterrows()
    ]
    return f"The bounds do not apply to {'; '.join(names)}." if names else ""


def _draw_curves(
    selection: Selection,
    panel: Panel,
    records: dict[int, pd.DataFrame],
    styles: list[dict[str, Any]],
) -> list[Curve]:
    axes, cells = panel
    blow_up_times, oscillates = cells[selection.blow_up_time], _oscillates(cells)
    curves = []
    for i, (cell, style) in enumerate(zip(cells["cell"], styles, strict=True)):
        t, value = records[cell][["t", "value"]].to_numpy(dtype=float).T
        style = style | (OSCILLATING if oscillates.iloc[i] else {})
        axes.plot(t, value, **style)
        curves.append(Curve(t, value, blows_up=pd.notna(blow_up_times.iloc[i])))
    for time, style in zip(blow_up_times, styles, strict=True):
        if pd.notna(time):  # the series' marker on top says whose time it is, in grey too
            dotted = style | BLOW_UP | {"color": style["color"]}
            axes.axvline(time, markevery=[1], clip_on=False, **dotted)
    return curves


def _draw_bounds(
    panel: Panel, records: dict[int, pd.DataFrame], styles: list[dict[str, Any]], ball: float
) -> list[Curve]:
    """Bounds that are all the same are drawn once in grey, and otherwise each in its colour."""
    bounds, colours = [], []
    for cell, style in zip(panel.cells["cell"], styles, strict=True):
        if np.isfinite(records[cell]["bound"]).all():
            bounds.append(Curve(*records[cell][["t", "bound"]].to_numpy(dtype=float).T))
            colours.append(style["color"])
    if bounds and all(_same(bound, bounds[0]) for bound in bounds):
        bounds, colours = bounds[:1], [GREY]
    for bound, colour in zip(bounds, colours, strict=True):
        panel.axes.plot(bound.x, bound.y, **BOUND | {"color": colour})
    if bounds and ball > 0:
        panel.axes.axhline(ball, **BALL)
        bounds.append(Curve(bounds[0].x, np.full_like(bounds[0].x, ball)))
    return bounds


def _same(one: Curve, other: Curve) -> bool:
    return np.allclose(one.y, np.interp(one.x, other.x, other.y), rtol=SAME_BOUND, atol=0)


def _scale_for_powers(selection: Selection, panels: list[Panel], curves: list[Curve]) -> None:
    """An exponential decay may leave it at the bottom."""
    cells = pd.concat([part for _, part in panels])
    ends = cells["l2_norm"][cells[selection.column("decay_power")].notna()]
    end, top = max(curve.x[-1] for curve in curves), max(curve.y.max() for curve in curves)
    start = max(min(curve.x[1] for curve in curves), end / SPAN_OF_DECAY)
    ranges.logarithmic(panels[0].axes.xaxis, start, end)
    ranges.logarithmic(panels[0].axes.yaxis, min([*ends, top]) / 10, top)


def _scale(selection: Selection, panels: list[Panel], curves: list[Curve], quantity: str) -> None:
    shared = panels[0].axes
    blow_up_times = pd.concat([part[selection.blow_up_time] for _, part in panels]).dropna()
    end = max([*(curve.x[-1] for curve in curves), *blow_up_times])
    if len(blow_up_times) and blow_up_times.median() < EARLY * end:
        ranges.signed_logarithmic(shared.xaxis, 0, end, blow_up_times.min())
    else:
        ranges.linear(shared.xaxis, 0, end)
    if quantity == "step_size":  # the smallest steps are the point, however few
        steps = np.concatenate([curve.y for curve in curves])
        ranges.logarithmic(shared.yaxis, steps[steps > 0].min(initial=steps.max()), steps.max())
    else:
        ranges.fit(shared.yaxis, curves)
