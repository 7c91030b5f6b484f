"""Each bundled study makes its point. The paper's tables are in test_paper.py."""

from math import log

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_bvp, solve_ivp

import kframework
from kframework.study.bundled import bundled


def compare_schemes(frame, results):
    assert list(frame.query("n == 64")["l2_rate"]) == approx([1.2] * 3 + [1] * 3 + [2] * 3, abs=0.1)
    assert set(results.summary()["most_accurate"]) == {"crank-nicolson"}
    assert set(results.summary()["cheapest"]) == {"modified-euler"}


def compare_coefficients(frame, results):
    assert frame["l2_norm"].is_monotonic_decreasing
    assert list(frame["decay_rate"]) == approx(list(frame["lambda_1"]), rel=1e-4)


def time_orders(frame, results):
    finest = frame.query("steps == 320")
    assert list(finest["l2_time_rate"]) == approx([1, 1, 2, 2, 2, 2, 2, 3], abs=0.06)


def exponential_decay(frame, results):
    assert list(frame["decay_rate"]) == approx(
        [1, log(1 + frame["lambda_1"][1] / 1000) * 1000], rel=1e-4
    )


def paper_example_3(frame, results):
    assert frame["reference"][0] == "refined"
    assert frame["l2_rate"].iloc[-1] == approx(2, abs=0.15)


def attractor(frame, results):
    history, radius = results.history, frame["l2_radius"][0]
    assert history.query("t == 0")["l2_norm"].max() > 5 * radius
    assert history.query("t > 0.1")["l2_norm"].max() < radius
    assert (history["l2_norm"] <= history["l2_bound"] * (1 + 1e-12)).all()
    assert (history["energy"] <= history["energy_bound"] * (1 + 1e-12)).all()
    assert np.ptp(frame["l2_norm"]) < 1e-8


def bistable(frame, results):
    low, _, high = results.equilibria["energy"][:3]
    assert list(frame["energy"]) == approx([low, low, high, high, high], rel=1e-3)


def step_limit(frame, results):
    assert ["oscillates" in message for message in frame["message"]] == [False, False, True, False]


def rough_data(frame, results):
    undamped, damped = (part["l2_time_rate"].dropna() for _, part in frame.groupby("damping_steps"))
    assert undamped.max() < 0.8
    assert list(damped) == approx([2] * 3, abs=0.2)


def graded_steps(frame, results):
    rates = frame.query("steps == 512")["l2_time_rate"]
    assert list(rates) == approx([0.6, 1.2, 2] * 2, abs=0.1)


def one_solve_schemes(frame, results):
    assert ["oscillates" in message for message in frame["message"]] == [True] * 4 + [False]


def sav_large_steps(frame, results):
    assert frame["l2_error"][:3].min() > 5 * frame["l2_error"][3:].max()
    rises = results.history.groupby("cell")[["lyapunov", "modified_energy"]].diff()
    assert (
        rises["lyapunov"][results.history["t"] > 4].groupby(results.history["cell"]).max()[:3]
        > 0.05
    ).all()
    assert rises["modified_energy"].max() < 1e-14
    assert ["auxiliary" in message for message in frame["message"]] == [False] * 3 + [True] * 2


def two_grid(frame, results):
    one, two = (part.reset_index() for _, part in frame.groupby("integrator"))
    assert list(two["h1_error"]) == approx(list(one["h1_error"]), rel=0.04)
    assert (two["h1_rate"][2], two["l2_rate"][2]) == approx((1, 1), abs=0.15)
    assert (5 * two["solves"] < one["solves"]).all()


def compare_spaces(frame, results):
    finest = frame.query("n == 32").set_index("space")
    assert list(finest["h1_rate"]) == approx([1, 1, 1, 1.5], abs=0.1)
    assert finest["superclose_rate"]["q1"] == approx(2, abs=0.02)
    assert finest["superclose_rate"]["crouzeix-raviart"] == approx(1, abs=0.05)


def dg_and_differences(frame, results):
    p1, differences, dg, quadratic = (row for _, row in frame.query("n == 16").iterrows())
    assert [row["l2_rate"] for row in (p1, differences, dg, quadratic)] == approx(
        [2, 2, 2, 3], abs=0.1
    )
    assert [dg["dg_rate"], quadratic["dg_rate"]] == approx([1, 2], abs=0.05)
    assert (p1["dofs"], differences["dofs"], dg["dofs"]) == (15**2, 15**2, 6 * 16**2)
    assert p1["l2_error"] / 2 < dg["l2_error"] < p1["l2_error"]


def graded_corner(frame, results):
    rates = frame.query("n > 4")[["l2_rate", "h1_rate"]].to_numpy()
    gaps = np.abs(rates[:3] - [4 / 3, 2 / 3])
    assert (np.diff(gaps, axis=0) < 0).all()
    assert gaps[-1] == approx([0, 0], abs=0.04)
    assert rates[-1] == approx([2, 1], abs=0.05)


