"""Time grids, adaptive steps, and the trial that a scheme must pass before it meets them."""

import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import SINES, assert_same, cell, run, write

import kframework
from kframework import InputError, Integrator, TimeGrid
from kframework.plugin.registry import Registry
from kframework.testing import check_time_grid

SCHEMES = Registry().names("integrator")
# P2 holds this u, so its errors are time errors alone.
EXACT_IN_SPACE = {"mesh": "unit-interval", "space": "p2", "n": 2, "coefficient": "0.1 + s/10"}
SMOOTH = EXACT_IN_SPACE | {"exact": "(2 + sin(3t)) x(1 - x)"}
PULSE = EXACT_IN_SPACE | {"exact": "(1 + 20 exp(-((t - 0.6)/0.01)^2)) x(1 - x)"}


@pytest.mark.sweep
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_built_in_keeps_its_order(scheme):
    grids = ["uniform", "graded", {"name": "alternating", "ratio": 2}]
    frame = run(**SMOOTH, integrator=scheme, time_grid=grids, dt=["1/100", "1/200"]).frame
    assert list(frame["l2_time_rate"].dropna()) == approx([frame["time_order"][0]] * 3, abs=0.15)


@pytest.mark.parametrize(("name", "order"), [("radau-iia", 5), ("gauss", 6)])
def test_three_stages(name, order):
    frame = run(**SMOOTH, integrator={"name": name, "stages": 3}, dt=["1/10", "1/20"]).frame
    assert frame["l2_time_rate"][1] == approx(order, abs=0.15)


def test_the_times_of_the_grids():
    graded, alternating = (
        run(**SMOOTH, time_grid=name, dt=0.4, end_time=2) for name in ("graded", "alternating")
    )
    assert list(graded.history["t"]) == approx([2 * (n / 5) ** 2 for n in range(6)])
    assert list(alternating.history["step_size"][1:]) == approx(np.array([2, 4, 2, 4, 2]) / 7)
    assert (graded.frame["dt"][0], graded.frame["steps"][0]) == (0.4, 5)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (lambda end, steps: np.linspace(0, end, steps), "times, not the shape"),
        (lambda end, steps: np.linspace(0, 2 * end, steps + 1), "must run from 0"),
        (lambda end, steps: np.r_[np.zeros(steps), end], "must rise"),
    ],
)
def test_a_faulty_grid(times, message):
    grid = type("Faulty", (TimeGrid,), {"times": staticmethod(times)})
    assert message in run(**SMOOTH, time_grid=grid).frame["message"][0]
    with pytest.raises(AssertionError, match=message):
        check_time_grid(grid)


def test_a_new_grid_from_the_command_line(cli):
    assert cli("new", "time-grid", "growing").status == 0
    assert "passed" in cli("check", "growing", "--plugin", "growing.py").out
    study = write("s.toml", time_grid='["uniform", "growing"]')
    assert "growing" in cli("run", study, "--plugin", "growing.py", "--no-report").out


class EqualBdf2(Integrator):
    name, order, memory = "equal-bdf2", 2, 2

    def step(self, system, history, t, dt):
        u = history[-1]
        k, known = (dt, u) if len(history) == 1 else (2 * dt / 3, (4 * u - history[0]) / 3)
        return system.solve_nonlocal(k, system.mass(known) + k * system.load(t + dt))


class EqualExtrapolation(Integrator):
    name, memory = "equal-extrapolation", 2

    def step(self, system, history, t, dt):
        u = history[-1]
        rhs = system.mass(u) + dt / 2 * system.load(t + dt / 2)
        a = system.a(system.energy(1.5 * u - 0.5 * history[0]))
        return 2 * system.solve(dt / 2 * a, rhs) - u


class OwnClock(Integrator):
    name, steps = "own-clock", 0

    def step(self, system, history, t, dt):
        self.steps += 1
        return system.solve_nonlocal(
            dt, system.mass(history[-1]) + dt * system.load(self.steps * dt)
        )


