"""A cell's solution in forms that need no finite element space to read."""

import numpy as np

from ..common.arrays import Array
from ..engines.trajectory import Trajectory
from .workspace import Site


def picture(site: Site, trajectory: Trajectory) -> dict[str, Array]:
    probe, inside, extent = site.raster
    values = (probe @ trajectory.nodal(-1)).reshape(inside.shape)
    return {"picture": np.where(inside, values, np.nan), "extent": extent}


def solution(site: Site, trajectory: Trajectory, every: bool) -> dict[str, Array]:
    """Values at the vertices of the mesh, which is split for higher degrees."""
    grid = site.space.grid.refined(1 << (site.space.degree - 1).bit_length())
    probe = site.derived.get("vertices", lambda: site.space.probe(grid.points)[0])
    rows = slice(None) if every else slice(-1, None)
    values = (probe @ trajectory.nodal(rows).T).T
    values[:, grid.boundary_facets] = 0  # rather than 1e-17
    times = trajectory.columns["t"][rows]
    return {"points": grid.points, "cells": grid.cells, "times": times, "values": values}
