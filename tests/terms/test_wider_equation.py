"""Functionals, reactions and boundary data, alone and combined."""

from math import e, pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from parts import true_s
from pytest import approx
from support import ROOT, cell, run
from whole import ELEMENTS, SIDES, whole

import kframework
from kframework import Integrator
from kframework.analysis.error_parts import space_ceiling
from kframework.plugin.registry import Registry
from kframework_plugins.functionals import Integral
from kframework_plugins.meshes.boxes import UnitCube, UnitSquare

WEIGHTED = {"name": "integral", "weight": "x - 2*y"}
PRECISE = {"name": "radau-iia", "stages": 4}
SMOOTH = "exp(x - y/2)*(1 + sin(3*t + x*y))/2"
EVERYTHING = {
    "initial": "x*y + sin(pi*x)*y*(1 - y)",
    "forcing": "cos(2*t + x)",
    "reaction": "(1 + t)*u*(1 - u**2) + y",
    "boundary": "x*y + sin(3*t)*(1 - y)",
    "neumann": ["x = 1"],
    "flux": "y*sin(t)",
    "coefficient": "0.1 + s**2/10",
    "functional": "l2",
    "end_time": 0.25,
    "n": 2,
}


@st.composite
def features(draw):
    keys = {
        "space": draw(st.sampled_from([*ELEMENTS])),
        "projection": draw(st.sampled_from(["interpolate", "l2", "ritz"])),
        "functional": draw(st.sampled_from(["energy", "l2", WEIGHTED])),
        "neumann": draw(st.lists(st.sampled_from([*SIDES]), max_size=2, unique=True)),
    }
    if draw(st.booleans()):
        keys["reaction"] = draw(
            st.sampled_from(["3*u*(1 - u**2)", "x*sin(u + t)", "-u*abs(u + 9)"])
        )
    return keys


@settings(max_examples=30)
@given(features(), st.data())
def test_any_combination_gives_the_semidiscrete_solution(keys, data):
    keys |= {"initial": "cos(x + 2*y)", "forcing": "x*exp(t)", "coefficient": "0.1 + atan(s)/30"}
    if keys["neumann"]:
        keys["flux"] = data.draw(st.sampled_from(["0", "x - y*t", "cos(x*y + 2*t)"]))
    if "all" not in keys["neumann"]:
        keys["boundary"] = data.draw(st.sampled_from(["0", "x", "x*y + t**2", "cos(x + 2*y + t)"]))
    engine = "sparse" if "reaction" in keys else data.draw(st.sampled_from(["sparse", "modal"]))
    grid = data.draw(st.sampled_from(["uniform", "alternating"]))
    keys |= {"n": 4, "end_time": 0.1}
    row = cell(**keys, integrator=PRECISE, dt=0.0125, engine=engine, time_grid=grid)
    expected = whole(**keys)
    assert {name: row[name] for name in expected} == approx(expected, rel=1e-6)


@settings(max_examples=12)
@given(features())
def test_any_combination_reproduces_a_solution_that_lies_in_the_space(keys):
    u = "(1 + t^2)*(1 + x - 2*y)" + " + t*x*y" * (keys["space"] in ("p2", "q1"))
    keys |= {} if "all" in keys["neumann"] else {"boundary": "exact"}
    row = cell(**keys, exact=u, n=4, coefficient="2 + tanh(s)", integrator="radau-iia", dt=0.1)
    assert row["max_h1_error"] < 1e-8
    assert row["max_l2_error"] < 1e-9


@pytest.mark.slow
def test_every_scheme_has_its_order_with_everything_at_once():
    schemes = [entry.name for entry in Registry().entries if entry.kind == "integrator"]
    # One needs s to be the energy, and the others have a space error of their own.
    schemes = [name for name in schemes if name not in ("sav", "strang", "two-grid")]
    frame = run(**EVERYTHING, integrator=schemes, dt=[1 / 64, 1 / 128]).frame
    errors = (frame["s"] - whole(**EVERYTHING)["s"]).abs().to_numpy().reshape(-1, 2)
    assert np.log2(errors[:, 0] / errors[:, 1]) == approx(frame["time_order"][::2], abs=0.25)


