"""Γ_N as its conditions describe it, which need not be a union of a mesh's facets."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.arrays import TINY, Array
from ..formulas.calculus import gradient
from ..formulas.conditions import Comparison, Condition
from ..formulas.evaluate import Sampler
from ..geometry.grid import Grid
from ..geometry.surface import Surface

# A vertex this near a surface is on it. Mesh files round their coordinates, often to seven digits.
PART_OF_DOMAIN, PART_OF_CELL = 1e-6, 1e-3
PART_OF_EDGE = 0.1  # of the shortest, so that a thin domain's two faces stay apart
SAG = 1 / 7  # of a facet's size: how far a curved boundary may be from it, as from a hexagon
SAMPLES, ON_A_FACET = 400_000, 1024  # at most


def nearness(grid: Grid, cells: Array) -> Array:
    """(cells, 1): the distance within which their vertices are on a surface."""
    sizes = np.ptp(grid.points[grid.cells[cells]], axis=1).max(axis=1, keepdims=True)
    first, second = np.triu_indices(grid.cells.shape[1], 1)
    corners = grid.points[grid.cells[cells]]
    edges = np.linalg.norm(corners[:, first] - corners[:, second], axis=2)
    of_cell = np.minimum(PART_OF_CELL * sizes, PART_OF_EDGE * edges.min(axis=1, keepdims=True))
    return np.minimum(PART_OF_DOMAIN * np.ptp(grid.points, axis=0).max(), of_cell)


def in_group(grid: Grid, condition: Condition) -> Array:
    """For each boundary facet, whether it is in the condition's group; true if that names none."""
    if condition.group:
        return grid._in_group(condition.group)
    return np.ones(len(grid.boundary_facets), dtype=bool)


def signs(comparison: Comparison, sample: Sampler, near: Array) -> Array:
    """Of its difference at these vertices; nan where that is undefined."""
    values, slopes = sample(comparison.difference), _slopes(comparison, sample)
    slope = np.nan_to_num(np.linalg.norm(slopes, axis=0), posinf=0)
    return np.where(np.abs(values) <= near * slope + 1e-15, 0, np.sign(values))


def satisfied(comparison: Comparison, sign: Array) -> Array:
    return {"=": sign == 0, "<": sign < 0, "≤": sign <= 0}[comparison.relation]


def _slopes(comparison: Comparison, sample: Sampler) -> Array:
    return np.array([*map(sample, gradient(comparison.difference, sample.dimension))])


class Junction(NamedTuple):
    """A point at which Γ_N ends, inside an edge."""

    ends: Array  # the edge's two vertices
    point: Array


class NeumannPart:
    """Sampled on the simplices of a boundary in 2D or 3D."""

    def __init__(self, grid: Grid, conditions: Sequence[Condition]) -> None:
        self._grid = grid
        self._surface = surface = Surface(grid, grid.on_boundary)
        self._corners, self._all = surface.points[surface.cells], np.arange(len(surface.cells))
        self._areas = surface.areas(self._all, surface.local.mean(axis=1))  # times their normals
        self._samples = _centres(surface.dimension, min(SAMPLES / len(self._all), ON_A_FACET))
        self._sampler = Sampler((self._samples @ self._corners).transpose(2, 0, 1))
        self._whole = {c: self._whole_sign(c) for part in conditions for c in part.comparisons}
        a_facet = len(self._all) // len(grid.boundary_facets)
        self._in_group = {part: in_group(grid, part).repeat(a_facet) for part in conditions}

    def _whole_sign(self, comparison: Comparison) -> Array:
        """The sign that the difference has throughout each simplex, if there is one; else nan.

        It is that of the vertices, unless samples depart from it further than a curve explains.
        """
        vertices = Sampler(self._corners.transpose(2, 0, 1))
        sign = signs(comparison, vertices, nearness(self._grid, self._surface.parents))
        low, high = sign.min(axis=1), sign.max(axis=1)
        common = np.where(low * high >= 0, np.sign(low + high), np.nan)
        normals = self._areas.T / np.linalg.norm(self._areas, axis=1)
        outward = np.abs((_slopes(comparison, vertices) * normals[..., None]).sum(axis=0))
        sizes = np.linalg.norm(np.ptp(self._corners, axis=1), axis=1)
        sag = SAG * sizes * np.nan_to_num(outward, posinf=0).max(axis=1)
        departure = (-common[:, None] * self._sampler(comparison.difference)).max(axis=1)
        return np.where(departure <= sag + 1e-15, common, np.nan)

    def _holds(self, simplices: Array, sample: Sampler) -> Array:
        """At points (simplices, q)."""

        def meets(comparison: Comparison) -> Array:
            whole = self._whole[comparison][simplices, None]
            sign = np.where(np.isnan(whole), np.sign(sample(comparison.difference)), whole)
            return satisfied(comparison, sign)

        parts = [
            [np.broadcast_to(within[simplices, None], sample.shape), *map(meets, part.comparisons)]
            for part, within in self._in_group.items()
        ]
        return np.any([np.all(part, axis=0) for part in parts], axis=0)

    @cached_property
    def _inside(self) -> Array:
        return self._holds(self._all, self._sampler)

    @cached_property
    def _shares(self) -> Array:
        """Of each boundary facet, the part that lies in Γ_N."""
        return self._inside.reshape(len(self._grid.boundary_facets), -1).mean(axis=1)

    @property
    def facets(self) -> Array:
        """(cells, facets): those that lie mostly in Γ_N."""
        chosen = np.zeros_like(self._grid.on_boundary)
        chosen[self._grid.on_boundary] = self._shares > 0.5
        return chosen

    @property
    def misplaced(self) -> float:
        """The area that those put on the wrong side, as a part of the smaller of Γ_N and Γ_D."""
        shares = self._shares
        areas = np.linalg.norm(self._areas, axis=1).reshape(len(shares), -1).sum(axis=1)
        smaller = min(areas @ shares, areas @ (1 - shares))
        return float(areas @ np.minimum(shares, 1 - shares) / (smaller + TINY))

    def junctions(self) -> list[Junction]:
        """On triangles, by bisection; those of one edge in turn from its first end."""
        edges, i = np.nonzero(self._inside[:, :-1] != self._inside[:, 1:])
        before, after = (self._samples[j, None] @ self._corners[edges] for j in (i, i + 1))
        for _ in range(45 if len(edges) else 0):
            middle = (before + after) / 2
            holds = self._holds(edges, Sampler(middle.transpose(2, 0, 1)))
            same = (holds == self._inside[edges, i, None])[..., None]
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        corners = self._grid.shape.weights(self._surface.local[edges]).argmax(axis=2)
        ends = np.take_along_axis(self._grid.cells[self._surface.parents[edges]], corners, axis=1)
        return list(map(Junction, ends, before[:, 0]))


def _centres(dimension: int, count: float) -> Array:
    """Barycentric, of about so many equal parts of a segment or a triangle."""
    k = max(2, int(count ** (1 / dimension)))
    lattice = np.indices((k,) * dimension).reshape(dimension, -1).T
    local = np.vstack([lattice + j / (dimension + 1) for j in range(1, dimension + 1)]) / k
    local = local[local.sum(axis=1) < 1]
    return np.column_stack([1 - local.sum(axis=1), local])
