"""Some facets of a grid, as a mesh of simplices one dimension lower."""

from __future__ import annotations

from functools import cache
from math import factorial

import numpy as np

from ..common.arrays import Array
from .grid import Grid
from .shapes import Shape, simplex
from .simplices import reference_slopes, volumes


class Surface:
    """A square face is two triangles. Every simplex has points of its own."""

    def __init__(self, grid: Grid, chosen: Array) -> None:
        """`chosen` is (cells, facets)."""
        corners, areas = _reference_facets(grid.shape)
        cells, facets = np.nonzero(chosen)
        self.grid, self.dimension = grid, grid.dimension - 1
        self.shape = simplex(self.dimension)
        self.parents = cells.repeat(corners.shape[1])  # the cell of each simplex
        self.local = np.concatenate(corners[facets])  # its corners in the reference cell
        self._areas = areas[facets].repeat(corners.shape[1], axis=0)
        placed = grid.shape.weights(self.local) @ grid.points[grid.cells[self.parents]]
        self.points = placed.reshape(-1, grid.dimension)
        self.cells: Array = np.arange(len(self.points)).reshape(placed.shape[:2])

    def areas(self, simplices: Array, local: Array) -> Array:
        """At one point of each: the outward normal times its measure, by Nanson's formula."""
        grid = self.grid
        tangents = grid._tangents(grid.points[grid.cells[self.parents[simplices]]], local)
        stretch = volumes(tangents)[:, None] * factorial(grid.dimension)
        return stretch * np.einsum("prx,pr->px", reference_slopes(tangents), self._areas[simplices])


@cache
def _reference_facets(shape: Shape) -> tuple[Array, Array]:
    """The corners (facets, simplices, d, d), and a simplex's outward normal times its measure."""
    corners, areas = [], []
    for facet in shape.facets:
        vertices = np.array(sorted(shape.vertices[facet].tolist()))
        corners.append(vertices[[[0, 1, 3], [0, 2, 3]]] if len(vertices) == 4 else vertices[None])
        edges = corners[-1][0, 1:] - vertices[0]
        outward = vertices[0] - shape.vertices.mean(axis=0)
        outward -= np.linalg.pinv(edges) @ (edges @ outward)
        measure = np.linalg.det(edges @ edges.T) ** 0.5 / factorial(len(edges))
        areas.append(measure * outward / np.linalg.norm(outward))
    return np.array(corners), np.array(areas)