@pytest.mark.parametrize("engine", ["sparse", "modal"])
def test_adaptive_steps_and_starting_values_see_the_whole_solution(engine):
    keys = {key: EVERYTHING[key] for key in EVERYTHING.keys() - {"reaction"}} | {"n": 4}
    row = cell(**keys, integrator="sdirk3", tolerance=1e-8, engine=engine)
    assert row["l2_norm"] == approx(whole(**keys)["l2_norm"], abs=1e-7)

    def oracle(system, history, t, dt):
        return system.exact(t + dt)

    row = cell(exact=SMOOTH, boundary="exact", n=4, integrator=oracle, dt=0.5, engine=engine)
    assert row["nodal_error"] < 1e-12


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("mesh", "space", "n", "orders"),
    [
        *(("unit-square", f"p{p}", 4, [p + 1, p]) for p in (1, 2, 3, 4)),
        *(("unit-square", f"q{p}", 4, [p + 1, p]) for p in (1, 2)),
        *(("unit-square", space, 6, [2, 1]) for space in ("p1-lumped", "crouzeix-raviart")),
        *((mesh, "sine", 4, [2.5, 1.5]) for mesh in ("unit-interval", "unit-square")),
        *(("unit-cube", space, 3, [2, 1]) for space in ("p1", "q1")),
        ("unit-interval", "b-splines", 8, [3, 2]),
        ("l-shape", "p1", 4, [2, 1]),
    ],
)
def test_every_space_has_its_orders(mesh, space, n, orders):
    d = {"unit-interval": 1, "unit-cube": 3}.get(mesh, 2)
    study = kframework.Study(
        exact=f"exp({['x', 'x - y/2', 'x - y/2 + z'][d - 1]})*cos(t)",
        boundary="exact",
        neumann="x = 1",
        reaction="-u^3",
        functional="l2",
        coefficient="1 + s/9",
        end_time=0.1,
        mesh=mesh,
        space=space,
        n=[n, 2 * n],
        integrator=PRECISE,
        dt=0.05,
    )
    row = kframework.run(study, jobs=1, plugins=[ROOT / "plugins/splines.py"]).frame.iloc[1]
    assert [row["l2_rate"], row["h1_rate"]] == approx(orders, abs=0.12), row["message"]


@pytest.mark.parametrize(
    ("space", "printed"),
    [("p1", [2.43e-1, 7.96e-2, 2.15e-2, 5.47e-3]), ("p2", [3.52e-2, 4.39e-3, 5.50e-4, 6.88e-5])],
)
def test_the_errors_of_the_dolfinx_tutorial(space, printed):
    """Its Poisson problem is the steady state, which one long step reaches."""
    keys = {"exact": "cos(2*pi*x)*cos(2*pi*y)", "boundary": "exact", "coefficient": 1}
    frame = run(**keys, space=space, n=[4, 8, 16, 32], end_time=1e8, dt=1e8).frame
    assert [float(f"{error:.2e}") for error in frame["l2_error"]] == printed


@pytest.mark.parametrize("gamma", [1, 0.25, -1 / 3])
@pytest.mark.parametrize("engine", ["sparse", "modal"])
def test_a_degenerate_coefficient_has_its_closed_form(gamma, engine):
    keys = {"mesh": "unit-interval", "space": "sine", "initial": "sin(pi*x)", "functional": "l2"}
    history = run(
        **keys,
        coefficient=f"s^({gamma})",
        end_time=0.1,
        integrator=PRECISE,
        dt=0.005,
        engine=engine,
    ).history
    expected = 2**gamma + 2 * gamma * pi**2 * history["t"]
    assert list(history["l2_norm"] ** (-2 * gamma)) == approx(list(expected), rel=1e-7)


@pytest.mark.parametrize("coefficient", ["s^(-1/3)", lambda s: s ** (-1 / 3)])
def test_a_solution_dies_out_and_stays_zero(coefficient):
    keys = {"mesh": "unit-interval", "space": "sine", "initial": "sin(pi*x)", "functional": "l2"}
    results = run(**keys, coefficient=coefficient, end_time=0.15, integrator="sdirk3", dt=1e-4,
                  samples=2000)  # fmt: skip
    alive = results.history.query("l2_norm > 1e-6")["t"].max()
    assert alive == approx(0.12063, abs=2e-4)
    assert results.frame["l2_norm"][0] == 0
    assert "died out" in results.frame["message"][0]


def test_what_is_left_of_an_extinct_solution_has_no_decay_rate():
    keys = {"mesh": "unit-interval", "initial": "sin(pi*x)", "functional": "l2", "end_time": 0.3}
    row = cell(**keys, coefficient="s^(-1/3)", integrator="linearized-bdf2", dt=0.01)
    assert row["l2_norm"] > 0
    assert "died out" in row["message"]
    assert np.isnan(row["decay_rate"])


