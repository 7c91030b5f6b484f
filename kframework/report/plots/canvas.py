"""Figures of small panels with the legend beneath them.

The layout is fixed in inches and labels are plain text: automatic layout and mathtext would take
most of the report's time.
"""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from math import ceil, floor, log10
from typing import Any, ParamSpec

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

STYLE: dict[Any, Any] = {
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "xtick.bottom": False,  # the grid shows where the ticks are
    "ytick.left": False,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.4,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
# Okabe and Ito's colours, which colour-blind readers can tell apart, and then more.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f3c8d"),
    *("#8c6d31", "#a6b800", "#e31a4c", "#11505a", "#8a8aff", "#6b0f1a", "#00c2b8", "#777777"),
)
MARKERS = "os^Dv<>pPXh*d"
GUIDE = "#666666"
Arguments = ParamSpec("Arguments")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def styled(draw: Callable[Arguments, Plot]) -> Callable[Arguments, Plot]:
    @wraps(draw)
    def inside(*args: Arguments.args, **keywords: Arguments.kwargs) -> Plot:
        with rc_context(STYLE), np.errstate(all="ignore"):
            return draw(*args, **keywords)

    return inside


class Plot(Figure):
    """A figure that shows itself in a notebook without pyplot."""

    def render(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        extra: dict[str, Any] = {"pil_kwargs": {"compress_level": 1}} if kind == "png" else {}
        with warnings.catch_warnings(action="ignore"):  # a glyph that the font lacks becomes a box
            self.savefig(buffer, format=kind, dpi=140, **extra)
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.render("png")


class _Typed(Text):
    """Prints its $ signs, until whoever holds the figure gives it another text."""

    def set_text(self, s: Any) -> None:
        if s != self.get_text():
            self.set_parse_math(rcParams["text.parse_math"])
        super().set_text(s)


def as_typed(text: Text) -> None:
    """Keep words from the study from being read as mathtext."""
    if "$" in text.get_text():
        text.set_parse_math(False)
        text.__class__ = _Typed  # Matplotlib makes titles and labels itself, and reuses them


def wrap(text: str, width: int, lines: int) -> str:
    return "\n".join(
        textwrap.wrap(text, width, max_lines=lines, placeholder=" …", break_on_hyphens=False)
    )


def canvas(
    titles: Sequence[str], legend: dict[str, dict[str, Any]], gap: float = 0.75, note: str = ""
) -> tuple[Plot, list[Axes]]:
    """A panel for each title; `legend` maps labels to line styles, and `note` goes above it."""
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = ceil(len(titles) / columns)
    panel_width, panel_height = {1: (4.9, 3.1), 2: (3.3, 2.5), 3: (2.45, 2.15)}[columns]
    titles = [wrap(title, int(13 * panel_width), 4) for title in titles]
    above = 0.2 + 0.17 * max(title.count("\n") + bool(title) for title in titles)
    width = columns * (panel_width + gap) + 0.25
    labels = [wrap(label, 60, 2) for label in legend]
    longest = max((len(line) for label in labels for line in label.split("\n")), default=0)
    across = max(1, min(len(labels), int(width / (0.075 * longest + 0.7))))
    lines = 1 + max((label.count("\n") for label in labels), default=0)
    below = (0.06 + 0.15 * lines) * ceil(len(labels) / across) + 0.15 * bool(labels)
    row_height = above + panel_height + 0.52
    note = wrap(note, int(14 * width), 6)
    height = rows * row_height + below + (0.16 * (note.count("\n") + 1) + 0.05) * bool(note)
    figure, panels = Plot(figsize=(width, height)), []
    for i, title in enumerate(titles):
        row, column = divmod(i, columns)
        left = 0.95 + column * (panel_width + gap)
        bottom = height - row * row_height - above - panel_height
        box = left / width, bottom / height, panel_width / width, panel_height / height
        panels.append(figure.add_axes(box))
        as_typed(panels[-1].set_title(title, y=1.0))  # a fixed y saves measuring every label
    if note:
        as_typed(figure.text(0.5, (below + 0.05) / height, note, ha="center", va="bottom"))
    if labels:
        handles = [Line2D([], [], **style) for style in legend.values()]
        made = figure.legend(
            handles, ["x"] * len(labels), loc="lower center", ncols=across, frameon=False
        )
        for text, label in zip(made.get_texts(), labels, strict=True):
            text.set_text(label)  # afterwards, since a leading _ would hide the entry
            as_typed(text)
    return figure, panels


def label(panel: Axes, x: str, y: str) -> None:
    box, (width, height) = panel.get_position(), panel.figure.bbox_inches.size  # type: ignore[union-attr]
    as_typed(panel.set_xlabel(x))
    panel.set_ylabel(y if box.x0 * width < 2 else "")  # in the first column
    panel.xaxis.set_label_coords(0.5, -0.27 / (box.height * height))
    panel.yaxis.set_label_coords(-0.7 / (box.width * width), 0.5)


def linear(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _short(value).replace("-", "−")))


def logarithmic(axis: Axis, low: float, high: float) -> None:
    """Ticks for an axis that is already logarithmic."""
    first, last = floor(log10(low)), ceil(log10(high))
    stride = max(1, ceil((last - first) / 7))
    for factors in ((1,), (1, 3), (1, 2, 5), range(1, 10)):
        ticks = [
            f * 10.0**e for e in range(first - first % stride, last + 1, stride) for f in factors
        ]
        if len(ticks := [tick for tick in ticks if low <= tick <= high]) >= 3 or stride > 1:
            break
    plain = low >= 1e-3 and high <= 1e5
    axis.set_major_locator(
        FixedLocator(
            ticks if len(ticks) > 1 else [float(f"{x:.3g}") for x in np.linspace(low, high, 4)[1:3]]
        )
    )
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:g}" if plain else _power(value))
    )


def _short(value: float) -> str:
    return _power(value) if value and not 1e-4 <= abs(value) < 1e5 else f"{value:.6g}"


def _power(value: float) -> str:
    digits, exponent = f"{value:.4e}".split("e")
    return f"{float(digits):g}·".removeprefix("1·") + f"10{str(int(exponent)).translate(_RAISED)}"


def log_limits(values: Any, margin: float = 0.06) -> tuple[float, float]:
    values = np.asarray(values, dtype=float)
    values = values[(values > 1e-300) & (values < 1e300)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
    pad = min(10 ** (margin * (log10(high) - log10(low))), 1e5) * (1.3 if high < 2 * low else 1)
    return low / pad, high * pad
