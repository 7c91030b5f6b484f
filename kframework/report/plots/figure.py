"""The figure that every plot returns: its look, and how it is saved."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.text import Text

from .fonts import TRUETYPE, families, small_font

FONT_SIZE = 9  # points
PNG_DPI = 160
INK = "#333333"  # of a curve that is alone
GREY = "#666666"  # of all that is not a result: guides, bounds, and keys in the legend
STYLE: dict[Any, Any] = {
    "text.usetex": False,
    "font.size": FONT_SIZE,
    **dict.fromkeys(["axes.titlesize", "axes.labelsize", "legend.fontsize"], FONT_SIZE),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize"], FONT_SIZE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "xtick.bottom": False,  # the grid shows where the ticks are
    "ytick.left": False,
    "xtick.major.pad": 2.5,  # or the two first numbers meet in the corner
    "ytick.major.pad": 1,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.2,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
Arguments = ParamSpec("Arguments")


class Plot(Figure):
    """A figure that is saved without Type 3 fonts, and shows itself in a notebook."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # PdfPages embeds its fonts when it is closed, so they must be of the type in force then.
        with rc_context({} if isinstance(fname, PdfPages) else TRUETYPE):
            super().savefig(fname, **options)

    def render(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings(action="ignore"):  # a glyph that the font lacks becomes a box
            if kind == "png":
                self.savefig(buffer, format=kind, dpi=PNG_DPI, pil_kwargs={"compress_level": 1})
            else:
                with small_font(self):
                    self.savefig(buffer, format=kind)
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.render("png")


def styled(draw: Callable[Arguments, Plot]) -> Callable[Arguments, Plot]:
    """Draw in our style and the user's font, with ours for the symbols that it lacks."""

    @wraps(draw)
    def inside(*args: Arguments.args, **keywords: Arguments.kwargs) -> Plot:
        with rc_context(STYLE | {"font.family": families()}), np.errstate(all="ignore"):
            return draw(*args, **keywords)

    return inside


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
