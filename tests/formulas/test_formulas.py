import cmath
import math
import random

import numpy as np
import pytest
import sympy
from pytest import approx

from kframework import InputError
from kframework.formulas.calculus import derivative, laplacian, separate
from kframework.formulas.enclosure import enclose
from kframework.formulas.evaluate import Sampler
from kframework.formulas.parser import parse
from kframework.formulas.scalar import scalar_function

x, y, t = 0.3, 0.7, 0.4
pi, sin, exp = math.pi, math.sin, math.exp
CONSTANTS = {"gamma": 2, "lambda": 3, "N": 5, "α": 7, "E": 11}


def tree(text):
    return parse(text, ("x", "y", "t"), CONSTANTS)


def value(node, time=t):
    return Sampler(np.array([[x], [y]]))(node, time).item()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2 + y**3", x**2 + y**3),
        ("2x", 2 * x),
        ("2 pi x", 2 * pi * x),
        ("x(1-x)y(1-y)", x * (1 - x) * y * (1 - y)),
        ("sin(pi x)sin(πy)", sin(pi * x) * sin(pi * y)),
        ("2·x − y² × x⁻¹", 2 * x - y**2 / x),
        ("e^(-t)", exp(-t)),
        ("e^-t sin(x) t^gamma y", exp(-t) * sin(x) * t**2 * y),
        ("e^{-2t}x", exp(-2 * t) * x),
        ("ln(x) + log(y) + log10(100)", math.log(x * y) + 2),
        ("Sin[Pi x] + np.sin(np.pi*y) + math.exp(t)", sin(pi * x) + sin(pi * y) + exp(t)),
        ("u = x", x),
        ("u(x, y, t) = x y t", x * y * t),
        ("u₀ = xy^2", x * y**2),
        ("3", 3),
        ("1.5e-3x + .5", 1.5e-3 * x + 0.5),
        (
            "abs(x - y) + min(x, y, t) + max(0,x) + heaviside(x - y) + heaviside(0)",
            0.4 + 2 * x + 0.5,
        ),
        ("gamma x + lambda*N + α + E", 2 * x + 33),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("x^2y", x * x * y),
        ("2pi^2 t", 2 * pi**2 * t),
        ("1/2*x/y/t", x / 2 / y / t),
        ("sin²(x) + cos^2(x)", 1),
        ("√(x) + ½y", x**0.5 + y / 2),
        ("1\u00a0+\tx", 1 + x),
    ],
)
def test_forms(text, expected):
    assert value(tree(text)) == approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1/2x", ["two ways", "(1/2)*x", "1/(2*x)"]),
        ("x/2 sin(y)", ["(x/2)*sin(y)", "x/(2*sin(y))"]),
        ("0,5", ["two ways", "0.5"]),
        ("sin(0,5*x)", ["two ways", "0.5"]),
        ("max(0,5,x)", ["two ways"]),
        ("e^2t", ["e^(2)*t", "e^(2*t)"]),
        ("e^-2 t", ["two ways"]),
        ("sin^-1(x)", ["two ways", "asin"]),
        ("1½", ["two ways"]),
        ("1 000", ["operator is missing"]),
        ("sin x", ["brackets"]),
        ("sinn(x)", ["'sinn' is unknown", "'sin'"]),
        ("q*x", ["'q' is unknown", "[parameters]"]),
        ("s + 1", ["'s' is not a variable"]),
        ("(x + 1", ["')' is missing"]),
        ("x + ", ["ends too early"]),
        ("", ["no formula"]),
        ("x = 1", ["right-hand side"]),
        ("|x|", ["abs("]),
        ("x/0", ["divides by zero"]),
        ("sqrt(-1)", ["undefined"]),
        ("9^9^9^9", ["above 1e308"]),
        ("1e999*x", ["above 1e308"]),
        ("(" * 500 + "x" + ")" * 500, ["nested"]),
        ("x^" * 500 + "x", ["nested"]),
        ("x+" * 3000 + "x", ["limit is 5,000"]),
        ("__import__('os').system('true')", ["no meaning"]),
        ("x.__class__", ["no meaning"]),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError) as refusal:
        tree(text)
    assert all(word in str(refusal.value) for word in words), refusal.value


def test_fuzz_gives_a_value_or_our_error():
    pieces = [
        *"xyt+-*/^()()[],. 0129eπ²√=_'\"\\;:@\0",
        "**",
        "sin(",
        "max(",
        "exp(",
        "9^9",
        "1e308",
    ]
    pieces += ["np.", "lambda", "import os", "__import__(", "sin^2", "⁻", "½", "٣", "\ud800"]
    pieces += ["x[0]", "x[1]", ".^", "ᵗ", "e-", "1d", "erf(", "heaviside(", "₊"]
    source, accepted = random.Random(0), 0
    for _ in range(30_000):
        try:
            node = tree("".join(source.choices(pieces, k=source.randint(1, 7))))
        except InputError:
            continue
        accepted += 1
        assert isinstance(value(node) + value(laplacian(node)), float)
    assert accepted > 500


