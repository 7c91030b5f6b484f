"""Cells that look alike along one axis.

In a mesh cut from a lattice, the vertices of thousands of cells have the same x-coordinates, and so
have their quadrature points. A function of x alone need then be evaluated in one of them only.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from .grid import Grid

FEWEST_ALIKE = 8  # cells in a layer, on average, for layers to save anything


class Layers(NamedTuple):
    coordinates: Array  # (layers, vertices): along the axis
    of_cell: Array  # (cells,)


def layers(grid: Grid) -> list[Layers] | None:
    """Those along each axis, if the grid has them."""
    found = []
    for x in grid.points.T:
        if not (along := _along(x, grid.cells)):
            return None
        found.append(along)
    return found


def _along(x: Array, cells: Array) -> Layers | None:
    """A layer is known by its first vertex's tick, and a step of −1, 0 or 1 to each other's."""
    ticks = np.unique(x)
    if len(ticks) * FEWEST_ALIKE > len(cells):
        return None
    places = np.searchsorted(ticks, x)
    keys = (first := places[cells[:, 0]]).copy()
    for vertex in cells.T[1:]:
        steps = places[vertex] - first
        if steps.min() < -1 or steps.max() > 1:
            return None
        keys *= 3
        keys += steps + 1
    some_cell = np.full(keys.max() + 1, -1, dtype=np.int32)
    some_cell[keys] = np.arange(len(cells), dtype=np.int32)
    used = some_cell >= 0
    return Layers(x[cells[some_cell[used]]], (np.cumsum(used, dtype=np.int32) - 1)[keys])
