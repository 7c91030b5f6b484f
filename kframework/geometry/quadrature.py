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

# Symmetric rules on a tetrahedron, by degree, with 24 and 46 points where products need 64 and 125.
# Each entry is a point inside and its weight, which all permutations of its coordinates share.
TETRAHEDRAL: dict[int, dict[tuple[float, ...], float]] = {
    6: {
        (0.04067395853461092,) * 3 + (0.8779781243961673,): 0.010077211055320523,
        (0.21460287125915323,) * 3 + (0.3561913862225403,): 0.039922750258166655,
        (0.3223378901422753,) * 3 + (0.032986329573174045,): 0.055357181543655085,
        (0.06366100187501762,) * 2 + (0.26967233145831554, 0.6030056647916493): 27 / 560,
    },
    8: {
        (0.045703454418037616,) * 3 + (0.8628896367458871,): 0.009236546022731919,
        (0.11831145501606141,) * 3 + (0.6450656349518158,): 0.03230761637417053,
        (0.1883441536685357,) * 3 + (0.4349675389943929,): 0.044597587961692636,
        (0.3135556410528695,) * 3 + (0.05933307684139155,): 0.04464103234523361,
        (0.06614717528120446, 0.43385282471879555) * 2: 0.03726136213600243,
        (0.02117887141045221,) * 2 + (0.2447072221961681, 0.7129350349829274): 0.00717155051848354,
        (0.2038023475206033,) * 2 + (0.00329402482162855, 0.5891012801371648): 0.01393684084557239,
    },
}


class Rule(NamedTuple):
    barycentric: Array  # (q, vertices): each point as a mean of the cell's vertices
    weights: Array  # (q,), summing to 1

    def points(self, corners: Array) -> Array:
        """(d, cells, q), for cells given as (cells, vertices, d)."""
        return np.ascontiguousarray(corners.T).swapaxes(1, 2) @ self.barycentric.T

    def chunks(self, cells: int, fewer: int = 1) -> Iterator[slice]:
        size = max(1, CHUNK // fewer // len(self.barycentric))
        return (slice(start, min(start + size, cells)) for start in range(0, cells, size))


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


@cache
def tetrahedral(degree: int) -> Rule:
    return _symmetric(TETRAHEDRAL[degree])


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
    return _symmetric(orbits)


def _symmetric(orbits: dict[tuple[float, ...], float]) -> Rule:
    points = {point: w for orbit, w in orbits.items() for point in permutations(orbit)}
    return Rule(np.array(list(points)), np.array(list(points.values())))


def _conical_gauss(dimension: int, m: int) -> Rule:
    """Stroud's product rule: degree 2m − 1 and, unlike the tabulated rules, positive weights."""
    return _conical([_gauss_jacobi(m, dimension - 1 - i, 0) for i in range(dimension)])


def _gauss_jacobi(m: int, a: int, b: int) -> tuple[Array, Array]:
    """Nodes for (1 − x)^a·(1 + x)^b, and weights that sum to 1, by Golub and Welsch's method.

    Importing SciPy's would take longer than a small study.
    """
    k = np.arange(1, m)
    s = 2 * k + a + b
    diagonal = np.append((b - a) / (a + b + 2), (b * b - a * a) / (s * (s + 2)))
    below = 2 / s * np.sqrt(k * (k + a) * (k + b) * (k + a + b) / (s * s - 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(below, -1))
    return nodes[:m], vectors[0, :m] ** 2


@cache
def lobatto(dimension: int, degree: int) -> Rule:
    """A product rule of this degree with points at the vertices and on all facets.

    They lie just inside, so that a jump along the mesh is seen from one side only.
    """
    inner, axes = degree // 2, []
    for alpha in range(dimension - 1, -1, -1):
        nodes = np.concatenate([[-1], _gauss_jacobi(inner, alpha + 1, 1)[0], [1]])
        # The weights integrate Legendre's polynomials as Gauss's rule for (1 − x)^α does.
        gauss, weights = _gauss_jacobi(inner + 2, alpha, 0)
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
