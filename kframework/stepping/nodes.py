"""What a scheme may ask of the mesh: nodal values, the reaction at them, and coarser meshes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import EPSILON, TINY, Array
from ..common.errors import CellFailure

if TYPE_CHECKING:
    from .system import BaseSystem

TOLERANCE, FLOOR = 1e-10, 1e-3  # of a substep, relative to the node's value; and to the largest
MOST_SUBSTEPS, COLUMNS = 5000, 4

Rate = Callable[[Array, Array], Array]  # of values and times


class NeedsMesh(BaseException):
    """Only the sparse engine has one. Not an `Exception`, which a scheme might swallow."""


class Nodes:
    """Those of the unknowns. A test problem has these, and stands for a mesh that is very fine."""

    def points(self, size: int) -> Array:
        return np.linspace(0, 1, size + 2)[1:-1, None]

    def lift(self, t: float) -> Array | float:
        """U − W."""
        return 0.0

    def g(self, which: Array) -> Rate:
        """At the nodes with these numbers."""
        raise NotImplementedError

    def potential(self, values: Array, t: float) -> Array:
        raise NotImplementedError

    def coarse(self, system: BaseSystem, n: int) -> BaseSystem:
        return system.twin(n)

    def prolong(self, coarse: BaseSystem, u: Array, t: float) -> Array:
        return u.copy()


class AtNodes:
    """Implements `Nodal`. A scheme that never asks for P can take a g that has none."""

    def __init__(self, nodes: Nodes, u: Array, t: float, reacts: bool) -> None:
        self.points, self.values = nodes.points(len(u)).copy(), u + nodes.lift(t)
        self._nodes, self._u, self._t, self._reacts = nodes, self.values.copy(), t, reacts

    @cached_property
    def g(self) -> Array:
        u = self._u
        return 0 * u + (self._reacts and self._nodes.g(np.arange(len(u)))(u, self._t + 0 * u))

    @cached_property
    def potential(self) -> Array:
        return 0 * self._u + (self._reacts and self._nodes.potential(self._u, self._t))


def react(nodes: Nodes, w: Array, t: float, dt: float) -> Array:
    """W′ = g(W + L), with L linear in time. Each node takes substeps of its own."""
    start, end = (nodes.lift(time) + 0 * w for time in (t, t + dt))
    u, shift = w + start, end - start
    done, part, floor = np.zeros(len(u)), np.ones(len(u)), FLOOR * np.abs(u).max()  # parts of dt
    left = np.arange(len(u))

    def rate(values: Array, parts: Array) -> Array:
        return dt * g(values, t + dt * parts) + moving

    for _ in range(MOST_SUBSTEPS):
        g, moving, h = nodes.g(left), shift[left], np.minimum(part, 1 - done)[left]
        new, excess = _extrapolated_midpoint(rate, u[left], done[left], h, floor)
        stands = excess <= 1
        u[left[stands]], done[left[stands]] = new[stands], (done[left] + h)[stands]
        part[left] = h * np.fmax(0.2, np.minimum(4, 0.8 * excess ** (-1 / (2 * COLUMNS - 1))))
        if not len(left := left[done[left] < 1 - EPSILON]):
            return u - end
        if part[left].min() < EPSILON:
            break
    worst = left[part[left].argmin()]
    raise CellFailure(
        f"system.react cannot follow u′ = g beyond u = {u[worst]:.6g} at "
        f"t = {t + dt * done[worst]:.6g}, where its substeps have fallen to {dt * part[worst]:.0e}"
    )


def _extrapolated_midpoint(
    rate: Rate, u: Array, t: Array, h: Array, floor: float
) -> tuple[Array, Array]:
    """A step of Gragg, Bulirsch and Stoer's method; and its errors over what is allowed."""
    first, row = rate(u, t), list[Array]()
    for j in range(1, COLUMNS + 1):
        k = h / (2 * j)
        older, new = u, u + k * first
        for i in range(1, 2 * j):
            older, new = new, older + 2 * k * rate(new, t + i * k)
        # Gragg's smoothing, by which the rule sees the end of the step.
        above, row = row, [(older + new + k * rate(new, t + h)) / 2]
        for i, coarser in enumerate(above, 1):
            row.append(row[-1] + (row[-1] - coarser) / ((j / (j - i)) ** 2 - 1))
        if above:
            allowed = TOLERANCE * (np.maximum(abs(u), abs(row[-1])) + floor) + TINY
            if (excess := abs(row[-1] - row[-2]) / allowed).max() <= 1:
                break
    return row[-1], excess + EPSILON
