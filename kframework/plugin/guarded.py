"""Calls to plugins that fail the cell, with a clear message, if the answer is unusable."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf, nan

import numpy as np

from ..common.arrays import Array
from ..common.errors import NOT_FINITE, CellFailure, blaming, describe
from ..geometry.grid import Grid
from ..geometry.quadrangulation import Quadrangulation
from ..geometry.triangulation import Triangulation
from .differences import differentiate
from .interfaces import Coefficient, Mesh, TimeGrid
from .spaces import Space

NEEDS_TENSOR_CELLS = "needs a mesh of convex quadrilaterals or hexahedra alone"
CAP, AT_REST = 1e100, 1e-10  # the value that stands for an infinite a(s), and up to which |s|


def triangulate(mesh: Mesh, n: int, domain: bool = False) -> Triangulation:
    with blaming(f"mesh '{mesh.name}'"):
        grid = mesh.domain(n) if domain else mesh.build(n)
        if not isinstance(grid, Triangulation):
            raise CellFailure(f"it returned {type(grid).__name__}, not a Triangulation")
        if not grid.volumes.min() > 0:
            raise CellFailure(f"cell {grid.volumes.argmin()} is flat")
    return grid


def quadrangulate(mesh: Mesh, n: int) -> Quadrangulation | None:
    with blaming(f"mesh '{mesh.name}'"):
        grid = mesh.quadrangulate(n)
        if not isinstance(grid, Quadrangulation | None):
            raise CellFailure(f"it returned {type(grid).__name__}, not a Quadrangulation")
        if grid and not grid.is_convex:
            raise CellFailure(
                "it has cells that are not convex, or whose vertices are out of order"
            )
    return grid


def grid_for(space: Space, mesh: Mesh, n: int) -> Grid:
    """The form of the mesh that the space lives on."""
    if space.tensor_cells and (cells := quadrangulate(mesh, n)):
        return cells
    grid = triangulate(mesh, n)
    if space.tensor_cells and grid.dimension > 1:
        raise CellFailure(f"space '{space.name}' {NEEDS_TENSOR_CELLS}")
    return grid


class Overflow(CellFailure):
    """a(s) is too large for a double."""


def checked(coefficient: Coefficient) -> Callable[[float], float]:
    """a(s), failing the cell wherever it is negative or no number."""
    function = coefficient.__call__

    def a(s: float) -> float:
        if not s < inf:
            raise CellFailure(NOT_FINITE)
        try:
            value = float(function(s))
        except (OverflowError, ZeroDivisionError):
            value = inf
        except Exception as error:
            who = f"coefficient '{coefficient.name}'"
            raise CellFailure(f"{who} failed at s = {s:.6g}: {describe(error)}") from error
        if 0 <= value < inf:
            return value
        if value == inf:
            raise Overflow(f"overflow: a(s) is infinite at s = {s:.6g}")
        raise CellFailure(f"a(s) must be positive or zero, but a({s:.6g}) = {value:.6g}")

    return a


def finite_at_rest(a: Callable[[float], float]) -> Callable[[float], float]:
    """A checked coefficient such as s^(−1/3), capped so that a solution that dies out stays 0."""
    if not is_infinite_at_rest(a):
        return a

    def capped(s: float) -> float:
        try:
            return min(a(s), CAP)
        except Overflow:
            if abs(s) > AT_REST:
                raise
            return CAP

    return capped


def is_infinite_at_rest(a: Callable[[float], float]) -> bool:
    try:
        return a(0.0) >= CAP
    except CellFailure as failure:
        return isinstance(failure, Overflow)


def lenient(a: Callable[[float], float]) -> Callable[[float], float]:
    """A checked coefficient that gives nan instead of failing, for values merely looked at."""

    def value(s: float) -> float:
        try:
            return a(s)
        except CellFailure:
            return nan

    return value


def derivative_of(coefficient: Coefficient) -> Callable[[float], float]:
    """a′(s): the coefficient's own `da`, or else by differences."""
    # A class that inherits `da` but has an a(s) of its own would get another function's derivative.
    nearest = next(vars(c) for c in type(coefficient).__mro__ if {"da", "__call__"} & {*vars(c)})
    own = getattr(coefficient, "da", None) if "da" in {*nearest, *vars(coefficient)} else None
    if not callable(own):
        return partial(differentiate, lenient(checked(coefficient)))

    def da(s: float) -> float:
        try:
            return float(own(s))
        except Exception as error:
            who = f"coefficient '{coefficient.name}'"
            raise CellFailure(f"{who} failed in da({s:.6g}): {describe(error)}") from error

    return da


def grid_times(grid: TimeGrid, end: float, steps: int) -> Array:
    """With the ends exactly 0 and `end`."""
    with blaming(f"time grid '{grid.name}'"):
        times = np.array(grid.times(end, steps), dtype=float)
        if times.shape != (steps + 1,):
            raise CellFailure(f"{steps} steps need {steps + 1} times, not the shape {times.shape}")
        if not (abs(times[0]) <= 1e-12 * end and abs(times[-1] - end) <= 1e-12 * end):
            raise CellFailure(f"it must run from 0 to {end:g}, not {times[0]:g} to {times[-1]:g}")
        times[0], times[-1] = 0, end
        if not (rising := np.diff(times) > 0).all():
            n = rising.argmin()
            raise CellFailure(f"its times must rise, but {times[n + 1]:g} follows {times[n]:g}")
    return times
