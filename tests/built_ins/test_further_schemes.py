"""`sav`, `strang`, `imex-ars222` and `two-grid`, with what sets them apart."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import fsolve
from support import cell, run

SAV_1 = {"name": "sav", "theta": 1}


@pytest.mark.parametrize(
    ("scheme", "order"), [("sav", 2), (SAV_1, 1), ("strang", 2), ("imex-ars222", 2)], ids=str
)
def test_orders_with_a_reaction_and_boundary_data_that_move(scheme, order):
    # P2 holds u, and interpolates g(u), so that the errors are time errors alone.
    keys = {"mesh": "unit-interval", "space": "p2", "n": 2, "boundary": "exact", "neumann": "x = 1"}
    keys |= {"exact": "x (1 + sin(3t))", "reaction": "(1 + t) u (1 - u)", "end_time": 0.5}
    keys |= {"coefficient": "(1 + s)/50", "time_grid": "alternating", "dt": [1 / 80, 1 / 160]}
    assert run(**keys, integrator=scheme).frame["l2_time_rate"][1] == approx(order, abs=0.1)


def test_sav_keeps_its_order_where_the_mesh_is_far_finer_than_the_step():
    keys = {
        "mesh": "unit-interval",
        "space": "p2",
        "n": 200,
        "dt": [1 / 100, 1 / 200],
        "coefficient": "(1 + s)/10",
    }
    frame = run(**keys, exact="(2 + sin(3t)) x(1 - x)", integrator="sav").frame
    assert frame["h1_time_rate"][1] == approx(2, abs=0.05)


@pytest.mark.parametrize("dt", [1e-3, 0.3, 1e4])
@pytest.mark.parametrize(
    "keys",
    [
        {"coefficient": "1 + s^2"},
        {"coefficient": "0.1 + 1/(1 + s)", "reaction": "30(u - u^3)", "neumann": "x = 0"},
        {"coefficient": "2 + sin(s)", "reaction": "50 sin(u)", "boundary": "x"},
    ],
    ids=str,
)
def test_the_modified_energy_never_rises(keys, dt):
    keys = keys | {"mesh": "unit-interval", "n": 16, "initial": "x + sin(3 pi x)", "dt": dt}
    results = run(**keys, end_time=12 * dt, integrator=["sav", SAV_1], time_grid="alternating")
    assert set(results.frame["status"]) == {"ok"}
    for _, history in results.history.groupby("cell"):
        energies = np.array([history["lyapunov"].iloc[0], *history["modified_energy"][1:]])
        assert np.diff(energies).max() <= 1e-12 * np.abs(energies).max()


def test_the_modified_energy_is_the_true_one_at_small_steps():
    keys = {"mesh": "unit-interval", "initial": "sin(pi x)", "reaction": "30(u - u^3)"}
    history = run(**keys, end_time=0.02, dt=2e-4, integrator="sav").history[1:]
    assert list(history["modified_energy"]) == approx(list(history["lyapunov"]), abs=3e-3)


def test_two_grid_is_its_formula():
    """In finite differences, which is what lumping gives on an interval."""
    k, steps = 0.1, 5

    def differences(n):
        x = np.arange(1, n) / n
        return x, n**2 * (2 * np.eye(n - 1) - np.eye(n - 1, k=1) - np.eye(n - 1, k=-1))

    (x, fine), (y, coarse) = differences(10), differences(3)
    u, v = np.sin(np.pi * x), np.sin(np.pi * y)

    def residual(new, old):
        return new - old + k * (1 + new @ coarse @ new / 3) * coarse @ new - k * (3 - new**3)

    for _ in range(steps):
        v = fsolve(residual, v, args=v, xtol=1e-13)
        matrix = np.eye(9) + k * (1 + v @ coarse @ v / 3) * fine
        u = np.linalg.solve(matrix, u + k * (3 - np.interp(x, [0, *y, 1], [0, *v, 0]) ** 3))
    keys = {"mesh": "unit-interval", "n": 10, "space": "p1-lumped", "end_time": k * steps}
    keys |= {"initial": "sin(pi x)", "forcing": "3", "reaction": "-u^3", "dt": k}
    row = cell(**keys, quadrature={"reaction": "vertex"}, integrator="two-grid")
    assert (row["energy"], row["solves"]) == approx((u @ fine @ u / 10, steps), rel=1e-9)


def test_two_grid_follows_a_tolerance_with_boundary_data():
    keys = {"mesh": "unit-interval", "space": "p2", "n": 4, "boundary": "exact", "neumann": "x = 0"}
    keys |= {"exact": "(1 + exp(-((t - 0.5)/0.1)^2)) (x^2 + x)/3", "tolerance": 1e-3}
    # The coarse space holds u too, so that the scheme is nearly implicit Euler.
    two, one = (cell(**keys, integrator=name) for name in ("two-grid", "implicit-euler"))
    assert two["rejected_steps"] > 0
    assert two["max_l2_error"] == approx(one["max_l2_error"], rel=0.02)
