"""What follows for a cell from steps that need the whole past."""

from __future__ import annotations

from math import log, log2

import numpy as np

from ..common.errors import CellFailure, InputError
from ..equation.past.memory import MemoryKernel
from ..plugin.guarded import grid_times
from ..plugin.interfaces import Integrator, TimeGrid, order_of
from ..terms.problem import Problem

SHORTEST = 1e-250  # of a step, and as a part of the run
NEAR_ZERO = 1e-60, 1e-30  # where a kernel shows its power


def expected_order(scheme: Integrator, problem: Problem, grid: TimeGrid) -> float | None:
    """In a hereditary problem, that of the largest error for the singularity that solutions have.

    That is t^α; and with α = 1 and a kernel like t^(−γ), it is t^(2 − γ).
    """
    order = order_of(scheme, problem.caputo)
    if not (order and problem.is_hereditary):
        return order
    power = problem.caputo if problem.caputo < 1 else 2 - _singularity(problem)
    return round(min(order, _grading(grid, problem.end_time) * power), 6)


def _grading(grid: TimeGrid, end: float) -> float:
    """The r with t₁ ∝ N⁻ʳ."""
    try:
        return log2(grid_times(grid, end, 16)[1] / grid_times(grid, end, 32)[1])
    except CellFailure:
        return 1.0


def _singularity(problem: Problem) -> float:
    nearer, near = (abs(float(MemoryKernel(problem.kernel)(t))) for t in NEAR_ZERO)
    return log(nearer / near) / log(NEAR_ZERO[1] / NEAR_ZERO[0]) if nearer > near > 0 else 0.0


def require_steps(grid: TimeGrid, label: str, end: float, steps: int) -> None:
    """Any other fault of a grid fails its cells."""
    try:
        first = np.diff(np.array(grid.times(end, steps), dtype=float))[0]
    except Exception:
        return
    if 0 <= first < SHORTEST * max(end, 1):
        raise InputError(
            f"'{label}' is so steep that the first of {steps} steps underflows: it is {first:.3g}, "
            f"and the least is {SHORTEST * max(end, 1):.0e}. Grade it less, or take fewer steps"
        )
