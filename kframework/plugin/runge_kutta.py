"""Runge–Kutta schemes from a Butcher tableau."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..legacy.tableaux import for_stages, has_own_stages
from .interfaces import History, Integrator, System

Weights = Sequence[float]


class Stages(NamedTuple):
    times: list[float]
    values: list[Array]  # the Yᵢ
    slopes: list[Array]  # the Sᵢ, if solving for the stages has given them


class RungeKutta(Integrator):
    """Set `A`, `b` and `order`. The stages Yᵢ, with the slopes Sᵢ = slope(Yᵢ, t + cᵢk), solve

        M Yᵢ = M U + k Σⱼ Aᵢⱼ Sⱼ,    and    M U⁺ = M U + k Σⱼ bⱼ Sⱼ.

    Rows of `A` may leave out their last zeros, and `c` defaults to their sums. `b_hat` gives an
    embedded solution, whose distance from U⁺ controls adaptive steps.
    """

    A: Sequence[Weights]  #: The rows of the tableau.
    b: Weights  #: The weights.
    c: Weights | None = None  #: The nodes.
    b_hat: Weights | None = None  #: The weights of an embedded solution.

    # The work is in functions below, which no attribute of a user's subclass can hide.
    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u = history[-1]
        return _next_state(self, system, u, dt, _stages(self, system, u, t, dt))

    def _embedded_step(
        self, system: System, history: History, t: float, dt: float
    ) -> tuple[Array, list[Array]]:
        """The next state, and estimates of its error."""
        if self.b_hat is None or len(self.b_hat) != len(self.b):
            raise ValueError("b_hat must have one entry for each entry of b")
        u, defect = history[-1], np.subtract(self.b, self.b_hat)
        stages = _stages(self, system, u, t, dt)
        error = _increment(self, system, u, dt, defect.tolist(), stages)
        return _next_state(self, system, u, dt, stages), [error]

    def _stages(self, system: System, u: Array, t: float, dt: float) -> Stages:
        """For the reference scheme, which has estimates of its own."""
        return _stages(self, system, u, t, dt)


class DiagonallyImplicit(RungeKutta):
    """A `RungeKutta` whose `A` is lower triangular, so that its stages are solved one by one."""

    def stages(self, system: System, u: Array, t: float, dt: float) -> tuple[Array, list[Array]]:
        """The last stage, and the slopes of all. `step` uses a subclass's own."""
        _, values, slopes = _stages(self, system, u, t, dt)
        return values[-1], slopes

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        if not has_own_stages(self, DiagonallyImplicit):
            return super().step(system, history, t, dt)
        last, slopes = self.stages(system, history[-1], t, dt)
        return _next_state(self, system, history[-1], dt, Stages([], [last], slopes))


def has_embedded_pair(scheme: Integrator) -> bool:
    return isinstance(scheme, RungeKutta) and scheme.b_hat is not None and _is_tableau(scheme)


def ends_on_its_last_stage(scheme: Integrator) -> bool:
    """Whether it is stiffly accurate, with an invertible A."""
    if not (isinstance(scheme, RungeKutta) and _is_tableau(scheme)):
        return False
    return list(scheme.b) == list(scheme.A[-1]) and _matrices(scheme)[1] is not None


def _is_tableau(scheme: RungeKutta) -> bool:
    """A subclass with a step or stages of its own is no longer what its tableau says."""
    stepping = next(c for c in type(scheme).__mro__ if "step" in vars(c))
    plain = stepping is DiagonallyImplicit and not has_own_stages(scheme, DiagonallyImplicit)
    return plain or "_embedded_step" in vars(stepping)


def _stages(scheme: RungeKutta, system: System, u: Array, t: float, dt: float) -> Stages:
    times = [t + c * dt for c in _nodes(scheme)]
    if not _is_triangular(scheme):
        return Stages(times, system._solve_stages(dt * _matrices(scheme)[0], u, t, times), [])
    solver = for_stages(system)
    start, values, slopes = system.mass(u), list[Array](), list[Array]()
    of_boundary = system._of_boundary(t, times) if hasattr(system, "_of_boundary") else None
    for i, (row, time) in enumerate(zip(scheme.A, times, strict=True)):
        known = _advance(start + of_boundary[i] if of_boundary else start, dt, row, slopes)
        if k := row[i] * dt if i < len(row) else 0:
            values.append(solver.solve_implicit(k, known, time))
            # The stage equation gives the slope without amplifying rounding by K.
            slopes.append((system.mass(values[-1]) - known) / k)
        else:  # an explicit stage
            values.append(system.solve(0, known) if any(row) else u)
            slopes.append(solver.slope(values[-1], time))
    return Stages(times, values, slopes)


def _next_state(scheme: RungeKutta, system: System, u: Array, dt: float, stages: Stages) -> Array:
    if list(scheme.b) == list(scheme.A[-1]):  # stiffly accurate
        return stages.values[-1]
    if stages.slopes:
        return system.solve(0, _advance(system.mass(u), dt, scheme.b, stages.slopes))
    return u + _increment(scheme, system, u, dt, scheme.b, stages)


def _increment(
    scheme: RungeKutta, system: System, u: Array, dt: float, weights: Weights, stages: Stages
) -> Array:
    """k M⁻¹ Σ wⱼSⱼ. Where A has an inverse, that is Σ (wA⁻¹)ⱼ (Yⱼ − U), with no solve."""
    if (inverse := _matrices(scheme)[1]) is not None:
        return _advance(0 * u, 1, (weights @ inverse).tolist(), [y - u for y in stages.values])
    slopes = stages.slopes or list(map(system.slope, stages.values, stages.times))
    return system.solve(0, _advance(0 * u, dt, weights, slopes))


def _nodes(scheme: RungeKutta) -> Weights:
    rows, b = scheme.A, scheme.b
    if isinstance(scheme, DiagonallyImplicit) and (
        len(b) != len(rows) or not _is_triangular(scheme)
    ):
        raise ValueError("A must be lower triangular, with one row for each entry of b")
    nodes = [sum(row) for row in rows] if scheme.c is None else scheme.c
    if not len(rows) == len(b) == len(nodes) >= max(map(len, rows)):
        raise ValueError("A must be square, with one row for each entry of b and of c")
    return nodes


def _is_triangular(scheme: RungeKutta) -> bool:
    return not any(any(row[i + 1 :]) for i, row in enumerate(scheme.A))


def _matrices(scheme: RungeKutta) -> tuple[Array, Array | None]:
    return _square_and_inverse(tuple(map(tuple, scheme.A)))


@lru_cache(maxsize=64)
def _square_and_inverse(rows: tuple[Weights, ...]) -> tuple[Array, Array | None]:
    """A, and its inverse if it has one."""
    matrix = np.array([[*row, *[0] * (len(rows) - len(row))] for row in rows], dtype=float)
    return matrix, np.linalg.inv(matrix) if np.linalg.cond(matrix) < 1e8 else None


def _advance(start: Array, dt: float, weights: Weights, slopes: list[Array]) -> Array:
    for weight, slope in zip(weights, slopes, strict=False):
        start = start + dt * weight * slope
    return start
