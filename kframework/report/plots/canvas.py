"""A grid of panels with a note and the legend beneath, at the size at which it is printed.

The layout is fixed in inches and labels are plain text: automatic layout and mathtext would take
most of the report's time.
"""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Hashable, Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from .figure import FONT_SIZE, Plot, as_typed

Legend = dict[str, dict[str, Any]]  # from labels to the styles of lines

# Lengths are in inches.
FULL_WIDTH = 7.0  # of the text in a journal with two columns
# By the number of columns: the figure's width, and the height of a panel.
SIZES = {1: (5.4, 2.9), 2: (FULL_WIDTH, 2.3), 3: (FULL_WIDTH, 2.0)}
LEFT, RIGHT = 0.95, 0.2  # for the y axis's numbers and label; for half of the last number of x
NARROW_GAP, WIDE_GAP = 0.25, 0.9  # between panels, without and with a y axis for each
COLOUR_BAR, MAP_GAP = 0.9, 0.65  # the bar with its numbers; the y axis of the map after it
ABOVE, BELOW = 0.16, 0.48  # a panel: clear of its title; for the x axis's numbers and label
X_LABEL = 0.26  # its distance from the panel
LINE = 0.16  # of text
CHARACTER = 0.072  # the mean width of one, on the generous side
# A legend's line is long enough to show its dashes on both sides of the marker. In font sizes.
HANDLE, HANDLE_PAD, COLUMN_PAD = 3.2, 0.5, 1.2
# With more curves than these a figure is of full width, and grows up to half as tall again.
FEW_CURVES, GROWTH_PER_CURVE, MOST_GROWTH = 8, 0.05, 1.5


class Arrangement(NamedTuple):
    columns: int
    width: float  # of the figure
    panel_width: float
    panel_height: float
    gap: float

    @property
    def title_width(self) -> float:
        return self.panel_width + self.gap / 2


def canvas(
    titles: Sequence[str],
    legend: Legend,
    note: str = "",
    scales: Sequence[Hashable] | None = None,
    colour_bars: bool = False,
    columns: int = 0,
) -> tuple[Plot, list[Axes]]:
    """A panel for each title. Panels with equal entries in `scales` share their axes.

    If all do, there is room for one colour bar in a row, and `columns` may be chosen.
    """
    scales = range(len(titles)) if scales is None else scales
    all_shared = len(set(scales)) == 1
    grid = _grid(titles, all_shared, colour_bars, len(legend), columns)
    titles = [_wrap(title, grid.title_width, 6) for title in titles]
    labels = [_wrap(label, grid.width - 1, 3) for label in legend]
    note = _wrap(note, grid.width, 8)

    across, legend_height = _legend_shape(labels, grid.width)
    above = ABOVE + LINE * max(map(_lines, titles))
    row_height = above + grid.panel_height + BELOW
    height = ceil(len(titles) / grid.columns) * row_height + LINE * _lines(note) + legend_height

    figure = Plot(figsize=(grid.width, height))
    first: dict[Hashable, Axes] = {}
    for i, (title, scale) in enumerate(zip(titles, scales, strict=True)):
        row, column = divmod(i, grid.columns)
        left = (LEFT + column * (grid.panel_width + grid.gap)) / grid.width
        bottom = 1 - (row * row_height + above + grid.panel_height) / height
        box = left, bottom, grid.panel_width / grid.width, grid.panel_height / height
        panel = figure.add_axes(box, sharex=first.get(scale), sharey=first.get(scale))
        first.setdefault(scale, panel)
        as_typed(panel.set_title(title, y=1.0))  # a fixed y saves measuring every label
        if column and all_shared:
            panel.tick_params(labelleft=False)
            panel.yaxis.label.set_visible(False)
    if note:
        as_typed(figure.text(0.5, (legend_height + 0.03) / height, note, ha="center", va="bottom"))
    if labels:
        _add_legend(figure, labels, list(legend.values()), across)
    return figure, list(figure.axes)


