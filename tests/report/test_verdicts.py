"""Verdicts, headings and series say only what was measured."""

import re
from math import log

import meshio
import numpy as np
import pytest
from matplotlib.text import Text
from pytest import approx
from support import ROOT, SINES, run, write

import kframework
from kframework import Integrator
from kframework.report import page, verdict
from kframework.report.contents import exhibits

LINE = {"mesh": "unit-interval", "samples": 5}
RELEASED = [
    *("coefficient", "n", "dt", "most_accurate", "most_accurate_error", "most_accurate_solves"),
    *("cheapest", "cheapest_error", "cheapest_solves", "best_value", "best_value_error"),
    *("best_value_solves", "best_value_n", "best_value_dt"),
]


def judged(results, **where):
    (row,) = results.summary(**where).to_dict("records")
    assert list(row)[: len(RELEASED)] == RELEASED
    return row


def words(figure):
    return " ".join(text.get_text().replace("\n", " ") for text in figure.findobj(Text))


def test_no_winner_where_a_time_error_cancels_the_space_error():
    schemes = ["implicit-euler", "modified-euler", "crank-nicolson", "sdirk3"]
    results = run(exact=f"exp(-t) {SINES}", n=[8, 16, 32], dt="h", integrator=schemes)
    row = judged(results)
    assert (row["most_accurate"], row["best_value"], row["cheapest"]) == ("", "", "modified-euler")
    assert re.search("about 4.2e-04.*implicit-euler cancels.*semidiscrete", row["remark"])
    assert "modified-euler" not in row["remark"]
    assert judged(results, n=32)["remark"] == row["remark"]
    assert row["remark"] in verdict.sentences(results._select({}))[0]
    assert "implicit-euler cancels some of it" in page._page(page._facts(results._select({})), {})


@pytest.mark.parametrize(
    ("n", "dt"), [(16, "h^2/6"), ([8, 16], "h^2/6"), (16, [1 / 768, 1 / 1536])]
)
def test_not_even_where_it_cancels_nearly_all(n, dt):
    # P1 raises the decay rate λ by λ²h²/12, and implicit Euler lowers it by λ²k/2.
    keys = {
        "exact": "exp(-pi^2 t) sin(pi x)",
        "coefficient": "1",
        "end_time": 0.5,
        "n": n,
        "dt": dt,
    }
    keys |= LINE | {"integrator": ["implicit-euler", "crank-nicolson"]}
    results = run(**keys)
    euler, nicolson = results.frame.groupby("integrator", sort=False)["l2_error"].last()
    assert euler < nicolson / 4
    assert judged(results)["most_accurate"] == ""


@pytest.mark.parametrize(
    ("keys", "winner"),
    [
        ({"n": 64}, "crank-nicolson"),
        ({"n": 256, "integrator": ["bdf2", "crank-nicolson"], "dt": [0.1, 0.05]}, "crank-nicolson"),
        ({"n": 4, "dt": 0.01, "reference": "semidiscrete"}, "crank-nicolson"),
        ({"n": 4, "dt": 0.001}, ""),
        ({"n": 256, "integrator": ["implicit-euler", "modified-euler"]}, ""),
        (
            {"n": 256, "integrator": ["implicit-euler", "modified-euler"], "dt": [0.1, 0.05]},
            "implicit-euler, modified-euler",
        ),
    ],
)
def test_a_scheme_is_named_where_time_errors_decide(keys, winner):
    schemes = ["implicit-euler", "crank-nicolson"]
    usual = {"exact": "sin(3t) sin(pi x)", "coefficient": "1", "dt": 0.05, "integrator": schemes}
    row = judged(run(**usual | LINE | keys))
    assert set(row["most_accurate"].split(", ")) == set(winner.split(", "))
    assert bool(row["remark"]) == (not winner)


@pytest.mark.parametrize("dt", [0.25, [0.5, 0.25]])
def test_a_time_error_that_all_share_is_not_taken_for_the_space_error(dt):
    """u_t is zero whenever a scheme asks for the load, so U stays near 0 on any mesh."""
    keys = {"exact": "(16 pi t - sin(16 pi t)) sin(4 pi x)", "coefficient": "1e-6"}
    keys |= {"n": 10, "dt": dt}
    row = judged(run(**keys | LINE, integrator=["implicit-euler", "crank-nicolson"]))
    assert "cannot tell" in row["remark"]


class Richardson(Integrator):
    """Implicit Euler for a = 1, by an iteration of its own after the first `starts` steps."""

    name, order = "richardson", 1

    def __init__(self, starts: int = 0):
        self.starts = starts

    def step(self, system, history, t, dt):
        u = history[-1]
        rhs = system.mass(u) + dt * system.load(t + dt)
        if t < (self.starts - 0.5) * dt:
            return system.solve(dt, rhs)
        for _ in range(40):
            u = u + rhs - system.mass(u) - dt * system.stiffness(u)
        return u


