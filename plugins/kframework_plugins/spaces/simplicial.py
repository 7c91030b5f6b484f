"""Linear and quadratic elements on simplices, in barycentric coordinates λ.

Nearly every study uses them, so they do without scikit-fem, which is slow to import and to number
edges.
"""

from itertools import combinations

import numpy as np

from kframework import Array, Elements, Triangulation


def linear(grid: Triangulation) -> Elements:
    return Elements(grid.cells, grid.shape.vertices, _barycentric)


def quadratic(grid: Triangulation) -> Elements:
    """λᵢ(2λᵢ − 1) at each vertex, and then 4λᵢλⱼ at the middle of each edge."""
    vertices, count = grid.shape.vertices, len(grid.points)
    i, j = np.array(list(combinations(range(len(vertices)), 2))).T

    def shape(points: Array) -> tuple[Array, Array]:
        values, slopes = _barycentric(points)
        factors = values[:, None]
        on_edges = 4 * (factors[i] * slopes[j] + factors[j] * slopes[i])
        return (
            np.concatenate([values * (2 * values - 1), 4 * values[i] * values[j]]),
            np.concatenate([(4 * factors - 1) * slopes, on_edges]),
        )

    ends = grid.cells[:, i].astype(np.int64) * count + grid.cells[:, j]  # cells are sorted
    edges = np.unique(ends, return_inverse=True)[1].reshape(ends.shape)
    nodes = np.vstack([vertices, (vertices[i] + vertices[j]) / 2])
    return Elements(np.hstack([grid.cells, count + edges]), nodes, shape)


def _barycentric(points: Array) -> tuple[Array, Array]:
    count, d = points.shape
    slopes = np.vstack([-np.ones(d), np.eye(d)])
    return np.vstack([1 - points.sum(axis=1), points.T]), slopes[:, :, None].repeat(count, axis=2)