@pytest.mark.parametrize(
    "text",
    [
        "x*" * 2000 + "x",
        "x/" * 2000 + "x",
        "x+" * 2000 + "x",
        "-" * 4000 + "x",
        "sin(x*" * 29 + "x" + ")" * 29,
        "1/(1+x/" * 29 + "x" + ")" * 29,
        "max(" + "x*t, " * 900 + "y)",
    ],
    ids=range(7),
)
def test_formulas_at_the_limits_can_be_differentiated(text):
    node = tree(text)
    assert isinstance(value(laplacian(node)), float)
    separate(laplacian(node))
    enclose(laplacian(node), Sampler(np.array([[x], [y]])), t, {"t": 0.1})


SMOOTH = [
    "tan(x*t) + sinh(x*y)*cosh(t - x) + tanh(x**2*t)",
    "asin(x*t) + acos(x*y) + atan(t/x) + atan2(y*t, x)",
    "exp(-10*(x - t)**2)*sqrt(1 + x*y*t)/log(2 + x + t)",
    "cot(x + t*y) + sec(x*t)*csc(y + t*x)",
    "sech(3*t - x*y) + erf(x*t - y) + erfc(y*t*x)",
    "x**y + 2**(x*t) + (x + t)**2.5 + (y - 3*t)**3 + cos(x*t)**-2",
]


@pytest.mark.parametrize("text", SMOOTH)
@pytest.mark.parametrize("names", ["t", "x", "xx", "xy"])
def test_derivatives_match_sympy(text, names):
    ours = tree(text)
    for name in names:
        ours = derivative(ours, name)
    theirs = sympy.sympify(text).diff(*sympy.symbols(list(names))).subs({"x": x, "y": y, "t": t})
    assert value(ours) == approx(float(theirs), rel=1e-12)


@pytest.mark.parametrize("name", ["cot", "sec", "csc", "sech", "erf", "erfc"])
def test_values_and_derivatives_are_accurate_in_the_tails(name):
    ours, theirs = parse(f"{name}(x)", "x"), sympy.sympify(f"{name}(x)")
    points = [-800, -400, -20, -1e-9, 1e-30, 0.5, pi / 2, 3.14159, 9, 25, 300, 700]
    for _ in range(3):
        true = [float(theirs.evalf(40, subs={"x": sympy.Rational(p)})) for p in points]
        close = approx(true, rel=1e-13, abs=1e-305)
        assert list(Sampler(np.array([points]))(ours)) == close
        assert list(map(scalar_function(ours), points)) == close
        ours, theirs = derivative(ours, "x"), theirs.diff()


def test_derivatives_beside_kinks():
    node = tree("abs(x - y)^3 + max(0, x - 0.1)^3 + min(x, y)^2")
    assert value(derivative(derivative(node, "x"), "x")) == approx(6 * 0.4 + 6 * 0.2 + 2)


@pytest.mark.parametrize(
    "text",
    [
        *SMOOTH[2:],
        "sin(9*t*x)*cos(t)",
        "tanh(40*(t - x))",
        "tanh(t*x)",
        "atan(9*t)",
        "erf(30*(t - 0.4))",
        *(f"{f}({u})" for f in ("sech", "erfc") for u in ("20*(t - 0.4)", "25*(t - x)", "40*t")),
        "sinh(5*t) - cosh(t*t)",
        "1/(1 + 4*t**2)",
        *("tan(3*t)", "asin(2*t)", "acos(t - x)", "atan(t/x)"),
    ],
)
def test_the_enclosure_holds_on_the_complex_disc(text):
    f = sympy.lambdify(sympy.symbols("x y t"), sympy.sympify(text), "mpmath")
    for radius in (0.001, 0.05):
        bound = enclose(tree(text), Sampler(np.array([[x], [y]])), t, {"t": radius}).item()
        true = max(
            abs(f(x, y, t + cmath.rect(radius, k * pi / 16)) - f(x, y, t)) for k in range(32)
        )
        assert true <= bound * (1 + 1e-12) < math.inf


@pytest.mark.parametrize(
    "text",
    [
        "abs(t - x)",
        "heaviside(t - 0.5)x",
        "max(t, x)",
        "1/(t - x)",
        "tan(t + 1.1)",
        "asin(t + 0.5)",
        "atan2(t - 0.4, -x)",
        "sech(9t - 3.6)",
        "csc(t - x)",
    ],
)
def test_the_enclosure_gives_up_near_a_singularity(text):
    assert not np.isfinite(enclose(tree(text), Sampler(np.array([[x], [y]])), t, {"t": 0.2}))


def test_separation():
    node = tree("(t + x)(sin(t) y - 2) + (t x)^2")
    assert sum(value(g) * value(phi) for g, phi in separate(node).items()) == approx(value(node))
    assert separate(tree("sin(x - t)")) is None


def test_scalar_functions_give_inf_or_nan_instead_of_raising():
    assert scalar_function(parse("a(s) = 2 + s/(1 + s)", "s"))(3) == 2.75
    assert scalar_function(parse("exp(s)", "s"))(1e4) == math.inf
    assert scalar_function(parse("1 + exp(-1/s)", "s"))(0.0) == 1
    assert math.isnan(scalar_function(parse("sqrt(1 - s)", "s"))(2))
