"""Measures, against closed forms and against quadrature of the saved solution."""

from math import pi
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from support import SINES, assert_same, cell, run, write

import kframework
from kframework import InputError, Measure
from kframework.engines import observer
from kframework.simulation import measured
from kframework_plugins import measures

LINE = {"mesh": "unit-interval", "exact": "exp(-t)*sin(pi*x)*(1 + x)"}


class LpError(Measure):
    name = "lp_error"

    def __init__(self, p: float = 4):
        self.p = p

    def __call__(self, U, u, t):
        return U.integrate(np.abs(U.values - u.values) ** self.p) ** (1 / self.p)


def called(kind, name):
    """A built-in measure that has lost its form."""
    return type("Called", (kind,), {"name": name, "__call__": kind.__call__})


def test_the_built_ins_against_the_saved_solution():
    names = ["mass", "min", "max", {"name": "point", "x": 0.3}, "l1_error", "l2_h1_error", LpError]
    found = run(**LINE, n=4, dt=0.25, measures=names, solutions="all")
    points, _, times, values = found.solution(0)
    x, row = points[:, 0], found.frame.iloc[0]

    def integral(density):
        return sum(quad(density, a, a + 1 / 4, epsabs=1e-14, limit=200)[0] for a in x[:-1])

    def error(y):
        return np.exp(-1) * np.sin(pi * y) * (1 + y) - np.interp(y, x, values[-1])

    def slope_error(y, n):
        slope = np.exp(-times[n]) * (pi * np.cos(pi * y) * (1 + y) + np.sin(pi * y))
        return slope - 4 * np.diff(values[n])[int(4 * y)]

    squares = [integral(lambda y, n=n: slope_error(y, n) ** 2) for n in range(5)]
    assert row["mass"] == approx(np.trapezoid(values[-1], x), rel=1e-12)
    assert (row["min"], row["max"]) == (0, approx(values[-1].max(), rel=1e-12))
    assert row["point(x=0.3)"] == approx(np.interp(0.3, x, values[-1]), rel=1e-12)
    assert row["l1_error"] == approx(integral(lambda y: abs(error(y))), rel=1e-6)
    assert row["lp_error"] == approx(integral(lambda y: error(y) ** 4) ** 0.25, rel=1e-8)
    assert row["l2_h1_error"] == approx((sum(squares[1:]) / 4) ** 0.5, rel=1e-8)
    assert list(found.history["l2_h1_error"]) == approx(np.sqrt(squares), rel=1e-8)
    assert list(found.history["max"]) == approx(values.max(axis=1), rel=1e-12)


@pytest.mark.sweep
@pytest.mark.parametrize("reference", ["exact", "semidiscrete", "refined"])
@pytest.mark.parametrize(
    "keys",
    [
        {"space": "p2", "engine": "sparse"},
        {"space": "q1", "boundary": "exact", "neumann": "x = 1"},
        {"space": "crouzeix-raviart", "boundary": "exact"},
        {"space": "sine", "n": 3},
        {"mesh": "disk", "boundary": "exact", "n": 2, "tolerance": 1e-3},
    ],
    ids=str,
)
def test_fields_give_the_standard_columns(keys, reference):
    kinds = {m.name: m for m in measures.STANDARD}
    twins = [called(kind, f"my_{name}") for name, kind in kinds.items()]
    keys = {"exact": f"cos(3*t)*{SINES}*exp(x)", "n": 4, "end_time": 0.2, "dt": 0.025} | keys
    row = cell(**keys, reference=reference, measures=twins)
    for name in kinds:
        if not np.isnan(row[name]):
            rough = reference == "refined" and "error" in name
            assert row[f"my_{name}"] == approx(row[name], rel=1e-2 if rough else 1e-6), name
    assert not np.isnan(row["l2_error"])


def test_a_field_has_the_plugins_own_coefficients():
    def corner(U, u, t):
        assert (u.space, u.coefficients) == (None, None)
        assert U.coefficients == approx(U.at(np.array(U.nodes)))
        return U.coefficients[U.space.dofs].max()

    keys = {"exact": f"{SINES}*exp(-t)", "space": "p2", "n": 2, "measures": [corner, "max"]}
    history = run(**keys).history
    assert history["corner"][0] == approx(1)
    assert list(history["corner"]) == approx(list(history["max"]))


