"""The faults of a mesh that would give a plausible solution to some other problem."""

import numpy as np

from .arrays import Array
from .geometry import Triangulation, facet_keys, reference_slopes


def check(grid: Triangulation) -> None:
    corners, d = grid.points[grid.cells], grid.dimension
    sizes = np.ptp(corners, axis=1).max(axis=1)
    _refuse(
        grid.volumes <= 1e-12 * sizes**d,
        corners.mean(axis=1),
        f"flat cells (of zero {('length', 'area', 'volume')[d - 1]})",
        "remove them, or mesh again",
    )
    unused = np.bincount(grid.cells.ravel(), minlength=len(grid.points)) == 0
    _refuse(unused, grid.points, "points that no cell uses", "remove them")

    # The gradient of a vertex's barycentric coordinate points inwards from the opposite facet.
    slopes = reference_slopes(corners)
    inwards = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
    heights = 1 / np.linalg.norm(inwards, axis=2, keepdims=True)
    inwards, centres = inwards * heights, (corners.sum(axis=1, keepdims=True) - corners) / d
    numbers = np.unique(facet_keys(grid.cells), return_inverse=True)[1].reshape(grid.cells.shape)
    net = np.zeros((numbers.max() + 1, d))
    np.add.at(net, numbers, inwards)
    sharing = np.bincount(numbers.ravel())[numbers]
    same_side = (sharing > 2) | ((sharing == 2) & (np.linalg.norm(net, axis=1)[numbers] > 1))
    _refuse(same_side.ravel(), centres.reshape(-1, d), "overlaps of cells", "mesh again")

    outside = (centres - 1e-3 * heights * inwards)[grid.on_boundary]
    _refuse(
        grid.locate(outside)[0] >= 0,
        centres[grid.on_boundary],
        "facets along a seam where cells touch or overlap without sharing nodes",
        "it would act as a wall, so join the parts (in Gmsh: Coherence, or BooleanFragments)",
    )


def _refuse(bad: Array, places: Array, what: str, remedy: str) -> None:
    if bad.any():
        where = ", ".join(f"{x:.6g}" for x in places[bad.argmax()])
        raise ValueError(f"it has {what}: {bad.sum()} in all, one at ({where}); {remedy}")
