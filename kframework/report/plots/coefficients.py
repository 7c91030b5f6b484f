"""The coefficient over the values of s visited."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...common.arrays import Array
from ..selection import Selection, groups
from . import ranges
from .canvas import label
from .figure import INK, Plot, styled
from .histories import records_of
from .panels import facets, name, name_row
from .ranges import Curve
from .styles import series_style, spread_markers

TITLE, OWNER = "curve title", "filed under"  # columns of the cells drawn
# No line joins points that are apart by these shares, of the axis and of s: a is not known between.
GAP_IN_AXIS, GAP_IN_S = 0.05, 0.3


@styled
def coefficients(selection: Selection) -> Plot:
    """All in one panel, or in one for each functional."""
    whole, samples = Selection(selection.data, {}), selection.data.curves
    runs, keys = _titled(whole), [TITLE, whole.functional]
    # A curve is filed under the first of its cells, which may not be among those selected.
    filed = runs[runs["cell"].isin(samples["cell"])]
    styles = {title: series_style(i) for i, title in enumerate(filed[TITLE].unique())}
    styles = styles if len(styles) > 1 else {title: {"color": INK} for title in styles}
    runs = runs[runs["cell"].isin(selection.ok["cell"])]
    cells = filed.merge(runs[keys].drop_duplicates())

    by_functional = [whole.functional] * selection.varies(whole.functional)
    legend = {title: styles[title] for title in cells[TITLE]}
    figure, (panels,) = facets(selection, cells, by_functional, legend)
    points = {
        cell: samples.loc[samples["cell"] == cell, ["s", "a"]].to_numpy() for cell in cells["cell"]
    }
    shared = panels[0].axes
    if selection.has_blow_up:
        owners = cells[["cell", *keys]].rename(columns={"cell": OWNER})
        _follow_histories(selection, shared, points, runs.merge(owners))
    else:
        s = np.concatenate([some[:, 0] for some in points.values()])
        ranges.linear(shared.xaxis, s.min(), s.max())

    curves = {cell: _within_limits(shared, some) for cell, some in points.items()}
    if shown := [curve for curve in curves.values() if len(curve.x)]:
        _fit_a(shared, shown)
    for axes, part in panels:
        lines = [
            _draw(axes, curves[cell], styles[title])
            for cell, title in zip(part["cell"], part[TITLE], strict=True)
        ]
        spread_markers(axes, lines)
        functional = name(selection, whole.functional, part[whole.functional].iloc[0])
        label(axes, "s" if by_functional else functional, "a(s)")
    return figure


def _titled(whole: Selection) -> pd.DataFrame:
    """The finished cells, each with its coefficient and the parameters that this depends on."""
    filed = whole.ok[whole.ok["cell"].isin(whole.data.curves["cell"])]
    parameters = {
        alike["coefficient"].iloc[0]: [c for c in whole.constants if alike[c].nunique() > 1]
        for alike in groups(filed, ["coefficient", whole.functional])
    }
    titles = [
        name_row(whole, row, ["coefficient", *parameters.get(row["coefficient"], [])])
        for _, row in whole.ok.iterrows()
    ]
    return whole.ok.assign(**{TITLE: titles})


def _follow_histories(
    selection: Selection, shared: Axes, points: dict[int, Array], runs: pd.DataFrame
) -> None:
    """Give s the axis of its history, and add the histories' own points.

    A blow-up takes s over so many decades that the saved curve has few points in the first ones.
    """
    s, a = records_of(selection, "s"), records_of(selection, "a")
    histories = []
    for cell, owner, end in runs[["cell", OWNER, selection.blow_up_time]].to_numpy(object):
        pairs = pd.concat([s[cell]["value"], a[cell]["value"]], axis="columns", join="inner")
        points[owner] = np.vstack([points[owner], pairs.to_numpy()])
        t, value = s[cell][["t", "value"]].to_numpy().T
        histories.append(Curve(t, value, blows_up=pd.notna(end)))
    ranges.fit(shared.xaxis, histories)


def _within_limits(axes: Axes, points: Array) -> Curve:
    low, high = axes.get_xlim()
    s, a = points[np.argsort(points[:, 0])].T
    kept = (low <= s) & (s <= high) & np.isfinite(a)
    return Curve(s[kept], a[kept])


def _fit_a(shared: Axes, curves: list[Curve]) -> None:
    """Against a logarithmic s, a linear axis would make 1 + s look exponential."""
    a = np.concatenate([curve.y for curve in curves])
    if shared.get_xscale() != "linear" and a.max() > ranges.WIDE * a.min() > 0:
        ranges.logarithmic(shared.yaxis, a.min(), a.max())
    else:
        ranges.fit(shared.yaxis, curves)


def _draw(axes: Axes, curve: Curve, style: dict[str, Any]) -> Line2D:
    """With a break at each gap, and a dot for a piece that has no length, as of a steady run."""
    s, a, _ = curve
    scale = axes.xaxis.get_transform()
    places = scale.transform(s) / np.ptp(scale.transform(np.array(axes.get_xlim())))
    size = np.maximum(np.abs(s[1:]), np.abs(s[:-1]))
    breaks = 1 + np.flatnonzero((np.diff(places) > GAP_IN_AXIS) & (np.diff(s) > GAP_IN_S * size))
    (line,) = axes.plot(np.insert(s, breaks, np.nan), np.insert(a, breaks, np.nan), **style)
    for piece in np.split(np.arange(len(s)), breaks):
        if len(piece) and np.ptp(places[piece]) < GAP_IN_AXIS / 10:
            axes.plot(s[piece[0]], a[piece[0]], marker=".", color=style["color"])
    return line
