"""Meshes of intervals, triangles or tetrahedra."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from ..common import machine
from ..common.arrays import Array
from ..common.errors import InputError
from .grid import Grid, as_arrays, halvings
from .search import are_apart
from .shapes import Simplex, simplex
from .simplices import CHILDREN, facet_keys, reference_slopes, vertex_keys, volumes

LEAST_BYTES = 1500  # for each simplex: a little under what `study/limits.py` allows any space


class Triangulation(Grid):
    """A mesh of intervals, triangles or tetrahedra.

    `points` is (vertices, d); `cells` is (cells, d + 1), each row sorted on construction.

    With `slits`, two boundary facets may lie on each other, each with its own nodes.
    """

    def __init__(self, points: ArrayLike, cells: ArrayLike, *, slits: bool = False) -> None:
        self.points, cells = as_arrays(points, cells, {1: 2, 2: 3, 3: 4})
        self.cells, self.slits = np.sort(cells, axis=1), slits

    @property
    def shape(self) -> Simplex:
        return simplex(self.dimension)

    def check(self) -> None:
        from .conformity import check

        check(self)

    are_apart = staticmethod(are_apart)  # for the readers of files, which are plugins

    @staticmethod
    def check_size(cells: int) -> None:
        """Raise `InputError` if no study on this many simplices would fit in memory."""
        if (needed := cells * LEAST_BYTES) > (room := machine.bytes_available()):
            raise InputError(
                f"it is too large: {cells:,} simplices need at least {needed / 2**30:,.1f} GiB of "
                f"memory, and {room / 2**30:.1f} GiB are available; use a coarser mesh"
            )

    def _volumes(self, corners: Array) -> Array:
        return volumes(corners)

    def _tangents(self, corners: Array, local: Array | None = None) -> Array:
        return corners

    def _local(self, corners: Array, points: Array) -> Array:
        return np.einsum("crx,cx->cr", reference_slopes(corners), points - corners[:, 0])

    def _facet_keys(self) -> Array:
        return facet_keys(self.cells)

    def refined(self, n: int) -> Triangulation:
        if n == 1:
            return self  # with what is known of it
        points, cells, groups = self.points, self.cells, self._groups
        pairs = list(combinations(range(self.dimension + 1), 2))
        for _ in range(halvings(n)):
            edges = np.sort(cells[:, pairs].reshape(-1, 2), axis=1)
            numbers = np.unique(vertex_keys(list(edges.T)), return_inverse=True)[1]
            middles = np.empty((numbers.max() + 1, self.dimension))
            middles[numbers] = (points[edges[:, 0]] + points[edges[:, 1]]) / 2
            if groups and self.dimension > 1:
                groups = groups.split(_children(groups.facets, edges, numbers, len(points)))
            nodes = np.hstack([cells, len(points) + numbers.reshape(len(cells), -1)])
            cells = nodes[:, CHILDREN[self.dimension]].reshape(-1, self.dimension + 1)
            points = np.vstack([points, middles])
        return Triangulation(points, cells, slits=self.slits)._with(groups)


def _children(facets: Array, edges: Array, numbers: Array, first: int) -> Array:
    """Of facets, where the middles of these sorted edges have these numbers after `first`."""
    keys = np.empty(numbers.max() + 1, dtype=np.int64)  # they rise, as the numbers do
    keys[numbers] = edges @ (weights := np.array([first, 1], dtype=np.int64))
    own = np.sort(facets[:, list(combinations(range(facets.shape[1]), 2))], axis=2)
    nodes = np.hstack([facets, first + np.searchsorted(keys, own @ weights)])
    return nodes[:, CHILDREN[facets.shape[1] - 1]]
