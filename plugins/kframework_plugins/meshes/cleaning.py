"""From the cells in a file to a sound mesh."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from kframework import Array, Quadrangulation, Triangulation

from .formats.contents import Blocks, Contents
from .merging import distinct_rows, merge_nodes

# For each shape: its dimension, and how many of a cell's nodes (the first) are corners.
SHAPES = {"vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "tetra": (3, 4)}
SHAPES["hexahedron"] = (3, 8)


def clean(
    contents: Contents, merge: bool, from_gmsh: bool
) -> tuple[Triangulation, Quadrangulation | None, list[str]]:
    """The mesh in simplices, and as it is if all cells are convex quadrilaterals or hexahedra; and
    notices of how its domain may differ from the one that the user means."""
    plain = [_plain(shape, cells) for shape, cells in contents.blocks if len(cells)]
    dimension, by_corners, notices = _top_cells(plain, from_gmsh)
    notices = contents.notices + notices
    used = _in_use(len(contents.points), by_corners.values())
    points = _flatten(contents.points, used, dimension, from_gmsh)
    numbers, merged = merge_nodes(points, np.flatnonzero(used), list(by_corners.values()))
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
        first = distinct_rows(
            np.sort(cells, axis=1)
        )  # a cell in two physical groups is listed twice
        blocks.append(cells[first == np.arange(len(cells))])
    used = _in_use(len(points), blocks)
    places = np.where(used, used.cumsum() - 1, used.sum())  # a node that is dropped gets no point
    points, blocks = points[used], [places[cells] for cells in blocks]
    grid = Triangulation(
        points, np.vstack([_simplices(points, c) for c in blocks]), slits=not merge
    )
    grid.check()
    tensor_cells = None
    if dimension > 1 and list(by_corners) == [2**dimension]:
        tensor_cells = Quadrangulation(points, blocks[0], slits=not merge)
    for form in filter(None, [grid, tensor_cells] if contents.tags else []):
        _name_facets(form, contents, places[numbers])
    if contents.doubt and (sign := _sign_of_lost_cells(contents.points, plain, grid)):
        notices.append(f"part of the domain may be missing: {contents.doubt}, and {sign}")
    return grid, tensor_cells if tensor_cells and tensor_cells.is_convex else None, notices


def _name_facets(grid: Triangulation | Quadrangulation, contents: Contents, numbers: Array) -> None:
    """By the file's groups, if it has any. `numbers` has the vertex of each of its nodes."""
    d = grid.dimension
    width = 4 if grid.cells.shape[1] == 8 else d
    facets, tags = [np.zeros((0, width), dtype=int)], [np.zeros(0, dtype=int)]
    for (shape, cells), listed in zip(contents.blocks, contents.tags, strict=True):
        dimension, corners = SHAPES.get(shape, (-1, 0))
        if dimension == d - 1:
            which, column = np.nonzero(listed)
            for part in _as_facets(numbers[cells[which, :corners]], width):
                facets.append(part)
                tags.append(np.abs(listed[which, column]).astype(int))  # a sign only orients
    if names := _group_names(contents.names, d - 1, np.concatenate(tags)):
        grid.name_facets(names, np.vstack(facets), np.concatenate(tags))


def _as_facets(elements: Array, width: int) -> list[Array]:
    """With that many vertices. A hexahedron's face is cut from its lowest-numbered vertex."""
    if elements.shape[1] == width:
        return [elements]
    if width == 4:  # a triangle is no face of a hexahedron, and nor is this
        return [np.zeros((len(elements), 4), dtype=int)]
    turns = (elements.argmin(axis=1)[:, None] + np.arange(4)) % 4
    turned = np.take_along_axis(elements, turns, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _group_names(
    given: dict[tuple[int, int], str], dimension: int, in_use: Array
) -> dict[str, list[int]]:
    """Each with its tags in this dimension. A group without a name is called by its number."""
    names: dict[str, list[int]] = {}
    for (own, tag), name in sorted(given.items()):
        names.setdefault(name, []).extend([tag] * (own == dimension))
    for tag in np.unique(in_use).tolist():
        if (dimension, tag) not in given and not names.get(str(tag)):
            names[str(tag)] = [tag]
    return names


def _plain(shape: str, cells: Array) -> tuple[str, Array]:
    """As one of `SHAPES`."""
    if shape == "pixel":
        return "quad", cells[:, [0, 1, 3, 2]]
    if shape == "voxel":
        return "hexahedron", cells[:, [0, 1, 3, 2, 4, 5, 7, 6]]
    if shape == "polyline":
        return "line", np.column_stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()])
    if shape == "polygon":
        shape = {3: "triangle", 4: "quad"}.get(cells.shape[1], shape)
    if shape not in SHAPES:
        raise ValueError(
            f"it has {shape} cells, which are not supported; mesh with triangles, "
            f"quadrilaterals, tetrahedra or hexahedra"
        )
    return shape, cells


def _top_cells(blocks: Blocks, from_gmsh: bool) -> tuple[int, dict[int, Array], list[str]]:
    """The dimension, and its cells' corners by their number. Lower cells only tag the boundary."""
    found: dict[tuple[int, int], list[Array]] = {}
    curved = set()
    for shape, cells in blocks:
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


def _in_use(nodes: int, blocks: Iterable[Array]) -> Array:
    used = np.zeros(nodes, dtype=bool)
    for cells in blocks:
        used[cells] = True
    return used


def _flatten(points: Array, used: Array, dimension: int, from_gmsh: bool) -> Array:
    """Drop the coordinates beyond the cells' dimension, provided they are constant."""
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


def _sign_of_lost_cells(points: Array, blocks: Blocks, grid: Triangulation) -> str | None:
    """What a file that was cut between two cells leaves behind, if it leaves anything."""
    d = grid.dimension
    spare = ~_in_use(len(points), (cells for shape, cells in blocks if SHAPES[shape][0] == d))
    if outside := int((grid.locate(points[spare, :d])[0] < 0).sum()):
        return f"{outside} of its nodes lie outside all cells"
    if d > 1:
        ridges = grid.boundary_facets[:, list(combinations(range(d), d - 1))].reshape(-1, d - 1)
        if np.bincount(distinct_rows(ridges)).max() > 2:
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
