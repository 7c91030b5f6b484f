"""Records, nodes and coarse meshes, as a scheme of one's own uses them."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from support import SINES, assert_same, cell, run

import kframework
from kframework import Integrator
from kframework.engines import ivp
from kframework.testing import integrators

LINE = {"mesh": "unit-interval", "n": 8}
ONE_STEP = LINE | {"end_time": 0.5, "dt": 0.5, "solutions": "final"}
PULSE = LINE | {"exact": "(1 + 3 exp(-((t - 0.5)/0.05)^2)) x(1 - x)"}


def euler(system, u, t, dt):
    return system.solve_implicit(dt, system.mass(u), t + dt)


def doing(action):
    """A scheme whose step is action(system, u, t, dt), and is not tried."""

    def step(self, system, history, t, dt):
        return action(system, history[-1], t, dt)

    return type("Doing", (Integrator,), {"name": "doing", "step": step, "skip_trial": True})


def final(**keys):
    results = run(**keys)
    assert results.frame["status"][0] == "ok", results.frame["message"][0]
    solution = results.solution(0)
    return solution.points.T, solution.values[-1]


class Recording(Integrator):
    name, order = "recording", 1

    def step(self, system, history, t, dt):
        u = euler(system, history[-1], t, dt)
        system.record("arrival", t + dt)
        system.record("energy", system.energy(u))
        if 0.4 < t < 0.55 and dt > 0.04:  # no such step meets the tolerance
            system.record("too long", dt, "a step was too long")
        return u


@pytest.mark.parametrize("engine", ["sparse", "modal"])
def test_records_are_those_of_the_steps_that_stand(engine):
    results = run(**PULSE, integrator=Recording, tolerance=1e-3, samples=12, engine=engine)
    history, row = results.history, results.frame.iloc[0]
    assert row["rejected_steps"] > 0
    assert len(history) < row["steps"]
    assert list(history["arrival"]) == approx([np.nan, *history["t"][1:]], nan_ok=True)
    assert list(history["record_energy"][1:]) == approx(list(history["energy"][1:]))
    assert (row["arrival"], row["message"]) == (approx(1), "")
    assert "too_long" not in row
    fixed = cell(**PULSE, integrator=Recording, engine=engine)
    assert (fixed["too_long"], fixed["message"]) == (0.1, "a step was too long")


def test_a_record_that_depends_on_the_coordinates_is_taken_of_nodal_values():
    def step(system, u, t, dt):
        system.record("length", np.linalg.norm(u))
        return euler(system, u, t, dt)

    results = run(**LINE, initial="sin(pi x)", integrator=doing(step))
    assert results.history["length"][1] == approx(2)


def test_records_give_way_to_the_names_of_users():
    keys = {"initial": "modified_energy sin(pi x)", "parameters": {"modified_energy": 2}}
    results = run(**LINE, **keys, integrator="sav")
    assert set(results.history["modified_energy"]) == {2}
    assert results.history["record_modified_energy"][1:].is_monotonic_decreasing


@pytest.mark.slow
def test_records_and_coarse_meshes_pass_through_workers_folders_and_resuming(tmp_path, monkeypatch):
    monkeypatch.setattr(kframework.Results, "_publish_report", lambda *_: None)
    schemes = ["sav", "two-grid", "bdf2"]
    study = kframework.Study(**PULSE | {"n": [4, 9]}, end_time=1, dt=0.1, integrator=schemes)
    first = kframework.run(study, out=tmp_path / "out", jobs=2)
    resumed = kframework.run(study, out=tmp_path / "out", jobs=1, resume=True)
    assert resumed.provenance["reused_cells"] == 6
    for other in (resumed, loaded := kframework.load(tmp_path / "out")):
        assert_same(first, other)
    assert list(loaded.frame["modified_energy"].notna()) == [True] * 2 + [False] * 4
    (line,) = loaded.plot_history("modified_energy").axes[0].lines[:1]
    assert line.get_ydata()[-1] == loaded.frame["modified_energy"][1]


@pytest.mark.parametrize(
    ("g", "p"),
    [
        ("(1 + t) x u^3", lambda u, x: 1.5 * x * u**4 / 4),
        ("-log(1.01 - u)", lambda u, x: (1.01 - u) * np.log(1.01 - u) + u - 1.01 * np.log(1.01)),
    ],
)
def test_the_potential_is_of_the_whole_solution_and_has_the_gradient_g(g, p):
    def step(system, u, t, dt):
        v = np.cos(np.arange(len(u)))
        ends = [system.potential(u + e * v, 0.5) for e in (1e-5, -1e-5)]
        system.record("integral", system.potential(u, 0.5))
        system.record("gradient", (ends[0] - ends[1]) / 2e-5 / (system.reaction(u, 0.5) @ v))
        at = system.nodal(u, 0.5)
        system.record("gap", np.abs(at.potential - p(at.values, at.points[:, 0])).max())
        return u

    row = cell(
        **ONE_STEP | {"n": 32}, initial="x", boundary="x", reaction=g, integrator=doing(step)
    )
    assert row["integral"] == approx(quad(lambda x: p(x, x), 0, 1)[0], rel=1e-6)
    assert (row["gradient"], row["gap"]) == approx((1, 0), abs=1e-7)


def test_pointwise_sees_u_and_leaves_dirichlet_values():
    def step(system, u, t, dt):
        return system.pointwise(lambda values, points: values**2 + points[:, 1], u, t)

    keys = {"initial": "1 + x", "boundary": "1 + x", "neumann": "y = 1", "mesh": "unit-square"}
    (x, y), values = final(**ONE_STEP | keys, space="p2", integrator=doing(step))
    fixed = (x == 0) | (x == 1) | (y == 0)
    assert values == approx(np.where(fixed, 1 + x, (1 + x) ** 2 + y))


@pytest.mark.parametrize(
    ("g", "flow"),
    [
        ("40 x u(1 - u)", lambda u, x: 1 / (1 + (1 / u - 1) * np.exp(-20 * x))),
        ("-2000 (u - x)", lambda u, x: x),
        ("u cos(9t)", lambda u, x: u * np.exp(np.sin(4.5) / 9)),
        ("1 + heaviside(u - 0.7)", lambda u, x: u + 0.5 + np.clip(u - 0.2, 0, 0.5)),
    ],
)
def test_react_follows_each_node(g, flow):
    keys = {"initial": "0.01 + x^2", "neumann": "all", "reaction": g}
    scheme = doing(lambda system, u, t, dt: system.react(u, t, dt))
    (x,), values = final(**ONE_STEP, **keys, integrator=scheme)
    assert values == approx(flow(0.01 + x**2, x), abs=1e-8)


@pytest.mark.parametrize(
    ("mesh", "space", "u"),
    [
        ("unit-square", "p2", "(1 + t) x^2 + x y"),
        ("disk", "p1", "t x + y"),
        ("l-shape", "q1", "x y"),
    ],
)
def test_prolong_keeps_what_the_coarse_space_holds(mesh, space, u):
    def step(system, state, t, dt):
        coarse = system.coarse(3)
        system.record("sizes", 100 * system.n + 10 * coarse.n + 3 * coarse.h)
        return system.prolong(coarse, coarse.exact(t + dt), t + dt)

    keys = {"mesh": mesh, "space": space, "exact": u, "boundary": "exact", "n": 7}
    row = cell(**ONE_STEP | keys, integrator=doing(step))
    assert (row["sizes"], row["h1_error"]) == approx((731, 0), abs=1e-10)


def test_prolong_in_a_space_without_nodes():
    scheme = doing(lambda system, u, t, dt: system.prolong(c := system.coarse(3), c.initial, t))
    assert cell(exact=SINES, space="sine", dt=1, integrator=scheme)["l2_error"] < 1e-12


def test_a_long_run_gives_the_same_with_compiled_kernels(monkeypatch):
    keys = {"exact": f"(1 + t)(x + {SINES})/3", "boundary": "exact", "reaction": "u - u^3", "n": 9}
    keys |= {"integrator": ["sav", "strang", "two-grid"], "dt": 0.25}
    plain = run(**keys).frame
    monkeypatch.setattr(ivp, "FEWEST_COMPILED", 0)
    monkeypatch.setattr(ivp, "WORTH_COMPILING", 0)
    compiled = run(**keys).frame
    assert list(compiled["l2_error"]) == approx(list(plain["l2_error"]), rel=1e-8)
    assert compiled["modified_energy"][0] == approx(plain["modified_energy"][0], rel=1e-8)


CLIPPING = doing(lambda system, u, t, dt: system.pointwise(lambda v, x: v.clip(0, 1), u, t))


def test_a_scheme_that_needs_the_mesh_goes_to_the_sparse_engine():
    row = cell(initial=f"2 {SINES}", integrator=CLIPPING, measures=["max"])
    assert (row["engine"], row["max"]) == ("sparse", 1)
    assert "system.pointwise" in row["engine_reason"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"integrator": CLIPPING, "space": "sine"}, "this space has no nodes"),
        ({"integrator": "strang", "space": "sine", "reaction": "u"}, "this space has no nodes"),
        ({"integrator": "strang", "reaction": "900 u^2"}, "cannot follow u′ = g beyond"),
        ({"integrator": "two-grid", "engine": "modal"}, "system.coarse, which needs the mesh"),
        ({"integrator": "two-grid", "n": 1, "space": "p2"}, "the mesh has no smaller n"),
        ({"integrator": "two-grid", "n": 2}, "coarse(1): the mesh has no interior node"),
        (
            {"integrator": "two-grid", "mesh": {"name": "unit-square", "pattern": "symmetric"}},
            "must be a power of two",
        ),
        ({"integrator": doing(lambda system, *_: system.coarse(8))}, "whole number from 1 to 7"),
        ({"integrator": "sav", "functional": "l2"}, "it needs the functional 'energy'"),
        ({"integrator": "sav", "reaction": "1/u", "initial": "1", "neumann": "all"}, "potential"),
    ],
)
def test_what_cannot_be_done_is_named(keys, cause):
    row = run(**LINE | {"initial": "sin(pi x)"} | keys).frame.iloc[0]
    assert row["status"] == "failed"
    assert cause in row["message"]


class Lie(Integrator):
    """It splits the reaction off, and cuts U back to [−1, 1]."""

    name, order = "lie", 1

    def __init__(self, share: float = 1):
        self.share = share

    def step(self, system, history, t, dt):
        u = system.react(history[-1], t, self.share * dt)
        u = system.solve_nonlocal(dt, system.mass(u) + dt * system.load(t + dt), t + dt)
        return system.pointwise(lambda values, _: values.clip(-1, 1), u, t + dt)


def test_checks_and_trials_are_fair_to_nodal_schemes_and_still_strict():
    assert integrators._order(Lie())[0]
    keys = {"initial": "x/2", "boundary": "x cos(t)/2", "reaction": "t u", "forcing": "0.1"}
    assert cell(**LINE, **keys, functional="integral", integrator=Lie)["message"] == ""
    row = run(**LINE, initial="x(1 - x)", reaction="u", integrator=Lie(0.9)).frame.iloc[0]
    assert "not written for reactions" in row["message"]
