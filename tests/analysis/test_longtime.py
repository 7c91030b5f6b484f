from math import log, pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import BASIC, SINES, cell, run

from kframework.analysis.equilibria import equilibria
from kframework.analysis.long_time import antiderivative

BISTABLE = "0.1 + 1/(1 + s^2)"


@pytest.mark.parametrize(("coefficient", "at_rest"), [("1 + s", 1), ("3 + sin(s)", 3)])
def test_implicit_euler_decays_at_its_discrete_rate(coefficient, at_rest):
    row = cell(initial="x(1 - x) y(1 - y) sin(x + y)", coefficient=coefficient, dt=0.01, end_time=2)
    assert row["decay_rate"] == approx(log(1 + 0.01 * at_rest * row["lambda_1"]) / 0.01, rel=1e-8)


def test_in_example_1_solution_and_error_decay_at_rate_1():
    results = run(
        exact="x(1 - x) y(1 - y) exp(-t)", end_time=20, dt=0.01, integrator="modified-euler"
    )
    late = results.history.query("t > 10")
    assert results.frame["decay_rate"][0] == approx(1, abs=1e-6)
    for error in ("l2_error", "h1_error"):
        assert -np.polyfit(late["t"], np.log(late[error]), 1)[0] == approx(1, abs=1e-6)


def test_errors_stay_bounded_to_t_100():
    results = run(
        exact=f"sin(pi t/5) {SINES}", end_time=100, dt=0.02, integrator=BASIC, samples=1001
    )
    for _, history in results.history.groupby("cell"):
        periods = (
            history.iloc[1:][["l2_error", "h1_error"]].to_numpy().reshape(10, 100, 2).max(axis=1)
        )
        assert periods[2:] == approx(np.tile(periods[1], (8, 1)), rel=1e-6)
        assert periods.max() < 0.5


@settings(max_examples=25)
@given(
    scheme=st.sampled_from(BASIC[:2]),
    m=st.sampled_from([0.1, 1, 3]),
    excess=st.sampled_from(["0", "s", "s^2", "1 + sin(s)"]),
    amplitude=st.sampled_from([0, 0.1, 10]),
    supply=st.sampled_from([0, 1, 100]),
    k=st.sampled_from([1e-3, 0.05, 2]),
)
def test_the_discrete_a_priori_bounds(scheme, m, excess, amplitude, supply, k):
    results = run(
        initial=f"{amplitude} x y (1 - y) sin(3 pi x)",
        forcing=f"{supply} cos(3t) {SINES}",
        coefficient=f"{m} + {excess}",
        integrator=scheme,
        dt=k,
        end_time=20 * k,
    )
    history, lowest = results.history, results.frame["lambda_1"][0]
    f2 = (supply * np.cos(3 * history["t"].to_numpy()[1:])) ** 2 / 4
    l2, h1 = history["l2_norm"].to_numpy() ** 2, history["energy"].to_numpy()
    assert ((1 + k * m * lowest) * l2[1:] <= l2[:-1] + k * f2 / (m * lowest)).all()
    assert ((1 + k * m * lowest) * h1[1:] <= h1[:-1] + k * f2 / m).all()


def test_the_bounds_drawn_are_the_papers():
    results = run(
        initial=f"4 {SINES}", forcing="10 sin(pi t)", dt=0.01, coefficient=["1 + s", "1.2 - s/1000"]
    )
    row, history = results.frame.iloc[0], results.history.query("cell == 0")
    lowest, alpha = row["lambda_1"], row["lambda_1"] / 2
    left = np.exp(-2 * alpha * history["t"])
    assert row["load_norm"] == approx(10)
    assert (row["l2_radius"], row["h1_radius"]) == approx(
        (10 / (alpha * lowest) ** 0.5, 10 / alpha**0.5)
    )
    assert np.allclose(
        history["l2_bound"] ** 2,
        left * history["l2_norm"][0] ** 2 + 100 / (2 * alpha * lowest) * (1 - left),
    )
    assert np.allclose(
        history["energy_bound"], left * history["energy"][0] + 100 / (2 * alpha) * (1 - left)
    )
    assert results.history.query("cell == 1")["l2_bound"].isna().all()  # a < 1 for large s


def test_the_lyapunov_energy():
    results = run(initial=f"2 {SINES}", forcing="30", dt=0.01, solutions="all")
    history, solution = results.history, results.solution(0)
    s, work = (
        history["energy"],
        30 * solution.values.sum(axis=1) / 64,
    )  # each hat has the integral h²
    assert np.allclose(history["a"], 1 + s)
    assert np.allclose(history["lyapunov"], (s + s * s / 2) / 2 - work, rtol=1e-10)
    assert (np.diff(history["lyapunov"]) < 1e-12).all()


def test_the_antiderivative_of_awkward_coefficients():
    s = np.array([300, 0, 1e-9, 2.5])
    assert antiderivative(lambda s: 2 + np.sin(s), s) == approx(2 * s + 1 - np.cos(s), rel=1e-9)
    assert antiderivative(lambda s: s**0.5, s) == approx(s**1.5 / 1.5, rel=1e-9)
    assert antiderivative(lambda s: 1 / (1 + s * s), np.array([1e6])) == approx(pi / 2 - 1e-6)


def test_three_equilibria():
    results = run(
        initial="0",
        forcing="3",
        coefficient=BISTABLE,
        space="p2",
        n=[8, 48],
        integrator=BASIC[:2],
        end_time=0.1,
    )
    table = results.equilibria
    assert list(table["n"]) == [8] * 3 + [48] * 3  # once, not for each scheme
    assert list(table["stable"]) == [True, False, True] * 2
    assert list(table["energy"][3:]) == approx([0.30802, 1.18132, 30.9816], rel=2e-5)
    assert (table["searched_from"] < 1e-12).all() and (table["searched_to"] >= 1e12).all()


def test_a_run_ends_at_an_equilibrium_and_a_varying_load_has_none():
    results = run(initial="0", forcing="30", end_time=3)
    assert results.equilibria["energy"].item() == approx(results.frame["energy"][0], rel=1e-9)
    assert results.equilibria["l2_norm"].item() == approx(results.frame["l2_norm"][0], rel=1e-9)
    assert list(run(initial=SINES).equilibria["energy"]) == [0]
    assert run(initial="0", forcing="t").equilibria.empty


def test_equilibria_that_are_many_or_close():
    s = np.linspace(100, 1100, 2_000_000)
    expected = np.count_nonzero(np.diff(s * (2 + np.sin(s)) ** 2 > 1000))
    assert len(equilibria(lambda s: 2 + np.sin(s), 1000, abs)) == expected
    # s/(1 + s)² peaks at 1/4, and takes the value 1/4 − ε at 1 ± 4√ε.
    pair = equilibria(lambda s: 1 / (1 + s), 0.25 - 1e-12, abs)
    assert [root["energy"] - 1 for root in pair] == approx([-4e-6, 4e-6], rel=1e-3)


def test_a_state_at_rest_has_no_decay_rate_made_of_rounding():
    assert cell(initial="0", forcing="1", end_time=20, dt=0.5)["decay_rate"] == 0
