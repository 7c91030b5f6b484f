"""Reactions and coefficients keep their digits as u and s decay."""

import numpy as np
import pytest
import sympy
from pytest import approx
from support import cell

from kframework.formulas.calculus import derivative
from kframework.formulas.evaluate import Sampler
from kframework.formulas.of_solution import parse_in_u
from kframework.formulas.substitution import with_solution

VALUES = [1e-100, -1e-17, 3e-9, -1e-4, 0.3, -0.4, 2.5, 30.0]


@pytest.mark.parametrize(
    "text",
    [
        "5*(exp(u) - 1)",
        "5*exp(2*u) - 5 + u^2",
        "(1 + x)*(1 - exp(-u/(1 + u^2)))",
        "log(1 + u)",
        "log(2 + u) - log(2)",
        "log(cosh(u))",
        "1 - cos(3*u)",
        "sin(1 + u) - sin(1)",
        "sqrt(4 + u) - 2",
        "(1 + u)^3 - 1",
        "1/(1 + u) - 1",
        "(1 - u)^(-2) - 1",
        "(1 + u)*exp(u) - 1",
        "u*exp(u) + u^3",
    ],
)
def test_values_and_slopes_against_many_digits(text):
    tree, true = parse_in_u(text, "x", {}), sympy.sympify(text).subs("x", sympy.Rational(1, 2))
    sample = Sampler(np.full((1, len(VALUES)), 0.5))
    for ours, theirs in [(tree, true), (derivative(tree, "u"), true.diff("u"))]:
        expected = [float(theirs.subs("u", sympy.Float(u, 400)).evalf(400)) for u in VALUES]
        found = with_solution(ours, sample, 0.0, np.array(VALUES))
        assert list(found) == approx(expected, rel=1e-11, abs=0)


def test_the_late_decay_is_that_of_the_linearised_equation():
    line = {"mesh": "unit-interval", "n": 16, "dt": 0.02, "end_time": 15, "integrator": "bdf2"}
    keys = line | {"initial": "0.1*sin(pi*x)", "coefficient": "1"}
    linear = cell(**keys, reaction="5*u")["decay_rate"]
    assert cell(**keys, reaction="5*(exp(u) - 1)")["decay_rate"] == approx(linear, rel=1e-9)
    assert linear == approx(4.918, abs=1e-3)

    keys = line | {
        "initial": "sin(pi*x)",
        "end_time": 4,
        "dt": 0.01,
        "integrator": "modified-euler",
    }
    row = cell(**keys, coefficient="1 + log(1 + s)/s")
    assert row["decay_rate"] == approx(100 * np.log1p(0.02 * row["lambda_1"]), rel=1e-9)


def test_a_function_that_cancels_gets_a_warning():
    keys = {"mesh": "unit-interval", "n": 16, "dt": 0.02, "end_time": 9, "integrator": "bdf2"}
    row = cell(
        **keys, initial="0.1*sin(pi*x)", coefficient="1", reaction=lambda u: 5 * (np.exp(u) - 1)
    )
    assert row["l2_norm"] < 1e-15
    assert "g may have cancelled" in row["message"]
    sound = cell(
        **keys, initial="0.1*sin(pi*x)", coefficient="1", reaction=lambda u: 5 * np.expm1(u)
    )
    assert sound["message"] == ""