@pytest.mark.parametrize("forcing", ["0", "x - x^2"])
@pytest.mark.parametrize("gamma", [-1 / 3, -0.9, -1, -2])
def test_the_lyapunov_energy_where_a_is_infinite_at_rest(gamma, forcing):
    """U⁰ is a hat with s = 4, and ∫₀ˢ a diverges for γ ≤ −1."""
    keys = {"mesh": "unit-interval", "n": 2, "initial": "sin(pi*x)", "forcing": forcing}
    found = run(**keys, coefficient=f"s^({gamma})", end_time=0.01).history["lyapunov"][0]
    expected = 4 ** (1 + gamma) / (1 + gamma) / 2 if gamma > -1 else np.nan
    assert found == approx(expected - (forcing != "0") * 5 / 48, rel=1e-8, nan_ok=True)


def test_a_coefficient_may_vanish_where_s_changes_sign():
    keys = {"initial": "sin(pi*x)*sin(pi*y)", "forcing": "-9", "coefficient": "s**2", "n": 4}
    keys |= {"functional": {"name": "integral", "weight": "1"}, "end_time": 0.2}
    expected = whole(**keys)
    assert expected["s"] < -0.1
    for scheme, rel in (("sdirk3", 1e-4), (PRECISE, 1e-7)):
        assert cell(**keys, integrator=scheme, dt=0.005)["s"] == approx(expected["s"], rel=rel)


@settings(max_examples=25)
@given(st.floats(-60, 60), st.floats(-400, 400), st.floats(0.01, 0.3))
def test_of_several_roots_the_search_takes_the_next(start, load, dt):
    """One unknown: U = (U⁰ + 1.5 f dt)/(1 + 12 a dt), and s = U/2."""
    keys = {"mesh": "unit-interval", "n": 2, "functional": "integral", "end_time": dt, "dt": dt}
    row = cell(**keys, initial=f"{start}", forcing=f"{load}", coefficient="2 + sin(s)")

    def g(s):
        return (start + 1.5 * load * dt) / (1 + 12 * (2 + np.sin(s)) * dt) / 2 - s

    assert g(row["s"]) == approx(0, abs=1e-9)
    on_the_way = g(np.linspace(start / 2, row["s"], 5000)[:-1]) * np.sign(g(start / 2))
    assert on_the_way.min() > -1e-2  # but for two roots that all but coincide


def test_functionals_are_an_axis_with_rates_of_their_own():
    keys = {"exact": "cos(3*t)*sin(pi*x)*sin(pi*y)", "coefficient": "2 + tanh(s)", "dt": 0.01}
    weights = {"name": "integral", "weight": ["x", lambda x, y: x + 0 * y]}
    functional = ["energy", "L2", "l2", "integral", weights]
    frame = run(**keys, n=[8, 16], integrator="bdf2", functional=functional).frame[1::2]
    labels = ["energy", "l2", "integral", "integral(weight=x)", "integral(weight=lambda)"]
    assert list(frame["functional"]) == labels
    assert list(frame["h1_rate"]) == approx([1] * 5, abs=0.03)
    assert list(frame["s"]) == approx(
        np.cos(3) * np.array([np.cos(3) * pi**2 / 2, np.cos(3) / 4, *[4, 2, 2] / np.array(pi**2)]),
        rel=0.03,
    )
    assert frame["s"].iloc[4] == approx(frame["s"].iloc[3], rel=1e-9)


def test_a_weight_with_a_jump():
    weight = {"name": "integral", "weight": "heaviside(0.3141 - x)"}
    keys = {"mesh": "unit-interval", "space": "p2", "n": 4, "functional": weight}
    row = cell(**keys, exact="(1 + t)*x*(1 - x)", coefficient="1 + 20*s")
    assert row["s"] == approx(2 * (0.3141**2 / 2 - 0.3141**3 / 3), rel=1e-8)
    assert row["l2_error"] < 1e-9


@pytest.mark.parametrize("mesh", [UnitSquare(), UnitCube()], ids=["square", "cube"])
@pytest.mark.parametrize(
    ("weight", "expected"),
    [
        ("sign(x - 0.3)", (e + 1 - 2 * e**0.3) * (e - 1)),
        ("abs(x - 0.3)", (2 * e**0.3 - 0.3 * e - 1.3) * (e - 1)),
        ("heaviside(0.9 - x - y)", 1 - 0.1 * e**0.9),
        ("heaviside(0.2 - abs(x - 0.41))*heaviside(y - 0.7)", (e**0.61 - e**0.21) * (e - e**0.7)),
    ],
)
def test_the_true_functional_with_flat_jumps_and_kinks(mesh, weight, expected):
    functional = Integral(weight=kframework.Formula(weight))
    true = true_s("exp(x + y)", mesh.domain(1), functional)
    assert true(0) == approx(expected, rel=1e-12)


