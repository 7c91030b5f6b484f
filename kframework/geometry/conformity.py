"""The faults of a mesh that would give a plausible solution to some other problem."""

from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..common.arrays import Array
from .grid import Grid
from .search import are_apart, holders
from .simplices import determinants, facet_keys, reference_slopes
from .triangulation import Triangulation

# Widths of a gap beside a facet, as parts of the height of its cell.
NARROW = 1e-3  # coordinates written with few digits can leave such a gap in a seam
TOUCHING = 1e-6  # no gap at all, to single precision


class _Boundary(NamedTuple):
    """A row for each facet."""

    cells: Array
    vertices: Array
    centres: Array
    inwards: Array  # the unit normal
    heights: Array  # of its cell above it
    thicknesses: Array  # the least height of its cell


def check(grid: Grid) -> None:
    d = grid.dimension
    sizes = np.concatenate([np.ptp(corners, axis=1).max(axis=1) for corners in grid._corners()])
    flat = grid.volumes <= 1e-12 * sizes**d
    _refuse(
        grid.points[grid.cells[flat]].mean(axis=1),
        f"flat cells (of zero {('length', 'area', 'volume')[d - 1]})",
        "remove them, or mesh again",
    )
    unused = np.bincount(grid.cells.ravel(), minlength=len(grid.points)) == 0
    _refuse(grid.points[unused], "points that no cell uses", "remove them")
    _refuse(grid.points[_folds(grid)].mean(axis=1), "overlaps of cells", "mesh again")
    _check_seams(grid, _boundary(grid))


def _folds(grid: Grid) -> Array:
    """The vertices of the facets that have two cells on the same side."""
    # Vertices are sorted, so a cell's side follows from its orientation and the vertex left out.
    turned = np.concatenate([determinants(corners) < 0 for corners in grid._corners()])
    sides = 2 * facet_keys(grid.cells) + (turned[:, None] ^ np.arange(grid.dimension + 1) % 2)
    ordered = np.sort(sides, axis=None)
    cells, facets = np.nonzero(np.isin(sides, ordered[1:][ordered[1:] == ordered[:-1]]))
    return grid.cells[cells][grid.shape.facets[facets]].reshape(-1, grid.dimension)


def _boundary(grid: Grid) -> _Boundary:
    cells, facets = np.nonzero(grid.on_boundary)
    # The gradient of a vertex's barycentric coordinate points inwards from the opposite facet.
    slopes = reference_slopes(grid.points[grid.cells[cells]])
    gradients = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
    heights = 1 / np.linalg.norm(gradients, axis=2, keepdims=True)
    own, vertices = (np.arange(len(cells)), facets), grid.boundary_facets
    centres, inwards = grid.points[vertices].mean(axis=1), gradients[own] * heights[own]
    return _Boundary(cells, vertices, centres, inwards, heights[own], heights.min(axis=(1, 2)))


def _check_seams(grid: Grid, boundary: _Boundary) -> None:
    """Tell a seam, where the mesh should have been joined, from a narrow notch or a slit."""
    twins = _twins(boundary)
    paired = twins >= 0
    alike = paired & ((boundary.inwards * boundary.inwards[twins]).sum(axis=1) > 0)
    _refuse(boundary.centres[alike], "overlaps of cells", "mesh again, or merge its nodes")

    def beyond(distance: float) -> Array:
        """The cell at this distance outside each facet."""
        points = boundary.centres - distance * boundary.heights * boundary.inwards
        if not len(cells := _cells_near(grid, points)):
            return np.full(len(points), -1)
        return np.append(cells, -1)[holders(Triangulation(grid.points, grid.cells[cells]), points)]

    facing = beyond(NARROW)
    if not (narrow := facing >= 0).any():
        return
    # A notch is a gap within one part, and it opens to the outside. A gap that is closed all round
    # is left by a hanging node, unless its sides match.
    parts = _groups(_facet_numbers(grid.cells))
    within_a_part = parts[facing] == parts[boundary.cells]
    closed = np.zeros_like(narrow)
    closed[narrow] = _closed(boundary.vertices[narrow])
    notch = (beyond(TOUCHING) < 0) & within_a_part & (paired | ~closed)
    slit = paired & grid.slits
    remedy = "it would act as a wall, so join the parts (in Gmsh: Coherence, or BooleanFragments)"
    _refuse(
        boundary.centres[narrow & ~notch & ~slit],
        "facets along a seam where cells touch or overlap without sharing nodes",
        remedy + ". The two sides of a slit need nodes at the same places" * grid.slits,
    )


def _cells_near(grid: Grid, points: Array) -> Array:
    """Those whose bounding boxes meet a box of a lattice that has one of the points in it."""
    low, side = grid.points.min(axis=0), np.ptp(grid.points, axis=0)
    count = 2 * int(len(grid.cells) ** (1 / grid.dimension))

    def boxes(x: Array, slack: float = 0) -> Array:
        return (count * ((x - low) / side + slack)).clip(0, count - 1).astype(np.int32).T

    before = np.zeros((count + 1,) * grid.dimension, dtype=np.int32)  # such boxes, along all axes
    before[tuple(boxes(points) + 1)] = 1
    for axis in range(grid.dimension):
        before.cumsum(axis, out=before)
    first, last = (boxes(grid.points, slack).take(grid.cells.T, axis=1) for slack in (-1e-6, 1e-6))
    ends = zip(first.min(axis=1), last.max(axis=1) + 1, strict=True)
    corners = zip(product(*ends), product(*[(-1, 1)] * grid.dimension), strict=True)
    return np.flatnonzero(sum(prod(signs) * before[corner] for corner, signs in corners))


def _twins(boundary: _Boundary) -> Array:
    """For each facet, another at the same place, or −1."""
    if are_apart(boundary.centres, NARROW * boundary.thicknesses.max()):
        return np.full(len(boundary.centres), -1)
    from scipy.spatial import KDTree

    distances, nearest = KDTree(boundary.centres).query(boundary.centres, 2)
    itself = nearest[:, 0] == np.arange(len(nearest))
    other = np.where(itself, nearest[:, 1], nearest[:, 0])
    return np.where(distances[:, 1] < NARROW * boundary.thicknesses, other, -1)


def _closed(facets: Array) -> Array:
    """For each facet, whether it and those joined to it make a surface without a rim."""
    if facets.shape[1] == 1:
        return np.ones(len(facets), dtype=bool)
    ridges = _facet_numbers(facets)
    on_rim = (np.bincount(ridges.ravel())[ridges] == 1).any(axis=1)
    groups = _groups(ridges)
    return ~np.isin(groups, groups[on_rim])


def _facet_numbers(simplices: Array) -> Array:
    return np.unique(facet_keys(simplices), return_inverse=True)[1].reshape(simplices.shape)


def _groups(rows: Array) -> Array:
    """A label for each row, the same for rows that are linked by the numbers which they share."""
    links = np.repeat(rows[:, 0], rows.shape[1]), rows.ravel()
    graph = coo_array((np.ones(rows.size), links), shape=(rows.max() + 1,) * 2)
    return connected_components(graph, directed=False)[1][rows[:, 0]]


def _refuse(places: Array, what: str, remedy: str) -> None:
    if len(places):
        where = ", ".join(f"{x:.6g}" for x in places[0])
        raise ValueError(f"it has {what}: {len(places)} in all, one at ({where}); {remedy}")
