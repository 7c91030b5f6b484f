"""A mesh as a picture shows it: triangles in the plane, and their outline."""

from collections import defaultdict

import numpy as np

from ..common.arrays import Array

# By dimension and vertices, the simplices of a quadrilateral and of a hexahedron.
SIMPLICES = {
    (2, 4): [[0, 1, 2], [0, 2, 3]],
    (3, 8): [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]],
}
# A plane cuts a tetrahedron in triangles with their corners on these edges. Its vertices are in
# order of height, and the first number says how many are above the plane.
CUTS = (
    (1, [[0, 3], [1, 3], [2, 3]]),
    (2, [[0, 2], [0, 3], [1, 3]]),
    (2, [[0, 2], [1, 3], [1, 2]]),
    (3, [[0, 1], [0, 2], [0, 3]]),
)
IN_PLANE = 1e-9  # of the domain's height


def section(vertices: Array, cells: Array, dimension: int) -> tuple[Array, Array]:
    """The vertices and triangles of a plane mesh, or of a solid one's middle plane in z.

    Columns of `vertices` after the coordinates are values, and are interpolated as those are.
    """
    if split := SIMPLICES.get((dimension, cells.shape[1])):
        cells = cells[:, split].reshape(-1, dimension + 1)
    if dimension == 2:
        return vertices, cells
    z = vertices[:, 2]
    height = z - (z.min() + z.max()) / 2
    height[np.abs(height) < IN_PLANE * np.ptp(z)] = 0
    above = (height > 0)[cells].sum(axis=1)
    cells, above = cells[above % 4 > 0], above[above % 4 > 0]
    cells = np.take_along_axis(cells, height[cells].argsort(axis=1), axis=1)
    edges = np.vstack([cells[above == count][:, cut].reshape(-1, 2) for count, cut in CUTS])
    edges = np.where(height[edges[:, :1]] == 0, edges[:, :1], edges)  # these meet in their vertex
    edges, corners = np.unique(edges, axis=0, return_inverse=True)
    (low, high), triangles = edges.T, corners.reshape(-1, 3)
    share = -height[low] / np.where(low == high, 1, height[high] - height[low])
    has_area = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    return vertices[low] + share[:, None] * (vertices[high] - vertices[low]), triangles[has_area]


def outline(points: Array, cells: Array) -> Array:
    """The closed curves around the section, as rows (x, y). A row of nan ends each."""
    points, triangles = section(points, cells, points.shape[1])
    points = np.vstack([points[:, :2], [np.nan, np.nan]])
    ends = np.roll(triangles, -1, axis=1)
    keys = np.minimum(triangles, ends).astype(np.int64) * len(points) + np.maximum(triangles, ends)
    edges, uses = np.unique(keys, return_counts=True)
    outer = np.append(edges[uses == 1], edges[-1:] + 1)
    cell, corner = np.nonzero(outer[np.searchsorted(outer, keys)] == keys)
    starts, ends = triangles[cell, corner], ends[cell, corner]
    turns = np.linalg.det(points[triangles[cell, 1:]] - points[triangles[cell, :1]])
    onward = defaultdict(list)  # with the domain on the left, so that holes run the other way
    for start, end in np.where(turns > 0, [starts, ends], [ends, starts]).T.tolist():
        onward[start].append(end)
    path: list[int] = []
    for start in list(onward):
        if onward[start]:
            path.append(start)
            while onward[path[-1]]:
                path.append(onward[path[-1]].pop())
            path.append(-1)
    return points[path]
