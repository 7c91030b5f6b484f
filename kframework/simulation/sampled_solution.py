"""A cell's solution in forms that need no finite element space to read."""

import numpy as np

from ..common.arrays import Array
from ..engines.trajectory import Trajectory
from ..study.cell import Cell
from .workspace import AssembledSpace


def arrays(cell: Cell, assembled: AssembledSpace, trajectory: Trajectory) -> dict[str, Array]:
    """Those that the cell asks for."""
    found = _picture(assembled, trajectory) if cell.picture else {}
    if cell.solutions != "none":
        found |= _solution(assembled, trajectory, every=cell.solutions == "all")
    return found


def _picture(assembled: AssembledSpace, trajectory: Trajectory) -> dict[str, Array]:
    probe, inside, extent = assembled.raster
    values = (probe @ trajectory.nodal(-1)).reshape(inside.shape)
    return {"picture": np.where(inside, values, np.nan), "extent": extent}


def _solution(assembled: AssembledSpace, trajectory: Trajectory, every: bool) -> dict[str, Array]:
    """Values at the vertices of the mesh, which is split for higher degrees."""
    grid = assembled.space.grid.refined(1 << (assembled.space.degree - 1).bit_length())
    probe = assembled.derived.get("vertices", lambda: assembled.space.probe(grid.points)[0])
    rows = slice(None) if every else slice(-1, None)
    values = (probe @ trajectory.nodal(rows).T).T
    values[:, grid.boundary_facets] = 0  # rather than 1e-17
    times = trajectory.columns["t"][rows]
    return {"points": grid.points, "cells": grid.cells, "times": times, "values": values}
