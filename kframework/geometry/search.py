"""The cell that holds each of some points, however long, thin and slanted the cells are.

The points are halved again and again, into a tree of boxes. Each cell goes down into those boxes
that it may meet. So the work grows with the boxes that cells cross, and not with their neighbours.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import Array
from .simplices import reference_slopes

if TYPE_CHECKING:
    from .grid import Grid

ON_THE_CELL = -1e-10  # a margin that is rounding
SLACK = 1e-4  # of a cell's width, by which its bounds are widened
MOST_PAIRS = 16_384  # of a cell and a box, at once
SLANT = np.sqrt([1 / 7, 1 / 3, 1 / 2])  # no longer than 1, and along no line of a lattice
MOST_AHEAD = 32  # points that one is compared with, in their order along that direction


def are_apart(points: Array, reach: float) -> bool:
    """True only if no two are within this reach. It spares most meshes SciPy's slow import."""
    along = points @ SLANT[: points.shape[1]]
    order = along.argsort()
    along, points, first = along[order], points[order], np.arange(len(points))
    reach = 1.001 * reach + 4e-15 * np.abs(points).max(initial=0)  # against rounding
    for ahead in range(1, MOST_AHEAD):
        first = first[first + ahead < len(points)]
        if not len(first := first[along[first + ahead] - along[first] <= reach]):
            return True
        if (np.linalg.norm(points[first + ahead] - points[first], axis=1) <= reach).any():
            break
    return False


def holders(grid: Grid, points: Array) -> Array:
    """For each point a cell that holds it, or −1."""
    found = np.full(len(points), -1)
    if not len(points):
        return found
    tree = _Tree(points)
    for chunk in grid._chunks():
        bounds = _Bounds(grid, grid._corners_of(chunk))
        waiting: list[tuple[Array, Array]] = [
            (np.arange(bounds.count), np.ones(bounds.count, dtype=int))
        ]
        while waiting:
            cells, boxes = waiting.pop()
            kept = np.flatnonzero(bounds.may_meet(cells, tree, boxes) & tree.unfound[boxes])
            if not len(kept):
                continue
            cells, boxes = cells[kept], boxes[kept]
            if boxes[0] < tree.first_leaf:
                waiting += _into_halves(cells, boxes)
                continue
            cells, which = chunk.start + cells, tree.order[boxes - tree.first_leaf]
            local = grid._local(grid._corners_of(cells), points[which])
            inside = grid.shape.margin(local) > ON_THE_CELL
            found[which[inside]] = cells[inside]
            tree.mark_found(boxes[inside])
    return found


def _into_halves(cells: Array, boxes: Array) -> list[tuple[Array, Array]]:
    """In batches of few cells, so that later ones skip the points that earlier ones found."""
    cells, halves = cells.repeat(2), (2 * boxes).repeat(2)
    halves[1::2] += 1
    count = len(cells) // MOST_PAIRS + 1
    return list(zip(np.array_split(cells, count), np.array_split(halves, count), strict=True))


class _Tree:
    """Box 1 has all the points, and box i has the halves 2i and 2i + 1. A leaf has one point."""

    def __init__(self, points: Array) -> None:
        levels = (len(points) - 1).bit_length()
        self.first_leaf = 2**levels
        self.order = np.arange(self.first_leaf) % len(points)  # repeats fill the leaves
        self.low, self.high = np.zeros((2, points.shape[1], 2 * self.first_leaf))
        self.unfound = np.ones(2 * self.first_leaf, dtype=bool)
        for count in (2**level for level in range(levels + 1)):
            members = self.order.reshape(count, -1)
            x = points.T.take(members, axis=1)
            low, high = np.fmin.reduce(x, axis=2), np.fmax.reduce(x, axis=2)  # a nan hides no other
            self.low[:, count : 2 * count], self.high[:, count : 2 * count] = low, high
            along_widest = x[(high - low).argmax(axis=0), np.arange(count)]
            halves = along_widest.argpartition(members.shape[1] // 2, axis=1)
            self.order = np.take_along_axis(members, halves, axis=1).ravel()
        self.widths = (self.high - self.low).max(axis=0)

    def mark_found(self, leaves: Array) -> None:
        """No other cell need look for them, even if thousands lie on top of each other."""
        self.unfound[boxes := leaves] = False
        while len(boxes) and boxes[0] > 1:
            boxes = boxes // 2
            self.unfound[boxes] = self.unfound[2 * boxes] | self.unfound[2 * boxes + 1]


class _Bounds:
    """Around each cell a box, and a parallelepiped that is as slanted as the cell."""

    def __init__(self, grid: Grid, corners: Array) -> None:
        self.count, self._corners = len(corners), corners.T
        self._low, self._high = _widened(self._corners.min(axis=1), self._corners.max(axis=1))
        self._widths = (self._high - self._low).max(axis=0)
        self._origins = np.ascontiguousarray(self._corners[:, 0])
        centres = np.broadcast_to(grid.shape.vertices.mean(axis=0), corners[:, 0].shape)
        self._slopes = reference_slopes(grid._tangents(corners, centres)).transpose(1, 2, 0)
        local = np.einsum("rxc,xvc->rvc", self._slopes, self._corners - self._origins[:, None])
        self._least, self._most = _widened(local.min(axis=1), local.max(axis=1))

    def may_meet(self, cells: Array, tree: _Tree, boxes: Array) -> Array:
        low, high = tree.low.take(boxes, axis=1), tree.high.take(boxes, axis=1)
        meet = (low <= self._high.take(cells, axis=1)) & (self._low.take(cells, axis=1) <= high)
        meet = meet.all(axis=0)
        # Only a small box is likely to fit in between a cell and its own box.
        small = np.flatnonzero(meet & (tree.widths[boxes] < self._widths[cells]))
        meet[small] = self._may_cross(cells[small], low[:, small], high[:, small])
        return meet

    def _may_cross(self, cells: Array, low: Array, high: Array) -> Array:
        origins, slopes = self._origins.take(cells, axis=1), self._slopes.take(cells, axis=2)
        ends = slopes * (low - origins), slopes * (high - origins)
        before = np.maximum(*ends).sum(axis=1) < self._least.take(cells, axis=1)
        beyond = np.minimum(*ends).sum(axis=1) > self._most.take(cells, axis=1)
        return ~(before | beyond).any(axis=0)


def _widened(low: Array, high: Array) -> tuple[Array, Array]:
    return low - SLACK * (high - low), high + SLACK * (high - low)