def test_errors_get_rates_and_a_measure_keeps_the_modal_engine():
    keys = {"n": [8, 16], "dt": [0.02, 0.01], "integrator": "radau-iia"}
    frame = run(**LINE, **keys, errors=[{"name": LpError, "p": [3, 6]}, "l1_error"]).frame
    assert set(frame["engine"]) == {"modal"}
    for column in ("lp_rate(p=3)", "lp_rate(p=6)", "l1_rate"):
        assert frame[column].dropna().tolist() == approx([2, 2], abs=0.05)
    keys |= {"n": 8, "integrator": "implicit-euler", "reference": "semidiscrete"}
    assert run(**LINE, **keys, measures=LpError).frame["lp_time_rate"][1] == approx(1, abs=0.05)


def test_without_u_an_error_is_empty_and_other_measures_get_none():
    def sees_u(U, u, t):
        return u is not None

    row = cell(initial=SINES, measures=["l1_error", "l2_h1_error", sees_u])
    assert np.isnan([row["l1_error"], row["l2_h1_error"]]).all()
    assert (row["sees_u"], row["max_over"]) == (0, "")
    assert cell(initial=SINES, measures=sees_u, reference="semidiscrete")["sees_u"] == 1


def test_a_history_goes_up_to_a_blow_up():
    """With one unknown c, U′ = 3c²/4 from c = 1, and ‖U‖ = c/√3."""
    keys = {"initial": "sin(pi*x)", "reaction": "u^2", "coefficient": "0", "end_time": 2}
    keys |= {"mesh": "unit-interval", "n": 2}
    found = run(**keys, integrator="sdirk3", tolerance=1e-3, reference="refined", measures="max")
    assert found.frame["blow_up_time"][0] == approx(4 / 3, rel=1e-2)
    assert list(found.history["max"]) == approx(list(3**0.5 * found.history["l2_norm"]))


def test_compare_at_serves_a_users_error_too():
    row = cell(**LINE, compare_at=0.5, measures={"name": LpError, "p": 2})
    assert row["lp_error(p=2)"] == approx(row["l2_error"], rel=1e-8)
    assert row["l2_error"] > 0.1


ROUGH = {"mesh": "unit-interval", "initial": "x*(1 - x)", "n": 64, "reference": "semidiscrete"}
MAXIMA = ["max_l2_error", "max_h1_error"]


@pytest.mark.parametrize("engine", ["modal", "sparse"])
def test_the_largest_error_of_rough_data_is_in_the_first_steps(engine):
    frame = run(**ROUGH, dt=["1/800", "1/1600"], engine=engine).frame
    assert list(frame["max_h1_error"]) == approx([2.486e-3, 1.466e-3], rel=1e-3)
    assert frame["max_h1_time_rate"][1] == approx(0.76, abs=0.005)
    assert set(frame["max_over"]) == {"every step"}


PULSE = "(1 + exp(-((t - 0.37)/0.01)^2))"


@pytest.mark.sweep
@pytest.mark.parametrize(
    "keys",
    [
        {"exact": f"{PULSE}*sin(pi*x)"},
        {"exact": f"{PULSE}*sin(pi*x)", "engine": "sparse"},
        {"exact": f"{PULSE}*exp(x)", "boundary": "exact"},
        {"exact": "sin(x + 9*t)", "boundary": "exact", "neumann": "x = 1"},
        {"exact": f"sin(pi*x)*sin(x + {PULSE})"},
        {"exact": f"{PULSE}*sin(pi*x)", "time_grid": "graded", "integrator": "bdf2"},
        {"exact": f"{PULSE}*sin(pi*x)", "tolerance": 1e-4},
        {"exact": f"{PULSE}*sin(pi*x)", "reference": "refined"},
        {"exact": f"{PULSE}*exp(x)", "boundary": "exact", "reference": "semidiscrete"},
    ],
    ids=str,
)
def test_maxima_and_sums_do_not_depend_on_samples(keys):
    keys = {"mesh": "unit-interval", "n": 16, "dt": 1 / 400} | keys
    own = called(measures.MaxL2Error, "my_error")
    few = cell(**keys, samples=3, measures=["l2_h1_error", own])
    history = run(**keys, samples=10_000).history
    integral = (history["step_size"] * history["h1_error"] ** 2).sum()
    assert few["max_h1_error"] == approx(history["h1_error"].max(), rel=1e-6)
    assert few["max_l2_error"] == approx(history["l2_error"].max(), rel=1e-6)
    assert few["my_error"] == approx(history["l2_error"].max(), rel=1e-4)
    assert few["l2_h1_error"] == approx(integral**0.5, rel=1e-6)


