"""`check --mesh`, on spaces that are no finite elements of a degree."""

import runpy

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from support import ROOT, cell

from kframework import Basis, Space, Triangulation
from kframework.testing import check_space

FILE = ROOT / "plugins/virtual_elements.py"
VIRTUAL = runpy.run_path(str(FILE))


def test_virtual_elements_pass_on_their_own_mesh(cli):
    done = cli("check", "virtual-elements", "--plugin", FILE, "--mesh", "voronoi")
    assert done.status == 0, done
    assert "takes no Neumann boundary" in done.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["virtual-elements", "--plugin", FILE], "such as 'voronoi'. Name a mesh for it"),
        (["bdf2", "--mesh", "disk"], "--mesh is for a space"),
        (["p1", "--mesh", "dsik"], "Did you mean 'disk'?"),
        (["p1", "--mesh", "{ name = disk }"], "a table as in a study"),
        (["p3", "--mesh", '{ name = "box", width = 2 }'], "1D and 2D only"),
    ],
)
def test_bad_input(cli, arguments, words):
    done = cli("check", *arguments)
    assert done.status == 2
    assert words in done.err


def test_virtual_elements_on_a_square_have_the_known_matrix():
    """∇Π of a vertex's function is (±½, ±½), and the rest is a quarter of the hourglass mode."""
    grid = VIRTUAL["voronoi"](np.array([[0.4, 0.7]]))
    signs = 2 * grid.vertices - 1
    hourglass = signs.prod(axis=1)
    basis = VIRTUAL["Projections"](grid, grid.on_boundary)
    expected = (signs @ signs.T + np.outer(hourglass, hourglass)) / 4
    assert basis.stiffness.toarray() == approx(expected)


@pytest.mark.parametrize("projection", ["interpolate", "ritz"])
def test_virtual_elements_pass_the_patch_test(projection):
    keys = {"mesh": VIRTUAL["VoronoiMesh"], "space": VIRTUAL["VirtualElements"], "n": 4}
    row = cell(exact="(1 + t)*(x - 2*y)", boundary="exact", projection=projection, **keys)
    assert row["max_h1_error"] < 1e-8


class Means(Basis):
    """The lowest mixed element on an interval, with its flux lumped and eliminated."""

    def __init__(self, grid):
        self.size, self.middles = len(grid.cells), grid.points[grid.cells].mean(axis=1)
        jumps = sparse.diags_array([1.0, -1], offsets=[0, -1], shape=(self.size + 1, self.size))
        gaps = np.diff([grid.points.min(), *self.middles[:, 0], grid.points.max()])
        self.stiffness = jumps.T @ sparse.diags_array(1 / gaps) @ jumps

    def values(self, cells, points):
        return sparse.eye_array(self.size, format="csr")[cells]

    def gradients(self, cells, points):
        return [sparse.csr_array((len(cells), self.size))]

    def interpolate(self, u):
        return u(self.middles)


class Mixed(Space):
    name, dimensions, orders = "mixed", (1,), (1, None)

    def elements(self, grid: Triangulation):
        return Means(grid)


class Boastful(Mixed):
    orders = 2, None


def test_a_space_is_judged_by_the_orders_that_it_claims():
    assert "it claims 1 and none" in check_space(Mixed)[-1]
    with pytest.raises(AssertionError, match=r"observed 1\.0. in L².*it claims 2"):
        check_space(Boastful)
    assert np.isnan(cell(exact="sin(pi*x)", mesh="unit-interval", space=Mixed)["space_degree"])