def cube(frame, results):
    assert frame.query("n == 12")[["l2_rate", "h1_rate"]].to_numpy() == approx(
        np.array([[2, 1], [3, 2]]), abs=0.1
    )


def compare_functionals(frame, results):
    by_functional = results.history.groupby("functional")
    assert list(by_functional["s"].min() < 0) == [False, True, False]  # energy, integral, l2
    assert list(by_functional["a"].min() < 0.8) == [False, True, False]
    assert by_functional["l2_norm"].max().idxmin() == "energy"


def chafee_infante(frame, results):
    def equilibrium(rate, humps):
        """‖u′‖² of the solution of −a u″ = λ(u − u³), by collocation on one hump."""

        def slopes(x, y, s):
            return [y[1], -rate * (y[0] - y[0] ** 3) / (1 + s[0] / 20), humps * y[1] ** 2]

        x = np.linspace(0, 1 / humps, 50)
        guess = [0.7 * np.sin(humps * np.pi * x), 2 * humps * np.cos(humps * np.pi * x), 5 * x]
        ends = lambda left, right, s: [left[0], right[0], left[2], right[2] - s[0]]  # noqa: E731
        return solve_bvp(slopes, ends, x, guess, p=[5.0], tol=1e-8, max_nodes=10_000).p[0]

    assert frame["l2_norm"][0] < 1e-8
    assert list(frame["energy"][1:]) == approx([equilibrium(25, 1), equilibrium(100, 1)], rel=1e-4)
    lingering = results.history.query("cell == 2 and 0.1 < t < 0.15")["energy"]
    assert list(lingering) == approx([equilibrium(100, 2)] * len(lingering), rel=2e-3)
    assert (results.history.groupby("cell")["lyapunov"].diff().dropna() < 1e-12).all()


def blow_up(frame, results):
    assert list(frame["blow_up_time"].notna()) == [False, False, True, True]
    assert frame["blow_up_time"][3] < frame["blow_up_time"][2]
    assert (results.history.query("cell < 2").groupby("cell")["l2_norm"].diff().dropna() < 0).all()


def fractional_orders(frame, results):
    finest = frame.query("steps == 1024")
    assert list(finest["time_order"]) == approx([0.4, 1.6, 0.6, 1.4, 0.8, 1.2])
    assert list(finest["max_l2_time_rate"]) == approx(list(finest["time_order"]), abs=0.05)
    assert "graded(r=1.5)" in results.latex()


def algebraic_decay(frame, results):
    assert list(frame["decay_power"][:3]) == approx([0.4, 0.6, 0.8], abs=0.03)
    assert list(frame["decay_rate"].notna()) == [False, False, False, True]
    k = results.history.query("cell == 3 and t >= 2.5")["step_size"].mean()  # of implicit Euler
    assert frame["decay_rate"][3] == approx(log(1 + k * frame["lambda_1"][3]) / k, rel=2e-3)


def conserved_mass(frame, results):
    plain, conserving = (part["mass"] for _, part in results.history.groupby("cell"))
    assert plain.iloc[-1] == approx(-1, abs=1e-4)
    assert np.ptp(conserving) < 1e-11
    assert frame["energy"][1] > 10


def pseudo_parabolic(frame, results):
    """Two sines stay two sines, whose amplitudes obey two ordinary equations."""
    squares = (np.pi * np.array([1, 8])) ** 2

    def rate(t, c, epsilon):
        return -(1 + squares @ c**2 / 40) * squares / (1 + epsilon * squares) * c

    for row in frame.itertuples():
        solved = solve_ivp(rate, (0, 0.2), [1, 1 / 4], args=[row.epsilon], rtol=1e-9, atol=1e-12)
        assert row.energy == approx(squares @ solved.y[:, -1] ** 2 / 2, rel=1e-5)
        assert row.lambda_1 == approx(np.pi**2 / (1 + row.epsilon * np.pi**2))
    ripples = frame["energy"] / (np.pi * frame["l2_norm"]) ** 2 - 1
    assert list(ripples > 0.1) == [False, False, True, True]


@pytest.mark.parametrize("name", [name for name in bundled() if "table" not in name])
@pytest.mark.sweep
def test_study(name):
    results = kframework.run(name, jobs=1)
    assert set(results.frame["status"]) == {"ok"}
    warned = "bistable", "step-limit", "rough-data", "one-solve-schemes", "graded-steps", "blow-up"
    assert results.frame["message"].any() == (name in (*warned, "sav-large-steps"))
    globals()[name.replace("-", "_")](results.frame, results)


def test_the_listing(cli):
    assert [line.split()[0] for line in cli("studies").out.splitlines()[2:]] == list(bundled())
