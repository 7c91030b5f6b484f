"""The parts Γ_D and Γ_N of a mesh's boundary, and what boundary values must satisfy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import TINY, Array
from ..common.errors import InputError
from ..formulas.calculus import derivative, separate
from ..formulas.conditions import Condition
from ..formulas.evaluate import Sampler
from ..formulas.tree import Node
from ..geometry.grid import Grid
from .exact_solution import LINES, TIMES, jumps_between, place
from .neumann_part import NeumannPart, in_group, nearness, satisfied, signs

NODES = 24  # at which the change in b is followed
DISAGREE = 1e-6  # of the data's size
VANISHES = 1e-13  # the same
STEEP, AT_ONCE = 1e-6, 0.01  # of the run; and of b's size, a change by t = 1e-300
EVERYWHERE = Condition("all", ())


class Boundary(NamedTuple):
    """What a space must know of the boundary conditions."""

    neumann: tuple[Condition, ...] = ()  # Γ_N is where any of them holds
    has_values: bool = False  # on Γ_D, other than zero
    by_area: bool = False  # Γ_N gets each facet that lies mostly in it, whatever its vertices

    def neumann_on(self, grid: Grid) -> Array:
        """(cells, facets)."""
        if self.by_area and self.neumann and grid.dimension > 1:
            return NeumannPart(grid, self.neumann).facets
        return neumann_facets(grid, self.neumann)


def neumann_facets(grid: Grid, conditions: Sequence[Condition]) -> Array:
    """(cells, facets): the boundary facets whose vertices all meet one of the conditions."""
    chosen = np.zeros_like(grid.on_boundary)
    if not conditions:
        return chosen
    cells, facets = np.nonzero(grid.on_boundary)
    vertices = grid.points[grid.boundary_facets]
    sample, near = Sampler(vertices.transpose(2, 0, 1)), nearness(grid, cells)
    for condition in conditions:
        meets = in_group(grid, condition)
        for comparison in condition.comparisons:
            meets &= satisfied(comparison, signs(comparison, sample, near)).all(axis=1)
        if not meets.any():
            raise InputError(f"no boundary facet has all its vertices at '{condition.text}'")
        chosen[cells[meets], facets[meets]] = True
    return chosen


def are_steady(values: Node, nodes: Array, inside: Array) -> bool:
    """Whether each part that depends on t is zero at these nodes, as in x + t·sin(πx)."""
    if (parts := separate(values)) is None:
        return False
    on, within = Sampler(nodes), Sampler(inside)
    return all(
        np.abs(on(profile)).max(initial=0) <= VANISHES * np.abs(within(profile)).max() < np.inf
        for weight, profile in parts.items()
        if weight.variables
    )


def require_continuous(values: Node, end: float, nodes: Array, hereditary: bool) -> None:
    """The load holds their derivative in time, which would know nothing of a jump."""
    if "t" not in values.variables or not nodes.shape[1]:
        return
    some = nodes[:, np.random.default_rng(0).permutation(nodes.shape[1])[:LINES]]
    first, second = (np.vstack([some, np.full(some.shape[1], t)]) for t in (0, end))
    if hereditary:  # t^α is as steep at first as a jump, but is not one
        at_once = np.abs(Sampler(some)(values, TINY) - Sampler(some)(values, 0.0))
        size = max(np.abs(Sampler(some)(values, part * end)).max() for part in TIMES)
        first[-1] = np.where(at_once > AT_ONCE * size, 0, STEEP * end)
    jumps, places = jumps_between(values, first, second)
    if jumps.any():
        *point, t = places[:, jumps.argmax()]
        unless = ', unless boundary_treatment = "values"' * (not hereditary)
        raise InputError(
            f"it jumps at {place(np.array(point), round(t, 9))}. Boundary values must be "
            f"continuous in time{unless}. Or write a ramp, such as min(1, max(0, 100*(t - 0.5))), "
            "and take steps that resolve it"
        )


def unresolved_change(values: Node, nodes: Array, steps: Array) -> tuple[float, float, float]:
    """The most that the midpoint or the trapezoidal rule for ∂b/∂t misses of b's change in one of
    these steps (start, end); b's size; and when that step ends."""
    some = nodes[:, np.random.default_rng(0).permutation(nodes.shape[1])[:NODES]]
    sample = Sampler(np.broadcast_to(some[:, None], (len(some), len(steps), some.shape[1])))
    (start, end), rate = steps.T[:, :, None], derivative(values, "t")
    before, after = sample(values, start), sample(values, end)
    rates = sample(rate, (start + end) / 2), (sample(rate, start) + sample(rate, end)) / 2
    missed = np.nan_to_num(np.abs(after - before - (end - start) * np.array(rates)), posinf=0)
    worst = missed.max(axis=(0, 2))
    return float(worst.max()), float(np.abs([before, after]).max()), float(steps[worst.argmax(), 1])


def disagreement(initial: Node, values: Node, nodes: Array, inside: Array) -> str:
    """A notice if u₀ differs from b at these nodes of Γ_D; else ""."""
    if not nodes.shape[1]:
        return ""
    on = Sampler(nodes)
    u, b, within = (
        np.nan_to_num(found, posinf=0, neginf=0)  # what is not finite fails the cells
        for found in (on(initial, 0.0), on(values, 0.0), Sampler(inside)(initial, 0.0))
    )
    size = max(np.abs(within).max(), np.abs(b).max())
    if not abs(u[i := np.abs(u - b).argmax()] - b[i]) > DISAGREE * size:
        return ""
    return (
        f"u₀ = {u[i]:.3g} disagrees with the boundary value {b[i] + 0:.3g} at "
        f"{place(nodes[:, i], 0)}. The boundary value is used there; expect lower orders early on"
    )