@pytest.mark.parametrize("keys", [{"time_grid": "graded"}, {"tolerance": 1e-4}])
@pytest.mark.parametrize("scheme", [EqualBdf2, EqualExtrapolation, OwnClock])
@pytest.mark.sweep
def test_a_scheme_for_equal_steps_gives_no_row_on_others(scheme, keys):
    row = run(**SMOOTH, **keys, integrator=scheme).frame.iloc[0]
    assert (row["status"], "history.times" in row["message"]) == ("failed", True)
    cell(**SMOOTH, integrator=scheme)
    cell(**SMOOTH, time_grid={"name": "graded", "r": 1}, integrator=scheme)


def test_the_trial_may_be_waived_and_check_tells_its_result(cli):
    waived = type("Waived", (EqualBdf2,), {"skip_trial": True})
    cell(**SMOOTH, time_grid="alternating", integrator=waived)
    assert "such cells will fail" in kframework.testing.check_integrator(EqualBdf2)[5]
    assert "it can take them" in cli("check", "bdf3").out


class Bdf2WithNotes(Integrator):
    """It keeps the older state and step for itself, and checks that it sees no rejected one."""

    name, order = "with-notes", 2

    def __init__(self):
        self.past = []

    def step(self, system, history, t, dt):
        u, k, known = history[-1], dt, history[-1]
        if self.past:
            older, then, before = self.past.pop()
            assert then + before == approx(t, rel=1e-12)
            w = dt / before
            k, known = dt * (1 + w) / (1 + 2 * w), ((1 + w) ** 2 * u - w * w * older) / (1 + 2 * w)
        self.past.append((u, t, dt))
        return system.solve_implicit(k, system.mass(known), t + dt)


def test_a_rejected_step_leaves_no_trace():
    row = cell(**PULSE, integrator=Bdf2WithNotes, tolerance=1e-6)
    assert row["rejected_steps"] > 3
    assert row["max_l2_error"] < 1e-3


@pytest.mark.sweep
@pytest.mark.parametrize("scheme", [s for s in SCHEMES if not re.search("two-grid|l1|l2-", s)])
def test_every_built_in_meets_a_tolerance_on_both_engines(scheme):
    keys = {"exact": f"(1 + exp(-((t - 0.3)/0.05)^2)) {SINES}", "coefficient": "1 + s/50"}
    keys |= {"n": 10, "tolerance": 1e-4, "end_time": 0.5, "integrator": scheme, "dt": 0.05}
    modal, sparse = (run(**keys, engine=engine) for engine in ("modal", "sparse"))
    assert modal.frame["status"][0] == "ok", modal.frame["message"][0]
    assert list(modal.history["t"]) == list(sparse.history["t"])
    assert list(modal.history["l2_error"]) == approx(list(sparse.history["l2_error"]), rel=1e-6)
    assert modal.history["step_size"].max() <= 0.05


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson", "sdirk3", "radau-iia"])
def test_each_step_s_true_error_is_near_the_tolerance_or_below(scheme):
    # With a = 0 nothing is damped, so a step's own error is the change in the error.
    keys = PULSE | {"coefficient": "0", "tolerance": 1e-5, "samples": 10_000, "dt": 0.02}
    results = run(**keys, integrator=scheme)
    history, row = results.history, results.frame.iloc[0]
    assert len(history) == row["steps"] + 1
    assert (history["l2_error"].diff().abs() / history["l2_norm"].clip(lower=1)).max() < 2e-5
    assert history["step_size"].iloc[1] == 0.02


def test_on_a_pulse_adaptive_steps_need_a_fifth_of_the_solves():
    keys = PULSE | {"integrator": "sdirk3", "coefficient": "1 + s", "samples": 10_000}
    adaptive, equal = cell(**keys, tolerance=1e-5), cell(**keys, dt=1 / 4000)
    assert adaptive["max_l2_error"] < equal["max_l2_error"]
    assert adaptive["solves"] < equal["solves"] / 5


