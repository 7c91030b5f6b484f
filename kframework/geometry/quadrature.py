"""Quadrature rules on simplices."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ..common.arrays import Array

NAMED_RULES = ("centroid", "edge-midpoint", "vertex", "seven-point")
CHUNK = 1 << 15  # points handled at once, so that temporaries stay in cache
INSIDE = 1e-9  # of the way to the centroid: far above rounding, and below any rule's error


class Rule(NamedTuple):
    barycentric: Array  # (q, vertices): each point as a mean of the cell's vertices
    weights: Array  # (q,), summing to 1

    def points(self, corners: Array) -> Array:
        """(d, cells, q), for cells given as (cells, vertices, d)."""
        return np.ascontiguousarray(corners.transpose(2, 0, 1)) @ self.barycentric.T

    def chunks(self, cells: int, fewer: int = 1) -> Iterator[slice]:
        size = max(1, CHUNK // fewer // len(self.barycentric))
        return (slice(start, start + size) for start in range(0, cells, size))


@cache
def rule(dimension: int, choice: int | str) -> Rule:
    """A named rule, or one exact to the given degree."""
    if not dimension:  # the end of an interval
        return Rule(np.ones((1, 1)), np.ones(1))
    if choice in (4, 5) and dimension > 1:
        return _symmetric_fifth(dimension)
    if isinstance(choice, int):
        return _conical_gauss(dimension, choice // 2 + 1)
    vertices = np.eye(dimension + 1)
    points = {
        "centroid": vertices.mean(axis=0, keepdims=True),
        "edge-midpoint": np.array([(p + q) / 2 for p, q in combinations(vertices, 2)]),
        "vertex": vertices,
    }
    if choice == "seven-point":  # on triangles, where it has degree 3
        nodes = np.vstack([points[name] for name in ("vertex", "edge-midpoint", "centroid")])
        return Rule(nodes, np.array([3, 3, 3, 8, 8, 8, 27]) / 60)
    return Rule(points[choice], np.full(len(points[choice]), 1 / len(points[choice])))


def _symmetric_fifth(dimension: int) -> Rule:
    """Radon's 7 points on a triangle and Stroud's 15 on a tetrahedron, for meshes of millions."""
    r = 15**0.5
    orbits: dict[tuple[float, ...], float]
    if dimension == 2:
        near = {(6 - sign * r) / 21: (155 - sign * r) / 1200 for sign in (1, -1)}
        orbits = {(1 / 3,) * 3: 9 / 40} | {(a, a, 1 - 2 * a): w for a, w in near.items()}
    else:
        near = {(7 - sign * r) / 34: (2665 + sign * 14 * r) / 37800 for sign in (1, -1)}
        orbits = {(1 / 4,) * 4: 16 / 135} | {(a, a, a, 1 - 3 * a): w for a, w in near.items()}
        orbits[((5 - r) / 20,) * 2 + ((5 + r) / 20,) * 2] = 10 / 189
    points = {point: w for orbit, w in orbits.items() for point in permutations(orbit)}
    return Rule(np.array(list(points)), np.array(list(points.values())))


def _conical_gauss(dimension: int, m: int) -> Rule:
    """Stroud's product rule: degree 2m − 1 and, unlike the tabulated rules, positive weights."""
    from scipy.special import roots_jacobi

    return _conical([roots_jacobi(m, dimension - 1 - i, 0) for i in range(dimension)])


@cache
def lobatto(dimension: int, degree: int) -> Rule:
    """A product rule of this degree with points at the vertices and on all facets.

    They lie just inside, so that a jump along the mesh is seen from one side only.
    """
    from scipy.special import roots_jacobi

    inner, axes = degree // 2, []
    for alpha in range(dimension - 1, -1, -1):
        nodes = np.concatenate([[-1], roots_jacobi(inner, alpha + 1, 1)[0], [1]])
        # The weights integrate Legendre's polynomials as Gauss's rule for (1 − x)^α does.
        gauss, weights = roots_jacobi(inner + 2, alpha, 0)
        moments = weights @ legvander(gauss, inner + 1)
        axes.append((nodes, np.linalg.solve(legvander(nodes, inner + 1).T, moments)))
    points, weights = _conical(axes)
    points, same = np.unique(points, axis=0, return_inverse=True)  # the cone's tips
    return Rule(drawn_in(points), np.bincount(same.ravel(), weights))


def drawn_in(barycentric: Array) -> Array:
    return (1 - INSIDE) * barycentric + INSIDE / barycentric.shape[1]


def _conical(axes: list[tuple[Array, Array]]) -> Rule:
    """The product of rules on (−1, 1), each given as nodes and weights, collapsed to a simplex."""
    points, weights = [], []
    for combination in product(*(zip(*axis, strict=True) for axis in axes)):
        point, rest, weight = [], 1.0, 1.0
        for node, factor in combination:
            point.append(rest * (1 + node) / 2)
            rest, weight = rest * (1 - node) / 2, weight * factor
        points.append([rest, *point])
        weights.append(weight)
    return Rule(np.array(points), np.array(weights) / sum(weights))
