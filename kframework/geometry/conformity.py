"""The faults of a mesh that would give a plausible solution to some other problem."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..common.arrays import Array
from .grid import Grid
from .simplices import facet_keys, reference_slopes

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
    corners, d = grid.points[grid.cells], grid.dimension
    sizes = np.ptp(corners, axis=1).max(axis=1)
    _refuse(
        grid.volumes <= 1e-12 * sizes**d,
        corners.mean(axis=1),
        f"flat cells (of zero {('length', 'area', 'volume')[d - 1]})",
        "remove them, or mesh again",
    )
    unused = np.bincount(grid.cells.ravel(), minlength=len(grid.points)) == 0
    _refuse(unused, grid.points, "points that no cell uses", "remove them")

    # The gradient of a vertex's barycentric coordinate points inwards from the opposite facet.
    slopes = reference_slopes(corners)
    inwards = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
    heights = 1 / np.linalg.norm(inwards, axis=2, keepdims=True)
    inwards, centres = inwards * heights, (corners.sum(axis=1, keepdims=True) - corners) / d
    numbers = np.unique(facet_keys(grid.cells), return_inverse=True)[1].reshape(grid.cells.shape)
    net = np.zeros((numbers.max() + 1, d))
    np.add.at(net, numbers, inwards)
    sharing = np.bincount(numbers.ravel())[numbers]
    same_side = (sharing > 2) | ((sharing == 2) & (np.linalg.norm(net, axis=1)[numbers] > 1))
    _refuse(same_side.ravel(), centres.reshape(-1, d), "overlaps of cells", "mesh again")

    on = grid.on_boundary
    cells = np.nonzero(on)[0]
    thicknesses = heights[cells].min(axis=(1, 2))
    boundary = _Boundary(
        cells, grid.boundary_facets, centres[on], inwards[on], heights[on], thicknesses
    )
    _check_seams(grid, boundary, parts=_groups(numbers))


def _check_seams(grid: Grid, boundary: _Boundary, parts: Array) -> None:
    """Tell a seam, where the mesh should have been joined, from a narrow notch or a slit."""
    twins = _twins(boundary)
    paired = twins >= 0
    alike = paired & ((boundary.inwards * boundary.inwards[twins]).sum(axis=1) > 0)
    _refuse(alike, boundary.centres, "overlaps of cells", "mesh again, or merge its nodes")

    def beyond(distance: float) -> Array:
        """The cell at this distance outside each facet."""
        return grid.locate(boundary.centres - distance * boundary.heights * boundary.inwards)[0]

    facing = beyond(NARROW)
    if not (narrow := facing >= 0).any():
        return
    # A notch is a gap within one part, and it opens to the outside. A gap that is closed all round
    # is left by a hanging node, unless its sides match.
    within_a_part = parts[facing] == parts[boundary.cells]
    closed = np.zeros_like(narrow)
    closed[narrow] = _closed(boundary.vertices[narrow])
    notch = (beyond(TOUCHING) < 0) & within_a_part & (paired | ~closed)
    slit = paired & grid.slits
    remedy = "it would act as a wall, so join the parts (in Gmsh: Coherence, or BooleanFragments)"
    _refuse(
        narrow & ~notch & ~slit,
        boundary.centres,
        "facets along a seam where cells touch or overlap without sharing nodes",
        remedy + ". The two sides of a slit need nodes at the same places" * grid.slits,
    )


def _twins(boundary: _Boundary) -> Array:
    """For each facet, another at the same place, or −1."""
    distances, nearest = KDTree(boundary.centres).query(boundary.centres, 2)
    itself = nearest[:, 0] == np.arange(len(nearest))
    other = np.where(itself, nearest[:, 1], nearest[:, 0])
    return np.where(distances[:, 1] < NARROW * boundary.thicknesses, other, -1)


def _closed(facets: Array) -> Array:
    """For each facet, whether it and those joined to it make a surface without a rim."""
    if facets.shape[1] == 1:
        return np.ones(len(facets), dtype=bool)
    ridges = np.unique(facet_keys(facets), return_inverse=True)[1].reshape(facets.shape)
    on_rim = (np.bincount(ridges.ravel())[ridges] == 1).any(axis=1)
    groups = _groups(ridges)
    return ~np.isin(groups, groups[on_rim])


def _groups(rows: Array) -> Array:
    """A label for each row, the same for rows that are linked by the numbers which they share."""
    links = np.repeat(rows[:, 0], rows.shape[1]), rows.ravel()
    graph = coo_array((np.ones(rows.size), links), shape=(rows.max() + 1,) * 2)
    return connected_components(graph, directed=False)[1][rows[:, 0]]


def _refuse(bad: Array, places: Array, what: str, remedy: str) -> None:
    if bad.any():
        where = ", ".join(f"{x:.6g}" for x in places[bad.argmax()])
        raise ValueError(f"it has {what}: {bad.sum()} in all, one at ({where}); {remedy}")
