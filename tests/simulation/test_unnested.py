"""Curved domains, and references whose space does not hold the cell's."""

from math import pi

import numpy as np
import pytest
from pytest import approx
from support import SINES, cell, run

from kframework import InputError, Mesh, Triangulation
from kframework_plugins.meshes import Disk, UnitSquare
from kframework_plugins.spaces import CrouzeixRaviart

PARABOLOID = "(1 + t) (1 - x^2 - y^2) exp(x/2)"


class Alone(CrouzeixRaviart):
    name = "alone"

    def richer(self, dimension):
        return None


class Sector(Mesh):
    """A quarter of the ring 1 < r < 2. Its inner chords lie outside any finer mesh."""

    name = "sector"

    def build(self, n):
        square = UnitSquare().build(n)
        z = (1 + square.points[:, 0]) * np.exp(0.5j * pi * square.points[:, 1])
        return Triangulation(np.column_stack([z.real, z.imag]), square.cells)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "keys",
    [
        {"mesh": "disk", "exact": PARABOLOID},
        {"mesh": "disk", "exact": PARABOLOID, "space": "crouzeix-raviart"},
        {
            "mesh": Sector,
            "exact": "(1 + t) x y (x^2 + y^2 - 1) (4 - x^2 - y^2)",
            "coefficient": "1",
        },
        {"space": "crouzeix-raviart"},
        {"space": Alone},
        {"space": "sine"},
        {"space": "q1", "mesh": {"name": "l-shape", "grading": 1.5}, "n": 3},
        {"space": {"name": "scikit-fem", "element": "ElementTriMini"}},
    ],
    ids=str,
)
def test_refined_agrees_with_exact(keys):
    keys = {"exact": f"(1 + t) {SINES} exp(x)", "coefficient": "1 + s/10", "n": 4} | keys
    exact, refined = (cell(**keys, dt=0.25, reference=kind) for kind in ("exact", "refined"))
    assert "reference" not in refined["message"]
    for name in ("l2_error", "h1_error"):
        assert refined[name] == approx(exact[name], rel=0.02)
    for name in ("nodal_error", "superclose_error"):
        assert refined[name] == approx(exact[name], rel=0.05)


def test_the_disk():
    assert np.hypot(*(grid := Disk().build(5)).points[grid.boundary_facets].T) == approx(1)
    assert cell(initial="1", mesh="disk", n=4)["dofs"] == 37
    assert cell(initial="1", mesh="disk", n=32)["lambda_1"] == approx(2.404825558**2, rel=1e-3)


def test_the_manufactured_load_has_the_energy_of_the_true_disk():
    """‖∇u‖² = 2π, so with a = s the load is 8π, whatever the polygon."""
    keys = {"mesh": "disk", "n": 3, "coefficient": "s"}
    derived = cell(exact="1 - x^2 - y^2", **keys)
    assert derived["energy"] == approx(
        cell(initial="1 - x^2 - y^2", forcing="8pi", **keys)["energy"], rel=1e-9
    )


def test_straight_cells_limit_p2_on_the_disk():
    row = run(exact=PARABOLOID, mesh="disk", space="p2", n=[8, 16], dt=0.5).frame.iloc[1]
    assert (row["l2_rate"], row["h1_rate"]) == approx((2, 1.5), abs=0.1)


def test_a_root_that_ends_at_the_circle():
    with pytest.raises(InputError, match=r"take it of max\(0"):
        run(exact="(1 - x^2 - y^2)^2.5", mesh="disk")
    rates = run(exact="max(0, 1 - x^2 - y^2)^2.5", mesh="disk", n=[8, 16]).frame["h1_rate"]
    assert rates[1] == approx(1, abs=0.05)
