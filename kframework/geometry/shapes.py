"""The reference cells: the simplex 0, e₁, …, e_d, and the unit square or cube.

A point of a cell is given by weights of its vertices: barycentric coordinates in a simplex, and
their multilinear counterparts in a square or cube. A part of a cell is given by the weights of its
own vertices, so the same products of arrays place points and parts in cells of either kind.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cache
from itertools import combinations
from math import factorial

import numpy as np

from ..common.arrays import Array
from . import quadrature, simplices
from .quadrature import Rule, drawn_in


class Shape(ABC):
    vertices: Array  # (vertices, d)
    facets: Array  # (facets, vertices): which lie on each
    measure: float

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension

    @abstractmethod
    def weights(self, local: Array) -> Array:
        """(…, vertices), for points (…, d) of the reference cell."""

    @abstractmethod
    def margin(self, local: Array) -> Array:
        """How far inside the cell such points are; negative outside."""

    @abstractmethod
    def split(self, corners: Array) -> Array:
        """The 2^d children of each cell, given as (cells, vertices, coordinates)."""

    @abstractmethod
    def rule(self, choice: int | str) -> Rule:
        """A named rule, or one exact to this degree: in a square or cube, along each axis."""

    @abstractmethod
    def lobatto(self, degree: int) -> Rule:
        """A rule of this degree with points at the vertices and on all facets."""

    def cheaper_rules(self, least: int, ample: int) -> dict[int, Rule]:
        """By rising degree from `least`: those worth trying in place of the `ample` one, since
        they have fewer points than it and than any of a higher degree."""
        found, points = dict[int, Rule](), len(self.rule(ample).weights)
        for degree in range(ample + 1, least - 1, -1):
            if len((using := self._leanest(degree)).weights) < points:
                found, points = {degree: using} | found, len(using.weights)
        return found

    def _leanest(self, degree: int) -> Rule:
        return self.rule(degree)

    def local(self, weights: Array) -> Array:
        """The inverse of `weights`."""
        return weights @ self.vertices

    def on_facets(self, local: Array) -> Array:
        """(points, facets): which of the points (points, d) lie on which facet."""
        return np.asarray(np.abs(self.weights(local)) @ ~self.facets.T < 1e-12)

    @property
    def near_vertices(self) -> Array:
        """The weights of points just inside the vertices."""
        return drawn_in(np.eye(len(self.vertices)))


class Simplex(Shape):
    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.vertices = np.vstack([np.zeros(dimension), np.eye(dimension)])
        self.facets = ~np.eye(dimension + 1, dtype=bool)  # each opposite the vertex of its number
        self.measure = 1 / factorial(dimension)

    def weights(self, local: Array) -> Array:
        return np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1)

    def local(self, weights: Array) -> Array:
        return weights[..., 1:]

    def margin(self, local: Array) -> Array:
        return np.minimum(local.min(axis=-1), 1 - local.sum(axis=-1))

    def split(self, corners: Array) -> Array:
        return simplices.split(corners)

    def rule(self, choice: int | str) -> Rule:
        return quadrature.rule(self.dimension, choice)

    def lobatto(self, degree: int) -> Rule:
        return quadrature.lobatto(self.dimension, degree)

    def _leanest(self, degree: int) -> Rule:
        is_tabulated = self.dimension == 3 and degree in quadrature.TETRAHEDRAL
        return quadrature.tetrahedral(degree) if is_tabulated else self.rule(degree)


class Cube(Shape):
    """Its vertices are in VTK's order: around the square, and then around the one above it."""

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        square = [(0, 0), (1, 0), (1, 1), (0, 1)]
        corners = square if dimension == 2 else [(*p, z) for z in (0, 1) for p in square]
        self.vertices = np.array(corners, dtype=float)
        self.facets = np.vstack([self.vertices.T == 0, self.vertices.T == 1])
        self.measure = 1.0
        self._children = self.weights((self.vertices[:, None] + self.vertices) / 2)

    def _factors(self, local: Array) -> Array:
        return np.where(self.vertices == 1, local[..., None, :], 1 - local[..., None, :])

    def weights(self, local: Array) -> Array:
        return np.asarray(self._factors(local).prod(axis=-1))

    def slopes(self, local: Array) -> Array:
        """Of the weights, as (…, d, vertices)."""
        factors, signs = self._factors(local), 2 * self.vertices.T - 1
        others = (np.delete(factors, axis, -1).prod(axis=-1) for axis in range(self.dimension))
        return np.stack(list(others), axis=-2) * signs

    def margin(self, local: Array) -> Array:
        return np.asarray(np.minimum(local, 1 - local).min(axis=-1))

    def split(self, corners: Array) -> Array:
        return (self._children @ corners[:, None]).reshape(-1, *corners.shape[1:])

    @cache  # noqa: B019 (the two cubes live for ever anyway)
    def rule(self, choice: int | str) -> Rule:
        if isinstance(choice, int):
            return self._product(quadrature.rule(1, choice))
        edges = [(p, q) for p, q in combinations(self.vertices, 2) if np.abs(p - q).sum() == 1]
        points = {
            "centroid": self.vertices.mean(axis=0, keepdims=True),
            "edge-midpoint": np.mean(edges, axis=1),
            "vertex": self.vertices,
        }[choice]
        return Rule(self.weights(points), np.full(len(points), 1 / len(points)))

    @cache  # noqa: B019
    def lobatto(self, degree: int) -> Rule:
        return self._product(quadrature.lobatto(1, degree))

    def _product(self, line: Rule) -> Rule:
        picks = np.indices((len(line.weights),) * self.dimension).reshape(self.dimension, -1).T
        return Rule(self.weights(line.barycentric[picks, 1]), line.weights[picks].prod(axis=1))


simplex, cube = cache(Simplex), cache(Cube)
