"""Calls to plugins that fail the cell, with a clear message, if the answer is unusable."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, nan

from ..common.errors import NOT_FINITE, CellFailure, blaming, describe
from ..geometry.triangulation import Triangulation
from .interfaces import Coefficient, Mesh


def triangulate(mesh: Mesh, n: int, domain: bool = False) -> Triangulation:
    with blaming(f"mesh '{mesh.name}'"):
        grid = mesh.domain(n) if domain else mesh.build(n)
        if not isinstance(grid, Triangulation):
            raise CellFailure(f"it returned {type(grid).__name__}, not a Triangulation")
        if not grid.volumes.min() > 0:
            raise CellFailure(f"cell {grid.volumes.argmin()} is flat")
    return grid


class Overflow(CellFailure):
    """a(s) is too large for a double."""


def checked(coefficient: Coefficient) -> Callable[[float], float]:
    """a(s), failing the cell wherever it is not a positive number."""
    function = coefficient.__call__

    def a(s: float) -> float:
        if not s < inf:
            raise CellFailure(NOT_FINITE)
        try:
            value = float(function(s))
        except OverflowError:
            value = inf
        except Exception as error:
            who = f"coefficient '{coefficient.name}'"
            raise CellFailure(f"{who} failed at s = {s:.6g}: {describe(error)}") from error
        if 0 < value < inf:
            return value
        if value == inf:
            raise Overflow(f"overflow: a(s) is infinite at s = {s:.6g}")
        raise CellFailure(f"a(s) must be positive, but a({s:.6g}) = {value:.6g}")

    return a


def lenient(a: Callable[[float], float]) -> Callable[[float], float]:
    """A checked coefficient that gives nan instead of failing, for values merely looked at."""

    def value(s: float) -> float:
        try:
            return a(s)
        except CellFailure:
            return nan

    return value