@pytest.mark.parametrize("starts", [0, 1])
def test_work_without_solve_is_not_free_and_is_still_drawn(starts):
    keys = {"exact": "sin(3t) sin(pi x)", "coefficient": "1", "n": 4, "dt": [0.05, 0.025]}
    results = run(**keys | LINE, integrator=[Richardson(starts), "crank-nicolson"], engine="sparse")
    row, own = judged(results), results.frame[:2]
    assert list(own["solves"]) == [starts] * 2
    assert row["cheapest"] == "crank-nicolson"
    assert "richardson" not in row["best_value"]
    assert "uncounted: richardson" in row["remark"]
    figure = results.plot_work()
    (line,) = (line for line in figure.axes[0].lines if line.get_linestyle() == ":")
    assert line.get_xydata() == approx(np.column_stack([[20, 40], own["l2_error"]]))
    assert "outside solve" in words(figure)
    assert judged(results, integrator=own["integrator"][0])["cheapest"] == ""


def against(kind):
    keys = {"exact": "exp(-t) sin(pi x)", "coefficient": "1", "end_time": 0.1, "dt": 0.025}
    return run(**keys | LINE, n=[4, 8], reference=kind)


@pytest.mark.parametrize(
    ("kind", "heading"), [("exact", "u"), ("semidiscrete", "u_h"), ("refined", "u^*")]
)
def test_every_table_and_plot_names_its_reference(kind, heading):
    results = against(kind)
    view = results._select({})
    plots = [results.plot_convergence(), results.plot_work(), results.plot_history("h1_error")]
    captions = [wanted.caption for wanted in exhibits(view) if "error" in wanted.caption]
    tables = [repr(results), results._repr_html_(), results.latex(), str(results.table().iloc[0])]
    tables += [caption for caption, _ in page._tables(view)]
    for text in [*map(words, plots), *captions, *tables]:
        assert set(re.findall("exact|semidiscrete|refined", text)) == {kind}
    assert rf"$\|{heading}(t_N)-U^N\|$" in results.latex()
    assert ("‖u − U‖" in words(plots[0])) == (kind == "exact")


def test_the_terminal_names_the_reference(cli):
    study = write("s.toml", n=2, dt=0.5)
    assert "against the exact solution" in cli("run", study, "--no-report").out


def test_references_that_differ_are_named_for_each_problem():
    problems = [
        {"name": "known", "exact": "t^2 sin(pi x)", "end_time": 0.1},
        {"name": "free", "initial": "sin(pi x)", "end_time": 0.1},
    ]
    results = run(problem=problems, **LINE, n=[4, 8], dt="h/10", reference=None)
    for text in (repr(results), words(results.plot_convergence())):
        assert re.search("exact solution.* for known; against a refined solution.* for free", text)
    assert "‖u − U‖" not in words(results.plot_history("l2_error"))
    assert re.findall("against (.*) solution", results.latex()) == ["the exact", "a refined"]
    assert "refined" not in words(results.plot_convergence(problem="known"))


def test_a_comparison_at_another_time_is_declared_and_has_no_winner():
    keys = {"exact": "t^2 sin(pi x)", "n": [4, 8], "compare_at": 0.75}
    results = run(**keys | LINE, integrator=["implicit-euler", "sdirk3"])
    captions = {wanted.file: wanted.caption for wanted in exhibits(results._select({}))}
    final = [repr(results), words(results.plot_work()), captions["convergence-l2-h"]]
    assert all("at t = 0.75 instead of the end time" in text for text in final)
    assert r"$\|u(0.75)-U^N\|$" in results.latex()
    over_time = results.plot_history("l2_error"), results.plot_convergence("max_l2_error")
    assert not any(
        "instead" in text for text in [*map(words, over_time), captions["history-l2-error"]]
    )
    assert judged(results)["most_accurate"] == ""


def test_an_error_of_one_scheme_that_falls_with_h_is_no_shared_space_error():
    keys = {"exact": "(1 + t)*sin(pi*x)/2", "reaction": "u - u^3", "end_time": 0.5, **LINE}
    results = run(**keys, n=[16, 64, 256], integrator=["two-grid", "implicit-euler"])
    assert judged(results)["most_accurate"] == "implicit-euler"


def test_an_old_folder_names_its_reference():
    assert "semidiscrete solution" in repr(kframework.load(ROOT / "tests/data/format-1"))


