from math import exp, log, pi, sin, sqrt

import numpy as np
import pytest
import skfem
from brute import Brute
from pytest import approx
from scipy.optimize import brentq
from support import BASIC, SINES, cell, run

from kframework import DiagonallyImplicit
from kframework.plugin.registry import Registry
from kframework.stepping.small_systems import DiagonalSystem
from kframework.stepping.system import Equation
from kframework.testing import check_coefficient, check_integrator, check_mesh, check_space

REGISTRY = Registry()
SCHEMES = [
    *REGISTRY.names("integrator"),
    {"name": "theta", "theta": 0.75},
    {"name": "crank-nicolson", "damping_steps": 2},
]
BUMP = f"{SINES}*exp(-2*(x - t)**2)"


@pytest.mark.parametrize("scheme", [s for s in SCHEMES if s not in ("theta", "two-grid")], ids=str)
def test_every_scheme_matches_a_second_implementation(scheme):
    keys = {"exact": BUMP, "n": 4, "dt": 0.125, "coefficient": "1 + s/4", "load": 16}
    rows = [cell(**keys, integrator=scheme, engine=engine) for engine in ("sparse", "modal")]
    brute = Brute(BUMP, lambda s: 1 + s / 4, 4, skfem.ElementTriP1())
    expected = brute.run(rows[0]["integrator"], "interpolate", 1, 8)
    for row in rows:
        assert {name: row[name] for name in expected} == approx(expected, rel=1e-8)


@pytest.mark.parametrize("projection", ["interpolate", "l2", "ritz"])
@pytest.mark.parametrize(
    ("space", "element"), [("p2", skfem.ElementTriP2), ("p3", skfem.ElementTriP3)]
)
def test_projections_and_spaces_match_a_second_implementation(projection, space, element):
    row = cell(
        exact=BUMP, n=3, end_time=0.002, dt=0.001, space=space, projection=projection, load=16
    )
    expected = Brute(BUMP, lambda s: 1 + s, 3, element()).run(
        "implicit-euler", projection, 0.002, 2
    )
    assert {name: row[name] for name in expected} == approx(expected, rel=1e-7)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "scheme", [*SCHEMES, *({"name": "theta", "theta": v} for v in (0, 1e-9, 1))], ids=str
)
def test_every_integrator_passes_its_checks(scheme):
    order, engines, *rest, caputo, kernel = check_integrator(scheme)
    assert order.startswith("ok")
    assert engines.startswith("info" if scheme == "two-grid" else "ok")
    refused = ["functional" in line for line in rest[3:] if "it can take them" not in line]
    assert refused == [True] * 4 * (scheme == "sav")  # three functionals, and κ
    is_hereditary = scheme in ("l1", "l2-1sigma", "linearized-l1", "linearized-l2-1sigma")
    assert caputo.startswith("ok") == ("can take" in kernel) == is_hereditary


@pytest.mark.sweep
@pytest.mark.parametrize("name", sorted(set(REGISTRY.names("space")) - {"scikit-fem", "dg"}))
def test_every_space_shows_its_orders(name):
    """Those two have tests of their own."""
    orders = [line for line in check_space(name) if "observed" in line]
    assert len(orders) == (
        3 if name in ("p1", "p1-lumped", "p2", "sine", "finite-differences") else 2
    )


@pytest.mark.parametrize("mesh", sorted(set(REGISTRY.names("mesh")) - {"file"}))
def test_every_mesh_passes_its_checks(mesh):
    assert all(line.startswith("ok") for line in check_mesh(mesh))


@pytest.mark.parametrize(
    ("plugin", "formula"),
    [
        ({"name": "kirchhoff"}, "1 + s"),
        ({"name": "constant", "value": 3}, "3"),
        ({"name": "affine", "alpha": 2, "beta": 3}, "2 + 3s"),
        ({"name": "power", "p": 1.5}, "(1 + s)^1.5"),
        ({"name": "saturating", "alpha": 2, "beta": 3}, "2 + 3s/(1 + s)"),
        ({"name": "oscillating", "alpha": 3, "beta": 2, "omega": 0.5}, "3 + 2 sin(s/2)"),
    ],
    ids=str,
)
def test_every_coefficient_is_its_formula(plugin, formula):
    check_coefficient(plugin)
    energies = run(initial=SINES, forcing="20", coefficient=[plugin, formula]).frame["energy"]
    assert energies[0] == approx(energies[1], rel=1e-10)


def test_orders_in_time_against_the_exact_solution():
    # u is in the space, so there is no space error.
    keys = {"mesh": "unit-interval", "space": "p2", "n": 2, "dt": [1 / 200, 1 / 400]}
    frame = run(exact="(2 + sin(3t)) x(1 - x)", integrator=BASIC, **keys).frame
    for rate in ("l2_time_rate", "h1_time_rate"):
        assert list(frame[rate].dropna()) == approx([1, 1, 2], abs=0.02)


