"""Nodes that are at one place, found without listing all pairs: thousands may be there."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from kframework import Array, Triangulation

# Distances between nodes, as parts of the shortest edge.
NEAR = 1e-4  # one node, computed twice and written with few digits
SAME = 1e-9  # one node, but for the rounding of doubles
NO_LENGTH = 1e-12  # of the longest edge: a cell repeats a corner


def merge_nodes(points: Array, used: Array, blocks: list[Array]) -> tuple[Array, int]:
    """For each node the first at its place, and how many of those `used` were merged away."""
    shortest = _shortest_edge(points, blocks)
    numbers = np.arange(len(points))
    if Triangulation.are_apart(points[used], NEAR * shortest):
        return numbers, 0
    numbers[used] = used[distinct_rows(points[used])]
    places = used[numbers[used] == used]
    crowded = places[_nearest(points[places], 10 * NEAR * shortest) >= 0]
    first = _first_within(points[crowded], NEAR * shortest)
    # Gaps that go on widening beyond NEAR are those of a notch, whose tip must not be closed.
    if (_nearest(points[crowded[np.unique(first)]], 10 * NEAR * shortest) >= 0).any():
        first = _first_within(points[crowded], SAME * shortest)
    numbers[crowded] = crowded[first]
    numbers = numbers[numbers]
    return numbers, int(np.count_nonzero(numbers[used] != used))


def distinct_rows(rows: Array) -> Array:
    """For each row, the first that equals it. `np.unique(axis=0)` is far slower."""
    if rows.dtype.kind == "i":  # most have no twin, which their hashes show sooner
        hashes = np.sort(rows @ np.random.default_rng(0).integers(2**62, size=rows.shape[1]))
        if np.diff(hashes).all():
            return np.arange(len(rows))
    order = np.lexsort(rows.T)
    ordered = rows.take(order, axis=0).T
    new = np.append(True, np.logical_or.reduce([x[1:] != x[:-1] for x in ordered]))
    first = np.empty_like(order)
    first[order] = order[new][new.cumsum() - 1]
    return first


def _shortest_edge(points: Array, blocks: list[Array]) -> float:
    """Of those that have a length. Most must, or nearly all nodes would be merged."""
    with np.errstate(over="ignore"):
        edges = np.concatenate([_edges(points, cells).ravel() for cells in blocks])
    long = edges[edges > NO_LENGTH * edges.max()]
    if 2 * len(long) > np.count_nonzero(edges):
        return float(long.min())
    used = points[np.concatenate([cells.ravel() for cells in blocks])]
    place = ", ".join(f"{x:.6g}" for x in used[np.abs(used).max(axis=1).argmax()])
    if not edges.any():
        raise ValueError(
            f"all its cells have zero size: their nodes coincide, as at ({place}); "
            "export it again, with its coordinates"
        )
    raise ValueError(
        f"its node at ({place}) is far from the others, which have edges as short as "
        f"{edges[edges > 0].min():.2g}; correct it, or export the mesh again"
    )


def _edges(points: Array, cells: Array) -> Array:
    """The lengths of those from each node to the next."""
    corners = (x.take(cells.T) for x in points.T)
    return np.sqrt(sum((x - np.roll(x, 1, axis=0)) ** 2 for x in corners))


def _nearest(points: Array, reach: float) -> Array:
    """For each of distinct points, the nearest other within this reach, or −1."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return np.full(len(points), -1)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    nearest = tree.query(points, [2], distance_upper_bound=reach)[1][:, 0]
    return np.where(nearest < len(points), nearest, -1)


def _first_within(points: Array, reach: float) -> Array:
    """For each point, the first of its cluster. Each round at least halves the clusters' sizes."""
    nearest = _nearest(points, reach)
    (linked,) = np.nonzero((nearest >= 0) & (nearest != np.arange(len(points))))
    if not len(linked):
        return np.arange(len(points))
    links = coo_array((np.ones(len(linked)), (linked, nearest[linked])), shape=(len(points),) * 2)
    groups = connected_components(links, directed=False)[1]
    firsts, of_point = np.unique(distinct_rows(groups[:, None]), return_inverse=True)
    return firsts[_first_within(points[firsts], reach)][of_point]
