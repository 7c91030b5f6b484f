"""The report and the captions state the equation that was solved."""

import re
from functools import cache
from html import unescape
from math import nan

from pytest import approx
from support import ROOT, run

import kframework
from kframework.formulas.parser import parse
from kframework.formulas.scalar import scalar_function
from kframework.report import page
from kframework.report.contents import exhibits
from kframework.report.notation import FAMILIES, Notation

TINY = {"mesh": "unit-interval", "engine": "sparse", "samples": 3, "n": 2, "dt": 0.5}


def stated(results):
    """For each problem, its lines as a reader sees them, without spaces."""

    def plain(lines):
        return re.sub(r"[\s\u2062]", "", unescape(re.sub("<[^>]*>", "", "|".join(lines))))

    equations = page._equations(results._select({}))
    return {name: {title: plain(lines[title]) for title in lines} for name, lines in equations}


def test_the_basic_equation_has_only_what_applies():
    results = run(**TINY, initial="A sin(pi x)", parameters={"A": [1, 2.5]}, end_time="pi/4")
    assert stated(results)[""] == {
        "Equation": "ut−a(s)Δu=0for0<t≤π/4",
        "Domain Ω": "unit-interval",
        "Boundary": "u=0on∂Ω",
        "Initial value": "u=Asin(πx)att=0",
        "Nonlocal term": "s=‖∇u‖2",
        "Coefficient": "a(s)=1+s",
        "Parameters": "A=1,2.5",
    }
    assert "Which scheme" not in page._page(page._facts(results._select({})), {})


def test_an_old_folder_states_its_equation():
    lines = stated(kframework.load(ROOT / "tests/data/format-1"))[""]
    assert (lines["Data"], lines["Parameters"]) == ("f=supply", "supply=3")
    assert lines["Coefficient"] == "a(s)=1+s|a(s)=−1"


def test_python_functions_and_names_stay_text():
    def pi(x):
        return x * (1 - x)

    def s(s):
        return 2.0

    problem = {"name": "<b>$x$</b>", "initial": pi, "end_time": 1}
    results = run(**TINY, problem=[problem], coefficient=s, reference="none")
    html = page._page(page._facts(results._select({})), {})
    assert "<h3>&lt;b&gt;$x$&lt;/b&gt;</h3>" in html
    assert "</math> pi" in html and "</math> s (a Python function)<" in html and "π" not in html
    assert "$u = $ pi" in results.latex()


def test_a_weight_named_like_a_constant_stays_text():
    def e(x):
        return 1 + x

    functional = {"name": "integral", "weight": [e, "x"]}
    lines = stated(run(**TINY, initial="x(1 - x)", functional=functional))[""]
    assert lines["Nonlocal term"] == "s=∫Ωw·uwiththeweighte|s=∫Ωx·u"


def test_parameters_look_like_neither_the_step_nor_the_domain():
    parameters = {"Delta": 1, "Omega": 2, "u_t": 3}
    source = run(**TINY, exact="Delta*t*sin(pi*x)", parameters=parameters).latex()
    assert r"$\mathrm{Delta} = 1$, $\mathrm{Omega} = 2$, $\mathrm{u\_t} = 3$" in source


def test_an_old_formula_is_not_typeset_with_a_meaning_that_it_did_not_have():
    results = kframework.load(ROOT / "tests/data/format-1")
    results.provenance["study"]["problem"][0]["forcing"] = "1 + x[0]"  # which was 1 + x·0
    assert stated(results)[""]["Data"] == "f=1+x[0]"


def test_built_in_coefficients_are_given_by_the_formulas_that_they_compute():
    entries = [
        *FAMILIES,
        {"name": "affine", "alpha": 21, "beta": -1},
        {"name": "power", "p": -0.25},
        {"name": "oscillating", "beta": 0.1, "omega": 11},
    ]
    results = run(**TINY, initial="x(1 - x)", coefficient=entries, parameters={"beta": 7})
    notation = Notation(results._select({}))
    for _, cell in results.frame.iterrows():
        a = scalar_function(parse(notation._family_member(cell), "s"))
        first = results.history[results.history["cell"] == cell["cell"]].iloc[0]
        assert a(first["energy"]) == approx(first["a"], rel=1e-12)
    assert "a(s)=21−s,calledaffine(alpha=21,beta=-1)" in stated(results)[""]["Coefficient"]


@cache
def wider():
    problems = [
        {
            "name": "mixed",
            "initial": "x",
            "forcing": 2,
            "reaction": "u*U*(1 - U^2)",
            "boundary": "x/2",
            "neumann": ["0.9 < x <= 1 and x > 1/2"],
            "flux": lambda x: x,
        },
        {"name": "known", "exact": "2 + t cos(pi x)", "neumann": "all"},
        {"name": "lifted", "exact": "x + t", "boundary": "exact"},
    ]
    return run(
        **TINY,
        problem=[problem | {"end_time": 1} for problem in problems],
        parameters={"u": 0.5},
        functional=["l2", {"name": "integral", "weight": "1 + x"}],
        reference="none",
    )


def test_the_wider_equation_is_stated_for_each_problem():
    found = stated(wider())
    assert found["mixed"] == {
        "Equation": "ut−a(s)Δu=f+gfor0<t≤1",
        "Boundary": "a(s)∂u/∂n=lambda(aPythonfunction)onthepartof∂Ωwhere0.9<x≤1andx>1/2,"
        "andu=x/2ontherest",
        "Initial value": "u=xatt=0",
        "Data": "f=2|g=u·u(1−u2)",
    }
    assert found["known"]["Boundary"] == "a(s)∂u/∂nisprescribedon∂Ω"
    assert found["lifted"]["Boundary"] == "uisprescribedon∂Ω"
    assert found["In each problem"]["Nonlocal term"] == "s=‖u‖2|s=∫Ω(1+x)·u"
    source = wider().latex(problem="mixed")
    assert r"$g = \mathrm{u} \cdot u(1 - u^{2})$" in source  # the parameter, then the solution
    for label, s in zip(
        [r"\|u\|^{2}", r"\int_{\Omega}(1 + x) \cdot u"], wider().frame["s"][:2], strict=True
    ):
        assert re.search(rf"^\${re.escape(label)}\$ & .*\${s:#.6g}\$", source, re.M)


def test_captions_of_figures_hold_for_the_functional_and_the_reaction():
    def figures(**where):
        return {wanted.file: wanted.caption for wanted in exhibits(wider()._select(where))}

    shown = figures(problem="mixed", functional="l2")
    assert "s = ‖U‖²" in shown["history-s"]
    assert not any("s = ‖∇U‖²" in caption for caption in shown.values())
    assert "history-lyapunov" not in figures(problem="known")
    steady = run(**TINY, initial="x(1 - x)", reaction="u - u^3")._select({})
    files = [wanted.file for wanted in exhibits(steady)]
    assert ("history-lyapunov" in files, "history-s" in files) == (True, False)


def test_a_cell_that_blew_up_shows_its_time_and_wins_nothing():
    results = run(**TINY, exact="t^2 sin(pi x)", integrator=["implicit-euler", "sdirk3"])
    assert results.summary()["cheapest"][0] == "implicit-euler"
    assert "Blow-up" not in results.latex()
    results.frame.loc[0, ["blow_up_time", "l2_error", "h1_error"]] = 0.25, nan, nan
    assert results.summary()["cheapest"][0] == "sdirk3"
    assert "Blow-up time" in results.latex() and "$0.250000$" in results.latex()
    assert "blow-up time" in results._repr_html_()
    assert results.table()["blow_up_time"][0] == 0.25
