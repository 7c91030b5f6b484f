"""From the cells in a file to a sound mesh."""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from kframework import Array, Quadrangulation, Triangulation

from .formats.contents import Blocks, Contents

# For each shape: its dimension, and how many of a cell's nodes (the first) are corners.
SHAPES = {"vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "tetra": (3, 4)}
SHAPES["hexahedron"] = (3, 8)
# Distances between nodes, as parts of the shortest edge.
NEAR = 1e-4  # one node, computed twice and written with few digits
SAME = 1e-9  # one node, but for the rounding of doubles


def clean(
    contents: Contents, merge: bool, from_gmsh: bool
) -> tuple[Triangulation, Quadrangulation | None, list[str]]:
    """The mesh in simplices, and as it is if all cells are convex quadrilaterals or hexahedra; and
    notices of how its domain may differ from the one that the user means."""
    dimension, by_corners, notices = _top_cells(contents.blocks, from_gmsh)
    points = _flatten(contents.points, by_corners, dimension, from_gmsh)
    numbers, merged = _merge_nodes(points, by_corners)
    if merged and not merge:
        if contents.pieces > 1:
            raise ValueError(
                f"with merge = false the joints of its {contents.pieces} pieces would act as "
                "walls, since they cannot be told from slits; save the mesh as one piece"
            )
        numbers = np.arange(len(points))
    elif merged and contents.pieces > 1:
        notices.append(
            f"its {contents.pieces} pieces were joined: {merged} nodes coincide with others and "
            "were merged, closing any slit"
        )
    elif merged:
        notices.append(
            f"{merged} nodes coincide with others and were merged, closing any seam or slit "
            "(merge = false keeps a slit)"
        )
    blocks = []
    for cells in by_corners.values():
        cells = numbers[cells]
        first = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1]
        blocks.append(cells[np.sort(first)])  # a cell in two physical groups is listed twice
    used = np.unique(np.concatenate([cells.ravel() for cells in blocks]))
    points, blocks = points[used], [np.searchsorted(used, cells) for cells in blocks]
    grid = Triangulation(
        points, np.vstack([_simplices(points, c) for c in blocks]), slits=not merge
    )
    grid.check()
    tensor_cells = None
    if dimension > 1 and list(by_corners) == [2**dimension]:
        tensor_cells = Quadrangulation(points, blocks[0], slits=not merge)
    if contents.doubt and (sign := _sign_of_lost_cells(contents, grid)):
        notices.append(f"part of the domain may be missing: {contents.doubt}, and {sign}")
    return grid, tensor_cells if tensor_cells and tensor_cells.is_convex else None, notices


def _top_cells(blocks: Blocks, from_gmsh: bool) -> tuple[int, dict[int, Array], list[str]]:
    """The dimension, and its cells' corners by their number. Lower cells only tag the boundary."""
    found: dict[tuple[int, int], list[Array]] = {}
    curved = set()
    for shape, cells in blocks:
        if not len(cells):
            continue
        if shape == "pixel":
            shape, cells = "quad", cells[:, [0, 1, 3, 2]]
        elif shape == "voxel":
            shape, cells = "hexahedron", cells[:, [0, 1, 3, 2, 4, 5, 7, 6]]
        elif shape == "polygon":
            shape = {3: "triangle", 4: "quad"}.get(cells.shape[1], shape)
        if shape not in SHAPES:
            raise ValueError(
                f"it has {shape} cells, which are not supported; mesh with triangles, "
                f"quadrilaterals, tetrahedra or hexahedra"
            )
        dimension, corners = SHAPES[shape]
        if cells.shape[1] < corners:
            raise ValueError(
                f"it has {shape} cells of only {cells.shape[1]} nodes; export it again"
            )
        if cells.shape[1] > corners:
            curved.add(dimension)
        found.setdefault((dimension, corners), []).append(cells[:, :corners])
    if not (top := max((dimension for dimension, _ in found), default=0)):
        raise ValueError(f"it has no cells. {_how_to_fill(2, from_gmsh)}")
    if {(3, 4), (3, 8)} <= found.keys():
        raise ValueError("it mixes tetrahedra and hexahedra; mesh with one kind")
    notice = (
        "its cells are of higher order; only their corners are used, so curved edges are straight"
    )
    cells_by_corners = {k: np.vstack(parts) for (d, k), parts in found.items() if d == top}
    return top, cells_by_corners, [notice] * (top in curved)


def _how_to_fill(dimension: int, from_gmsh: bool) -> str:
    region = "Surface" if dimension == 2 else "Volume"
    if from_gmsh:
        return (
            f"Gmsh saves only the cells of physical groups: add a Physical {region}, "
            f"and mesh with gmsh -{dimension}"
        )
    return f"Mesh the {region.lower()} itself, and save its cells (in Gmsh: a Physical {region})"


def _flatten(points: Array, by_corners: dict[int, Array], dimension: int, from_gmsh: bool) -> Array:
    """Drop the coordinates beyond the cells' dimension, provided they are constant."""
    used = np.concatenate([cells.ravel() for cells in by_corners.values()])
    spans = np.ptp(points if dimension == 1 else points[used], axis=0)
    if len(spans) < dimension:
        raise ValueError(f"it has {dimension}D cells, but only {len(spans)} coordinates a node")
    if (spans[dimension:] > 1e-9 * spans.max()).any():
        if dimension == 1:
            raise ValueError(f"it has only lines, and no triangles. {_how_to_fill(2, from_gmsh)}")
        raise ValueError(
            "it is a surface in 3D (z is not constant), and not a domain. Put a plane domain in "
            f"a plane z = constant. If it is the skin of a solid: {_how_to_fill(3, from_gmsh)}"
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
    pairs = KDTree(points[used]).query_pairs(10 * NEAR * shortest, output_type="ndarray")
    gaps = np.linalg.norm(points[used[pairs[:, 0]]] - points[used[pairs[:, 1]]], axis=1)
    # Gaps that go on widening beyond NEAR are those of a notch, whose tip must not be closed.
    widening = (gaps > NEAR * shortest).any()
    pairs = pairs[gaps <= (SAME if widening else NEAR) * shortest]
    count, groups = connected_components(
        coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(used), len(used)))
    )
    numbers = np.arange(len(points))
    numbers[used] = used[np.unique(groups, return_index=True)[1]][groups]
    return numbers, len(used) - count


def _sign_of_lost_cells(contents: Contents, grid: Triangulation) -> str | None:
    """What a file that was cut between two cells leaves behind, if it leaves anything."""
    d = grid.dimension
    spare = np.ones(len(contents.points), dtype=bool)
    for shape, cells in contents.blocks:
        if (
            len(cells) and SHAPES.get(shape, (2 + (shape == "voxel"),))[0] == d
        ):  # or pixels, polygons
            spare[cells] = False
    if outside := int((grid.locate(contents.points[spare, :d])[0] < 0).sum()):
        return f"{outside} of its nodes lie outside all cells"
    if d > 1:
        ridges = grid.boundary_facets[:, list(combinations(range(d), d - 1))].reshape(-1, d - 1)
        if np.unique(ridges, axis=0, return_counts=True)[1].max() > 2:
            return "its boundary touches itself"
    return None


def _simplices(points: Array, cells: Array) -> Array:
    if cells.shape[1] == points.shape[1] + 1:
        return cells
    if points.shape[1] == 2:
        return _split_quads(points, cells)
    return Quadrangulation(points, cells).triangulated().cells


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
