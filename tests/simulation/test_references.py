from math import cos, exp, isnan, pi, sin

import numpy as np
import pytest
from pytest import approx
from support import SINES, cell, run

from kframework.formulas.conditions import parse_condition
from kframework.plugin.registry import Registry
from kframework.simulation import references
from kframework.simulation.corners import CornersRefined, singular_corners
from kframework.simulation.dense_output import DenseOutput
from kframework.simulation.reference_scheme import ReferenceScheme
from kframework.testing import check_integrator
from kframework_plugins.spaces import P1


@pytest.mark.slow
def test_the_reference_tableau_has_order_four():
    assert "declared 4" in check_integrator(ReferenceScheme)[0]


def test_semidiscrete_errors_have_their_closed_form():
    n, dt = 8, 0.01
    eigenvalue = (2 * n * sin(pi / 2 / n)) ** 2
    keys = {"mesh": "unit-interval", "space": "p1-lumped", "n": n, "dt": dt, "end_time": 0.2}
    row = cell(
        initial="sin(pi x)",
        coefficient="1",
        integrator="crank-nicolson",
        reference="semidiscrete",
        **keys,
    )
    amplitude = abs(((2 - dt * eigenvalue) / (2 + dt * eigenvalue)) ** 20 - exp(-0.2 * eigenvalue))
    assert row["h1_error"] == approx(amplitude * (eigenvalue / 2) ** 0.5, rel=1e-5)


def test_the_reference_improves_even_where_its_tolerance_is_not_the_limit():
    # One mode, y′ + λy = 5 sin t. The loose tolerances all allow the longest substep.
    eigenvalue = (32 * sin(pi / 32)) ** 2
    y = 5 * (eigenvalue * sin(2) - cos(2) + exp(-2 * eigenvalue)) / (1 + eigenvalue**2)
    keys = {"mesh": "unit-interval", "space": "p1-lumped", "n": 16, "load": "vertex", "end_time": 2}
    keys |= {"coefficient": "1", "integrator": "sdirk3", "dt": 1 / 400, "reference": "semidiscrete"}
    row = cell(initial="0", forcing="5 sin(t) sin(pi x)", **keys)
    true = abs(row["energy"] ** 0.5 - y * (eigenvalue / 2) ** 0.5)
    assert row["h1_error"] == approx(true, rel=1e-3)


def test_the_largest_semidiscrete_error_settles_though_the_last_is_rounding():
    """y′ + λy = λ + t³e⁻⁴ᵗ from y = 1, to which it returns."""
    eigenvalue = (16 * sin(pi / 16)) ** 2
    keys = {"mesh": "unit-interval", "space": "p1-lumped", "load": "vertex", "coefficient": "1"}
    keys |= {"initial": "sin(pi x)", "forcing": f"({eigenvalue} + t^3 exp(-4t)) sin(pi x)"}
    results = run(**keys, end_time=10, dt=0.05, integrator="gauss", reference="semidiscrete")
    t, k = results.history["t"], eigenvalue - 4
    cubic = t**3 / k - 3 * t**2 / k**2 + 6 * t / k**3 - 6 / k**4
    y = 1 + cubic * np.exp(-4 * t) + 6 / k**4 * np.exp(-eigenvalue * t)
    true = (results.history["energy"] ** 0.5 - y * (eigenvalue / 2) ** 0.5).abs().max()
    assert results.frame["max_h1_error"][0] == approx(true, rel=1e-3)


def test_the_largest_refined_error_is_right_though_the_last_is_rounding():
    keys = {"exact": "300 + exp(-10t) sin(30t) cos(pi x)", "neumann": "all", "coefficient": "1"}
    keys |= {"mesh": "unit-interval", "space": "p2", "n": 16, "integrator": "gauss", "dt": 0.01}
    true, refined = (cell(**keys, end_time=3, reference=name) for name in ("exact", "refined"))
    assert refined["max_l2_error"] == approx(true["max_l2_error"], rel=1e-3)


class PlainP1(P1):
    name = "plain"

    def richer(self, dimension):
        return None


@pytest.mark.parametrize(
    ("keys", "tolerance"),
    [
        ({"exact": f"(1 + sin(3t)) {SINES}", "n": [4, 8]}, 0.005),
        ({"exact": f"(1 + sin(3t)) {SINES}", "n": [3], "space": "p2"}, 0.005),
        (
            {
                "exact": "sin(pi x) exp(x t)",
                "mesh": "unit-interval",
                "n": [5, 10],
                "space": PlainP1,
            },
            0.005,
        ),
        ({"exact": f"t {SINES} sin(pi z)", "mesh": "unit-cube", "n": [2]}, 0.02),
    ],
)
def test_refined_errors_are_the_true_errors(keys, tolerance):
    keys |= {"dt": "h^2/4", "end_time": 0.5}
    true, refined = (run(**keys, reference=name).frame for name in ("exact", "refined"))
    for error in ("l2_error", "h1_error"):
        assert list(refined[error]) == approx(list(true[error]), rel=tolerance)
    assert not refined["message"].any()


