"""Two references must not agree because both miss a datum, or an end of the Neumann boundary."""

from math import pi

import numpy as np
import pytest
from pytest import approx
from support import cell

from kframework.equation.neumann_part import NeumannPart
from kframework.formulas.conditions import parse_condition
from kframework.plugin.registry import Registry
from kframework.simulation import references
from kframework.simulation.corners import CornersRefined

# At rest, with a = 1. U is then the Ritz projection of u, and ‖∇(u − U)‖² = ‖∇u‖² − ‖∇U‖².
AT_REST = {"initial": "0", "coefficient": "1", "end_time": 12, "dt": 1, "reference": "refined"}


def mesh(name):
    return Registry().find("mesh", name).cls()


def conditions(*texts):
    return [parse_condition(text, {}) for text in texts]


@pytest.mark.parametrize("end", ["<= 0.3", "< 0.5"])
def test_a_neumann_part_that_ends_between_nodes(end):
    """‖∇u‖² is extrapolated from meshes that have a node there; its error goes like h."""
    keys = AT_REST | {"forcing": "1", "flux": "1"}
    on_nodes = keys | {"neumann": f"x = 1 and y <= {end[-3:]}", "space": "p2", "reference": "none"}
    coarse, fine = (cell(**on_nodes, n=n)["energy"] for n in (10, 20))
    row = cell(**keys, neumann=f"x = 1 and y {end}", n=4)
    assert row["h1_error"] == approx((2 * fine - coarse - row["energy"]) ** 0.5, rel=0.01)
    assert row["message"] == ""


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({"forcing": "1"}, True),
        ({"initial": None, "exact": "x y^2", "boundary": "exact"}, False),
        ({"forcing": "1", "reference": "semidiscrete"}, False),
    ],
)
def test_a_mesh_that_cannot_be_fitted_says_so_where_it_matters(monkeypatch, keys, warned):
    monkeypatch.setitem(references.MOST_UNKNOWNS, 2, 400)  # n = 4 and 8, which both end it at 0.5
    keys = {k: v for k, v in (AT_REST | keys).items() if v is not None}
    row = cell(**keys, neumann="x = 1 and y <= 0.53", space="q1", n=4)
    assert ("does not resolve the ends of Γ_N" in row["message"]) == warned


@pytest.mark.parametrize(
    ("name", "texts", "misplaced"),
    [
        ("unit-square", ["x = 1 and y <= 0.3"], 0.05 / 0.3),
        ("unit-square", ["x = 1 and y < 0.3", "x = 1 and y > 0.3"], 0),
        ("unit-square", ["x = 1 and abs(y - 0.4) > 0.01"], 0.02 / 0.98),
        ("unit-square", ["x < 1"], 0),
        ("unit-cube", ["x = 1 and y <= 0.3"], 0.05 / 0.3),
        ("unit-cube", ["z = 0 and x^2 + y^2 < 0.01", "z = 1"], pi / 400 / (1 + pi / 400)),
        ("disk", ["x^2 + y^2 > 0.999 and y >= 0"], 0),  # though the chords dip below that
    ],
)
def test_the_area_that_facets_misplace(name, texts, misplaced):
    found = NeumannPart(mesh(name).build(4), conditions(*texts)).misplaced
    assert found == approx(misplaced, rel=0.05)


@pytest.mark.parametrize(
    ("name", "text", "heights"),
    [
        ("unit-square", "x = 1 and 0.2501 < y < 0.74", [0.2501, 0.74]),
        ("unit-square", "x = 1 and abs(y - 0.4) > 0.01", [0.39, 0.41]),
        ("disk", "y > 0.3", [0.3]),
    ],
)
def test_a_reference_has_a_vertex_at_each_end(name, text, heights):
    fitted = CornersRefined(mesh(name), conditions(text)).build(4)
    fitted.check()
    assert fitted.volumes.sum() == approx(mesh(name).build(4).volumes.sum())
    found = fitted.points[np.unique(fitted.boundary_facets), 1]
    assert all(np.abs(found - y).min() < 1e-12 for y in heights)
    assert NeumannPart(fitted, conditions(text)).misplaced == 0


def test_a_flux_that_the_first_meshes_miss():
    """u is half the torsion function of a 2 × 1 rectangle, plus sin(ky)·sinh(kx)/(2k·cosh k)."""
    k, odd = 20 * pi, np.arange(1, 50, 2)
    energy = 1 / 12 - 8 / pi**5 * (np.tanh(odd * pi) / odd**5).sum() + 1 / (2 * k) / 4
    row = cell(**AT_REST, forcing="1", neumann="x = 1", flux=f"sin({k}*y)/2", n=2)
    assert row["h1_error"] == approx((energy - row["energy"]) ** 0.5, rel=0.01)


def test_and_one_that_all_miss(monkeypatch):
    monkeypatch.setitem(references.MOST_UNKNOWNS, 2, 400)
    row = cell(**AT_REST, neumann="x = 1", flux="3 + sin(300 y)", n=4)
    assert "does not resolve q" in row["message"]


def test_a_reaction_whose_part_in_x_they_miss(monkeypatch):
    monkeypatch.setitem(references.MOST_UNKNOWNS, 1, 20)
    keys = AT_REST | {"mesh": "unit-interval", "n": 4, "end_time": 0.01, "dt": 0.005}
    messages = [cell(**keys, reaction=f"(9 + sin({k} x))(1 - u)")["message"] for k in (200, 2)]
    assert ["does not resolve g" in message for message in messages] == [True, False]


def test_a_weight_puts_no_detail_into_the_solution():
    keys = {"exact": "(1 + t) sin(pi x)", "mesh": "unit-interval", "n": 4, "end_time": 0.2}
    keys |= {"functional": {"name": "energy", "weight": "1 + sin(200 x)"}}
    true, found = (cell(**keys, reference=name) for name in ("exact", "refined"))
    assert (found["l2_error"], found["message"]) == (approx(true["l2_error"], rel=3e-3), "")
