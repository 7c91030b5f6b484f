"""The default rules on layers, peaks and corners, against rules graded by hand towards them."""

from math import exp, pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from parts import load_of, true_s
from pytest import approx
from support import cell, run

from kframework.discrete.discretization import Discretization, Quadrature
from kframework.discrete.load_rule import LoadRule
from kframework.equation.profiles import Profiles
from kframework.formulas.parser import parse
from kframework.formulas.tree import python_function
from kframework.geometry.quadrature import lobatto, rule
from kframework_plugins.meshes import UnitInterval, UnitSquare
from kframework_plugins.spaces import P1


def graded(at, breaks):
    """Gauss points and weights on (0, 1), in panels that end at the breaks and shrink to `at`."""
    offsets = np.geomspace(1e-13, 1, 120)
    ends = np.unique(np.concatenate([breaks, at - offsets, at + offsets]).clip(0, 1))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    halves = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


LAYERS = {
    "1 - exp(-x/w)": lambda x, c, w: (1 - np.exp(-x / w), np.exp(-x / w) / w),
    "tanh((x - c)/w)": lambda x, c, w: (np.tanh((x - c) / w), (1 - np.tanh((x - c) / w) ** 2) / w),
    "atan((x - c)/w)": lambda x, c, w: (np.arctan((x - c) / w), w / (w**2 + (x - c) ** 2)),
    "1 + exp(-((x - c)/w)^2)": lambda x, c, w: (
        1 + (peak := np.exp(-(((x - c) / w) ** 2))),
        -2 * (x - c) / w**2 * peak,
    ),
}


@pytest.mark.sweep
@pytest.mark.parametrize("layer", LAYERS)
@settings(max_examples=5)
@given(
    c=st.integers(1013, 9000).map(lambda i: i / 1e4),
    digits=st.floats(1.5, 5.5),
    n=st.integers(3, 40),
)
def test_layers_of_any_width(layer, c, digits, n):
    w = 10**-digits

    def exact(x):
        g, slope = LAYERS[layer](x, c, w)
        return np.sin(pi * x) * g, pi * np.cos(pi * x) * g + np.sin(pi * x) * slope

    keys = {"mesh": "unit-interval", "n": n, "parameters": {"c": c, "w": w}, "dt": 1}
    results = run(
        **keys, exact=f"sin(pi x) ({layer})", coefficient="1", projection="ritz", solutions="all"
    )
    row, (points, _, _, values) = results.frame.iloc[0], results.solution(0)
    nodes = points[:, 0]
    # In 1D the Ritz projection interpolates, and the load keeps it there.
    assert np.abs(values - exact(nodes)[0]).max() < 1e-6
    x, weights = graded(c if "c" in layer else 0, nodes)
    u, slope = exact(x)
    slopes = (np.diff(values[-1]) * n)[(x * n).astype(int).clip(max=n - 1)]
    l2, h1 = weights @ (u - np.interp(x, nodes, values[-1])) ** 2, weights @ (slope - slopes) ** 2
    assert (row["l2_error"], row["h1_error"]) == approx((l2**0.5, h1**0.5), rel=5e-6)
    assert row["message"] == ""
    energy = true_s(f"sin(pi x) ({layer})", _INTERVAL, constants=keys["parameters"])
    assert energy(0) == approx(weights @ slope**2, rel=1e-8)


_INTERVAL = UnitInterval().build(1)
STEEP = {
    "exact": "exp(-t) (1 - x) (1 - exp(-x/0.003))",
    "mesh": "unit-interval",
    "end_time": 0.1,
    "dt": 0.01,
    "integrator": "bdf2",
    "coefficient": "1",
    "load": 7,
}


@pytest.mark.parametrize("engine", ["sparse", "modal"])
def test_a_steep_layer_and_a_named_rule_that_stays_as_named(engine):
    errors = run(**STEEP, n=[4, 8, 16], engine=engine).frame["h1_error"]
    assert list(errors) == approx([11.60049, 11.42081, 11.16608], abs=5e-6)
    assert cell(**STEEP, n=4, h1_error=13, engine=engine)["h1_error"] == approx(4.472, abs=1e-3)


@pytest.mark.parametrize("n", [4, 101])
def test_a_layer_in_two_dimensions(n):
    # U⁰ = 0, so the first errors are the norms of u = g(x) sin(nπy), which is zero at the nodes.
    w, m = 0.002, n
    x, weights = graded(0, [0, 1])
    g = (1 - x) * (1 - np.exp(-x / w))
    slope = (1 - x) * np.exp(-x / w) / w - (1 - np.exp(-x / w))
    keys = {"n": n, "dt": 1, "coefficient": "1", "load": 1}
    first = run(exact=f"(1 - x) (1 - exp(-x/{w})) sin({m} pi y)", **keys).history.iloc[0]
    squares = weights @ g**2 / 2, weights @ (slope**2 + (m * pi * g) ** 2) / 2
    assert (first["l2_error"], first["h1_error"]) == approx(np.sqrt(squares), rel=5e-6)


