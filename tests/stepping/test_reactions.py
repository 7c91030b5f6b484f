"""Newton's method, the quadrature of a reaction, and blow-up."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import xlogy
from support import cell, run

from kframework.discrete.reaction import DiscreteReaction
from kframework.engines import ivp
from kframework.stepping.implicit import jacobian

IMPLICIT = ["implicit-euler", "bdf2", "bdf3", "sdirk2", "sdirk3", "radau-iia"]
CONSTANT = {"mesh": "unit-interval", "n": 2, "neumann": "all"}  # U then solves u′ = g(u)
LINE = {"mesh": "unit-interval", "coefficient": 1}


@pytest.mark.parametrize("start", [1e-9, -0.05, 0.5, 3])
@pytest.mark.parametrize("dt", [0.01, 1])
def test_an_implicit_step_takes_the_stable_root_on_its_own_side(start, dt):
    keys = {"initial": f"{start}", "reaction": "1000*u*(1 - u^2)", "functional": "integral"}
    root = brentq(lambda u: u - dt * 1000 * u * (1 - u * u) - abs(start), 0.6, 3, xtol=1e-14)
    assert cell(**CONSTANT, **keys, end_time=dt, dt=dt)["s"] == approx(np.sign(start) * root, 1e-11)


def test_short_steps_share_a_jacobian_and_keep_their_digits(monkeypatch):
    made, derivative = [], DiscreteReaction.derivative
    monkeypatch.setattr(
        DiscreteReaction, "derivative", lambda *given: made.append(1) or derivative(*given)
    )
    u, dt, steps = 0.1, 1 / 4000, 600
    keys = {"initial": f"{u}", "reaction": "20*u*(1 - u^2)", "functional": "integral"}
    row = cell(**CONSTANT, **keys, end_time=steps * dt, dt=dt, samples=2)
    for _ in range(steps):
        u = brentq(lambda v, u=u: v - dt * 20 * v * (1 - v * v) - u, 0, 1, xtol=1e-16, rtol=1e-15)
    assert row["s"] == approx(u, rel=1e-12)
    assert steps / 8 < len(made) < steps / 4


def test_a_shared_jacobian_does_not_hide_a_change_in_the_reaction():
    """U rises in a line, which is foreseen exactly, until it meets a stiff sink at 0.5."""
    keys = {"initial": "0", "reaction": "1 - 10000*max(u - 0.5, 0)", "functional": "integral"}
    u, dt = 0.0, 0.013
    for _ in range(40):
        u = u + dt if u + dt < 0.5 else (u + dt * 5001) / (1 + dt * 10000)
    assert cell(**CONSTANT, **keys, end_time=40 * dt, dt=dt)["s"] == approx(u, rel=1e-12)


@pytest.mark.parametrize("long", [False, True], ids=["general", "compiled"])
def test_nor_is_that_of_a_stiff_sink_kept_when_the_solution_leaves_it(long, monkeypatch):
    """Its moves would be so short that they pass for convergence."""
    if long:
        monkeypatch.setattr(ivp, "FEWEST_COMPILED", 0)
        monkeypatch.setattr(ivp, "WORTH_COMPILING", 0)
    keys = {"initial": "1", "reaction": "-1e10*max(u - 1, 0)", "forcing": "0.01 - t"}
    u, dt = 1.0, 1e-4
    for n in range(1, 301):
        free = u + dt * (0.01 - n * dt)
        u = free if free < 1 else 1 + (free - 1) / (1 + 1e10 * dt)
    row = cell(**LINE, **keys, n=4, neumann="all", end_time=300 * dt, dt=dt)
    assert row["l2_norm"] == approx(u, rel=1e-10)


@pytest.mark.parametrize("penalty", [1e6, 1e10, 1e13])
def test_a_short_move_across_the_end_of_a_stiff_sink_is_not_taken_for_convergence(penalty):
    keys = {"initial": "1", "reaction": f"-{penalty}*max(u - 1, 0)", "forcing": "sin(500*t)"}
    u, dt = 1.0, 1e-3
    for n in range(1, 11):
        free = u + dt * np.sin(500 * n * dt)
        u = free if free < 1 else 1 + (free - 1) / (1 + penalty * dt)
    row = cell(**LINE, **keys, n=4, neumann="all", end_time=10 * dt, dt=dt)
    assert row["l2_norm"] == approx(u, rel=1e-12)


def test_an_obstacle_has_the_solution_of_an_active_set_method():
    n, dt, penalty, gauss = 20, 1e-3, 1e6, 0.5 + np.array([-1, 1]) / 12**0.5
    points = ((np.arange(n)[:, None] + gauss) / n).ravel()
    hats = np.maximum(1 - np.abs(n * points[:, None] - np.arange(1, n)), 0)
    mass, u = hats.T @ hats / (2 * n), np.zeros(n - 1)
    stiffness = n * (2 * np.eye(n - 1) - np.eye(n - 1, k=1) - np.eye(n - 1, k=-1))
    for step in range(1, 161):
        rhs, before = mass @ u + dt * 30 * np.sin(20 * step * dt) / n, None
        while not np.array_equal(active := hats @ u > 0.2, before):
            weight, rows, before = dt * penalty / (2 * n), hats[active], active
            matrix = mass + dt * stiffness + weight * rows.T @ rows
            u = np.linalg.solve(matrix, rhs + weight * 0.2 * rows.sum(axis=0))
    keys = {"initial": "0", "reaction": f"-{penalty}*max(u - 0.2, 0)", "forcing": "30*sin(20*t)"}
    row = cell(**LINE, **keys, n=n, end_time=160 * dt, dt=dt, quadrature={"reaction": 3})
    assert row["l2_norm"] == approx((u @ mass @ u) ** 0.5, rel=1e-11)


@pytest.mark.parametrize("functional", ["energy", "l2"])
def test_allen_cahn_with_a_factor_of_a_thousand_settles_at_ordinary_steps(functional):
    keys = {"initial": "x*(1 - x)*y*(1 - y)*sin(x + 3*y)", "reaction": "1000*u*(1 - u^2)", "n": 6}
    keys |= {"coefficient": "1 + s/4", "functional": functional}
    resolved = cell(**keys, integrator="modified-euler", end_time=0.06, dt=2e-4)
    frame = run(**keys, integrator=IMPLICIT, end_time=0.4, dt=0.04).frame
    assert resolved["message"] == ""
    assert list(frame["energy"]) == approx([resolved["energy"]] * len(IMPLICIT), rel=1e-5)
    assert frame["message"].str.contains("may not resolve the reaction's growth").all()


@pytest.mark.parametrize("functional", ["energy", "l2", "integral"])
@pytest.mark.parametrize("restart", [50, 3], ids=["iterated", "factorised"])
def test_the_jacobian_is_exact(functional, restart, monkeypatch):
    monkeypatch.setitem(jacobian.EFFORT, "restart", restart)

    def probe(system, history, t, dt):
        u = history[-1]
        for c in (0.05, 0.03 + 0.04j):  # indefinite, and complex
            v = system.solve_jacobian(c, u, 0.3, rhs := system.slope(u, 0))
            for part, unit in ((v.real, 1), (v.imag, 1j)):
                h = 1e-5 / (1 + np.abs(part).max())
                ahead, behind = (system.slope(u + k * part, 0.3) for k in (h, -h))
                rhs = rhs - unit * (system.mass(part) - c * (ahead - behind) / (2 * h))
            system.count("misfit", np.abs(rhs).max() / np.abs(system.slope(u, 0)).max())
        return u

    probe.skip_trial = True
    keys = {"initial": "x + y", "boundary": "t*x", "reaction": "200*sin(u)*(1 + t*x)", "dt": 1}
    row = cell(**keys, n=6, functional=functional, coefficient="1 + s/5", integrator=probe)
    assert 0 < row["misfit"] < 1e-6


def test_a_python_function_gives_what_its_formula_gives():
    keys = {"exact": "(1 + t)*sin(pi*x)", "integrator": ["sdirk2", "linearly-implicit-euler"]}
    function, formula = (
        run(**LINE, **keys, reaction=g).frame["l2_error"]
        for g in (lambda u, x, t: np.exp(-u) * x * np.cos(t), "exp(-u)*x*cos(t)")
    )
    assert list(function) == approx(list(formula), rel=1e-8)


def test_the_default_rule_follows_a_jump_in_x_and_measures_one_in_u():
    keys = {**CONSTANT, "initial": "1", "integrator": "modified-euler", "functional": "integral"}
    row = cell(**keys, reaction="u*heaviside(x - 0.6180)", end_time=0.1)
    assert (row["s"], row["message"]) == (approx(1 + 0.1 * 0.382, rel=1e-9), "")
    keys |= {"initial": "x", "reaction": "heaviside(u - 0.6180)", "end_time": 0.1}
    assert "the quadrature of the reaction did not reach" in cell(**keys)["message"]
    row = cell(**keys, quadrature={"reaction": "vertex"})
    assert (row["s"], row["message"]) == (approx(0.5 + 0.1 * 0.25), "")


@pytest.mark.slow
def test_the_blow_up_time_is_that_of_an_independent_solver():
    n, ticks = 8, np.arange(1, 8) / 8
    laplacian = n * n * (np.eye(n - 1, k=1) + np.eye(n - 1, k=-1) - 2 * np.eye(n - 1))

    def in_rescaled_time(tau, y):
        """With dτ = (1 + Σu⁴) dt, the blow-up lies at τ = ∞."""
        u = y[1:]
        rate = (1 - u @ laplacian @ u / n) * laplacian @ u + u**5
        return np.append(1, rate) / (1 + (u**4).sum())

    start = np.append(0, 12 * np.sin(np.pi * ticks))
    expected = solve_ivp(in_rescaled_time, (0, 60), start, rtol=1e-10, atol=1e-20).y[0, -1]
    results = run(
        mesh="unit-interval",
        n=n,
        space="p1-lumped",
        quadrature={"reaction": "vertex"},
        initial="12*sin(pi*x)",
        reaction="abs(u)^4*u",
        integrator=["radau-iia", "linearized-bdf2"],
        tolerance=1e-5,
        reference="refined",
    )
    frame, last = results.frame, results.history.groupby("cell").tail(1)
    assert list(frame["blow_up_time"]) == [approx(expected, rel=2e-4), approx(expected, rel=5e-3)]
    assert set(frame["status"]) == {"ok"}
    assert frame["message"].str.contains("blows up at").all()
    assert frame[["l2_norm", "energy", "l2_error", "decay_rate"]].isna().all(axis=None)
    assert list(last["t"]) == list(frame["blow_up_time"])
    assert last["l2_norm"].min() > 1e3


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("initial", "reaction", "time"),
    [(0, "exp(u)", 1), (1e5, "u^3", 5e-11), (0, "1/(1 - u)", None), (1e150, "300*u", None)],
    ids=["logarithmic", "early", "bounded", "overflow"],
)
def test_only_an_unbounded_solution_in_finite_time_is_a_blow_up(initial, reaction, time):
    keys = {"initial": f"{initial}", "reaction": reaction, "coefficient": 1, "end_time": 2}
    row = run(**CONSTANT, **keys, integrator="sdirk3", tolerance=1e-3).frame.iloc[0]
    if time:
        assert row["blow_up_time"] == approx(time, rel=1e-2)
    else:
        assert (row["status"], np.isnan(row["blow_up_time"])) == ("failed", True)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"reaction": "u^3"}, "no stable solution, as happens near a blow-up"),
        ({"reaction": "u^3", "integrator": "radau-iia"}, "no stable solution"),
        ({"reaction": "log(u - 3)"}, "the reaction is undefined at u = "),
        ({"reaction": "u", "engine": "modal"}, "a reaction leads out of any small basis"),
    ],
)
def test_a_failure_gives_its_reason(keys, reason):
    row = run(**LINE, initial="9*sin(pi*x)", **keys).frame.iloc[0]
    assert row["status"] == "failed"
    assert reason in row["message"]


@pytest.mark.parametrize(
    ("keys", "time", "cause"),
    [  # u′ = log u reaches 0 at −li(½), and u′ = −1 reaches −½ at 1
        ({"reaction": "log(u)"}, 0.37867, "the implicit step has no stable solution, as happens "
         "near a blow-up or a singularity of g ("),
        ({"forcing": "-1", "coefficient": "0.5 + s"}, 1, "a(s) must be positive or zero"),
    ],
)  # fmt: skip
def test_adaptive_steps_that_fail_give_the_cause_first(keys, time, cause):
    keys |= {"initial": "0.5", "functional": "integral", "end_time": 2, "tolerance": 1e-3}
    when, reason = run(**CONSTANT, **keys, integrator="sdirk2").frame["message"][0].split(": ", 1)
    assert float(when.removeprefix("at t = ")) == approx(time, rel=1e-2)
    assert reason.startswith(cause)
    assert "give a tolerance" not in reason


def test_coupled_stages_give_up_soon_where_they_have_no_solution():
    keys = {"initial": "0", "reaction": "exp(u)", "coefficient": 1, "end_time": 0.99, "dt": 1}
    row = cell(**CONSTANT, **keys, integrator="radau-iia", tolerance=1e-3)
    assert row["l2_norm"] == approx(-np.log(1 - 0.99), rel=1e-2)
    assert row["solves"] < 1000


def test_a_sink_takes_the_whole_solution_in_finite_time():
    """u′ = −√u from 1 is (1 − t/2)² until t = 2."""
    keys = {"initial": "1", "reaction": "-sign(u)*sqrt(abs(u))", "end_time": 3}
    results = run(**CONSTANT, **keys, integrator="sdirk2")
    t, norm = results.history["t"], results.history["l2_norm"]
    assert list(norm) == approx(list((1 - t / 2).clip(0) ** 2), abs=1e-3)
    assert norm.iloc[-1] == 0
    assert np.isnan(results.frame["decay_rate"][0])


@pytest.mark.parametrize("g", ["u*log(abs(u))", "u*log(u^2)/2"])
def test_a_logarithmic_reaction_is_zero_at_zero(g):
    keys = {**CONSTANT, "initial": "0", "reaction": g, "integrator": "radau-iia", "dt": 0.05}
    ode = solve_ivp(lambda t, u: 1 + xlogy(u, u), (0, 0.5), [0.0], rtol=1e-9, atol=1e-12)
    assert cell(**keys, forcing="1", end_time=0.5)["l2_norm"] == approx(ode.y[0, -1], rel=1e-3)
    assert cell(**keys, end_time=0.1)["l2_norm"] == 0


def test_adaptive_steps_land_on_a_pulse_in_the_reaction():
    keys = {"initial": "1", "reaction": "u*exp(-((t - 0.437)/1e-4)^2)/1e-4", "tolerance": 1e-5}
    row = cell(**CONSTANT, **keys, integrator="sdirk3", dt=0.5)
    assert row["l2_norm"] == approx(np.exp(np.pi**0.5), rel=1e-4)


def test_stepping_through_a_blow_up_between_two_records_is_warned_of():
    keys = {"initial": "2", "reaction": "u^2", "coefficient": 1, "end_time": 0.7, "samples": 2}
    row = cell(**CONSTANT, **keys, integrator="linearly-implicit-euler")
    assert "may not resolve the reaction's growth" in row["message"]
