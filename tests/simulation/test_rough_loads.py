"""References for data on which two of them could make the same mistake.

The data are multiples of sin πx, so the true and the semidiscrete solution are y(t)·sin πx, and
SciPy integrates y between the instants that the tests know.
"""

from itertools import pairwise
from math import cos, exp, pi, sin, tanh

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from support import cell, run

N = 8
KEYS = {"mesh": "unit-interval", "n": N, "initial": "sin(pi x)", "integrator": "bdf2", "dt": 0.05}


def a(s):
    return 0.1 + s / 10


def amplitude(g, instants, eigenvalue, square, load=1, a=a):
    """y(1), for y′ + a(λ‖φ‖²y²) λ y = load·g(t)."""
    y = 1.0
    for start, stop in pairwise([0, *instants, 1]):

        def slope(t, y, start=start, stop=stop):
            inside = min(max(t, start + 1e-14), stop - 1e-14)
            return load * g(inside) - a(eigenvalue * square * y[0] ** 2) * eigenvalue * y

        y = solve_ivp(slope, (start, stop), [y], "DOP853", rtol=1e-12, atol=1e-14).y[0, -1]
    return y


def check(forcing, g, instants, reference, a=a, **keys):
    results = run(**KEYS, forcing=forcing, coefficient=a, reference=reference, **keys)
    row, c = results.frame.iloc[0], cos(pi / N)
    square = (2 + c) / 6  # of the interpolant of sin πx
    load = 2 * N**2 * (1 - c) / pi**2 * 3 / (2 + c)  # its multiple in the L² projection
    ours = row["l2_norm"] / square**0.5
    if reference == "semidiscrete":
        y = amplitude(g, instants, 6 * N**2 * (1 - c) / (2 + c), square, load, a)
        true, tolerance = abs(y - ours) * square**0.5, 3e-4
    else:
        y = amplitude(g, instants, pi**2, 1 / 2, a=a)
        true, tolerance = (y**2 / 2 - 2 * y * ours * load * square + ours**2 * square) ** 0.5, 5e-3
    assert row["l2_error"] == approx(true, rel=tolerance)
    assert "reference" not in row["message"]


LOADS = {
    "5 heaviside(T - t)": lambda t, at, w: 5.0 * (t < at),
    "sign(t - T)": lambda t, at, w: np.sign(t - at),
    "40 abs(t - T)": lambda t, at, w: 40 * abs(t - at),
    "40 max(t - T, 0)": lambda t, at, w: 40 * max(t - at, 0),
    "5 sqrt(abs(t - T))": lambda t, at, w: 5 * abs(t - at) ** 0.5,
    "2 tanh((t - T)/w)": lambda t, at, w: 2 * np.tanh((t - at) / w),
    "1 + exp(-((t - T)/w)^2)/w": lambda t, at, w: 1 + exp(-(((t - at) / w) ** 2)) / w,
    "t + heaviside(w - abs(t - T))/w": lambda t, at, w: t + (abs(t - at) < w) / w,
}


@pytest.mark.sweep
@pytest.mark.parametrize("formula", LOADS)
@settings(max_examples=3)
@given(
    at=st.integers(50_021, 950_000).map(lambda millionths: millionths / 1e6),
    digits=st.floats(3, 7),
    reference=st.sampled_from(["semidiscrete", "refined"]),
)
def test_a_load_that_jumps_kinks_or_peaks_at_any_instant(formula, at, digits, reference):
    w = 10**-digits
    instants = [at + w * multiple for multiple in (-20, -1, 0, 1, 20)]
    g = lambda t: LOADS[formula](t, at, w)  # noqa: E731
    check(f"({formula}) sin(pi x)", g, instants, reference, parameters={"T": at, "w": w})


def test_a_load_that_is_switched_off():
    keys = KEYS | {"n": 32, "dt": ["1/20", "1/40", "1/80"], "reference": "semidiscrete"}
    frame = run(**keys, forcing="5 heaviside(0.37 - t) sin(pi x)", coefficient="0.1 + s/10").frame
    assert list(frame["l2_error"]) == approx([8.1937e-4, 1.79455e-3, 3.1158e-4], rel=2e-5)


@pytest.mark.sweep
@pytest.mark.parametrize("reference", ["semidiscrete", "refined"])
@pytest.mark.parametrize(
    ("g", "instants"),
    [
        (lambda t: 5 if t < 0.351 else 0, [0.351]),
        (lambda t: 3000 * (0.6131 < t < 0.6134), [0.6131, 0.6134]),
    ],
    ids=["jump", "pulse"],
)
def test_a_python_function(g, instants, reference, caplog):
    check(lambda x, t: g(t) * np.sin(pi * x), g, instants, reference)
    assert "a pulse shorter than 1/16,384 of the run" in caplog.text


@pytest.mark.parametrize(
    ("formula", "g", "instants"),
    [
        ("atan(tan(7t))", lambda t: np.arctan(np.tan(7 * t)), [pi / 14, 3 * pi / 14]),
        ("asin(sin(7t))", lambda t: np.arcsin(sin(7 * t)), [pi / 14, 3 * pi / 14]),
        ("sign(sin(40 pi t))", lambda t: np.sign(sin(40 * pi * t)), np.arange(1, 40) / 40),
    ],
)
def test_periodic_switching(formula, g, instants):
    check(f"{formula} sin(pi x)", g, instants, "semidiscrete")


def test_a_pulse_in_a_load_that_does_not_separate():
    g = lambda t: 1e5 * exp(-(((t - 0.6131) / 1e-5) ** 2))  # noqa: E731
    forcing = "1e5 exp(-((t - 0.6131 - 1e-12 x)/1e-5)^2) sin(pi x)"
    check(forcing, g, [0.613, 0.6131, 0.6132], "semidiscrete")


def test_a_coefficient_that_all_but_jumps():
    def jumping(s):
        return 0.275 + 0.225 * tanh((s - 2.1) / 1e-6)

    keys = KEYS | {"integrator": "modified-euler", "space": "p1-lumped", "coefficient": jumping}
    row, eigenvalue = cell(**keys, reference="semidiscrete"), (2 * N * sin(pi / 2 / N)) ** 2
    switch = np.log(eigenvalue / 2 / 2.1) / eigenvalue
    energy = 2.1 * exp(-0.1 * eigenvalue * (1 - switch))
    assert row["h1_error"] == approx(abs(energy**0.5 - row["energy"] ** 0.5), rel=1e-3)


def test_a_load_too_singular_to_follow_gives_no_errors():
    row = cell(**KEYS, forcing="t^(-0.9) sin(pi x)", reference="semidiscrete")
    assert "changes too abruptly to follow" in row["message"]
    assert np.isnan(row["l2_error"])


def test_a_wave_that_two_reference_meshes_both_miss():
    # At rest u = x(1 − x)/2 + A sin(64πx), and U interpolates it.
    keys = {"mesh": "unit-interval", "n": 4, "coefficient": "1", "end_time": 10, "dt": 0.5}
    row = cell(**keys, initial="0", forcing="1 + 100 sin(64 pi x)", reference="refined")
    true = (1 / 12 / 16 + (100 / (64 * pi)) ** 2 / 2) ** 0.5
    assert row["h1_error"] == approx(true, rel=0.02)
    row = cell(**keys, initial="0", forcing="1 + 1e3 sin(1024 pi x)", reference="refined")
    assert "does not resolve f" in row["message"]
