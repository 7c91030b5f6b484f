"""Runs in which rounding could grow, or decide the result."""

import numpy as np
import pytest
from pytest import approx
from support import cell

from kframework.linalg import pencil

LINE = {"mesh": "unit-interval"}
FRONT = {"initial": "exp(-400*x^2)", "reaction": "100*u*(1 - u)", "end_time": 0.6, "dt": 0.002}
FRONT |= {**LINE, "n": 200, "functional": "integral", "coefficient": 0.001}


@pytest.mark.parametrize(
    ("scheme", "mass"), [("modified-euler", 0.5059707), ("crank-nicolson", 0.5254387)]
)
@pytest.mark.sweep
def test_an_insulated_wall_does_not_seed_the_ground_ahead_of_a_front(scheme, mass):
    assert cell(**FRONT, neumann="all", integrator=scheme)["s"] == approx(mass, abs=1e-7)


@pytest.mark.parametrize(
    "keys",
    [
        {"reaction": "u - u^3", "n": 32, "dt": 0.005},
        {"space": "p3", "projection": "ritz", "n": 200, "dt": 0.002},
        {"reaction": "20*(u - u^3)", "n": 16, "dt": 0.01, "end_time": 6},  # it takes over
        {"initial": "cos(pi*x)", "neumann": "all", "dt": 0.01, "end_time": 6},
    ],
)
def test_noise_in_the_slowest_mode_is_warned_of(keys):
    keys = {"initial": "sin(2*pi*x)", "end_time": 3, "integrator": "linearized-bdf2"} | keys
    assert "may be noise" in cell(**LINE, **keys)["message"]
    assert cell(**LINE, **keys | {"end_time": 0.3})["message"] == ""


@pytest.mark.parametrize("scheme", ["exponential-euler", "etdrk2"])
@pytest.mark.parametrize("engine", ["modal", "sparse"])
def test_a_long_exponential_step_is_exact(scheme, engine):
    keys = {"initial": "x*(1 - x)*y*(1 - y)", "end_time": 16, "n": 16, "dt": 2, "coefficient": 1}
    row = cell(**keys, integrator=scheme, engine=engine)
    assert row["decay_rate"] == approx(row["lambda_1"], rel=1e-9) == approx(19.93, abs=5e-4)


@pytest.mark.parametrize("n", [8, 16])
def test_the_constants_of_a_spectral_basis_are_recognised(n):
    keys = {"initial": "1 + x^2", "neumann": "all", "projection": "ritz", "end_time": 0.5}
    row = cell(**keys, space="sine", n=n, coefficient=1, dt=0.05)
    assert (row["l2_norm"], row["lambda_1"]) == (approx(1.33334, abs=1e-5), 0)


@pytest.mark.parametrize(("height", "within"), [(1, 1e-12), (1e-4, 1e-7), (1e-6, 5e-4)])
def test_a_thin_strip_has_the_eigenvalue_of_its_length(height, within):
    keys = {"initial": "x*(1 - x)", "neumann": ["y = 0", f"y = {height}"], "coefficient": 1}
    row = cell(**keys, mesh={"name": "rectangle", "height": height}, n=4, space="q1")
    cosine = np.cos(np.pi / 4)
    assert row["lambda_1"] == approx(96 * (1 - cosine) / (2 + cosine), rel=within)
    assert ("rounding may be" in row["message"]) == (within > 1e-5)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("-20*tanh((u - 273.15)/0.1)", lambda u: -20 * np.tanh((u - 273.15) / 0.1)),
        ("-9*exp(-((u - 273.6)/0.1)^2)", lambda u: -9 * np.exp(-(((u - 273.6) / 0.1) ** 2))),
    ],
)
def test_a_python_reaction_has_its_formulas_slope_far_from_zero(formula, function):
    keys = {"initial": "273.15 + sin(pi*x)", "boundary": "273.15", "dt": 0.01, "end_time": 0.06}
    keys |= {**LINE, "n": 16, "integrator": "linearly-implicit-euler", "coefficient": 1}
    written, called = (cell(**keys, reaction=g)["energy"] for g in (formula, function))
    assert called == approx(written, rel=1e-6)


def test_a_python_coefficient_that_cancels_is_warned_of():
    keys = {
        **LINE,
        "initial": "sin(pi*x)",
        "end_time": 4,
        "dt": 0.01,
        "integrator": "modified-euler",
    }
    cancels = cell(**keys, coefficient=lambda s: 1 + (np.log(1 + s) / s if s else 1))
    sound = cell(**keys, coefficient=lambda s: 1 + (np.log1p(s) / s if s else 1))
    assert "a(s) is 0.5 times" in cancels["message"]
    assert sound["message"] == ""


@pytest.mark.sweep
@pytest.mark.parametrize("scheme", ["modified-euler", "implicit-euler", "linearly-implicit-euler"])
def test_sine_transforms_do_not_seed_it_either(scheme, monkeypatch):
    keys = {"initial": "exp(-400*((x - 0.1)^2 + (y - 0.1)^2))", "reaction": "100*(u - u^3)"}
    keys |= {"n": 32, "coefficient": 0.002, "end_time": 0.42, "dt": 0.006, "integrator": scheme}
    direct = cell(**keys)
    monkeypatch.setitem(pencil.SINES_PAY, 2, 0)
    assert cell(**keys)["energy"] == approx(direct["energy"], rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({"boundary": "1 - x"}, True),
        ({"initial": "1 + exp(-400*x^2)", "reaction": "100*sin(u - 1)", "neumann": "all"}, True),
        ({"boundary": "1 - x", "end_time": 0.1}, False),
        ({"boundary": "1 - x", "reaction": "100*u*(1 - u)*(u - 0.3)"}, False),
        ({"neumann": "all"}, False),
    ],
    ids=["boundary values", "shifted", "brief", "stable", "at zero"],
)
def test_ground_that_rounding_may_seed_is_warned_of(keys, warned):
    keys = FRONT | {"reaction": "100*(u - u^3)", "integrator": "modified-euler"} | keys
    assert ("rests in part of the domain" in cell(**keys)["message"]) == warned


def test_a_strong_sink_has_no_tails_to_keep():
    row = cell(**LINE, initial="1", neumann="all", reaction="-1e4*u")
    assert row["l2_norm"] == approx(1001.0**-10, rel=1e-9, abs=0)