def test_a_re_entrant_corner():
    exact = "(1 - x^2)(1 - y^2) (x^2 + y^2)^(1/3) sin(2/3*(atan2(-y, -x) + pi))"
    results = run(exact=exact, mesh="l-shape", n=2, dt=1, coefficient="1", solutions="final")
    points, cells, _, (values,) = results.solution(0)

    def u(x, y):
        angle = np.arctan2(y, x) % (2 * pi)
        return (1 - x**2) * (1 - y**2) * np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * angle)

    # Each triangle is swept from its corner nearest the origin, at the distance ρ³.
    nodes, weights = np.polynomial.legendre.leggauss(30)
    rho, along = np.meshgrid((1 + nodes) / 2, (1 + nodes) / 2)
    square = 0
    for triangle in cells:
        triangle = triangle[np.argsort(np.hypot(*points[triangle].T))]
        edges = points[triangle[1:]] - points[triangle[0]]
        slope = np.linalg.solve(edges, values[triangle[1:]] - values[triangle[0]])
        x, y = points[triangle[0], :, None, None] + rho**3 * (
            edges[0, :, None, None] * (1 - along) + edges[1, :, None, None] * along
        )
        e = 1e-6 * rho**3
        ux, uy = (u(x + e, y) - u(x - e, y)) / (2 * e), (u(x, y + e) - u(x, y - e)) / (2 * e)
        density = ((ux - slope[0]) ** 2 + (uy - slope[1]) ** 2) * 3 * rho**5
        square += abs(np.linalg.det(edges)) * (weights @ density @ weights) / 4
    row = results.frame.iloc[0]
    assert (row["h1_error"], row["message"]) == (approx(square**0.5, rel=5e-6), "")


def total(tree, n=8):
    """∫ f for an f that is zero near the boundary, where the hat functions sum to 1."""
    space = Discretization(UnitSquare().build(n), P1(), Quadrature())
    return LoadRule(space).moments(Profiles(((tree, 0.0),)), 0, "").vectors.sum()


@pytest.mark.parametrize(
    ("formula", "integral", "digits"),
    [
        ("exp(-((x - 0.3)^2 + (y - 0.41)^2)/1e-10)", pi * 1e-10, 1e-7),
        ("heaviside(1e-8 - (x - 0.3)^2 - (y - 0.41)^2)", pi * 1e-8, 1e-5),
        ("max(0, 1e-4 - sqrt((x - 0.3)^2 + (y - 0.41)^2))", pi * 1e-12 / 3, 1e-5),
    ],
)
def test_a_source_far_smaller_than_a_cell(formula, integral, digits):
    assert total(parse(formula, "xy")) == approx(integral, rel=digits, abs=0)


def test_a_jump_in_a_python_function():
    disk = python_function(lambda x, y: (x - 0.5) ** 2 + (y - 0.47) ** 2 < 0.09, ["x", "y"])
    assert total(disk) == approx(0.09 * pi, rel=1e-5)


def test_a_narrow_source_that_moves_is_not_interpolated_in_time():
    space = Discretization(UnitInterval().build(4), P1(), Quadrature())
    tree = parse("1 + 1e5 exp(-((x - 0.3 - t/1000)/1e-5)^2)", "xt")
    load = load_of(space, tree, 1e-2)
    assert load(0.9)[0] == approx(0.25 + pi**0.5 * (0.5 - 0.3009) * 4, rel=1e-7)


def test_the_l2_projection_of_a_narrow_peak():
    keys = {"mesh": "unit-interval", "n": 2, "projection": "l2", "space": "p1"}
    first = run(initial="exp(-((x - 0.3)/1e-6)^2)", **keys).history.iloc[0]
    assert first["l2_norm"] == approx(0.6e-6 * pi**0.5 * 3**0.5, rel=1e-7)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"forcing": "heaviside(x - 0.43)", "mesh": "unit-cube"}, "load did not reach five digits"),
        ({"forcing": "exp(-((x - 0.43)/1e-9)^2)"}, "load is unverified"),
        ({"initial": "1/sqrt(x)", "projection": "l2"}, "projection of u₀ is unverified"),
    ],
)
def test_the_row_says_where_a_rule_cannot_get_there(keys, message):
    assert message in cell(**{"initial": "0", "n": 3} | keys)["message"]
    assert cell(**{"initial": "0", "n": 3} | keys, load=5)["message"] == ""


@pytest.mark.slow
def test_and_so_for_the_errors():
    keys = {"exact": "x(1 - x) y(1 - y) (1 + 1e-9 tanh((x - 0.43)/1e-7))", "load": 5, "n": 3}
    assert "quadrature of the errors is unverified" in cell(**keys, dt=1)["message"]


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("degree", [7, 9, 13])
def test_lobatto_rules_have_their_degree(dimension, degree):
    def integral(using):
        return using.weights @ (using.barycentric @ np.arange(1, dimension + 2)) ** degree

    assert integral(lobatto(dimension, degree)) == approx(integral(rule(dimension, degree)), 1e-8)
    assert lobatto(dimension, degree).barycentric.max() > exp(-1e-8)
