"""The engine must never change the answer."""

import tracemalloc
from math import log10

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from support import SINES, assert_same, cell, run

from kframework import Integrator
from kframework.discrete.discretization import Discretization, Quadrature
from kframework.discrete.unknowns import Unknowns
from kframework.engines.choice import integrate
from kframework.linalg import pencil, solvers
from kframework.plugin.registry import Registry
from kframework.simulation import compute
from kframework_plugins.integrators import ModifiedEuler
from kframework_plugins.meshes import UnitSquare
from kframework_plugins.spaces import P1

COLUMNS = ["l2_norm", "energy", "l2_error", "h1_error"]


def assert_agree(one, other):
    """To six digits at every recorded time, or to the rounding of the largest state so far."""
    ours, theirs = (results.history[COLUMNS].to_numpy(copy=True) for results in (one, other))
    ours[:, 1], theirs[:, 1] = np.sqrt(ours[:, 1]), np.sqrt(theirs[:, 1])
    rounding = 1e-12 * np.tile(theirs[:, :2], 2)
    assert not (np.abs(ours - theirs) > 1e-6 * theirs + rounding).any(), np.nanmax(
        np.abs(ours / theirs - 1), axis=0
    )


def both(engine="modal", **keys):
    results = [run(**keys, engine=name) for name in (engine, "sparse")]
    assert [r.frame["message"][0] for r in results if r.frame["status"][0] != "ok"] == []
    assert_agree(*results)
    return results[0].frame.iloc[0]


DATA = [
    {"exact": f"A (1 + sin(w t)) {SINES}"},
    {"exact": "A x(1 - x) y(1 - y) (exp(-w t) + t sin(w x y))"},
    {"exact": f"A {SINES} exp(-w (x - t)^2)"},
    {"initial": "A x(1 - x) y(1 - y) sin(w (x + y))"},
    {"initial": "A heaviside(x - 0.43)", "forcing": "w"},
    {"initial": "0", "forcing": "A heaviside(y - 0.6) cos(w t) + x t"},
    {"initial": f"A {SINES}", "forcing": "A sin(w x - 3t)"},
]


@settings(max_examples=25)
@given(
    data=st.sampled_from(DATA),
    amplitude=st.sampled_from([1e-6, 0.3, 1, 30]),
    w=st.integers(1, 9),
    coefficient=st.sampled_from(["1 + s", "0.01", "sqrt(1 + s)", "0.1 + 1/(1 + s)", "2 + sin(s)"]),
    integrator=st.sampled_from([n for n in Registry().names("integrator") if n != "two-grid"]),
    space=st.sampled_from([("p1", 20), ("p1-lumped", 13), ("p2", 8)]),
    projection=st.sampled_from(["interpolate", "l2"]),
    end_time=st.sampled_from([1e-3, 0.1, 1]),
    steps=st.sampled_from([9, 25, 70]),
)
def test_engines_agree(data, amplitude, w, space, steps, **keys):
    keys |= data | {"space": space[0], "n": space[1], "dt": keys["end_time"] / steps}
    keys["parameters"] = {"A": amplitude, "w": w}
    modal = run(**keys, engine="modal")
    assume("cannot vouch" not in modal.frame["message"][0])
    sparse = run(**keys, engine="sparse")
    assert modal.frame["status"][0] == sparse.frame["status"][0] == "ok"
    assert_agree(modal, sparse)
    assert modal.frame["solves"][0] == approx(sparse.frame["solves"][0], rel=0.02)


@pytest.mark.parametrize("data", DATA, ids=str)
@pytest.mark.sweep
def test_auto_takes_the_modal_engine_for_all_these_data(data):
    row = both("auto", **data, parameters={"A": 1, "w": 3}, n=24, dt=1 / 150, integrator="bdf2")
    assert row["engine"] == "modal"


def test_auto_takes_the_sparse_engine_for_a_few_steps():
    assert cell(exact=f"t {SINES}", dt=0.5)["engine"] == "sparse"


@pytest.mark.parametrize(
    ("excess", "engine"), [(1.15, "sparse"), (1.02, "sparse"), (0.97, "modal")]
)
def test_a_small_basis_does_not_hide_instability(excess, engine):
    top = pencil.Pencil(
        Unknowns(Discretization(UnitSquare().build(32), P1(), Quadrature()))
    ).lambda_max
    dt = excess * 2 / top
    keys = {"initial": SINES, "n": 32, "coefficient": "1", "dt": dt, "end_time": 150 * dt}
    row = both("auto", **keys, integrator={"name": "theta", "theta": 0})
    assert row["engine"] == engine
    assert (row["l2_norm"] > 1e3) == (excess == 1.15)
    if engine == "sparse":
        refused = run(**keys, integrator={"name": "theta", "theta": 0}, engine="modal").frame.iloc[
            0
        ]
        assert (refused["status"], "unstable" in refused["message"]) == ("failed", True)


