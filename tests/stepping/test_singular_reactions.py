"""Poles and jumps of g, growth that has a bound, and extinction."""

import re

import numpy as np
import pytest
from pytest import approx
from support import cell, run

LINE = {"mesh": "unit-interval", "coefficient": 1}
CONSTANT = {**LINE, "n": 2, "neumann": "all"}  # U then solves u′ = g(u)


def failure(**keys):
    """Its time and its message."""
    row = run(**keys).frame.iloc[0]
    assert (row["status"], np.isnan(row["blow_up_time"])) == ("failed", True)
    return float(re.match(r"at t = ([\d.e-]+)", row["message"])[1]), row["message"]


@pytest.mark.parametrize("scheme", ["implicit-euler", "modified-euler", "etdrk2"])
@pytest.mark.parametrize("steps", [{"dt": 0.002}, {"dt": 0.01, "tolerance": 1e-4}])
@pytest.mark.sweep
def test_quenching_ends_every_scheme(scheme, steps):
    keys = {"initial": "1", "boundary": "1", "reaction": "-3/u", "end_time": 2, "n": 32}
    t, message = failure(**LINE, **keys, **steps, integrator=scheme)
    assert t == approx(0.384, abs=0.015)
    assert scheme == "implicit-euler" or "pole of the reaction, at u = 0" in message


@pytest.mark.parametrize(
    ("reaction", "time", "pole"),
    [
        ("1/(1 - u)", 1 / 2, 1),
        ("1/(1 - 2*u + u^2)", 1 / 3, 1),
        (lambda u: 1 / (1 - u) ** 2, 1 / 3, 1),
        ("1/sqrt(abs(1 - u))", 2 / 3, 1),
        ("1 + tan(u)^2", np.pi / 4, np.pi / 2),
        ("1 + 1e-4/(0.2505 + t/2 - u)^2", 0.5, 0.5),
    ],
    ids=["simple", "expanded", "function", "root", "tan", "weak and moving"],
)
def test_fixed_steps_do_not_cross_a_pole(reaction, time, pole):
    keys = {"initial": "0", "reaction": reaction, "integrator": "modified-euler", "dt": 0.004}
    t, message = failure(**CONSTANT, **keys)
    assert t == approx(time, abs=0.05)
    assert float(message.rpartition("at u = ")[2]) == approx(pole, abs=0.02)


@pytest.mark.parametrize(
    "reaction",
    ["sin(u)/u", "(1 - cos(u))/u^2", "u/abs(u)^0.5", "1e-6/(1e-6 + u^2)", lambda u: np.sin(9 * u)],
)
def test_what_only_looks_like_a_pole_is_passed(reaction):
    keys = {"initial": "-0.5", "forcing": "2", "reaction": reaction, "functional": "integral"}
    assert cell(**CONSTANT, **keys, integrator="modified-euler", dt=0.013)["s"] > 0.5


@pytest.mark.parametrize(
    "keys",
    [
        {"integrator": "sdirk2", "tolerance": 1e-4},
        {"integrator": "modified-euler", "tolerance": 1e-7, "initial": "0.51*sin(pi*x)"},
        {"integrator": "implicit-euler", "reaction": lambda u: 10.0 * (u < 0.5)},
    ],
)
def test_a_jump_that_u_sticks_at_is_named(keys):
    keys = {"initial": "sin(pi*x)", "reaction": "10*heaviside(0.5 - u)", "n": 16, "dt": 0.05} | keys
    assert "sticks at the jump of the reaction at u = 0.5;" in failure(**LINE, **keys)[1]


@pytest.mark.parametrize("scheme", ["implicit-euler", "radau-iia"])
def test_a_jump_that_u_passes_is_followed(scheme):
    keys = {"initial": "0", "reaction": "1 + heaviside(0.5 - u)", "tolerance": 1e-6}
    assert cell(**CONSTANT, **keys, integrator=scheme)["l2_norm"] == approx(1.25, abs=2e-5)


@pytest.mark.sweep
@pytest.mark.parametrize("reaction", ["5*exp(u/(1 + 0.02*u))", "u^3 + 1 - 1e-40*u^5"])
def test_growth_that_ends_beyond_the_steps_reach_is_no_blow_up(reaction):
    keys = {"initial": "0", "reaction": reaction, "end_time": 2, "tolerance": 1e-3}
    assert "collapsed" in failure(**CONSTANT, **keys, integrator="sdirk3")[1]


def test_a_reaction_that_is_singular_in_time_blows_up():
    keys = {"initial": "1", "reaction": "u/abs(0.37 - t)", "tolerance": 1e-3}
    assert cell(**CONSTANT, **keys, integrator="sdirk3")["blow_up_time"] == approx(0.37)


@pytest.mark.parametrize(
    ("keys", "schemes"),
    [
        (
            {"coefficient": "s^(-1/3)", "functional": "l2", "dt": 0.001, "n": 32},
            ["crank-nicolson", "linearized-crank-nicolson"],
        ),
        ({"reaction": "-5*sign(u)*sqrt(abs(u))", "dt": 0.01}, ["modified-euler"]),
    ],
)
def test_a_missed_extinction_has_no_decay_rate(keys, schemes):
    keys = LINE | {"initial": "sin(pi*x)", "integrator": schemes} | keys
    gone, alive = (run(**keys, end_time=end).frame for end in (0.3, 0.11))
    assert gone["decay_rate"].isna().all()
    assert gone["message"].str.contains("has missed the extinction").all()
    assert (alive["decay_rate"] > 0).all()
    assert not alive["message"].str.contains("extinction").any()


@pytest.mark.parametrize(("dt", "helps"), [(0.4, True), (2, False)])
def test_shorter_steps_are_advised_only_if_they_get_further(dt, helps):
    """u′ = u² from 1 blows up at t = 1, and implicit Euler has no solution once dt·u > 1/4."""
    _, message = failure(**CONSTANT, initial="1", reaction="u^2", dt=dt, end_time=2)
    assert ("take a smaller dt" in message, "also with dt/8" in message) == (helps, not helps)