def test_adaptive_steps_do_not_step_over_a_pulse_and_keep_few_records():
    keys = {"mesh": "unit-interval", "initial": "0", "coefficient": "0", "dt": 0.5, "samples": 20}
    forcing = "1e5 exp(-((t - 0.6131)/1e-5)^2) + heaviside(t - 0.9)"
    results = run(
        **keys,
        forcing=forcing,
        space="p1-lumped",
        integrator="sdirk2",
        tolerance=1e-7,
        solutions="all",
    )
    assert results.solution(0).values[-1, 4] == approx(np.pi**0.5 + 0.1, rel=1e-4)
    assert 10 < len(results.history) == len(results.solution(0).times) <= 20
    assert results.history["t"].iloc[-1] == 1


def test_a_step_size_that_collapses():
    keys = {"initial": "0", "integrator": "sdirk3", "tolerance": 1e-4, "coefficient": 1, "n": 4}
    frame = run(**keys, parameters={"p": [0.7, 1]}, forcing="abs(t - 0.37)^(-p)").frame
    assert "at t = 0.37: the step size has collapsed" in frame["message"][0]  # U stays bounded
    assert frame["blow_up_time"][1] == approx(0.37, rel=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tolerance": 0}, "at least 1e-13"),
        ({"tolerance": 1e-3, "time_grid": "graded"}, "one or the other"),
        ({"time_grid": {"name": "graded", "r": 0}}, "r must be positive"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        run(**SMOOTH, **keys)


def test_a_list_of_tolerances_gives_a_curve_a_table_and_a_report(tmp_path):
    results = run(**PULSE, integrator=["sdirk3", "bdf2"], tolerance=[1e-3, 1e-4, 1e-5])
    (panel,) = results.plot_work().axes
    assert [len(line.get_xdata()) for line in panel.lines] == [3, 3]
    assert results.latex().count("Tolerance") == 2
    assert len(results.summary()) == 1
    results.save(tmp_path, report=True)
    assert (tmp_path / "figures/history-step-size.pdf").exists()
    assert_same(kframework.load(tmp_path), results)


MINE = """
from kframework import Coefficient, Integrator, hookimpl

class Mine(Integrator):
    name = "BDF3"
    def __init__(self, tolerance: float = 0.5):
        pass
    def step(self, system, history, t, dt):
        return history[-1]

class Gauss(Coefficient):
    name = "gauss"
    def __call__(self, s):
        return 1

@hookimpl
def kframework_integrators():
    return [Mine]

@hookimpl
def kframework_coefficients():
    return [Gauss]
"""


def test_new_names_take_nothing_from_users(cli, caplog):
    Path("mine.py").write_text(MINE)
    names = {"time_grid": [1, 2], "step_size": 3, "compared_at": 4, "rejected_steps": 5}
    study = kframework.Study(
        initial="time_grid", end_time=1, n=2, dt=0.5, integrator="bdf3", parameters=names
    )
    results = kframework.run(study, plugins="mine.py", out="out")
    assert "hides the built-in" in caplog.text
    assert list(results.frame["solves"]) == [0, 0]
    assert results.frame.loc[1, [*names, "tolerance"]].tolist() == [2, 3, 4, 5, 0.5]
    assert results.history.iloc[-1][["step_size", "kframework_step_size"]].tolist() == [3, 0.5]
    assert list(results.table()["time_grid"]) == [1, 2]
    assert cli("report", "out").status == 0
    assert "The coefficient 'gauss'" in cli("check", "gauss", "--plugin", "mine.py").out


@pytest.mark.parametrize("shape", ["exp(-z^2)/sqrt(pi)", "sech(z)^2/2"])
@pytest.mark.parametrize("scheme", ["crank-nicolson", "gauss", "exponential-euler"])
def test_a_scheme_that_takes_no_load_at_the_end_of_a_step_sees_a_pulse(scheme, shape):
    keys = {"mesh": "unit-interval", "n": 2, "neumann": "all", "initial": "0", "coefficient": 1}
    pulse = f"{shape.replace('z', '((t - 0.537)/1e-4)')}/1e-4"
    frame = run(**keys, forcing=pulse, integrator=scheme, tolerance=1e-5).frame
    assert frame["l2_norm"][0] == approx(1, rel=3e-3)