def test_rates_use_the_real_ratio_of_h_and_keep_their_sign():
    frame = run(exact=f"t {SINES}", n=[12, 8, 20], dt=0.5).frame
    errors = frame["l2_error"]
    assert list(frame["n"]) == [8, 12, 20]
    assert frame["l2_rate"][2] == approx(log(errors[1] / errors[2]) / log(20 / 12))
    assert list(frame["l2_rate"][1:]) == approx([2, 2], abs=0.05)
    growing = run(
        exact=f"t {SINES}", n=[8, 16], dt="h", integrator="modified-euler", coefficient="1 + s^2"
    )
    assert growing.frame["l2_rate"][1] < -4


class RungeKutta4(DiagonallyImplicit):
    name, order = "rk4", 4
    A = ((0,), (0.5, 0), (0, 0.5, 0), (0, 0, 1, 0))
    b = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class Crouzeix(DiagonallyImplicit):
    name, order = "crouzeix", 3
    A = ((0.5 + sqrt(3) / 6, 0), (-sqrt(3) / 3, 0.5 + sqrt(3) / 6))
    b = (0.5, 0.5)


class Trapezoid(DiagonallyImplicit):
    name, order = "trapezoid", 2
    A = ((0, 0), (0.5, 0.5))
    b = (0.5, 0.5)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("scheme", "stiff"),
    [(RungeKutta4, "k·a·λ = 2.79"), (Crouzeix, "factor 0.73"), (Trapezoid, "not damped")],
)
def test_a_tableau_alone_makes_a_scheme(scheme, stiff):
    assert stiff in check_integrator(scheme)[3]


@pytest.mark.parametrize("engine", ["sparse", "modal"])
@pytest.mark.parametrize(
    ("formula", "a"), [("1 + s", lambda s: 1 + s), ("1 + s^3", lambda s: 1 + s**3), ("exp(s)", exp)]
)
def test_the_nonlocal_solve_converges_for_large_data_and_steps(engine, formula, a):
    # sin πx is an eigenvector, so one step is a scalar equation.
    n, amplitude = 8, 1e12
    eigenvalue = (2 * n * sin(pi / 2 / n)) ** 2
    s0 = eigenvalue * amplitude**2 / 2
    x = brentq(
        lambda x: x + 2 * log(1 + 0.5 * eigenvalue * a(exp(x))) - log(s0), -9, 5 if a is exp else 60
    )
    keys = {"mesh": "unit-interval", "space": "p1-lumped", "n": n, "end_time": 0.5, "dt": 0.5}
    row = cell(initial=f"{amplitude} sin(pi x)", coefficient=formula, engine=engine, **keys)
    assert a(row["energy"]) > 1e7
    assert row["energy"] == approx(exp(x), rel=1e-10)


@pytest.mark.parametrize("start", np.geomspace(0.5, 400, 40).tolist())
def test_of_several_roots_the_next_one_from_the_last_is_taken(start):
    def a(s):
        return 2 + sin(s)

    system = DiagonalSystem(np.ones(1), Equation(a, None), np.array([sqrt(start)]))
    found = system.energy(system.solve_nonlocal(5, np.array([100.0])))
    path = np.linspace(start, found, 20_000)[:-1]
    assert found * (1 + 5 * a(found)) ** 2 == approx(1e4, rel=1e-9)
    assert len(set(np.sign(path * (1 + 5 * (2 + np.sin(path))) ** 2 - 1e4))) == 1


@pytest.mark.parametrize("engine", ["auto", "sparse", "modal"])
@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (
            {"coefficient": "1 - s", "forcing": "40t", "integrator": "modified-euler"},
            "must be positive",
        ),
        ({"coefficient": "1 - s", "forcing": "40t"}, "must be positive"),
        ({"coefficient": "1 + 99 heaviside(s - 0.1)", "forcing": "9"}, "no solution"),
        ({"forcing": "exp(700 t)", "coefficient": "1"}, "overflow"),
        ({"forcing": "1/(t - 0.5)"}, "infinite or undefined"),
        ({"coefficient": lambda s: 1 if s < 1 else [][0], "forcing": "40t"}, "IndexError"),
    ],
)
def test_a_failing_cell_says_why_and_when(engine, keys, reason):
    (row,) = run(initial="0", engine=engine, **keys).frame.to_dict("records")
    assert row["status"] == "failed"
    assert reason in row["message"]
    assert "at t = 0." in row["message"]


def test_the_other_cells_finish():
    frame = run(exact=f"t {SINES}", n=[4, 8], coefficient=["1 - s", "1 + s"]).frame
    assert list(frame["status"]) == ["failed", "failed", "ok", "ok"]
    assert list(frame["l2_error"].isna()) == [True, True, False, False]
    assert list(frame["dofs"]) == [9, 49, 9, 49]
