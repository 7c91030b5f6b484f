"""How series are told apart: by marker and dashes, which survive printing in grey, and colour."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

# Okabe and Ito's colours, which colour-blind readers can tell apart, and then more.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f3c8d"),
    *("#8c6d31", "#8a9a00", "#e31a4c", "#11505a", "#7a7aff", "#6b0f1a", "#00a8a0", "#777777"),
)
HOURGLASS = ((-1, -1), (1, -1), (-1, 1), (1, 1), (-1, -1))
BOW_TIE = ((-1, -1), (-1, 1), (1, -1), (1, 1), (-1, -1))
# Shapes that still differ when small, as a pentagon and a circle do not, with sizes in points that
# make them look equally large.
MARKERS = (
    *(("o", 5.5), ("s", 5), ("^", 6), ("d", 6.5), ("v", 6), ("P", 6.5), ("*", 8), ("X", 6.5)),
    *(("<", 6), (">", 6), (HOURGLASS, 5.5), (BOW_TIE, 5.5)),
)
DASH, DOT = (4.0, 1.5), (1.0, 1.5)  # the length drawn and the gap after it, in line widths
MARKERS_IN_A_PANEL, MARKERS_ON_A_CURVE = 30, (3, 5)  # of curves with many points; least and most


def series_style(number: int) -> dict[str, Any]:
    """No two numbers have the same marker and dashes.

    The first dozen are solid with hollow markers, which stay visible where curves coincide. The
    second dozen are dashed with filled markers, and each further dozen adds a dot to the dashes.
    """
    dozen, place = divmod(number, len(MARKERS))
    colour, filled = COLOURS[number % len(COLOURS)], dozen % 2 == 1
    marker, size = MARKERS[place]
    return {
        "color": colour,
        "linestyle": (0, DASH + DOT * (dozen - 1)) if dozen else "-",
        "marker": marker,
        "markersize": size,
        "markeredgewidth": 0.9,
        "markerfacecolor": colour if filled else "none",
        "zorder": 2 if filled else 2.1,  # filled markers would hide hollow ones
    }


def spread_markers(axes: Axes, lines: Sequence[Line2D]) -> None:
    """A few on each curve, in turn from left to right, so that coinciding curves all show.

    The axes must have their scales and limits.
    """
    axes.get_xlim()  # brings limits that Matplotlib chooses up to date
    to_shares = axes.transData + axes.transAxes.inverted()
    count = int(np.clip(MARKERS_IN_A_PANEL // max(1, len(lines)), *MARKERS_ON_A_CURVE))
    for number, line in enumerate(lines):
        x, y = to_shares.transform(line.get_xydata()).T
        (seen,) = np.nonzero((x >= 0) & (x <= 1) & (y >= 0) & (y <= 1))
        if not len(seen):
            line.set_markevery([])
            continue
        x = x[seen]
        places = (np.arange(count) + (number + 0.5) / len(lines)) / count
        places = places[(x[0] <= places) & (places <= x[-1])]
        places = places if len(places) else np.array([(x[0] + x[-1]) / 2])  # of a short curve
        nearest = np.abs(x[:, None] - places).argmin(axis=0)
        line.set_markevery(np.unique(seen[nearest]).tolist())
