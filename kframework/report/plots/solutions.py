"""The solution at the end time."""

from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.path import Path
from matplotlib.ticker import FixedLocator, MaxNLocator

from ...analysis.error_parts import END_TIME
from ...common.arrays import Array
from ...storage.data import Picture
from ..selection import Selection, groups
from . import ranges, ticks
from .canvas import canvas, inches, label
from .figure import INK, Plot, styled
from .panels import NothingToDraw, name_row

LEVELS, MOST_NUMBERS = 22, 7  # bands of colour at most; numbers on their bar
COLOURS = "viridis"  # they grow lighter with U, so that they also read in grey
FLAT = 1e-5  # a solution that varies by less than this share is shown as constant
BAR_GAP, BAR_WIDTH, LEAST_BAR_HEIGHT = 0.1, 0.11, 1.5  # inches


@styled
def solution(selection: Selection) -> Plot:
    """Pictures of one problem on one domain share their range of U."""
    cells = selection.ok[selection.ok["cell"].isin(selection.data.pictures)]
    if not len(cells):
        raise NothingToDraw("no selected cell has a picture: one cell of each problem and mesh has")
    cells = pd.concat(groups(cells, ["problem"]))
    pictures = [selection.data.pictures[cell] for cell in cells["cell"]]
    keys = [*(selection.columns or ["integrator"]), "n"]
    keys += ["dt_entry"] * ("dt" in selection.refinements)
    titles = [
        f"U(t = {row[END_TIME]:.6g}): {name_row(selection, row, keys)}"
        for _, row in cells.iterrows()
    ]
    on_a_line = [picture.extent.shape[1] == 1 for picture in pictures]
    scales = [scale(name, p.extent) for name, p in zip(cells["problem"], pictures, strict=True)]
    if all(on_a_line):
        figure, panels = canvas(titles, {}, scales=scales)
    else:
        figure, panels = canvas(titles, {}, colour_bars=True)
    for i, axes in enumerate(panels):
        alike = [p.values.ravel() for p, s in zip(pictures, scales, strict=True) if s == scales[i]]
        low, high = value_range(np.concatenate(alike))
        if on_a_line[i]:
            values, extent, _ = pictures[i]
            graph(axes, np.linspace(extent[0, 0], extent[1, 0], values.size), values[0], low, high)
        else:
            _colour_map(axes, pictures[i], levels_for(low, high))
    return figure


def scale(problem: str, extent: Array) -> tuple[object, ...]:
    """Equal for panels that share their range. Meshes of a curved domain differ a little."""
    return problem, *extent.round(2).ravel()


def value_range(values: Array) -> tuple[float, float]:
    """The least and the largest value; an end that is zero but for rounding is zero."""
    values = values[np.isfinite(values)].astype(float)
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    rounding = FLAT * max(-low, high)
    return (low if abs(low) > rounding else 0.0), (high if abs(high) > rounding else 0.0)


def graph(axes: Axes, x: Array, u: Array, low: float, high: float) -> None:
    axes.plot(x, u, color=INK)
    ticks.linear(axes.xaxis)
    ranges.linear(axes.yaxis, low, high, FLAT)
    label(axes, "x", "U")


def _colour_map(axes: Axes, picture: Picture, levels: Array) -> None:
    values, (first, last), outline = picture
    rows, columns = values.shape
    x, y = np.linspace(first[0], last[0], columns), np.linspace(first[1], last[1], rows)
    # Pixels would make a jagged edge, so they go on beyond it, and are cut off there.
    values = _continued(_continued(values)) if len(outline) else values.astype(float)
    bands = axes.contourf(x, y, values.clip(levels[0], levels[-1]), levels, cmap=COLOURS)
    if len(outline):
        bands.set_clip_path(_path(outline), axes.transData)
    finish_map(axes, bands, (first[2:] + last[2:]) / 2, has_bar=True)


def _continued(values: Array) -> Array:
    """With one more pixel around the domain, on straight lines through two that are known."""
    padded = np.pad(values, 2, constant_values=np.nan)
    near, far = (
        np.array(
            [np.roll(padded, (k * i, k * j), (0, 1)) for i, j in product((-1, 0, 1), repeat=2)]
        )
        for k in (1, 2)
    )
    lines = (2 * near - far)[:, 2:-2, 2:-2]
    means = np.nansum(lines, axis=0) / np.isfinite(lines).sum(axis=0)
    return np.where(np.isnan(values), means, values)


def _path(outline: Array) -> Path:
    is_gap = np.isnan(outline[:, 0])
    codes = np.where(np.roll(is_gap, 1), Path.MOVETO, Path.LINETO)
    return Path(outline[~is_gap], codes[~is_gap])


def finish_map(axes: Axes, bands: ContourSet, z: Array, has_bar: bool) -> None:
    """`z` is the height of the plane, or in 2D empty."""
    bands.set(edgecolor="face", linewidth=0.2)  # PDF viewers show seams between bare bands
    axes.set_aspect("equal")
    axes.grid(False)
    ticks.linear(axes.xaxis)
    ticks.linear(axes.yaxis)
    plane = f"   (z = {z[0]:.3g})" if len(z) else ""
    label(axes, f"x{plane}", "y")
    if has_bar:
        _colour_bar(axes, bands, np.asarray(bands.levels))


def levels_for(low: float, high: float) -> Array:
    """Round values from just under `low` to just over `high`; one band around a constant."""
    size = max(-low, high) or 1.0
    if high - low <= FLAT * size:
        middle = float(f"{high:.4g}")
        return np.array([middle - 0.01 * size, middle + 0.01 * size])
    # Matplotlib takes a range of very small numbers for an empty one.
    unit = 10.0 ** np.floor(np.log10(size))
    locator = MaxNLocator(LEVELS, steps=ticks.ROUND_STEPS)
    return unit * np.asarray(locator.tick_values(low / unit, high / unit))


def _colour_bar(axes: Axes, bands: ContourSet, levels: Array) -> None:
    """As high as the map, unless the domain is flat."""
    width, height = inches(axes)
    tall = max(1, LEAST_BAR_HEIGHT / height)
    box = 1 + BAR_GAP / width, (1 - tall) / 2, BAR_WIDTH / width, tall
    bar = axes.figure.colorbar(bands, cax=axes.inset_axes(box)).ax
    if len(levels) == 2:  # around a constant
        bar.yaxis.set_major_locator(FixedLocator([levels.mean()]))
    else:
        bar.yaxis.set_major_locator(MaxNLocator(MOST_NUMBERS, steps=ticks.ROUND_STEPS))
    bar.yaxis.set_major_formatter(ticks.Numbers())
    bar.tick_params(direction="in", pad=3)  # outside, a tick looks like a minus sign
