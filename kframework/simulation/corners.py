"""Meshes for references, refined towards the corners at which solutions are singular.

Near a corner of angle ω a solution goes like r^(π/ω), or r^(π/2ω) where Γ_D meets Γ_N. If that
power is below 1, nearly all of a reference's error lies in the few cells at the corner, and halving
the whole mesh is a costly way to lower it. Cutting just those cells into layers costs nothing.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array
from ..discrete.functions import facet_vertices
from ..equation.boundary import neumann_facets
from ..formulas.conditions import Condition
from ..geometry.grid import Grid
from ..geometry.triangulation import Triangulation
from ..plugin.guarded import triangulate
from ..plugin.interfaces import Mesh

SINGULAR = 0.87  # the power; polygons that follow a concave curve stay above it
LAYERS = 6  # each half as wide as the last
MOST_CORNERS = 200


class CornersRefined(Mesh):
    def __init__(self, mesh: Mesh, neumann: Sequence[Condition]) -> None:
        self._mesh, self._neumann, self.name = mesh, neumann, mesh.name

    def build(self, n: int) -> Triangulation:
        grid = triangulate(self._mesh, n)
        points, cells = grid.points, grid.cells
        for corner in singular_corners(grid, self._neumann):
            points, cells = _layered(points, cells, corner)
        return Triangulation(points, cells, slits=grid.slits)

    def domain(self, n: int) -> Triangulation:
        return self._mesh.domain(n)


def singular_corners(grid: Grid, conditions: Sequence[Condition]) -> Array:
    """The vertices of a mesh of triangles, the worst first."""
    neumann = neumann_facets(grid, conditions)
    ends = (facet_vertices(grid, part) for part in (neumann, grid.on_boundary & ~neumann))
    kinds = np.sum([np.bincount(part.ravel(), minlength=len(grid.points)) > 0 for part in ends], 0)
    cells = grid.cells[(kinds[grid.cells] > 0).any(axis=1)]
    z = grid.points[cells] @ np.array([1, 1j])
    angles = np.abs(np.angle((np.roll(z, 1, axis=1) - z) / (np.roll(z, -1, axis=1) - z)))
    openings = kinds * np.bincount(cells.ravel(), angles.ravel(), len(grid.points))
    corners = np.flatnonzero(SINGULAR * openings > np.pi)
    return corners[np.argsort(-openings[corners], kind="stable")][:MOST_CORNERS]


def _layered(points: Array, cells: Array, corner: int) -> tuple[Array, Array]:
    """Each triangle at the corner becomes trapezoids, each cut in two, and a small triangle."""
    at_corner = (cells == corner).any(axis=1)
    star = cells[at_corner]
    rim, places = np.unique(star[star != corner], return_inverse=True)
    parts = 0.5 ** np.arange(1, LAYERS + 1)[:, None, None]
    new = points[corner] + parts * (points[rim] - points[corner])
    rings = np.vstack([rim, len(points) + np.arange(LAYERS * len(rim)).reshape(LAYERS, -1)])
    left, right = rings[:, places[0::2]], rings[:, places[1::2]]
    triangles = [
        (left[:-1], right[:-1], right[1:]),
        (left[:-1], right[1:], left[1:]),
        (left[-1], right[-1], np.full(len(star), corner)),
    ]
    made = (np.stack(vertices, axis=-1).reshape(-1, 3) for vertices in triangles)
    return np.vstack([points, *new]), np.vstack([cells[~at_corner], *made])
