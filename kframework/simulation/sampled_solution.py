"""A cell's solution in forms that need no finite element space to read."""

import numpy as np

from ..common.arrays import Array
from ..discrete.patches import PiecePatch
from ..engines.trajectory import Trajectory
from ..equation.features import Pieces
from ..geometry.sections import outline
from ..plugin.spaces import Matrix
from ..study.cell import Cell
from .workspace import AssembledSpace


def arrays(cell: Cell, assembled: AssembledSpace, trajectory: Trajectory) -> dict[str, Array]:
    """Those that the cell asks for."""
    found = _picture(assembled, trajectory) if cell.picture and not trajectory.blow_up_time else {}
    if cell.solutions != "none":
        found |= _solution(assembled, trajectory, every=cell.solutions == "all")
    return found


def _picture(assembled: AssembledSpace, trajectory: Trajectory) -> dict[str, Array]:
    probe, inside, extent = assembled.raster
    values = (probe @ trajectory.states[-1:].nodal()[0]).reshape(inside.shape)
    grid, edge = assembled.space.grid, np.empty((0, 2))
    if grid.dimension > 1 and not inside.all():
        edge = assembled.derived.get("outline", lambda: outline(grid.points, grid.cells))
    return {"picture": np.where(inside, values, np.nan), "extent": extent, "outline": edge}


def _solution(assembled: AssembledSpace, trajectory: Trajectory, every: bool) -> dict[str, Array]:
    points, cells, probe, zeros = assembled.derived.get("vertices", lambda: _vertices(assembled))
    states = trajectory.states.records if every else trajectory.states[-1:]
    values, times = (probe @ states.nodal().T).T, states.times
    if not assembled.spec.boundary.has_values:
        values[:, zeros] = 0  # rather than 1e-17
    return {"points": points, "cells": cells, "times": times, "values": values}


def _vertices(assembled: AssembledSpace) -> tuple[Array, Array, Matrix, Array]:
    """The mesh, split for higher degrees; the matrix for the values at its vertices; its zeros.

    If the space's functions jump, also across a slit, each cell has vertices of its own.
    """
    space = assembled.space
    halvings = ((assembled.spec.space.plugin.degree or 2) - 1).bit_length()
    if space.is_continuous and (space.zero_on_boundary or not space.grid.slits):
        grid = space.grid.refined(1 << halvings)
        zeros = grid.boundary_facets if space.zero_on_boundary else grid.cells[:0]
        return grid.points, grid.cells, space.probe(grid.points)[0], zeros
    pieces = Pieces.whole(np.arange(space.cell_count), space.grid)
    for _ in range(halvings):
        pieces = pieces.halved(space.grid)
    patch = PiecePatch(space, space.grid.shape.rule("vertex"), pieces)
    cells = np.arange(patch.weights.size, dtype=np.int32).reshape(patch.weights.shape)
    return patch.at.points, cells, patch.matrices(0)[0], cells[:0]
