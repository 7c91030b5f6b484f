"""Meshes of intervals, triangles or tetrahedra."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from .simplices import CHILDREN, facet_keys, reference_slopes, vertex_keys, volumes


class Triangulation:
    """`points` is (vertices, d); `cells` is (cells, d + 1), each row sorted on construction.

    With `slits`, two boundary facets may lie on each other, each with its own nodes.
    """

    def __init__(self, points: ArrayLike, cells: ArrayLike, *, slits: bool = False) -> None:
        points, cells = np.asarray(points, dtype=float), np.asarray(cells)
        if points.ndim != 2 or points.shape[1] not in CHILDREN or not np.isfinite(points).all():
            raise ValueError(
                f"points must be finite, of shape (vertices, 1, 2 or 3), not {points.shape}"
            )
        corners = points.shape[1] + 1
        if cells.shape[1:] != (corners,) or not cells.size or cells.dtype.kind not in "iu":
            raise ValueError(
                f"cells must be integers of shape (cells, {corners}), "
                f"not {cells.dtype} of shape {cells.shape}"
            )
        if cells.min() < 0 or cells.max() >= len(points):
            raise ValueError(f"cells must refer to the points 0 to {len(points) - 1}")
        self.points: Array = points
        self.cells: Array = np.sort(cells, axis=1).astype(np.int32)
        self.slits = slits

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def volumes(self) -> Array:
        """The length, area or volume of each cell."""
        return np.concatenate([volumes(corners) for corners in self._corners()])

    def _corners(self) -> Iterator[Array]:
        """(cells, d + 1, d), in parts that fit the cache."""
        for start in range(0, len(self.cells), 8192):
            yield self.points.take(self.cells[start : start + 8192], axis=0)

    @cached_property
    def diameter(self) -> float:
        """The longest edge."""
        return max(
            float(np.linalg.norm(self.points[first] - self.points[second], axis=1).max())
            for first, second in combinations(self.cells.T, 2)
        )

    @cached_property
    def on_boundary(self) -> Array:
        """(cells, d + 1): whether the facet opposite each vertex belongs to no other cell."""
        keys = facet_keys(self.cells)
        distinct, counts = np.unique(keys, return_counts=True)
        lone = np.append(distinct[counts == 1], -1)
        return lone[np.searchsorted(lone[:-1], keys)] == keys

    @cached_property
    def boundary_facets(self) -> Array:
        """(facets, d): the vertices of each facet on the boundary."""
        cell, opposite = np.nonzero(self.on_boundary)
        kept = np.arange(self.dimension + 1) != opposite[:, None]
        return self.cells[cell][kept].reshape(-1, self.dimension)

    def check(self) -> None:
        """Raise `ValueError` unless the cells fill a domain once, meeting facet to facet."""
        from .conformity import check

        check(self)

    def refined(self, n: int) -> Triangulation:
        """Each edge split into n, a power of two."""
        if n < 1 or n & (n - 1):
            raise ValueError(f"n must be a power of two, not {n}")
        points, cells = self.points, self.cells
        pairs = list(combinations(range(self.dimension + 1), 2))
        for _ in range(n.bit_length() - 1):
            edges = np.sort(cells[:, pairs].reshape(-1, 2), axis=1)
            numbers = np.unique(vertex_keys(list(edges.T)), return_inverse=True)[1]
            middles = np.empty((numbers.max() + 1, self.dimension))
            middles[numbers] = (points[edges[:, 0]] + points[edges[:, 1]]) / 2
            nodes = np.hstack([cells, len(points) + numbers.reshape(len(cells), -1)])
            cells = nodes[:, CHILDREN[self.dimension]].reshape(-1, self.dimension + 1)
            points = np.vstack([points, middles])
        return Triangulation(points, cells, slits=self.slits)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The cell of each point (−1 outside the mesh), and the point's reference coordinates.

        A point on a slit gets a cell of either side: functions that are zero there cannot tell.
        """
        from scipy.spatial import KDTree

        centres = sum(self.points[corner] for corner in self.cells.T) / (self.dimension + 1)
        tree = KDTree(centres, balanced_tree=False, compact_nodes=False)
        found, local = np.full(len(points), -1), np.zeros_like(points)
        lost, count = np.arange(len(points)), 1
        while len(lost) and count <= len(self.cells):
            # From the nearest again each time: ties come in a different order in each query.
            count *= 3
            distances, nearest = tree.query(points[lost], range(1, min(count, len(self.cells)) + 1))
            for candidates in nearest.T:
                still = found[lost] < 0
                who, cell = lost[still], candidates[still]
                corners = self.points[self.cells[cell]]
                xi = np.einsum("crx,cx->cr", reference_slopes(corners), points[who] - corners[:, 0])
                inside = (xi.min(axis=1) > -1e-10) & (xi.sum(axis=1) < 1 + 1e-10)
                found[who[inside]], local[who[inside]] = cell[inside], xi[inside]
            hopeful = found[lost] < 0
            if count > 9 and hopeful.any():  # no cell holds a point far from its centre
                hopeful &= distances[:, -1] < self.diameter
            lost = lost[hopeful]
        return found, local
