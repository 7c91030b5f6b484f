"""An order of the unknowns that keeps a factorisation sparse: nested dissection by coordinates.

The bounding box is halved again and again, across each axis in turn. The path of halves that leads
to an unknown is a binary number, and where two coupled unknowns' numbers first differ, a cut passes
between them. Those on its thinner side are its separator, which comes after both halves.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ..common.arrays import TINY, Array, Sparse

BITS = 52  # of a path, which a double then holds exactly
FEWEST = 2000  # unknowns; below, any order is quick
EVEN = 2  # the ratio of the masses of nine in ten unknowns
FINER = 4  # halvings along each axis, beyond those that part the unknowns of an even mesh


def suits(points: Array, masses: Array) -> bool:
    """In the plane it beats minimum degree on a lattice, and where all cells are much alike."""
    count, d = points.shape
    if count < FEWEST or d == 1:
        return False
    light, heavy = np.percentile(masses, [5, 95])
    if d == 3 or heavy < EVEN * light:
        return True
    return math.prod(len(np.unique(x)) for x in _coordinates(points)) < 4 * count


def dissection(matrix: Sparse, points: Array) -> Array:
    """For a matrix with a symmetric pattern, whose unknowns lie at these points (unknowns, d)."""
    pairs = sparse.triu(matrix, 1, format="coo")
    # Ranks make a graded lattice even. Its fine part would otherwise lie in a few boxes, uncut.
    ranks = np.column_stack([np.searchsorted(np.unique(x), x) for x in _coordinates(points)])
    paths = _paths(ranks, pairs.row, pairs.col)
    rising = paths[pairs.row] < paths[pairs.col]
    ends = np.where(rising, [pairs.row, pairs.col], [pairs.col, pairs.row])  # lower, upper
    heights = np.frexp(paths[ends[0]] ^ paths[ends[1]])[1].astype(np.uint8)  # first bit to differ
    ends, counts = ends[:, np.argsort(heights, kind="stable")], np.bincount(heights)
    height = np.zeros(len(paths), dtype=np.int64)  # of the cut whose separator each is in
    for level, cut in [*enumerate(np.split(ends, np.cumsum(counts)[:-1], axis=1))][:0:-1]:
        still_coupled = cut[:, ~height[cut].any(axis=0)]
        height[_thinner_sides(still_coupled, paths >> level)] = level
    last_of_box = paths | ((1 << height) - 1)
    return np.lexsort((paths, height, last_of_box))


def _coordinates(points: Array) -> Array:
    """Along each axis, rounded so that the points of a mesh line share one."""
    return (points - points.min(axis=0)).T.astype(np.float32)


def _thinner_sides(pairs: Array, boxes: Array) -> Array:
    """In each box, the lower or the upper ends of the pairs, whichever are fewer."""
    lower, upper = (np.flatnonzero(np.bincount(ends)) for ends in pairs)
    _, box = np.unique(boxes[np.append(lower, upper)], return_inverse=True)
    sides = np.repeat([1, -1], [len(lower), len(upper)])
    take = np.where(np.bincount(box, sides) <= 0, 1, -1)
    return np.append(lower, upper)[take[box] == sides]


def _paths(points: Array, rows: Array, columns: Array) -> Array:
    count, d = points.shape
    levels = min(int(np.log2(count) / d) + FINER, BITS // d)
    some = slice(None, None, len(rows) // 10_000 + 1)
    spacing = np.abs(points[rows[some]] - points[columns[some]]).mean(axis=0) + TINY
    units = (points - points.min(axis=0)) / spacing  # in which cells are about as long as wide
    places = np.rint(units * ((2**levels - 1) / units.max())).astype(np.int64)
    ticks, spread = np.arange(2**levels), np.zeros(2**levels, dtype=np.int64)
    for bit in range(levels):
        spread |= (ticks >> bit & 1) << d * bit
    return np.asarray(sum(spread[places[:, axis]] << axis for axis in range(d)))
