"""Euler's Γ in formulas, against mpmath and closed forms."""

import cmath
from math import factorial, inf, isnan, pi, sqrt

import mpmath
import numpy as np
import pytest
from pytest import approx
from support import SINES, cell, run

from kframework import InputError
from kframework.engines import ivp
from kframework.formulas.calculus import derivative
from kframework.formulas.doubts import noting
from kframework.formulas.enclosure import enclose
from kframework.formulas.evaluate import Sampler
from kframework.formulas.parser import parse, read
from kframework.formulas.scalar import scalar_function
from kframework.report.typeset import tex
from kframework.report.typeset.layout import lay_out

POINTS = [-30.2, -3.5, -1.02, -0.3, 0.06, 0.5, 1, 1.46, 2, 7.7, 120]


def nth(order):
    tree = parse("gamma(x)", "x")
    for _ in range(order):
        tree = derivative(tree, "x")
    return tree


@pytest.mark.parametrize("order", range(6))
def test_values_and_derivatives(order):
    with mpmath.workdps(40):
        true = [float(mpmath.diff(mpmath.gamma, x, order)) for x in POINTS]
    close = approx(true, rel=1e-11, abs=0)
    assert list(Sampler(np.array([POINTS]))(nth(order))) == close
    assert list(map(scalar_function(nth(order)), POINTS)) == close


def test_poles_and_extremes_neither_raise_nor_hang():
    assert [scalar_function(nth(0))(x) for x in (0, 200)] == [inf, inf]
    assert isnan(scalar_function(nth(2))(-1e15 - 0.5))
    with pytest.raises(InputError, match=r"'gamma\(-1\)' is (undefined|infinite)"):
        parse("gamma(-1)", "")


@pytest.mark.parametrize("order", range(3))
def test_the_enclosure_holds_and_ends_at_the_poles(order):
    def bounds(radius):
        return enclose(nth(order), Sampler(np.array([POINTS])), 0.0, {"x": radius})

    for radius in (1e-4, 0.015):
        for x, bound in zip(POINTS, bounds(radius), strict=True):
            around = (x + cmath.rect(radius, k * pi / 4) for k in range(5))
            centre, *others = (mpmath.diff(mpmath.gamma, z, order) for z in (x, *around))
            assert max(abs(value - centre) for value in others) <= bound < inf
    assert list(bounds(0.4) == inf) == [True, False, True, True, True, *[False] * 6]


def test_spellings_and_a_parameter_of_that_name():
    def value(text, **constants):
        with noting((doubts := []).append):
            return parse(text, "", constants).value, len(doubts)

    for text in ("gamma(1/2)", "Gamma[1/2]", "Γ(1/2)", "std::tgamma(1/2)"):
        assert value(text) == (approx(sqrt(pi)), 0)
    assert value("math.gamma(gamma + 1)*gamma", gamma=4) == (factorial(4) * 4, 0)
    assert value("gamma(2 + 3)", gamma=4) == value("Γ(2 + 3)", Γ=4) == (20, 1)
    for text in ("2*gamma", "gamma^2", "γ(1 + 2)"):
        with pytest.raises(InputError, match=r"under \[parameters\]"):
            value(text)
    quiet = run(initial=f"gamma*{SINES}", parameters={"gamma": 2, "Γ": 1})
    assert not quiet.provenance["notices"]


def test_it_is_typeset_as_a_capital_gamma():
    assert tex.math(lay_out(read("gamma(1 + x)^2", "x"), {})) == r"$(\Gamma(1 + x))^{2}$"


def test_an_exact_solution_and_a_coefficient_in_gamma():
    """Γ(w + 1) = wΓ(w), so that these are one problem."""

    def errors(u, a):
        row = cell(exact=u, coefficient=a, boundary="exact", neumann="x = 1", space="p2", n=4)
        return row["l2_error"], row["h1_error"]

    w = "(1 + x*y + t*x^2)"
    found = errors(f"sin(gamma({w} + 1)/gamma({w}))", "gamma(2 + s)/gamma(1 + s)")
    assert found == approx(errors(f"sin({w})", "1 + s"), rel=1e-7)


@pytest.mark.parametrize("w", ["2 + u", "1 + x + t", "1 + x", "1 + t"])
def test_a_reaction_in_a_long_run(w, monkeypatch):
    keys = {"initial": SINES, "engine": "sparse", "end_time": 0.2}
    plain = cell(reaction=f"u*({w})", **keys)["l2_norm"]
    monkeypatch.setattr(ivp, "FEWEST_COMPILED", 0)
    monkeypatch.setattr(ivp, "WORTH_COMPILING", 0)
    found = cell(reaction=f"u*gamma(1 + {w})/gamma({w})", **keys)["l2_norm"]
    assert found == approx(plain, rel=1e-7)


def test_a_reaction_may_not_cross_a_pole():
    keys = {"initial": "0.25", "neumann": "all", "integrator": "linearly-implicit-euler"}
    (message,) = run(reaction="-1 - gamma(u)/1000", **keys).frame["message"]
    assert "crosses a pole" in message
