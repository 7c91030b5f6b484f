"""Python functions as u₀ and f."""

from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import RegularGridInterpolator
from support import SINES, cell

import kframework
from kframework import InputError


def sines(x, y):
    return np.sin(np.pi * x) * np.sin(np.pi * y)


DEPENDENT = {
    "indexed": lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]),
    "first only": lambda x: x[0] * (1 - x[0]),
    "last axis": lambda x: x[..., 0] * x[..., 1],
    "indexed, full shape": lambda x: np.ones_like(x) * x[0],
    "small patch": lambda x: 1.0 * (np.hypot(x[0] - 0.3, x[1] - 0.7) < 1e-3),
    "narrow strip": lambda x: 1.0 * (abs(x[0] - 0.5) < 0.01),
    "later only": lambda x, t: x[0] if t > 0.7 else 0.0,
    "far away": lambda x: np.where(x > 3, x.mean(), 0),
    "len": lambda x, y: x / len(x),
    "size": lambda x: np.linspace(0, 1, x.size).reshape(x.shape),
    "normalised": lambda x, y: sines(x, y) / sines(x, y).max(),
    "tiny": lambda x: 1e-30 * (x - x.mean()),
    "np.max": lambda x, y: np.max([x, y]),
    "norm": lambda x, y: np.exp(-np.linalg.norm([x, y])),
    "sum": lambda x: np.sum(x**2),
    "reversed": lambda x: x[::-1],
    "any": lambda x: x if (x > 0.5).any() else 0 * x,
    "first type": lambda x: np.vectorize(lambda x: 0 if x < 0.5 else x)(x),
}


@pytest.mark.parametrize("key", ["initial", "forcing"])
@pytest.mark.parametrize("function", DEPENDENT.values(), ids=DEPENDENT)
def test_a_function_of_the_other_points_is_refused(key, function):
    with pytest.raises(InputError, match=rf"problem\.{key}.*depends on the other points.*x, y"):
        cell(**{"initial": "0", key: function})


def shifted_in_place(x, y):
    x -= 0.5
    return x * y


def masked(x, y):
    values = np.zeros(x.shape)
    values[x > 0.45] = y[x > 0.45]
    return values


TABLE = RegularGridInterpolator(([0, 1], [0, 1]), np.array([[0.0, 0], [0, 1]]))  # raises outside


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (lambda: 2, "2"),
        (lambda x, y: 2.0, "2"),
        (lambda x, y: np.ones_like(x), "1"),
        (lambda t: 1 + t if t < 0.55 else 0, "(1 + t) heaviside(0.55 - t)"),
        (lambda t, x: x if t < 0.55 else 0, "x heaviside(0.55 - t)"),
        (lambda x: np.where(x > 0.5, x, 0), "x heaviside(x - 0.5)"),
        (lambda x, y: np.sqrt(x) * np.log(1 + y), "sqrt(x) log(1 + y)"),
        (lambda x, y: np.linalg.norm([x, y], axis=0), "sqrt(x^2 + y^2)"),
        (lambda x, y: TABLE((x, y)), "x y"),
        (np.vectorize(lambda x, y: 0 if x < 0.5 else y), "y heaviside(x - 0.5)"),
        (lambda x, k=2, t=0: x**k * t, "x^2 t"),
        (partial(lambda x, k, y: k * x * y, k=3), "3 x y"),
        (shifted_in_place, "(x - 0.5) y"),
    ],
    ids=range(13),
)
def test_a_function_of_its_own_point_is_served(function, formula):
    ours, meant = (
        cell(initial=SINES, forcing=f, n=4, load=7)["l2_norm"] for f in (function, formula)
    )
    assert ours == approx(meant, rel=1e-9)


def test_a_function_for_a_list_of_nodes_serves_only_where_it_gets_one():
    def radius(x, y):
        return np.linalg.norm(np.vstack([x, y]), axis=0)

    assert cell(initial=radius)["l2_norm"] == approx(cell(initial="sqrt(x^2 + y^2)")["l2_norm"])
    with pytest.raises(InputError, match="other points"):
        cell(initial=radius, projection="l2")


def test_a_jump_across_cells():
    assert cell(initial=masked)["l2_norm"] == cell(initial="y heaviside(x - 0.45)")["l2_norm"]


def test_trying_a_function_leaves_it_as_it_was():
    def noise(seed):
        random = np.random.default_rng(seed)
        return lambda x: random.random(x.shape)

    values = np.random.default_rng(1).random(1)  # n = 2 has one interior node
    assert cell(initial=noise(1), n=2)["l2_norm"] == cell(initial=values[0], n=2)["l2_norm"]


def test_a_vectorized_function_reaches_a_worker():
    initial = np.vectorize(lambda x, y: x * y, otypes=[float])
    keys = {"end_time": 1, "n": [2, 3], "dt": 1, "integrator": "bdf2", "reference": "none"}
    frame = kframework.run(kframework.Study(initial=initial, **keys), jobs=2).frame
    assert list(frame["status"]) == ["ok", "ok"]
