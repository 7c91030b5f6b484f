"""Slope guides in log-log panels: one for each order, beside a curve that has it.

A guide's label continues its line, so the two together are one segment to be kept clear of the
curves, the other guides and the frame. Places are found in inches from the panel's corner.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ...common.arrays import Array
from .canvas import inches
from .figure import FONT_SIZE, GREY

HIGHEST_ORDER = 8
LENGTH = 0.27  # of a guide, as a share of the panel's width
# In inches.
LABEL_BEYOND = 0.08  # from the guide's upper end to the middle of its label
CLEARANCE = 0.125  # half a marker and half a label, and some white between them
IN_LINE = 0.15  # more between guides in a row, or a label would seem to belong to both
FROM_FRAME = 0.09
SPACING = 0.03  # of the heights that are tried, and of the points that stand for a curve
# What a place costs besides its distance from the curve. Orders are read at the fine end, and a
# guide is looked for under its curve.
COST_PER_INCH_RIGHT, TIMES_DEARER_ABOVE = 0.3, 1.7
STARTS = 7  # places tried from left to right
# Where guides do not fit, the y axis grows downwards by this share, at most so many times.
GROWTH, MOST_GROWTHS = 0.12, 10


class Guide(NamedTuple):
    order: float
    start: Array
    end: Array
    label: Array


def add_slope_guides(panels: Sequence[Axes], expected: Sequence[float] = ()) -> None:
    """To panels that share their axes, and hold only curves with increasing x.

    The orders are whole numbers, unless others are `expected`.
    """
    orders = [_orders(panel, expected or range(HIGHEST_ORDER + 1)) for panel in panels]
    for growths in range(MOST_GROWTHS + 1):
        placed = [_place(panel, some) for panel, some in zip(panels, orders, strict=True)]
        if list(map(len, placed)) == list(map(len, orders)) or growths == MOST_GROWTHS:
            break
        bottom, top = np.log10(panels[0].get_ylim())
        panels[0].set_ylim(bottom=10 ** max(bottom - GROWTH * (top - bottom), -300))
    for panel, guides in zip(panels, placed, strict=True):
        for guide in guides:
            _draw(panel, guide)


def _orders(panel: Axes, choice: Sequence[float]) -> dict[float, list[int]]:
    """The curves, by the order nearest to their slope between the two finest points."""
    curves: dict[float, list[int]] = {}
    for number, line in enumerate(panel.lines):
        finest = np.log(np.asarray(line.get_xydata())[:2])
        run, rise = finest[-1] - finest[0]
        if run > 0:
            curves.setdefault(choice[np.abs(np.subtract(choice, rise / run)).argmin()], []).append(
                number
            )
    converging = {order: curves[order] for order in sorted(curves, reverse=True) if order > 0}
    # Curves that have all stalled are shown against order 1.
    return converging or ({1: curves[max(curves)]} if curves else {})


def _place(panel: Axes, orders: dict[float, list[int]]) -> list[Guide]:
    """The guides that fit."""
    corner, scale = _log_frame(panel)
    curves = [(np.log10(line.get_xydata()) - corner) * scale for line in panel.lines]
    taken, guides = [_points_along(curve) for curve in curves], []
    for order, numbers in orders.items():
        direction = np.array([1, order]) * scale
        direction /= np.linalg.norm(direction)
        own = [curves[number] for number in numbers]
        if guide := _best_place(order, direction, own, np.vstack(taken), inches(panel)):
            guides.append(guide)
            ends = [guide.start - IN_LINE * direction, guide.label + IN_LINE * direction]
            taken.append(_points_along(np.array(ends)))
    return guides


def _best_place(
    order: float, direction: Array, own: list[Array], taken: Array, size: tuple[float, float]
) -> Guide | None:
    """The free place that is nearest to one of the guide's `own` curves."""
    width, height = size
    line = LENGTH * width * direction
    whole = line + LABEL_BEYOND * direction
    left = max(min(curve[0, 0] for curve in own), FROM_FRAME)
    right = width - FROM_FRAME - whole[0]
    heights = np.arange(FROM_FRAME, height - FROM_FRAME - whole[1], SPACING)
    best, least_cost = None, np.inf
    for x in np.linspace(min(left, right), right, STARTS):
        near = taken[np.abs(taken[:, 0] - x - whole[0] / 2) < whole[0] / 2 + CLEARANCE]
        starts = np.column_stack([np.full_like(heights, x), heights])
        starts = starts[_distances(near, starts, whole) >= CLEARANCE]
        if not len(starts):
            continue
        levels = np.array([np.interp(x + line[0] / 2, *curve.T) for curve in own])
        above = starts[:, 1, None] + line[1] / 2 - levels
        costs = np.maximum(-above, TIMES_DEARER_ABOVE * above).min(axis=1) + COST_PER_INCH_RIGHT * x
        if costs.min() < least_cost:
            start, least_cost = starts[costs.argmin()], costs.min()
            best = Guide(order, start, start + line, start + whole)
    return best


def _distances(points: Array, starts: Array, step: Array) -> Array:
    """For each start, from the segment between start and start + step to the nearest point."""
    length = np.linalg.norm(step)
    turn = np.array([[step[0], -step[1]], [step[1], step[0]]]) / length
    (point_along, point_across), (start_along, start_across) = (points @ turn).T, (starts @ turn).T
    along = point_along - start_along[:, None]
    across = point_across - start_across[:, None]
    return np.sqrt(((along - along.clip(0, length)) ** 2 + across**2).min(axis=1, initial=np.inf))


def _points_along(corners: Array) -> Array:
    pieces = [
        np.linspace(start, end, 2 + int(np.linalg.norm(end - start) / SPACING))
        for start, end in pairwise(corners)
    ]
    return np.vstack([corners, *pieces])


def _log_frame(panel: Axes) -> tuple[Array, Array]:
    """The logarithms of x and y at the lower left corner, and the inches for a decade of each."""
    low, high = np.log10([panel.get_xlim(), panel.get_ylim()]).T
    return low, inches(panel) / (high - low)


def _draw(panel: Axes, guide: Guide) -> None:
    corner, scale = _log_frame(panel)
    start, end, (x, y) = 10 ** (corner + np.array([guide.start, guide.end, guide.label]) / scale)
    panel.plot(*np.column_stack([start, end]), color=GREY, linestyle="--", linewidth=0.9)
    panel.text(x, y, f"{guide.order:g}", color=GREY, size=FONT_SIZE - 1, ha="center", va="center")