def label(panel: Axes, x: str, y: str) -> None:
    as_typed(panel.set_xlabel(x))
    as_typed(panel.set_ylabel(y))
    panel.xaxis.set_label_coords(0.5, -X_LABEL / inches(panel)[1])


def inches(panel: Axes) -> tuple[float, float]:
    """The panel's width and height."""
    box = panel.get_position().transformed(panel.figure.transFigure)
    return box.width / panel.figure.dpi, box.height / panel.figure.dpi


def text_width(text: str) -> float:
    """In inches."""
    font = FontProperties(size=FONT_SIZE)
    with warnings.catch_warnings(action="ignore"):  # of missing glyphs, which saving reports
        sizes = [
            text_to_path.get_text_width_height_descent(line, font, ismath=False)
            for line in text.split("\n")
        ]
    return max(width for width, _, _ in sizes) / 72


def _grid(
    titles: Sequence[str], all_shared: bool, colour_bars: bool, curves: int, wanted: int
) -> Arrangement:
    """Three columns, unless they leave no room for separate y axes or for a title's words."""
    gap = NARROW_GAP if all_shared else WIDE_GAP
    gap = COLOUR_BAR + MAP_GAP if colour_bars and not (all_shared and titles[1:]) else gap
    right = COLOUR_BAR if colour_bars else RIGHT
    growth = min(1 + GROWTH_PER_CURVE * max(0, curves - FEW_CURVES), MOST_GROWTH)

    def with_columns(columns: int) -> Arrangement:
        width, height = SIZES[columns]
        width = FULL_WIDTH if curves > FEW_CURVES else width
        panel_width = (width - LEFT - right - (columns - 1) * gap) / columns
        height = min(height, panel_width) if colour_bars else growth * height
        return Arrangement(columns, width, panel_width, height, gap)

    if wanted and all_shared:
        return with_columns(wanted)
    longest_word = CHARACTER * max(map(len, " ".join(titles).split()), default=0)
    if not all_shared or len(titles) == 4 or longest_word > with_columns(3).title_width:
        return with_columns(min(len(titles), 2))
    return with_columns(min(len(titles), 3))


def _legend_shape(labels: Sequence[str], width: float) -> tuple[int, float]:
    """The number of columns that gives the fewest rows within this width, and the height."""
    if not labels:
        return 0, 0.0
    beside = (HANDLE + HANDLE_PAD + COLUMN_PAD) * FONT_SIZE / 72
    widths = [text_width(label) + beside for label in labels]
    for rows in range(1, len(labels) + 1):
        across = ceil(len(labels) / rows)
        columns = np.array_split(np.arange(len(labels)), across)  # as Matplotlib fills them
        if sum(max(widths[i] for i in column) for column in columns) <= width - NARROW_GAP:
            break
    spacing = 0.04  # between entries
    heights = [sum(LINE * _lines(labels[i]) + spacing for i in column) for column in columns]
    return across, max(heights) + 0.1


def _add_legend(
    figure: Plot, labels: Sequence[str], styles: Sequence[dict[str, Any]], across: int
) -> None:
    legend = figure.legend(
        [Line2D([], [], **style) for style in styles],
        ["x"] * len(labels),
        loc="lower center",
        ncols=across,
        frameon=False,
        borderaxespad=0.1,
        handlelength=HANDLE,
        handletextpad=HANDLE_PAD,
        columnspacing=COLUMN_PAD,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # afterwards, since a leading _ would hide the entry
        as_typed(text)


def _wrap(text: str, width: float, most_lines: int) -> str:
    characters = int(width / CHARACTER)
    # An equation such as "n = 64" stays on one line.
    lines = textwrap.wrap(
        text.replace(" = ", "\0=\0"),
        characters,
        max_lines=most_lines,
        placeholder=" …",
        break_on_hyphens=False,
    )
    return "\n".join(lines).replace("\0", " ")


def _lines(text: str) -> int:
    return text.count("\n") + bool(text)