def test_the_reference_sees_a_pulse_that_the_cell_steps_over():
    keys = {"mesh": "unit-interval", "coefficient": "0.1", "reference": "semidiscrete", "dt": 0.5}
    row = cell(initial="0", forcing="100 exp(-((t - 0.73)/0.004)^2) sin(pi x)", **keys)
    assert row["l2_norm"] == 0
    assert row["l2_error"] == approx(
        0.4 * pi**0.5 * exp(-0.027 * row["lambda_1"]) / 2**0.5, rel=1e-3
    )


def test_it_says_where_a_reference_is_doubtful_or_too_large(monkeypatch):
    monkeypatch.setitem(references.MOST_UNKNOWNS, 2, 1000)
    keys = {
        "initial": "0",
        "forcing": "1",
        "mesh": "l-shape",
        "space": PlainP1,
        "reference": "refined",
    }
    doubtful, too_large = run(**keys, n=[4, 16], end_time=2).frame.to_dict("records")
    assert doubtful["status"] == too_large["status"] == "ok"
    assert "may bend this rate" in doubtful["message"]
    assert "too large to compute" in too_large["message"]
    assert isnan(too_large["l2_error"])


def test_cells_share_references_and_keep_their_bits(monkeypatch):
    computed, compute = [], references._Sequence._compute
    monkeypatch.setattr(
        references._Sequence, "_compute", lambda *a: computed.append(a[1].spec.n) or compute(*a)
    )
    keys = {"initial": f"{SINES}", "forcing": "9 cos(3t)", "reference": "refined"}
    together = run(**keys, n=[4, 8], dt=[0.1, 1 / 16, 0.03], integrator=["bdf2", "sdirk2"])
    assert computed == [4, 8, 16]
    alone = run(**keys, n=8, dt=0.03, integrator="sdirk2")
    assert list(alone.history["h1_error"]) == list(together.history.query("cell == 11")["h1_error"])


@pytest.mark.parametrize("grid", ["uniform", {"name": "graded", "r": 3}])
def test_errors_between_the_steps_of_a_reference(grid):
    """y′ + λy = 5·heaviside(t − 0.37), at every time of the cell."""
    eigenvalue = (16 * sin(pi / 16)) ** 2
    keys = {"mesh": "unit-interval", "space": "p1-lumped", "load": "vertex", "coefficient": "1"}
    keys |= {"initial": "sin(pi x)", "forcing": "5 heaviside(t - 0.37) sin(pi x)", "dt": 1 / 97}
    history = run(**keys, integrator="sdirk2", time_grid=grid, reference="semidiscrete").history
    t, after = history["t"], (history["t"] - 0.37).clip(lower=0)
    y = np.exp(-eigenvalue * t) + 5 * (1 - np.exp(-eigenvalue * after)) / eigenvalue
    true = (history["energy"] ** 0.5 - y * (eigenvalue / 2) ** 0.5).abs()
    assert list(history["h1_error"]) == approx(list(true), rel=1e-3, abs=1e-9)


def test_interpolation_keeps_clear_of_a_kink_that_nobody_announced():
    steps = np.union1d(np.linspace(0, 1, 41), 0.513 + np.outer([-1, 1], 0.4 ** np.arange(5, 20)))
    times, solution = np.linspace(0, 1, 301), lambda t: np.sin(3 * t) + np.abs(t - 0.513)
    found = DenseOutput(steps, solution(steps)[:, None], [])(times)
    assert found[:, 0] == approx(solution(times), abs=1e-8)


@pytest.mark.parametrize(
    ("mesh", "neumann", "corners"),
    [
        ("l-shape", [], [[0, 0]]),
        ("unit-square", ["y = 0 and x <= 0.5"], [[0.5, 0]]),
        ("disk", [], []),
    ],
)
def test_references_are_refined_at_singular_corners(mesh, neumann, corners):
    mesh, conditions = (
        Registry().find("mesh", mesh).cls(),
        [parse_condition(c, {}) for c in neumann],
    )
    plain, refined = mesh.build(4), CornersRefined(mesh, conditions).build(4)
    assert plain.points[singular_corners(plain, conditions)].tolist() == corners
    refined.check()
    assert refined.volumes.sum() == approx(plain.volumes.sum())
    assert refined.volumes.min() <= plain.volumes.min() / 4000 ** len(corners)


def test_refined_errors_at_a_corner_have_their_digits():
    """At the steady state, ‖∇(u − U)‖² = ‖∇u‖² − ‖∇U‖²; and ‖∇u‖² is a known number."""
    keys = {"mesh": "l-shape", "initial": "0", "forcing": "1", "coefficient": "1", "end_time": 4}
    row = cell(**keys, n=8, reference="refined")
    assert row["h1_error"] == approx((0.2140758036 - row["energy"]) ** 0.5, rel=4e-3)