@pytest.mark.parametrize("reference", ["exact", "semidiscrete"])
def test_a_costly_maximum_is_sampled_only_until_the_study_names_it(monkeypatch, reference):
    keys = {"mesh": "unit-interval", "exact": f"{PULSE}*sin(pi*x)", "dt": 1 / 400, "samples": 3}
    keys |= {"engine": "sparse", "reference": reference}
    true = cell(**keys)["max_l2_error"]
    for module in (observer, measured):
        monkeypatch.setattr(module, "AFFORDABLE_ENTRIES", 100)
    results = run(**keys)
    assert results.frame["max_over"][0] == "sampled steps"
    assert results.frame["max_l2_error"][0] < true / 2
    assert "sampled" in results.latex(columns="max_l2_error")
    assert "sampled" not in results.latex()
    named = run(**keys, errors=MAXIMA)
    assert named.frame["max_l2_error"][0] == approx(true, rel=1e-9)
    assert "sampled" not in named.latex() + repr(named)


def test_and_then_only_for_lack_of_room(monkeypatch):
    monkeypatch.setattr(observer, "ROOM_IF_NAMED", 10_000)
    results = run(**ROUGH, dt=1 / 800, errors="max_h1_error", engine="sparse")
    assert "max_h1_error is sampled" in results.frame["message"][0]
    assert "sampled" in results.latex()
    assert "sampled" in repr(results)


def test_a_shown_error_that_has_not_settled_with_its_reference_is_reported():
    keys = {"mesh": "unit-interval", "initial": "heaviside(x - 0.3)", "projection": "l2"}
    message = cell(**keys, end_time=0.1, dt=0.01, errors="max_h1_error", reference="refined")[
        "message"
    ]
    assert "max_h1_error changed by" in message


def test_an_error_that_is_only_rounding_gets_no_warning():
    keys = {"exact": "(1 + t)*(x + y)", "boundary": "exact", "measures": ["l1_error", LpError]}
    row = cell(**keys, engine="sparse")
    assert (row["l1_error"], row["message"]) == (approx(0, abs=1e-13), "")


def test_quadrature_that_does_not_settle_is_reported():
    def rough(U, u, t):
        return U.integrate(np.sin(1e9 * U.points[:, 0] ** 2) + 1e-4) if t == 1 else 0

    assert "the quadrature of rough did not reach five" in cell(**LINE, measures=rough)["message"]


@pytest.mark.parametrize("reference", ["exact", "refined"])
@pytest.mark.parametrize(
    ("value", "words"),
    [
        (lambda: {}["x"], "failed at t = 0.3: KeyError"),
        (lambda: "1.5", "gave '1.5' at t = 0.3, and not a real number"),
        (lambda: np.inf, "is not finite at t = 0.3"),
    ],
)
def test_a_bad_measure_fails_its_own_cells(value, words, reference):
    def faulty(U, u, t):
        return value() if len(U.nodes) == 5 and t > 0.25 else 1

    frame = run(**LINE, n=[4, 8], measures=faulty, reference=reference).frame
    assert list(frame["status"]) == ["failed", "ok"]
    assert f"measure 'faulty' {words}" in frame["message"][0]


