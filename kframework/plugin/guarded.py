"""Calls to plugins that fail the cell, with a clear message, if the answer is unusable."""

from __future__ import annotations

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure, blaming
from ..geometry.grid import Grid
from ..geometry.quadrangulation import Quadrangulation
from ..geometry.triangulation import Triangulation
from .interfaces import Mesh, TimeGrid
from .spaces import Space

NEEDS_TENSOR_CELLS = "needs a mesh of convex quadrilaterals or hexahedra alone"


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
