"""Adaptive steps against data and growth that their own samples do not show."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import ive
from support import cell

CONSTANT = {"mesh": "unit-interval", "n": 2, "neumann": "all", "coefficient": 1}  # u′ = f + g


@pytest.mark.parametrize("scheme", ["implicit-euler", "bdf2"])
def test_a_load_that_vanishes_at_every_trial_step(scheme):
    keys = {"initial": "0", "forcing": "sin(2*pi*t)*sin(pi*x)", "end_time": 4, "dt": 1}
    row = cell(**keys, mesh="unit-interval", n=32, coefficient=1, integrator=scheme, tolerance=1e-6)
    assert row["l2_norm"] == approx(0.03242, rel=2.5e-3)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"forcing": "sin(4*pi*t)^2"}, 1.5),
        ({"forcing": "1 + t + cos(8*pi*t)"}, 7.5),
        ({"forcing": "exp(-((t - 1.1)/0.09)^2)"}, 0.09 * np.pi**0.5),
        ({"flux": "sin(4*pi*t)^2/2", "functional": "integral"}, 1.5),
        ({"reaction": "u*sin(4*pi*t)^2", "initial": "1"}, np.exp(1.5)),
    ],
    ids=["square", "on a trend", "wide pulse", "flux", "reaction"],
)
def test_data_in_time_with_the_period_of_the_steps(keys, expected):
    keys = {"initial": "0", "functional": "integral", "end_time": 3, "dt": 3} | keys
    row = cell(**CONSTANT, **keys, integrator="crank-nicolson", tolerance=1e-4)
    assert row["s"] == approx(expected, rel=5e-3)


@pytest.mark.parametrize("scheme", ["sdirk3", "radau-iia", "gauss"])
def test_pulses_at_both_ends_of_the_run(scheme):
    keys = {"initial": "0", "forcing": "exp(-2000*sin(pi*t)^2)", "end_time": 3, "dt": 1}
    row = cell(**CONSTANT, **keys, integrator=scheme, tolerance=1e-7)
    assert row["l2_norm"] == approx(3 * ive(0, 1000), abs=2e-6)


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson", "sdirk3", "gauss"])
def test_a_python_function_that_switches_off(scheme):
    keys = {"initial": "0", "forcing": lambda t: float(t < 0.37), "dt": 1}
    row = cell(**CONSTANT, **keys, integrator=scheme, tolerance=1e-6)
    assert row["l2_norm"] == approx(0.37, abs=1e-5)


def test_negligible_data_cost_no_steps():
    keys = {"initial": "1", "integrator": "sdirk3", "tolerance": 1e-5, **CONSTANT, "dt": 0.5}
    plain = cell(**keys, forcing="cos(t)")
    more = cell(**keys, forcing="cos(t) + 1e-20*(sin(200*t) + exp(-1e6*(t - 0.3)^2))")
    assert (more["steps"], more["l2_norm"]) == (plain["steps"], approx(plain["l2_norm"], rel=1e-12))


LOGISTIC = 1 / (1 + (1e9 - 1) * np.exp(-20))  # 0.32667


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("keys", "expected", "within"),
    [
        ({"integrator": "modified-euler"}, LOGISTIC, 0.1),  # of order 1, over twenty e-folds
        ({"integrator": "sdirk3"}, LOGISTIC, 1e-3),
        ({}, LOGISTIC, 1e-3),
        ({"initial": "2 + 1e-9", "reaction": "(u - 2)*(3 - u)"}, 2 + LOGISTIC, 2e-4),
        ({"initial": "0", "forcing": "1e-9"}, LOGISTIC, 1e-3),
        ({"initial": "1e-9*(1 + 1e3*cos(pi*x))"}, LOGISTIC, 1e-3),
        ({"initial": "0.1", "reaction": "0.4*(t - 10)*u*(1 - u)"}, 0.1, 1e-3),
    ],
    ids=["euler", "sdirk3", "gauss", "shifted", "by a load", "hidden", "after a decay"],
)
def test_a_seed_far_below_the_tolerance_grows_rightly(keys, expected, within):
    keys = {"initial": "1e-9", "reaction": "u*(1 - u)", "integrator": "gauss"} | keys
    row = cell(**CONSTANT, **keys, end_time=20, dt=20, tolerance=1e-4)
    assert row["l2_norm"] == approx(expected, rel=within)


def test_a_stable_layer_keeps_long_steps():
    """∂g/∂u is 400 in it, but no mode grows."""
    keys = {"initial": "tanh(14*(x - 0.5))", "reaction": "400*(u - u^3)", "dt": 1, "end_time": 4}
    assert cell(**CONSTANT | {"n": 64}, **keys, integrator="sdirk3", tolerance=1e-4)["steps"] < 15