def named(name, **attributes):
    return type("Named", (LpError,), {"name": name, **attributes})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"measures": "mas"}, "Did you mean 'mass'"),
        ({"errors": "mass"}, "'mass' is no error"),
        ({"errors": "l1_eror"}, "Did you mean 'l1_error'"),
        ({"measures": {"name": "point", "x": 0.5, "y": 0.5}}, "is a point in 2D"),
        ({"measures": lambda U, u: 0}, r"it must take the arguments \(U, u, t\)"),
        ({"functional": LpError}, "not the measure lp_error"),
        ({"measures": named("solves")}, "would take the column 'solves'"),
        ({"measures": named("decay_error")}, "would take the column 'decay_rate'"),
        ({"measures": named("l2_error")}, "would take the column 'l2_error'"),
        ({"measures": named("=1+1")}, "must start with a letter"),
        ({"measures": named("mine", over_time="sum")}, "over_time must be"),
    ],
)
def test_bad_input(keys, words):
    with pytest.raises(InputError, match=words):
        run(**LINE, **keys)


def test_a_point_outside_the_mesh_fails_its_cell():
    frame = run(**LINE, measures={"name": "point", "x": 2}).frame
    assert "measure 'point(x=2)': the point (2) lies outside the mesh" in frame["message"][0]


def test_parameters_keep_their_names():
    results = run(**LINE, parameters={"mass": 7, "max_over": 8}, measures="mass")
    row = results.frame.iloc[0]
    assert (row["mass"], row["max_over"], row["kframework_max_over"]) == (7, 8, "every step")
    assert row["kframework_mass"] == approx(3 / pi / np.e, rel=0.1)
    assert results.history["kframework_mass"].iloc[-1] == row["kframework_mass"]
    assert "kframework_mass" in results.table()
    assert len(results.plot_history("mass").axes[0].lines[0].get_xdata()) == 11


def test_they_reach_tables_figures_the_report_and_the_folder(cli):
    odd = named("odd <b>&%_error", heading="50% <i>off</i>", latex="}\\input{x}", over_time="max")
    listed = ["mass", {"name": "point", "x": 0.3}, odd]
    results = run(**LINE, n=[4, 8], measures=listed, errors=["l1_error", "l2_h1_error"])
    results.save("out", report=True)
    assert_same(kframework.load("out"), results)
    assert {"l1_rate", "l2_h1_rate", "odd <b>&%_rate", "mass", "point(x=0.3)"} < {*results.table()}
    source, page = results.latex(), Path("out/report.html").read_text("utf-8")
    for words in (r"$L^1$ error $\|u(t_N)-U^N\|_{L^1}$", "U(0.3)", r"50\% "):
        assert words in source
    assert r"\input" not in source
    assert "50% &lt;i&gt;off" in page
    assert "<b>&" not in page
    figures = {path.stem for path in Path("out/figures").iterdir()}
    assert {"convergence-l1-h", "convergence-odd-b-h", "history-measure-mass"} < figures
    (panel,) = results.plot_convergence("l1_error").axes
    assert list(panel.lines[0].get_ydata()) == approx(results.frame["l1_error"][::-1].tolist())


def test_new_plugins_pass_their_checks_and_run_on_workers(cli):
    for kind, name in {"functional": "my-energy", "measure": "my_error"}.items():
        assert cli("new", kind, name).status == 0
        done = cli("check", name, "--plugin", f"{name.replace('-', '_')}.py")
        assert (done.status, f"The {kind} '{name}' passed." in done.out) == (0, True)
    plugins = "--plugin", "my_energy.py", "--plugin", "my_error.py"
    assert "my-energy" in cli("plugins", *plugins).out
    study = write("s.toml", functional='"my-energy"')
    study.write_text(study.read_text() + '[options]\nerrors = ["my_error"]\n')
    assert cli("run", study, *plugins, "--jobs", 2, "--no-report", "--out", "out").status == 0
    assert kframework.load("out").frame["my_rate"].dropna().tolist() == approx([2, 2], abs=0.5)


def test_resume_notices_another_measure(cli):
    keys = "run", "s.toml", "--out", "out", "--no-report", "--resume"
    study = write("s.toml")
    cli(*keys)
    study.write_text(study.read_text() + '[options]\nmeasures = ["mass"]\n')
    assert "reused" not in cli(*keys).out
    assert "4 reused" in cli(*keys).out
    assert kframework.load("out").history["mass"].notna().all()