def grid(path, n, width=1.0, left=0.0, rows=None, disk=False):
    """A rectangle, or the disk as the image of a square, in 2·n·rows triangles."""
    rows = rows or n
    x, y = np.meshgrid(np.linspace(left, left + width, n + 1), np.linspace(0, 1, rows + 1))
    if disk:
        x, y = 2 * x - 1, 2 * y - 1
        x, y = x * np.sqrt(1 - y**2 / 2), y * np.sqrt(1 - x**2 / 2)
    i = np.arange(x.size).reshape(x.shape)[:-1, :-1].ravel()
    cells = np.vstack([np.c_[i, i + 1, i + n + 2], np.c_[i, i + n + 2, i + n + 1]])
    meshio.Mesh(np.c_[x.ravel(), y.ravel(), 0 * x.ravel()], [("triangle", cells)]).write(path)
    return str(path)


def on_files(paths, **keys):
    usual = {"exact": f"exp(-t) {SINES}", "n": 1, "end_time": 0.01, "dt": 0.001, "samples": 3}
    return run(**usual | keys, mesh={"name": "file", "path": paths}, integrator="bdf2")


def test_files_have_the_rates_of_the_same_meshes_built_in(tmp_path):
    frame = on_files([grid(tmp_path / f"{n}.vtu", n) for n in (12, 4, 8)]).frame
    keys = {"exact": f"exp(-t) {SINES}", "end_time": 0.01, "dt": 0.001, "integrator": "bdf2"}
    expected = run(**keys, n=[4, 8, 12]).frame[["l2_rate", "h1_rate"]].to_numpy()[[2, 0, 1]]
    assert frame[["l2_rate", "h1_rate"]].to_numpy() == approx(expected, rel=1e-5, nan_ok=True)


def test_files_of_a_curved_domain_are_one_series_everywhere(tmp_path):
    paths = [grid(tmp_path / f"{n}.vtu", n, disk=True) for n in (4, 8, 16)]
    on_files(paths, exact="exp(-t) (1 - x^2 - y^2)").save(tmp_path / "saved")
    results = kframework.load(tmp_path / "saved")
    h, error = results.frame[["h", "l2_error"]].to_numpy().T
    rate = log(error[1] / error[2]) / log(h[1] / h[2])
    assert results.table()["l2_rate"].iloc[-1] == approx(rate) == approx(2, abs=0.25)
    assert results.latex().count(r"\begin{table*}") == 1
    assert f"${rate:.2f}$" in results.latex()
    assert [len(table["rows"]) for _, table in page._tables(results._select({}))] == [3]
    (panel,) = results.plot_convergence().axes
    assert panel.lines[0].get_xydata() == approx(np.c_[h, error][::-1])


@pytest.mark.parametrize(
    ("second", "why"),
    [
        ({"n": 32, "width": 2, "rows": 16}, "no other file has its domain"),
        ({"n": 16, "left": 1}, "no other file has its domain"),
        ({"n": 8}, "nearly the same h"),
        ({"n": 128, "rows": 8}, "not refined evenly"),
    ],
)
def test_other_lists_of_files_get_no_rates_and_are_told_why(tmp_path, second, why):
    results = on_files([grid(tmp_path / "a.vtu", 8), grid(tmp_path / "b.vtu", **second)])
    assert results.frame["l2_error"].notna().all()
    assert results.frame["l2_rate"].isna().all()
    assert why in repr(results)


def test_two_domains_make_two_series_and_several_n_one_for_each_file(tmp_path):
    paths = [grid(tmp_path / f"{n}-{x}.vtu", n, left=x) for n in (4, 8) for x in (0, 1)]
    results = on_files(paths)
    assert list(results.frame["l2_rate"].notna()) == [False, False, True, True]
    assert results.latex().count(r"\begin{table*}") == 2
    assert list(on_files(paths[::2], n=[1, 2]).frame["l2_rate"].notna()) == [False, True] * 2


def test_a_users_own_labels_are_mathematics_and_the_studys_are_text():
    problems = [{"name": f"{i} $x^{{$", "exact": "t sin(pi x)", "end_time": 1} for i in (1, 2)]
    results = run(problem=problems, **LINE, n=[2, 4], dt=0.5, integrator=["bdf2", "sdirk2"])
    figure = results.plot_convergence()
    panel, other = figure.axes
    entry = figure.legends[0].get_texts()[0]
    entry.set_text(r"$\alpha$")
    legend = panel.legend([r"$\alpha$"])
    own = [panel.set_title(r"$\alpha$"), panel.set_xlabel(r"$\alpha$"), entry, *legend.get_texts()]
    panel.set_yscale("log")  # Matplotlib's own tick labels are mathtext
    figure.draw_without_rendering()  # raises if "$x^{$" is parsed
    assert all(text.get_window_extent().width < 15 for text in own)
    assert all(text.get_parse_math() for text in panel.get_yticklabels())
    assert other.get_title() == "2 $x^{$"