def test_a_true_functional_is_judged_by_the_product_and_not_by_the_squares():
    functional = Integral(weight=kframework.Formula("sign(0.1 - x^2 - y^2)"))
    found = true_s("1 + x", UnitCube().domain(1), functional, doubt=(doubts := []).append)(0)
    assert abs(found / (np.pi / 20 + 2 * 0.1**1.5 / 3 - 1.5) - 1) < max(doubts) < 1e-3


@pytest.mark.sweep
@pytest.mark.parametrize("reference", ["semidiscrete", "refined"])
def test_references_measure_the_true_errors(reference):
    keys = {"exact": SMOOTH, "boundary": "exact", "neumann": "y = 0", "reaction": "u - u^3"}
    keys |= {"functional": WEIGHTED, "coefficient": "2 + s", "end_time": 0.2, "dt": 0.05}
    keys |= {"space": "p1" if reference == "refined" else "p4", "n": 4}
    true, found = (cell(**keys, reference=kind) for kind in ("exact", reference))
    assert found["message"] == ""
    assert found["l2_error"] == approx(true["l2_error"], rel=5e-3)


def test_a_constant_solution_needs_no_search_for_a_reference():
    row = cell(initial="1", neumann="all", reference="refined")
    assert (row["message"], row["reference_change"]) == ("", 0)
    assert row["l2_error"] < 1e-13


# What was derived for the basic equation

SHOWN = {  # bounds, Lyapunov energy, equilibria
    "basic": ({}, True, True, True),
    "l2": ({"functional": "l2"}, True, False, False),
    "a below 1 for s < 0": ({"functional": "integral"}, False, False, False),
    "integral": ({"functional": "integral", "coefficient": "1 + s^2"}, True, False, False),
    "mixed": ({"neumann": "x = 1"}, True, True, True),
    "flux": ({"neumann": "x = 1", "flux": "3"}, False, True, True),
    "all Neumann": ({"neumann": "all"}, False, True, False),
    "values": ({"boundary": "x"}, False, True, True),
    "moving values": ({"boundary": "x*t"}, False, False, False),
    "reaction": ({"reaction": "30*u - abs(u)^1.5*u"}, False, True, False),
    "moving reaction": ({"reaction": "t*u"}, False, False, False),
}


@pytest.mark.parametrize(("keys", "bounds", "lyapunov", "equilibria"), SHOWN.values(), ids=SHOWN)
def test_only_what_holds_is_shown(keys, bounds, lyapunov, equilibria):
    results = run(initial="9*x*y*(1 - y)*(1 - x)", forcing="5", end_time=4, dt=0.025, n=4, **keys)
    history, row = results.history, results.frame.iloc[0]
    assert row["message"] == ""
    assert history["l2_bound"].notna().any() == np.isfinite(row["h1_radius"]) == bounds
    assert not (history["l2_norm"] > history["l2_bound"] * (1 + 1e-12)).any()
    assert not (history["energy"] > history["energy_bound"] * (1 + 1e-12)).any()
    assert history["lyapunov"].notna().all() == history["lyapunov"].notna().any() == lyapunov
    assert not (history["lyapunov"].diff() > 1e-9).any()
    assert len(results.equilibria) == equilibria
    for found in results.equilibria.to_dict("records"):
        assert [found["energy"], found["l2_norm"]] == approx([row["energy"], row["l2_norm"]], 1e-5)


@pytest.mark.parametrize(
    ("a", "listed"), [("(s - 0.7)^2", 0), ("abs(s - 300)", 0), ("1e-6 + (s - 0.7)^2", 1), ("s", 1)]
)
def test_zero_is_not_listed_as_the_only_equilibrium_if_a_vanishes_elsewhere(a, listed):
    assert len(run(mesh="unit-interval", initial="sin(pi*x)", coefficient=a).equilibria) == listed


@pytest.mark.parametrize(("exact", "steady"), [("x*y", True), ("t*x*y", False)])
def test_a_derived_flux_is_steady_only_if_the_solution_is(exact, steady):
    results = run(exact=exact, neumann=["x = 1", "y = 1"], space="q1", n=2)
    assert results.history["lyapunov"].notna().any() == steady
    assert list(results.equilibria["energy"]) == [approx(2 / 3)] * steady


