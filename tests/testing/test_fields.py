"""The checks of functionals and measures."""

from itertools import count

import pytest

from kframework import Form, Functional, Measure
from kframework.testing import check_functional, check_measure
from kframework_plugins.measures import STANDARD


@pytest.mark.parametrize(
    "functional",
    ["energy", {"name": "l2", "weight": "1 + z"}, "integral", {"name": "point", "x": 0.3}],
    ids=str,
)
def test_built_in_functionals_are_their_forms(functional):
    assert "ok     form: it agrees with a call" in check_functional(functional)


@pytest.mark.parametrize("measure", [*STANDARD, "mass", "l2_h1_error"])
def test_built_in_measures_are_their_forms(measure):
    assert "ok     form: it agrees with a call" in check_measure(measure)


class Cubic(Functional):
    name, form = "cubic", Form("l2")

    def __call__(self, U):
        return U.integrate(U.values**3)


class Forgetful(Measure):
    name = "forgetful_error"

    def __call__(self, U, u, t):
        return U.integrate(U.values**2)


@pytest.mark.parametrize(
    ("check", "plugin", "words"),
    [
        (check_functional, Cubic, "FAILED form: it gives"),
        (check_functional, lambda U: U.values, "FAILED value: it gave an array"),
        (check_functional, lambda U: U.coefficients.max(), "FAILED exact solution"),
        (check_measure, Forgetful, "do not tend to 0"),
        (check_measure, lambda U, u, t, calls=count(): 1 + 1e-12 * next(calls), "between calls"),  # noqa: B008
    ],
)
def test_faults_are_found(check, plugin, words):
    with pytest.raises(AssertionError, match=words):
        check(plugin)
