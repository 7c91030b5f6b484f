"""Meshes for references, refined towards the corners at which solutions are singular.

Near a corner of angle ω a solution goes like r^(π/ω), or r^(π/2ω) where Γ_D meets Γ_N. If that
power is below 1, nearly all of a reference's error lies in the few cells at the corner, and halving
the whole mesh is a costly way to lower it. Cutting just those cells into layers costs nothing.
Where Γ_N ends inside an edge, the mesh first gets a vertex there.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array
from ..discrete.functions import facet_vertices
from ..equation.boundary import Boundary
from ..equation.neumann_part import Junction, NeumannPart
from ..formulas.conditions import Condition
from ..geometry.grid import Grid
from ..geometry.triangulation import Triangulation
from ..plugin.guarded import triangulate
from ..plugin.interfaces import Mesh

SINGULAR = 0.87  # the power; polygons that follow a concave curve stay above it
LAYERS = 6  # each half as wide as the last
WIDE = np.radians(50)
MOST_CORNERS = 200


class CornersRefined(Mesh):
    def __init__(self, mesh: Mesh, neumann: Sequence[Condition]) -> None:
        self._mesh, self._neumann, self.name = mesh, neumann, mesh.name

    def build(self, n: int) -> Triangulation:
        grid = _fitted(triangulate(self._mesh, n), self._neumann)
        for corner in singular_corners(grid, self._neumann):
            grid = _layered(_fanned(grid, corner), corner, LAYERS)
        # The layers may show a junction that was too near a vertex to be seen.
        return _fitted(grid, self._neumann)

    def domain(self, n: int) -> Triangulation:
        return self._mesh.domain(n)


def singular_corners(grid: Grid, conditions: Sequence[Condition]) -> Array:
    """The vertices of a mesh of triangles, the worst first."""
    neumann = Boundary(tuple(conditions), by_area=True).neumann_on(grid)
    ends = (facet_vertices(grid, part) for part in (neumann, grid.on_boundary & ~neumann))
    kinds = np.sum([np.bincount(part.ravel(), minlength=len(grid.points)) > 0 for part in ends], 0)
    cells = grid.cells[(kinds[grid.cells] > 0).any(axis=1)]
    z = grid.points[cells] @ np.array([1, 1j])
    angles = np.abs(np.angle((np.roll(z, 1, axis=1) - z) / (np.roll(z, -1, axis=1) - z)))
    openings = kinds * np.bincount(cells.ravel(), angles.ravel(), len(grid.points))
    corners = np.flatnonzero(SINGULAR * openings > np.pi)
    return corners[np.argsort(-openings[corners], kind="stable")][:MOST_CORNERS]


def _fitted(grid: Triangulation, conditions: Sequence[Condition]) -> Triangulation:
    """With a vertex at each end of Γ_N."""

    def junctions() -> list[Junction]:
        return NeumannPart(grid, conditions).junctions()[:MOST_CORNERS] if conditions else []

    for ends, point in (found := junctions()):  # no slivers: first bring it to the middle third
        distances = np.linalg.norm(grid.points[ends] - point, axis=1)
        if (layers := int(np.log2(2 / 3 * distances.sum() / distances.min()))) > 0:
            grid = _layered(grid, ends[distances.argmin()], layers)
    last_cut: dict[tuple[int, int], int] = {}  # in each edge
    for (first, second), point in found and junctions():
        start, last_cut[first, second] = last_cut.get((first, second), first), len(grid.points)
        grid = _cut(grid, (start, second), point)
    return grid


def _fanned(grid: Triangulation, corner: int) -> Triangulation:
    """Wide angles at the corner are halved, since layers do nothing for the error along them."""
    star = grid.cells[(grid.cells == corner).any(axis=1)]
    for edge in star[star != corner].reshape(-1, 2):
        z = (grid.points[edge] - grid.points[corner]) @ np.array([1, 1j])
        if abs(np.angle(z[0] / z[1])) > WIDE:
            grid = _cut(grid, edge, abs(z[::-1]) @ grid.points[edge] / abs(z).sum())
    return grid


def _cut(grid: Triangulation, edge: Array | tuple[int, int], at: Array) -> Triangulation:
    """Each triangle at the edge becomes two."""
    points, cells = grid.points, grid.cells
    behind = np.isin(cells, edge).sum(axis=1) == 2
    halves = (np.where(cells[behind] == end, len(points), cells[behind]) for end in edge)
    cells = np.vstack([cells[~behind], *halves])
    groups = grid._groups and grid._groups.cut([edge[0], len(points), edge[1]])
    return Triangulation(np.vstack([points, at]), cells, slits=grid.slits)._with(groups)


def _layered(grid: Triangulation, corner: int, layers: int) -> Triangulation:
    """Each triangle at the corner becomes trapezoids, each cut in two, and a small triangle."""
    points, cells = grid.points, grid.cells
    at_corner = (cells == corner).any(axis=1)
    star = cells[at_corner]
    rim, places = np.unique(star[star != corner], return_inverse=True)
    parts = 0.5 ** np.arange(1, layers + 1)[:, None, None]
    new = points[corner] + parts * (points[rim] - points[corner])
    rings = np.vstack([rim, len(points) + np.arange(layers * len(rim)).reshape(layers, -1)])
    left, right = rings[:, places[0::2]], rings[:, places[1::2]]
    triangles = [
        (left[:-1], right[:-1], right[1:]),
        (left[:-1], right[1:], left[1:]),
        (left[-1], right[-1], np.full(len(star), corner)),
    ]
    made = (np.stack(vertices, axis=-1).reshape(-1, 3) for vertices in triangles)
    cells = np.vstack([cells[~at_corner], *made])
    groups = grid._groups
    for ray in rings.T:
        groups = groups and groups.cut([*ray, corner])
    return Triangulation(np.vstack([points, *new]), cells, slits=grid.slits)._with(groups)