@pytest.mark.parametrize(
    "keys", [{}, {"reaction": "u"}, {"neumann": "all"}, {"diffusivity": "1 + x"}], ids=str
)
def test_the_h1_error_bounds_the_space_error_only_where_it_can(keys):
    (row,) = run(exact="t*x*(1 - x)*y*(1 - y)", n=4, **keys)._select({}).ok.to_dict("records")
    assert np.isnan(space_ceiling(row)) == bool(keys)


def test_the_lyapunov_energy_has_all_its_terms():
    """U = x: ½∫₀¹(1 + s) − ∫f·U − q·U(1) − ∫ U³/3."""
    keys = {"mesh": "unit-interval", "initial": "x", "boundary": "x", "neumann": "x = 1"}
    history = run(**keys, forcing="4", flux="3", reaction="u^2", end_time=0.01).history
    assert history["lyapunov"][0] == approx(3 / 4 - 2 - 3 - 1 / 12)


# Schemes that were written for less


def released_plugin():
    namespace = {}
    exec((ROOT / "tests/data/lagged.py").read_text("utf-8"), namespace)
    return namespace["LaggedMidpoint"]


@pytest.mark.parametrize(
    ("keys", "call"),
    [
        ({"reaction": "u^2"}, "system.reaction(u, t)"),
        ({"functional": "l2"}, "system.s(u, t)"),
        ({"functional": "integral"}, "system.s(u, t)"),
        ({"boundary": "x"}, "system.s(u, t)"),
    ],
)
def test_the_released_plugin_fails_where_it_would_be_wrong(keys, call):
    frame = run(initial="x*y", integrator=[released_plugin(), "bdf2"], **keys).frame
    assert list(frame["status"]) == ["failed", "ok"]
    assert "'lagged-midpoint' is not written for" in frame["message"][0]
    assert call in frame["message"][0]
    assert np.isnan(frame["l2_norm"][0])


class Midpoint(Integrator):
    """As it could be written for the first release."""

    def step(self, system, history, t, dt):
        rhs = system.mass(history[-1]) + dt / 2 * system.load(t + dt / 2)
        return 2 * system.solve_nonlocal(dt / 2, rhs) - history[-1]


class Imex(Integrator):
    order = 2  # but 1 with a reaction

    def step(self, system, history, t, dt):
        u = history[-1]
        rhs = system.mass(u) + dt / 2 * (system.load(t + dt / 2) + system.reaction(u, t))
        return 2 * system.solve_nonlocal(dt / 2, rhs, t + dt / 2) - u


class Clipped(Imex):
    def step(self, system, history, t, dt):
        return np.clip(super().step(system, history, t, dt), 0, 1)


@pytest.mark.parametrize("engine", ["sparse", "modal"])
def test_solve_nonlocal_takes_the_functional_and_the_time_of_the_load(engine):
    keys = {key: EVERYTHING[key] for key in EVERYTHING.keys() - {"reaction"}}
    frame = run(**keys, integrator=[Midpoint, "crank-nicolson"], dt=0.05, engine=engine).frame
    assert frame["energy"][0] == approx(frame["energy"][1], rel=1e-10)


def test_a_scheme_needs_only_to_be_consistent():
    schemes = {"initial": "x*y*(1 - x)*(1 - y)", "integrator": [Midpoint, Imex, Clipped], "n": 4}
    assert list(run(**schemes, reaction="u - u^3").frame["status"]) == ["failed", "ok", "ok"]
    assert list(run(**schemes, neumann="all").frame["status"]) == ["ok"] * 3
    lifted = run(**schemes, boundary="x*t").frame
    assert list(lifted["status"]) == ["ok", "ok", "failed"]
    assert "leave the entries of u alone" in lifted["message"][2]


def test_new_names_take_nothing_from_parameters():
    parameters = {"u": 3, "functional": 2, "blow_up_time": 1}
    keys = {"initial": "u*functional", "neumann": "all", "end_time": 0.1, "dt": 0.1}
    results = run(**keys, parameters=parameters, reaction="-u*U")
    row = results.frame.iloc[0]
    assert row["l2_norm"] == approx(6 / 1.3)
    assert (row["functional"], row["kframework_functional"], row["blow_up_time"]) == (
        2,
        "energy",
        1,
    )
    assert any("write U for the solution" in notice for notice in results.provenance["notices"])
