"""The parts Γ_D and Γ_N of a mesh's boundary, and what boundary values must satisfy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..formulas.calculus import gradient
from ..formulas.conditions import Comparison, Condition
from ..formulas.evaluate import Sampler
from ..formulas.tree import Node
from ..geometry.grid import Grid
from .exact_solution import LINES, jumps_between, place

# A vertex this near a surface is on it. Mesh files round their coordinates, often to seven digits.
PART_OF_DOMAIN, PART_OF_CELL = 1e-6, 1e-3
DISAGREE = 1e-6  # of the data's size


def neumann_facets(grid: Grid, conditions: Sequence[Condition]) -> Array:
    """(cells, facets): the boundary facets whose vertices all meet one of the conditions."""
    chosen = np.zeros_like(grid.on_boundary)
    if not conditions:
        return chosen
    cells, facets = np.nonzero(grid.on_boundary)
    vertices = grid.points[grid.boundary_facets]
    cell_sizes = np.ptp(grid.points[grid.cells[cells]], axis=1).max(axis=1, keepdims=True)
    near = np.minimum(PART_OF_DOMAIN * np.ptp(grid.points, axis=0).max(), PART_OF_CELL * cell_sizes)
    sample = Sampler(vertices.transpose(2, 0, 1))
    for condition in conditions:
        meets = np.ones(len(cells), dtype=bool)
        for comparison in condition.comparisons:
            meets &= _holds(comparison, sample, near).all(axis=1)
        if not meets.any():
            raise InputError(f"no boundary facet has all its vertices at '{condition.text}'")
        chosen[cells[meets], facets[meets]] = True
    return chosen


def _holds(comparison: Comparison, sample: Sampler, near: Array) -> Array:
    values = sample(comparison.difference)
    slope = np.linalg.norm(
        [*map(sample, gradient(comparison.difference, sample.dimension))], axis=0
    )
    equal = np.abs(values) <= near * np.nan_to_num(slope, posinf=0) + 1e-15
    return {"=": equal, "<": (values < 0) & ~equal, "≤": (values < 0) | equal}[comparison.relation]


def require_continuous(values: Node, end: float, nodes: Array) -> None:
    """The load holds their derivative in time, which would know nothing of a jump."""
    if "t" not in values.variables or not nodes.shape[1]:
        return
    some = nodes[:, np.random.default_rng(0).permutation(nodes.shape[1])[:LINES]]
    first, second = (np.vstack([some, np.full(some.shape[1], t)]) for t in (0, end))
    jumps, places = jumps_between(values, first, second)
    if jumps.any():
        *point, t = places[:, jumps.argmax()]
        raise InputError(
            f"it jumps at {place(np.array(point), round(t, 9))}. Boundary values must be "
            "continuous in time: write a steep ramp, such as min(1, max(0, 1000*(t - 0.5)))"
        )


def disagreement(initial: Node, values: Node, nodes: Array, inside: Array) -> str:
    """A notice if u₀ differs from b at these nodes of Γ_D; else ""."""
    if not nodes.shape[1]:
        return ""
    on = Sampler(nodes)
    u, b = (np.nan_to_num(on(tree, 0.0)) for tree in (initial, values))
    size = max(np.abs(np.nan_to_num(Sampler(inside)(initial, 0.0))).max(), np.abs(b).max())
    if not abs(u[i := np.abs(u - b).argmax()] - b[i]) > DISAGREE * size:
        return ""
    return (
        f"u₀ = {u[i]:.3g} disagrees with the boundary value {b[i] + 0:.3g} at "
        f"{place(nodes[:, i], 0)}. The boundary value is used there; expect lower orders early on"
    )
