"""What spares the checks of a mesh file their work must never hide a fault."""

import sys

import numpy as np
import pytest
from mesh_files import CUBE, save
from scipy.spatial.distance import pdist
from support import shell

from kframework import Triangulation
from kframework.geometry.conformity import _cells_near
from kframework.geometry.search import are_apart
from kframework_plugins.meshes import Disk, UnitCube, UnitInterval


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("shift", [0, 1e6])
def test_points_are_apart_up_to_their_least_distance(dimension, shift):
    for seed in range(20):
        points = shift + np.random.default_rng(seed).random((50, dimension))
        least = pdist(points).min()
        assert are_apart(points, least / 2) and not are_apart(points, least)


@pytest.mark.parametrize("grid", [UnitInterval().build(40), Disk().build(9), UnitCube().build(5)])
def test_no_cell_that_holds_a_point_is_passed_over(grid):
    random = np.random.default_rng(0)
    for i in random.integers(len(grid.cells), size=50):
        corners = grid.points[grid.cells[i]]
        for point in (corners[0], random.dirichlet(np.ones(len(corners))) @ corners):
            near = _cells_near(grid, point[None])
            assert i in near and len(near) < len(grid.cells) / 4


def test_a_small_part_deep_inside_another_is_still_found():
    grid = UnitCube().build(8)
    points = np.vstack([grid.points, 0.43 + 0.01 * CUBE.points])
    with pytest.raises(ValueError, match="overlap"):
        Triangulation(points, np.vstack([grid.cells, len(grid.points) + CUBE.cells])).check()


def test_a_sound_file_needs_no_search_tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, script = (
        save("netgen", CUBE.points, CUBE.cells),
        "import sys, kframework_plugins.meshes as m",
    )
    script += f"; m.MeshFile('{path}'); print('scipy.spatial' in sys.modules)"
    assert shell(sys.executable, "-c", script).strip() == "False"
