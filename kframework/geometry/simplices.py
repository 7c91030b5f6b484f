"""Arrays of simplices: their children, measures, gradients and facets."""

from __future__ import annotations

from itertools import combinations
from math import factorial

import numpy as np

from ..common.arrays import Array

# The children of a simplex. Its vertices come first, then its edges' midpoints in lexical order.
# The order for tetrahedra is Bey's, which keeps their shapes from degenerating.
CHILDREN = {
    1: [[0, 2], [2, 1]],
    2: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 4, 5]],
    3: [
        *([0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]),
        *([4, 5, 6, 8], [4, 5, 7, 8], [5, 6, 8, 9], [5, 7, 8, 9]),
    ],
}


def facet_keys(cells: Array) -> Array:
    """For sorted cells, an integer for the facet opposite each vertex; neighbours share it."""
    corners = range(cells.shape[1])
    vertices = np.array([[j for j in corners if j != i] for i in corners])
    return vertex_keys([cells.T[column] for column in vertices.T]).T


def split(corners: Array) -> Array:
    """The 2^d children of each simplex, given as (cells, d + 1, coordinates)."""
    count = corners.shape[1]
    middles = corners[:, list(combinations(range(count), 2))].mean(axis=2)
    nodes = np.concatenate([corners, middles], axis=1)
    return nodes[:, CHILDREN[count - 1]].reshape(-1, *corners.shape[1:])


def cut(corners: Array, levels: Array) -> Array:
    """These simplices, divided so that an affine function has one sign on each.

    `levels` are its values at their vertices. Each edge that crosses its zero is split there.
    """
    vertices = np.concatenate([corners, levels[..., None]], axis=2)
    for i, j in combinations(range(corners.shape[1]), 2):
        crossed = vertices[:, i, -1] * vertices[:, j, -1] < 0
        one, other = vertices[crossed], vertices[crossed]
        part = one[:, i, -1:] / (one[:, i, -1:] - one[:, j, -1:])
        zero = one[:, i] + part * (one[:, j] - one[:, i])
        zero[:, -1] = 0
        one[:, i] = other[:, j] = zero
        vertices = np.concatenate([vertices[~crossed], one, other])
    return vertices[..., :-1]


def volumes(corners: Array) -> Array:
    """The measures of simplices given as (cells, d + 1, d)."""
    return np.abs(determinants(corners)) / factorial(corners.shape[2])


def determinants(corners: Array) -> Array:
    """Of their edges from the first vertex."""
    edges = _edges(corners)
    return np.asarray((_cofactors(edges, 0) * edges[0]).sum(axis=0))


def reference_slopes(corners: Array) -> Array:
    """∂ξ_r/∂x as (cells, r, x), for simplices given as (cells, d + 1, d)."""
    edges = _edges(corners)
    adjugate = np.array([_cofactors(edges, row) for row in range(len(edges))])
    return (adjugate / (adjugate[0] * edges[0]).sum(axis=0)).transpose(2, 0, 1)


def _edges(corners: Array) -> Array:
    """(edge, axis, cells): with the cells last, arithmetic runs over long contiguous rows."""
    return np.subtract(corners.transpose(1, 2, 0)[1:], corners[:, 0].T, order="C")


def _cofactors(edges: Array, row: int) -> Array:
    # Closed forms: LAPACK on millions of tiny matrices is ten times slower.
    if len(edges) == 1:
        return np.ones_like(edges[0])
    if len(edges) == 2:
        x, y = edges[1 - row]
        return np.array([-y, x] if row else [y, -x])
    u, v = edges[row - 2], edges[row - 1]
    return np.array([u[i - 2] * v[i - 1] - u[i - 1] * v[i - 2] for i in range(3)])


def vertex_keys(columns: list[Array]) -> Array:
    """One integer for each tuple of vertices: `np.unique(axis=0)` is far slower."""
    base = max(int(column.max()) for column in columns) + 1
    keys = columns[0].astype(np.int64)
    for column in columns[1:]:
        if int(keys.max()) * base >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        keys *= base
        keys += column
    return keys
