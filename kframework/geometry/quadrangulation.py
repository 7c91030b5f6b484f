"""Meshes of quadrilaterals or hexahedra: multilinear images of the unit square or cube."""

from __future__ import annotations

from functools import cached_property
from math import factorial

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from .grid import Grid, as_arrays, halvings
from .groups import Groups
from .shapes import Cube, cube
from .simplices import reference_slopes, vertex_keys, volumes
from .triangulation import Triangulation

AXES = [0, 1, 3, 4]  # the vertex at the origin, and its neighbours along x, y and z
NEWTON_STEPS = 30
REACH = 1.0  # how far outside the reference cell a point is sought


class Quadrangulation(Grid):
    """A mesh of quadrilaterals or hexahedra.

    `points` is (vertices, 2 or 3), and `cells` is (cells, 4 or 8).
    A row goes around a convex quadrilateral, in either sense. For a hexahedron it goes around one
    face, and then likewise around the opposite one.
    """

    def __init__(self, points: ArrayLike, cells: ArrayLike, *, slits: bool = False) -> None:
        self.points, self.cells = as_arrays(points, cells, {2: 4, 3: 8})
        self.slits = slits

    @property
    def shape(self) -> Cube:
        return cube(self.dimension)

    @cached_property
    def is_affine(self) -> bool:
        for corners in self._corners():
            edges = corners - corners[:, :1]
            twists = edges - self.shape.vertices @ edges[:, AXES[1 : self.dimension + 1]]
            if np.abs(twists).max() > 1e-14 * np.abs(corners).max():
                return False
        return True

    @cached_property
    def is_convex(self) -> bool:
        """Whether each cell's Jacobian has one sign: at its vertices, and in 3D between them."""
        slopes = self.shape.slopes(self.shape.local(self.shape.lobatto(3).barycentric))
        for corners in self._corners():
            jacobians = np.linalg.det(slopes @ corners[:, None])
            if not (jacobians / jacobians.mean(axis=1, keepdims=True) > 1e-6).all():
                return False
        return True

    def check(self) -> None:
        if not self.is_convex:
            raise ValueError("it has cells that are not convex, or whose vertices are out of order")
        self.triangulated().check()

    def triangulated(self) -> Triangulation:
        """Each cell as 2 triangles or 6 tetrahedra. Neighbours cut their common face alike."""
        # Join a cell's lowest-numbered vertex to the facets without it, which are cut likewise.
        d, vertices = self.dimension, self.shape.vertices
        faces = np.ones((len(self.cells), 1, len(vertices)), dtype=bool)
        chosen = np.empty((len(self.cells), 1, 0), dtype=int)
        numbers = self.cells[:, None]
        for left in range(d, -1, -1):
            apex = np.where(faces, numbers, len(self.points)).argmin(axis=2)
            chosen = np.concatenate([chosen, apex[..., None]], axis=2)
            if left:
                opposite = faces[:, :, None] & (vertices[apex][..., None] != vertices.T)
                faces = opposite[opposite.any(axis=3)].reshape(len(numbers), -1, len(vertices))
                chosen = np.repeat(chosen, left, axis=1)
        cells = np.take_along_axis(numbers, chosen, axis=2).reshape(-1, d + 1)
        return Triangulation(self.points, cells, slits=self.slits)

    def number(self, nodes: Array) -> Array:
        """(cells, k): numbers from 0 for the images of reference nodes (k, d), shared by cells
        that share the point. The nodes must have the symmetries of the cell."""
        weights = self.shape.weights(np.asarray(nodes, dtype=float)).round(10)
        distinct, ranks = np.unique(weights, return_inverse=True)
        # A point is known by the vertices that it is a mean of, each with its weight.
        terms = (self.cells[:, None] + np.int64(1)) * len(distinct) + ranks.reshape(weights.shape)
        terms = np.sort(terms * (weights != 0), axis=2)[..., -(weights != 0).sum(axis=1).max() :]
        keys = vertex_keys(list(np.moveaxis(terms, 2, 0)))
        return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)

    def refined(self, n: int) -> Quadrangulation:
        grid, shape = self, self.shape
        children = (shape.vertices[:, None] + shape.vertices).reshape(-1, self.dimension) / 2
        nodes, of_child = np.unique(children, axis=0, return_inverse=True)
        for _ in range(halvings(n)):
            numbers = grid.number(nodes)
            points = np.empty((numbers.max() + 1, self.dimension))
            points[numbers] = shape.weights(nodes) @ grid.points[grid.cells]
            cells = numbers[:, of_child.ravel()].reshape(-1, len(shape.vertices))
            grid = Quadrangulation(points, cells, slits=self.slits)._with(grid._groups_in(cells))
        return grid

    def _groups_in(self, children: Array) -> Groups | None:
        """A facet is divided among the children at its vertices, as the same facet of each."""
        if not (groups := self._groups):
            return None
        cells, facets = np.argwhere(self.on_boundary)[self._boundary_numbers(groups.facets)].T
        at = np.array([np.flatnonzero(facet) for facet in self.shape.facets])[facets]
        beside = len(self.shape.vertices) * cells[:, None] + at
        return groups.split(children[beside[:, :, None], at[:, None]])

    def _volumes(self, corners: Array) -> Array:
        if self.is_affine:
            return volumes(self._tangents(corners)) * factorial(self.dimension)
        using = self.shape.rule(2)
        slopes = self.shape.slopes(self.shape.local(using.barycentric))
        return np.abs(np.linalg.det(slopes @ corners[:, None])) @ using.weights

    def _tangents(self, corners: Array, local: Array | None = None) -> Array:
        if local is None or self.is_affine:
            return corners[:, AXES[: self.dimension + 1]]
        return np.pad(self.shape.slopes(local) @ corners, ((0, 0), (1, 0), (0, 0)))

    def _local(self, corners: Array, points: Array) -> Array:
        """By Newton's method from the centre."""
        points, corners = points - corners[:, 0], corners - corners[:, :1]
        local, moving = np.full_like(points, 0.5), np.arange(len(points))
        for _ in range(NEWTON_STEPS):
            xi, cells = local[moving], corners[moving]
            misfit = points[moving] - np.einsum("cv,cvx->cx", self.shape.weights(xi), cells)
            with np.errstate(all="ignore"):  # outside its cell a map may fold
                step = np.einsum("crx,cx->cr", reference_slopes(self._tangents(cells, xi)), misfit)
            if self.is_affine:
                return xi + step
            local[moving] = (xi + step).clip(-REACH, 1 + REACH)
            astray = np.maximum(self.shape.margin(xi), self.shape.margin(xi + step)) <= -REACH
            local[moving[astray]] = np.nan
            moving = moving[~astray & (np.abs(step).max(axis=1) > 1e-12)]
            if not len(moving):
                break
        local[moving] = np.nan
        return local

    def _facet_keys(self) -> Array:
        facets = np.sort(self.cells[:, [np.flatnonzero(f) for f in self.shape.facets]], axis=2)
        return vertex_keys(list(np.moveaxis(facets[..., : self.dimension], 2, 0)))
