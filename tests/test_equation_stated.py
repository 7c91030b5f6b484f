"""The report and the captions state the equation that was solved."""

import re
from html import unescape

from pytest import approx
from support import ROOT, run

import kframework
from kframework.formulas.evaluate import scalar_function
from kframework.formulas.parser import parse
from kframework.report import page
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
    assert "Which scheme" not in page._page(results._select({}), {})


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
    html = page._page(results._select({}), {})
    assert "<h3>&lt;b&gt;$x$&lt;/b&gt;</h3>" in html
    assert "</math> pi" in html and "</math> s<" in html and "π" not in html
    assert "$u = $ pi" in results.latex()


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
