"""The cells that hold the points of a lattice, such as the pixels of a picture.

A cell's bounding box tells which of them it may hold, so no search tree is needed.
"""

from __future__ import annotations

from math import prod

import numpy as np

from ..common.arrays import Array
from .grid import AT_ONCE, Grid
from .search import ON_THE_CELL

SLACK = 1e-9  # of the grid's extent, by which boxes are widened against rounding
MOST_TRIED = 50  # cells for each point. Long and slanted cells have boxes that overlap more


def locate_on_lattice(grid: Grid, points: Array) -> tuple[Array, Array, Array] | None:
    """Each point's cell and reference coordinates, and whether it is inside the grid.

    None if the points are no lattice, or if boxes say too little about these cells.
    """
    ticks, places = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
    shape = tuple(map(len, ticks))
    if not 0 < prod(shape) <= len(points):
        return None
    cells, first, counts = _boxes(grid, ticks)
    if counts.prod(axis=0).sum() > MOST_TRIED * len(points):
        return None
    cells, indices = _pairs(cells, first, counts)

    found, inside = np.zeros(shape, dtype=int), np.zeros(shape, dtype=bool)
    local = np.zeros((*shape, grid.dimension))
    for start in range(0, len(cells), AT_ONCE):
        some, at = cells[start : start + AT_ONCE], indices[:, start : start + AT_ONCE]
        placed = np.column_stack([x[index] for x, index in zip(ticks, at, strict=True)])
        xi = grid._local(grid._corners_of(some), placed)
        holding = np.flatnonzero(grid.shape.margin(xi) > ON_THE_CELL)
        numbers = np.ravel_multi_index(tuple(at[:, holding]), shape)
        holding = holding[np.unique(numbers, return_index=True)[1]]  # one cell for each point
        where = tuple(at[:, holding])
        found[where], local[where], inside[where] = some[holding], xi[holding], True
    return found[places], local[places], inside[places]


def _boxes(grid: Grid, ticks: tuple[Array, ...]) -> tuple[Array, Array, Array]:
    """The cells whose boxes hold points; and as (axes, cells) their first tick, and how many."""
    cells, vertices = np.arange(len(grid.cells)), grid.cells
    ranges = np.empty((0, 2, len(cells)), dtype=np.int32)
    for x, along in zip(grid.points.T[::-1], ticks[::-1], strict=True):  # a slice in z cuts most
        slack = SLACK * np.ptp(x)
        before, after = (np.searchsorted(along, x + s).astype(np.int32) for s in (-slack, slack))
        first = np.minimum.reduce([before[vertex] for vertex in vertices.T])
        count = np.maximum.reduce([after[vertex] for vertex in vertices.T]) - first
        kept = np.flatnonzero(count)
        cells, vertices = cells[kept], vertices.take(kept, axis=0)
        ranges = np.concatenate([[[first[kept], count[kept]]], ranges.take(kept, axis=2)])
    return cells, ranges[:, 0], ranges[:, 1]


def _pairs(cells: Array, first: Array, counts: Array) -> tuple[Array, Array]:
    """Each cell with each point in its box, whose ticks are given as (axes, pairs)."""
    sizes = counts.prod(axis=0)
    box = np.arange(len(cells)).repeat(sizes)
    rest, indices = np.arange(len(box)) - (np.cumsum(sizes) - sizes)[box], first[:, box]
    for index, count in zip(indices, counts[:, box], strict=True):
        rest, step = np.divmod(rest, count)
        index += step
    return cells[box], indices