def test_nor_an_instability_that_sets_in_late():
    keys = {"mesh": "unit-interval", "n": 40, "dt": 5e-5, "end_time": 0.1}
    keys |= {"initial": "0", "forcing": "20 sin(pi x)", "integrator": {"name": "theta", "theta": 0}}
    auto, sparse = (run(**keys, engine=e).frame.iloc[0] for e in ("auto", "sparse"))
    assert auto["status"] == sparse["status"] == "failed"
    assert auto["message"] == sparse["message"]


class Remembering(Integrator):
    """The θ-method, stepping from the state and slope that it has kept for itself."""

    name, kept = "remembering", None

    def __init__(self, theta: float):
        self.theta = theta

    def step(self, system, history, t, dt):
        def slope(u, t):
            return system.load(t) - system.a(system.energy(u)) * system.stiffness(u)

        u, old = self.kept or (history[-1], slope(history[-1], t))
        k = self.theta * dt
        u = system.solve_nonlocal(k, system.mass(u) + (dt - k) * old + k * system.load(t + dt))
        self.kept = u, slope(u, t + dt)
        return u


def test_nor_in_a_scheme_that_keeps_its_own_state():
    keys = {"exact": f"59.4 t {SINES}", "n": 32, "dt": 1 / 27000, "end_time": 1 / 90}
    assert both("auto", **keys, integrator=Remembering(0))["engine"] == "sparse"
    assert both(exact=f"t {SINES}", n=32, dt=0.01, integrator=Remembering(0.5))["engine"] == "modal"


def test_nor_stiff_modes_that_are_never_damped():
    row = both(
        initial=f"{SINES} + 1e-9 heaviside(x - 0.4)",
        n=48,
        dt=0.02,
        end_time=1.5,
        integrator="crank-nicolson",
    )
    assert row["l2_norm"] > 100 * np.exp(-19.8 * 1.5)


def meddler(change):
    class Meddler(ModifiedEuler):
        name = "meddler"

        def step(self, system, history, t, dt):
            return change(super().step(system, history, t, dt), t)

    return Meddler()


@pytest.mark.parametrize(
    "change",
    [
        lambda u, t: np.maximum(u, 0),
        lambda u, t: np.minimum(u, 30),  # only large entries
        lambda u, t: np.where(np.abs(u) < 1e-7, 0, u),  # only small ones
        lambda u, t: np.maximum(u, 0) if 0.2 < t < 0.3 else u,  # only for a while
        lambda u, t: u - 1e-4 * u.mean(),
        lambda u, t: u / (1 + 1e-6 * np.linalg.norm(u)),
    ],
)
def test_a_scheme_that_touches_entries_gets_the_sparse_engine(change):
    keys = {
        "initial": "50 sin(2 pi x) sin(pi y)",
        "coefficient": "0.4",
        "integrator": meddler(change),
    }
    assert both("auto", **keys, dt=0.01)["engine"] == "sparse"
    assert "cannot vouch" in run(**keys, dt=0.01, engine="modal").frame["message"][0]


class Picard(Integrator):
    """Iterates to a Euclidean tolerance, and keeps a count on itself."""

    name, order, calls = "picard", 1, 0

    def step(self, system, history, t, dt):
        self.calls += 1
        assert self.calls > 1 or t == 0
        old, rhs = history[-1], system.mass(history[-1]) + dt * system.load(t + dt)
        while True:
            new = system.solve(dt * system.a(old @ system.stiffness(old)), rhs)
            if np.linalg.norm(new - old) <= 1e-13 * np.linalg.norm(new):
                return new
            old = new


def test_a_third_party_scheme_gets_the_modal_engine_unasked():
    keys = {"exact": f"t {SINES}", "n": 20, "dt": 0.005}
    row = both("auto", **keys, integrator=Picard)
    assert row["engine"] == "modal"
    assert row["l2_error"] == approx(cell(**keys)["l2_error"], rel=1e-7)


@pytest.mark.parametrize("drift", ["0", "x/1000"])
def test_a_short_pulse_is_not_missed(drift):
    forcing = f"1e4 exp(-((t - 0.7133 - {drift})/1e-3)^2) y"
    row = both(initial="0", forcing=forcing, dt=1e-3, coefficient="0.1", samples=5, n=6)
    assert row["l2_norm"] > 1


