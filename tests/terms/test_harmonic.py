"""Exact solutions whose Laplacian is zero, and so is computed as rounding."""

from math import log, pi

import pytest
from pytest import approx
from support import cell, run

from kframework import InputError

POLE = "log((x - 0.5)^2 + (y + 0.5)^2)"
CORNER = "(x^2 + y^2)^(1/3)*sin(2/3*(atan2(-x - y, y - x) + 3*pi/4))"
KEYS = {"boundary": "exact", "mesh": "l-shape", "coefficient": "1", "integrator": "crank-nicolson"}


@pytest.mark.parametrize(("u", "error"), [(POLE, 6.560e-4), (CORNER, 1.690e-3)])
def test_the_usual_tests_on_the_l_shape(u, error):
    row = cell(**KEYS, exact=f"(1 + t)*{u}", n=32, dt=0.5)
    assert (row["l2_error"], row["message"]) == (approx(error, rel=3e-4), "")


@pytest.mark.parametrize(
    "u",
    [
        "1/sqrt((x + 1)^2 + y^2 + z^2)",
        "log((x + 1 + t)^2 + y^2)",
        "log((x + 1)^2 + y^2) + t*x^2",
    ],
)
def test_steady_moving_and_partly_harmonic_ones_keep_the_order(u):
    mesh = "unit-cube" if "z" in u else "unit-square"
    frame = run(**KEYS | {"mesh": mesh}, exact=u, n=[4, 8], end_time=0.1, dt=0.025).frame
    assert frame["l2_rate"][1] == approx(2, abs=0.1)
    assert list(frame["message"]) == ["", ""]


def test_a_narrow_peak_on_a_harmonic_function_keeps_its_load():
    """The peak of width w has ‖Δu‖ = 2√π·log(1.94)/w, though no plain rule has a point on it."""
    u = "log((x + 1)^2 + y^2)*(1 + exp(-((x - 0.3)^2 + (y - 0.5)^2)/1e-6))"
    row = cell(**KEYS | {"mesh": "unit-square"}, exact=u, n=3, dt=1)
    assert row["load_norm"] == approx(2 * pi**0.5 * log(1.94) / 1e-3, rel=1e-3)


def test_a_laplacian_that_is_not_square_integrable_is_still_refused():
    with pytest.raises(InputError, match="lacks two derivatives"):
        run(**KEYS, exact="(x^2 + y^2)^(1/3)")
