"""a(s, t)."""

from math import cos, exp, pi, sin

import pytest
from pytest import approx
from support import cell, run

from kframework import Coefficient
from kframework_plugins.integrators import kframework_integrators

LAW = "(1 + s/4)*(2 + cos(5*t))"
WAVE = {"mesh": "unit-interval", "n": 4, "space": "p2", "exact": "x*(1 - x)*(2 + sin(3*t))"}
MODE = {"mesh": "unit-interval", "n": 2, "space": "sine", "initial": "sin(pi*x)", "end_time": 0.2}


@pytest.mark.parametrize("engine", ["modal", "sparse"])
@pytest.mark.sweep
def test_every_scheme_keeps_its_order(engine):
    """The space holds u, so that all of the error is in time."""
    schemes = [s for s in kframework_integrators() if s.name != "two-grid" and s.memory is not None]
    keys = {"end_time": 0.1, "dt": [0.1 / 32, 0.1 / 64], "errors": ["l2_error"]}
    frame = run(**WAVE, **keys, coefficient=LAW, integrator=schemes, engine=engine).frame
    finest = frame[frame["steps"] == 64]
    short = finest[~(finest["l2_time_rate"] > finest["time_order"] - 0.45)]
    assert short[["integrator", "l2_time_rate", "message"]].to_dict("records") == []


def test_modified_euler_takes_t_with_the_old_state():
    row = cell(**MODE, dt=0.1, coefficient="1 + 10*t", integrator="modified-euler")
    assert row["l2_norm"] == approx(0.5**0.5 / (1 + 0.1 * pi**2) / (1 + 0.2 * pi**2))


def test_adaptive_steps_find_a_pulse_of_a():
    pulse = "1 + 50*heaviside(t - 0.1)*heaviside(0.101 - t)"
    row = cell(**MODE, dt=0.2, coefficient=pulse, integrator="sdirk3", tolerance=1e-8)
    assert row["l2_norm"] == approx(0.5**0.5 * exp(-(pi**2) * 0.25), rel=1e-5)


def test_nothing_is_claimed_that_needs_a_steady_a():
    results = run(**MODE, forcing="1", dt=0.01, coefficient=LAW)
    assert results.equilibria.empty
    assert results.history[["lyapunov", "l2_bound", "energy_bound"]].isna().all(axis=None)
    last = results.history.iloc[-1]
    assert last["a"] == approx((1 + last["s"] / 4) * (2 + cos(1)))
    assert "a(s,t)" in results.latex()


def test_only_a_required_parameter_called_t_gets_the_time():
    class Moving(Coefficient):
        def __call__(self, s, t):
            return 2 + sin(t)

    def a(coefficient):
        return run(**MODE, coefficient=coefficient).history["a"].iloc[-1]

    assert a(Moving) == a(lambda s, t: 2 + sin(t)) == approx(2 + sin(0.2))
    assert a(lambda s, t=3: t) == a(lambda s, shift=3: shift) == 3


@pytest.mark.parametrize(
    ("solve", "message"),
    [
        (
            lambda system, k, u, t: system.solve(k * system.a(system.s(u, t)), system.mass(u)),
            "a(s, t)",
        ),
        (lambda system, k, u, t: system.solve_nonlocal(k, system.mass(u)), "rhs, t)"),
        (
            lambda system, k, u, t: system.solve(k * system.a(system.s(u, t), 0), system.mass(u)),
            "is not written for a(s, t)",
        ),
    ],
)
def test_a_scheme_that_leaves_t_out_fails(solve, message):
    def scheme(system, history, t, dt):
        return solve(system, dt, history[-1], t)

    frame = run(**MODE, integrator=scheme, coefficient=["1 + s", LAW]).frame
    assert list(frame["status"]) == ["ok", "failed"]
    assert message in frame["message"][1]
