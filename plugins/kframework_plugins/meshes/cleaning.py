"""From the cells in a file to a sound mesh of simplices."""

import re

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from kframework import Array, Triangulation

from .reading import Blocks

# For each family: its dimension, and how many of a cell's nodes (the first) are corners.
FAMILIES = {"vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "tetra": (3, 4)}
_OTHER_NAMES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra", "pixel": "quad"}
_SAVE = "Gmsh saves only the cells of physical groups: add a Physical {0}, and mesh with gmsh -{1}"


def triangulate(points: Array, blocks: Blocks) -> tuple[Triangulation, list[str]]:
    """The mesh, and notices of what was changed that the user may not expect."""
    dimension, by_corners, notices = _top_cells(blocks)
    points = _flatten(points, by_corners, dimension)
    numbers, merged = _merge_nodes(points, by_corners)
    if merged:
        notices.append(
            f"{merged} nodes coincide with others and were merged, closing any seam or slit"
        )
    simplices = []
    for cells in by_corners.values():
        cells = numbers[cells]
        first = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1]
        cells = cells[np.sort(first)]  # a cell in two physical groups is listed twice
        simplices.append(cells if cells.shape[1] == dimension + 1 else _split_quads(points, cells))
    used, cells = np.unique(np.vstack(simplices), return_inverse=True)
    grid = Triangulation(points[used], cells.reshape(-1, dimension + 1))
    grid.check()
    return grid, notices


def _top_cells(blocks: Blocks) -> tuple[int, dict[int, Array], list[str]]:
    """The dimension, and its cells' corners by their number. Lower cells only tag the boundary."""
    found: dict[tuple[int, int], list[Array]] = {}
    curved = set()
    for kind, cells in blocks:
        family = re.sub(r"^vtk_(lagrange|bezier)_|\d+$", "", kind.lower())
        if family == "polygon" and cells.shape[1] in (3, 4):
            family = ("triangle", "quad")[cells.shape[1] - 3]
        if (family := _OTHER_NAMES.get(family, family)) not in FAMILIES:
            raise ValueError(
                f"it has {family} cells, which are not supported; mesh with triangles, "
                "quadrilaterals or tetrahedra (in Gmsh: without Recombine)"
            )
        dimension, corners = FAMILIES[family]
        if cells.shape[1] > corners:
            curved.add(dimension)
        order = [0, 1, 3, 2] if kind == "pixel" else list(range(corners))
        found.setdefault((dimension, corners), []).append(cells[:, order].astype(np.int64))
    if not (top := max((dimension for dimension, _ in found), default=0)):
        raise ValueError(f"it has no cells. {_SAVE.format('Surface', 2)}")
    notice = (
        "its cells are of higher order; only their corners are used, so curved edges are straight"
    )
    cells_by_corners = {k: np.vstack(parts) for (d, k), parts in found.items() if d == top}
    return top, cells_by_corners, [notice] * (top in curved)


def _flatten(points: Array, by_corners: dict[int, Array], dimension: int) -> Array:
    """Drop the coordinates beyond the cells' dimension, provided they are constant."""
    used = np.concatenate([cells.ravel() for cells in by_corners.values()])
    spans = np.ptp(points if dimension == 1 else points[used], axis=0)
    if len(spans) < dimension:
        raise ValueError(f"it has {dimension}D cells, but only {len(spans)} coordinates a node")
    if (spans[dimension:] > 1e-9 * spans.max()).any():
        if dimension == 1:
            raise ValueError(f"it has only lines, and no triangles. {_SAVE.format('Surface', 2)}")
        raise ValueError(
            "it is a surface in 3D (z is not constant), and not a domain. Put a plane domain in "
            f"a plane z = constant. If it is the skin of a solid: {_SAVE.format('Volume', 3)}"
        )
    return points[:, :dimension]


def _merge_nodes(points: Array, by_corners: dict[int, Array]) -> tuple[Array, int]:
    """For each node the first at its place, and how many nodes in use were merged away."""
    used = np.unique(np.concatenate([cells.ravel() for cells in by_corners.values()]))
    edges = np.concatenate(
        [
            np.linalg.norm(points[cells] - points[np.roll(cells, 1, axis=1)], axis=2).ravel()
            for cells in by_corners.values()
        ]
    )
    shortest = edges[edges > 1e-12 * edges.max()].min(initial=edges.max())
    pairs = KDTree(points[used]).query_pairs(1e-4 * shortest, output_type="ndarray")
    count, groups = connected_components(
        coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(used), len(used)))
    )
    numbers = np.arange(len(points))
    numbers[used] = used[np.unique(groups, return_index=True)[1]][groups]
    return numbers, len(used) - count


def _split_quads(points: Array, quads: Array) -> Array:
    """Along the diagonal 0–2, unless that one leaves the quadrilateral or makes a flat triangle."""
    edges = points[np.roll(quads, -1, axis=1)] - points[quads]
    before = np.roll(edges, 1, axis=1)
    turns = before[..., 0] * edges[..., 1] - before[..., 1] * edges[..., 0]
    inside = turns[:, 1] * turns[:, 3] > 1e-9 * (turns**2).max(axis=1)
    quads = np.where(inside[:, None], quads, np.roll(quads, 1, axis=1))
    halves = quads[:, [[0, 1, 2], [0, 2, 3]]]
    # A triangle may be written as a quadrilateral that repeats a corner.
    repeats = (np.diff(np.sort(halves, axis=2), axis=2) == 0).any(axis=2)
    return halves[~repeats | repeats.all(axis=1, keepdims=True)]
