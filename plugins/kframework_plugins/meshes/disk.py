"""The standard domain with a curved boundary."""

from itertools import pairwise

import numpy as np

from kframework import Array, Mesh, Triangulation

DOUBLINGS = 6  # of a hexagon's sides, for the polygon that stands for the disk in true integrals


class Disk(Mesh):
    """The unit disk: n rings, the k-th with 6k vertices at the radius k/n; h = 1/n.

    The cells are straight, which limits any space to order 2 in L² and 1.5 in H¹.
    """

    name = "disk"

    def build(self, n: int) -> Triangulation:
        return _rings(np.arange(1, n + 1) / n, 6 * np.arange(1, n + 1))

    def domain(self, n: int) -> Triangulation:
        """A polygon with the disk's area, over which smooth integrals are the disk's to 1e-10."""
        counts = 6 * 2 ** np.arange(DOUBLINGS + 1)
        angle = 2 * np.pi / counts[-1]
        return _rings(np.append(1 - 3 / counts[:-1], np.sqrt(angle / np.sin(angle))), counts)


def _rings(radii: Array, counts: Array) -> Triangulation:
    turns = [np.arange(count) / count for count in counts]
    z = np.concatenate(
        [[0], *(r * np.exp(2j * np.pi * t) for r, t in zip(radii, turns, strict=True))]
    )
    rings = np.split(np.arange(len(z)), np.cumsum([1, *counts[:-1]]))
    cells = [_band(inner, outer) for inner, outer in pairwise(rings)]
    return Triangulation(np.column_stack([z.real, z.imag]), np.vstack(cells))


def _band(inner: Array, outer: Array) -> Array:
    """The triangles between two rings: each edge with the nearest vertex of the other ring."""
    edges = [(np.arange(len(ring)) + 0.5) / len(ring) for ring in (inner, outer)]
    on_outer = [outer, np.roll(outer, -1), inner[np.searchsorted(edges[0], edges[1]) % len(inner)]]
    passed = np.searchsorted(edges[1], edges[0], side="right")
    on_inner = [inner, np.roll(inner, -1), outer[passed % len(outer)]]
    return np.hstack([on_outer, on_inner] if len(inner) > 1 else [on_outer]).T
