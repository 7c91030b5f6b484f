"""The coefficient over the energies visited, and the final solution."""

from __future__ import annotations

import numpy as np

from ..selection import Selection
from .canvas import Plot, canvas, label, linear, styled
from .panels import NothingToDraw, facets


@styled
def coefficients(selection: Selection) -> Plot:
    cells = selection.data.frame[selection.data.frame["cell"].isin(selection.data.curves["cell"])]
    cells = cells[cells["coefficient"].isin(selection.ok["coefficient"])]
    keys = [
        "coefficient",
        *(c for c in selection.constants if cells.groupby("coefficient")[c].nunique().max() > 1),
    ]
    figure, panels = facets(selection, cells, keys, {})
    for panel, part in panels:
        curve = selection.data.curves[selection.data.curves["cell"] == part["cell"].iloc[0]]
        panel.plot(curve["s"], curve["a"], color="#333333", marker="o" if len(curve) == 1 else "")
        linear(panel.xaxis)
        linear(panel.yaxis)
        label(panel, "s = ‖∇U‖²", "a(s)")
    return figure


@styled
def solution(selection: Selection) -> Plot:
    cells = selection.ok[selection.ok["cell"].isin(selection.data.pictures)]
    if not len(cells):
        raise NothingToDraw("no selected cell has a picture: one cell of each problem and mesh has")
    figure, panels = canvas([selection.name_cell(row) for _, row in cells.iterrows()], {}, gap=1.5)
    for panel, cell in zip(panels, cells["cell"], strict=True):
        values, (low, high) = selection.data.pictures[cell]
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
