"""A cell's solution in forms that need no finite element space to read."""

import numpy as np

from ..arrays import Array, Sparse
from ..engines.record import Trajectory
from .workspace import Site

PIXELS = 96


def picture(site: Site, trajectory: Trajectory) -> dict[str, Array]:
    """The final solution on a raster: a line, the plane, or the middle slice in z."""
    points = site.space.grid.points
    low, high = points.min(axis=0), points.max(axis=0)
    shape = (1, 4 * PIXELS + 1) if len(low) == 1 else (PIXELS + 1, PIXELS + 1)

    def raster() -> tuple[Sparse, Array]:
        y, x = np.meshgrid(*(np.linspace(0, 1, count) for count in shape), indexing="ij")
        unit = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 0.5)])[:, : len(low)]
        return site.space.probe(low + unit * (high - low))

    probe, inside = site.derived.get("raster", raster)
    values = np.where(inside, probe @ trajectory.nodal(-1), np.nan)
    return {"picture": values.reshape(shape), "extent": np.array([low, high])}


def solution(site: Site, trajectory: Trajectory, every: bool) -> dict[str, Array]:
    """Values at the vertices of the mesh, split for higher degrees to show more than the corners."""
    grid = site.space.grid.refined(1 << (site.space.degree - 1).bit_length())
    probe = site.derived.get("vertices", lambda: site.space.probe(grid.points)[0])
    rows = slice(None) if every else slice(-1, None)
    values = (probe @ trajectory.nodal(rows).T).T
    values[:, grid.boundary_facets] = 0  # rather than 1e-17
    times = trajectory.columns["t"][rows]
    return {"points": grid.points, "cells": grid.cells, "times": times, "values": values}
