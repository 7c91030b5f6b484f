"""Runge–Kutta schemes from a Butcher tableau."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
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

    A: Sequence[Weights]
    b: Weights
    c: Weights | None = None
    b_hat: Weights | None = None

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        return self._next_state(system, history[-1], dt, self._stages(system, history[-1], t, dt))

    def _embedded_step(
        self, system: System, history: History, t: float, dt: float
    ) -> tuple[Array, list[Array]]:
        """The next state, and estimates of its error."""
        if self.b_hat is None or len(self.b_hat) != len(self.b):
            raise ValueError("b_hat must have one entry for each entry of b")
        u, defect = history[-1], np.subtract(self.b, self.b_hat)
        stages = self._stages(system, u, t, dt)
        error = self._increment(system, u, dt, defect.tolist(), stages)
        return self._next_state(system, u, dt, stages), [error]

    def _stages(self, system: System, u: Array, t: float, dt: float) -> Stages:
        times = [t + c * dt for c in self._nodes()]
        if not self._is_triangular():
            return Stages(times, system._solve_stages(dt * self._matrices()[0], u, times), [])
        start, values, slopes = system.mass(u), list[Array](), list[Array]()
        for i, (row, time) in enumerate(zip(self.A, times, strict=True)):
            known = _advance(start, dt, row, slopes)
            if k := row[i] * dt if i < len(row) else 0:
                values.append(system.solve_implicit(k, known, time))
                # The stage equation gives the slope without amplifying rounding by K.
                slopes.append((system.mass(values[-1]) - known) / k)
            else:  # an explicit stage
                values.append(system.solve(0, known) if any(row) else u)
                slopes.append(system.slope(values[-1], time))
        return Stages(times, values, slopes)

    def _next_state(self, system: System, u: Array, dt: float, stages: Stages) -> Array:
        if list(self.b) == list(self.A[-1]):  # stiffly accurate
            return stages.values[-1]
        if stages.slopes:
            return system.solve(0, _advance(system.mass(u), dt, self.b, stages.slopes))
        return u + self._increment(system, u, dt, self.b, stages)

    def _increment(
        self, system: System, u: Array, dt: float, weights: Weights, stages: Stages
    ) -> Array:
        """k M⁻¹ Σ wⱼSⱼ. Where A has an inverse, that is Σ (wA⁻¹)ⱼ (Yⱼ − U), with no solve."""
        if (inverse := self._matrices()[1]) is not None:
            return _advance(0 * u, 1, (weights @ inverse).tolist(), [y - u for y in stages.values])
        slopes = stages.slopes or list(map(system.slope, stages.values, stages.times))
        return system.solve(0, _advance(0 * u, dt, weights, slopes))

    def _matrices(self) -> tuple[Array, Array | None]:
        return _square_and_inverse(tuple(map(tuple, self.A)))

    def _nodes(self) -> Weights:
        nodes = [sum(row) for row in self.A] if self.c is None else self.c
        if not len(self.A) == len(self.b) == len(nodes) >= max(map(len, self.A)):
            raise ValueError("A must be square, with one row for each entry of b and of c")
        return nodes

    def _is_triangular(self) -> bool:
        return not any(any(row[i + 1 :]) for i, row in enumerate(self.A))


class DiagonallyImplicit(RungeKutta):
    """One whose `A` is lower triangular, so that its stages are solved one by one."""

    def _nodes(self) -> Weights:
        if len(self.b) != len(self.A) or not self._is_triangular():
            raise ValueError("A must be lower triangular, with one row for each entry of b")
        return super()._nodes()


def has_embedded_pair(scheme: Integrator) -> bool:
    """A subclass with a step of its own is no longer what its tableau says."""
    tableau = isinstance(scheme, RungeKutta) and scheme.b_hat is not None
    stepping = next(vars(c) for c in type(scheme).__mro__ if "step" in vars(c))
    return tableau and "_embedded_step" in stepping


@lru_cache(maxsize=64)
def _square_and_inverse(rows: tuple[Weights, ...]) -> tuple[Array, Array | None]:
    """A, and its inverse if it has one."""
    matrix = np.array([[*row, *[0] * (len(rows) - len(row))] for row in rows], dtype=float)
    return matrix, np.linalg.inv(matrix) if np.linalg.cond(matrix) < 1e8 else None


def _advance(start: Array, dt: float, weights: Weights, slopes: list[Array]) -> Array:
    for weight, slope in zip(weights, slopes, strict=False):
        start = start + dt * weight * slope
    return start