@pytest.mark.parametrize("engine", ["sparse", "modal"])
@pytest.mark.parametrize("end_time", [5, 25])
def test_decay_through_many_orders_keeps_its_digits(engine, end_time):
    keys = {"initial": "x(1 - x) y(1 - y) sin(x + y)", "n": 12, "dt": 0.02, "engine": engine}
    results = run(**keys, end_time=end_time)
    row, history = results.frame.iloc[0], results.history
    late = history[history["t"] > 2]
    steps = (late["t"] - late["t"].iloc[0]) / 0.02
    expected = late["l2_norm"].iloc[0] * (1 + 0.02 * row["lambda_1"]) ** -steps
    assert log10(row["l2_norm"]) < -7 * end_time
    assert np.allclose(late["l2_norm"], expected, rtol=1e-8, atol=0)


def test_a_result_that_rounding_decides_is_left_to_the_sparse_engine():
    keys = {
        "exact": SINES,
        "coefficient": "2 + sin(3s)",
        "integrator": "modified-euler",
        "end_time": 30,
    }
    assert both("auto", **keys)["engine"] == "sparse"


@pytest.mark.parametrize("engine", ["sparse", "modal"])
def test_multigrid_gives_what_a_factorisation_gives(monkeypatch, engine):
    monkeypatch.setitem(pencil.SINES_PAY, 3, 1e9)
    keys = {
        "exact": f"exp(x - t) {SINES} sin(pi z)",
        "mesh": "unit-cube",
        "n": 12,
        "dt": 0.25,
        "coefficient": "10 + s",
    }
    direct = run(**keys, projection="ritz", engine="sparse")
    monkeypatch.setattr(pencil, "LARGEST_FACTORED_3D", 0)
    monkeypatch.setattr(solvers, "MULTIGRID_PAYS", 1)
    assert_agree(run(**keys, projection="ritz", engine=engine), direct)


def test_where_solves_must_iterate_a_varied_load_needs_many_steps_for_a_basis(monkeypatch):
    monkeypatch.setattr(pencil, "LARGEST_FACTORED_3D", 0)
    keys = {"mesh": "unit-cube", "n": 4, "initial": "0", "integrator": "modified-euler"}
    moving = keys | {"forcing": "exp(-(x - t)^2)"}
    assert "so varied a load" in cell(**moving, dt=0.01)["engine_reason"]
    assert cell(**moving, dt=1 / 2000)["engine"] == "modal"
    assert cell(**keys, forcing="t*x", dt=0.01)["engine"] == "modal"


def test_the_energy_of_a_vector_that_a_scheme_changes_in_place_is_measured_again():
    def halving(system, history, t, dt):
        u = history[-1].copy()
        whole = system.s(u, t)
        u /= 2
        system.record("part", system.s(u, t) / whole)
        return system.solve(dt, system.mass(history[-1]))

    assert cell(initial=SINES, integrator=halving, dt=0.05, engine="modal")["part"] == 0.25


def test_a_cell_does_not_depend_on_its_company():
    keys = {"exact": f"{SINES} exp(-(x - t)^2)", "n": 16}
    alone = cell(**keys, dt=0.01, integrator="bdf2")
    company = run(**keys, dt=[0.1, 0.01], integrator=["crank-nicolson", "bdf2"]).frame.iloc[-1]
    assert [company[name] for name in COLUMNS] == [alone[name] for name in COLUMNS]


@pytest.mark.sweep
@pytest.mark.parametrize("data", [{"initial": "1", "forcing": "sin(t)"}, {"exact": "t*sin(pi*x)"}])
def test_memory_does_not_grow_with_the_steps(monkeypatch, data):
    """The buffers of a fixed size are made small, or they would hide what is looked for."""
    monkeypatch.setattr("kframework.discrete.load.REMEMBERED", 16)
    monkeypatch.setattr("kframework.engines.modal.evidence.BATCH_STEPS", 1)
    monkeypatch.setattr("kframework.stepping.energy_watch.BATCH", 256)
    peaks, keys = [], {"mesh": "unit-interval", "n": 2, "integrator": "modified-euler"}

    def traced(*arguments):
        tracemalloc.start()
        trajectory = integrate(*arguments)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        return trajectory

    monkeypatch.setattr("kframework.simulation.compute.integrate", traced)
    for steps in (200, 4000, 8000):
        found = run(**data, **keys, dt=1 / steps, samples=11)
        assert len(found.history) == 11
    assert peaks[2] < peaks[1] + 8 * 4000


@pytest.mark.parametrize("keys", [{}, {"neumann": "all"}, {"reaction": "u - u^3"}])
def test_work_on_a_second_core_changes_no_bit(monkeypatch, keys):
    keys = {"initial": "sin(x + 3*y)", "n": 50, "dt": 0.05} | keys
    alone = run(**keys)
    monkeypatch.setattr(compute, "LARGE", 0)
    assert_same(run(**keys), alone)
