"""Reactions that use s, or integrals of u."""

from math import exp, pi

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from support import cell, run

from kframework import InputError

LINE = {"mesh": "unit-interval"}
MIXED = "exp(u)/integral(exp(u))^2 - s*u + x*integral(t*x*u^2)"
WAVE = LINE | {"n": 4, "space": "p2", "exact": "(1 + 3*x*(1 - x))*cos(2*t)", "boundary": "exact"}


def test_one_mode_follows_its_own_equation():
    """With u = y·sin πx, s = π²y²/2 and ∫u² = y²/2."""

    def rate(t, y):
        s = pi**2 * y**2 / 2
        return (30 - (1 + s) * pi**2 - s - 2 * y**2) * y

    y = solve_ivp(rate, (0, 0.1), [0.3], rtol=1e-12, atol=1e-14).y[0, -1]
    keys = {"initial": "0.3*sin(pi*x)", "reaction": "(30 - s - 4*integral(u^2))*u", "end_time": 0.1}
    row = cell(**LINE, **keys, space="sine", n=3, integrator="gauss", dt=0.002)
    assert row["l2_norm"] == approx(y / 2**0.5, rel=1e-7)


@pytest.mark.parametrize("functional", ["energy", "l2", {"name": "integral", "of": "u^4"}])
@pytest.mark.sweep
def test_f_is_derived_with_the_true_numbers(functional):
    """The space holds u, so that a wrong f would stall the error."""
    keys = {"reaction": MIXED, "functional": functional, "end_time": 0.2, "dt": [0.01, 0.005]}
    frame = run(**WAVE, **keys, integrator=["bdf2", "modified-euler"]).frame
    assert list(frame["l2_time_rate"].dropna()) == approx([2, 1], abs=0.15)


@pytest.mark.parametrize(
    "scheme", ["implicit-euler", "crank-nicolson", "linearized-bdf2", "etdrk2"]
)
@pytest.mark.parametrize("quadrature", [{}, {"reaction": "vertex", "mass": "vertex"}])
def test_a_mean_is_conserved_to_rounding(scheme, quadrature):
    keys = {"initial": "0.3 + cos(pi*x)*cos(2*pi*y)/2", "neumann": "all", "coefficient": 0.01}
    keys |= {"reaction": "sin(3*u) - integral(sin(3*u))", "measures": ["mass"]}
    mass = run(**keys, integrator=scheme, quadrature=quadrature).history["mass"]
    assert np.ptp(mass) < 1e-12 < 0.1 < mass[0]


@pytest.mark.parametrize("reaction", [MIXED, lambda u, s: -s * u**2])
def test_the_jacobian_is_exact(reaction):
    gaps = []

    def scheme(system, history, t, dt):
        u, e = history[-1], 1e-6 * np.eye(system.dofs)
        jacobian = np.array([system.slope(u + d, 1) - system.slope(u - d, 1) for d in e]).T / 2e-6
        mass = np.array([system.mass(v) for v in np.eye(len(u))])
        for c in (0.1, 0.1 + 0.3j):
            expected = np.linalg.solve(mass - c * jacobian, u)
            gaps.append(abs(system.solve_jacobian(c, u, 1, u) / expected - 1).max())
        return u

    scheme.skip_trial = True
    cell(**LINE, initial="1 + x^2", boundary="1 + x", reaction=reaction, integrator=scheme, dt=1)
    assert 0 < max(gaps) < 1e-7


def test_a_stiff_integral_is_solved_for():
    """With g = −λ∫u, a step divides a constant U by 1 + λk."""
    row = cell(**LINE, initial="1", neumann="all", reaction="-1000*integral(u)", dt=0.5)
    assert row["l2_norm"] == approx(1 / 501**2, rel=1e-8)


def test_a_reference_has_them_too():
    keys = {"initial": "1", "neumann": "all", "reaction": "-integral(u)", "reference": "refined"}
    row = cell(**LINE, **keys)
    assert (row["l2_error"], row["message"]) == (approx(1.1**-10 - exp(-1), rel=1e-4), "")


@pytest.mark.parametrize("scheme", ["strang", "sav"])
@pytest.mark.parametrize(("reaction", "uses"), [("-s*u", "s"), ("-integral(u)", "an integral")])
def test_what_needs_a_local_g_fails(scheme, reaction, uses):
    frame = run(**LINE, initial="x*(1 - x)", reaction=reaction, integrator=scheme).frame
    assert frame["status"][0] == "failed"
    assert f"but g uses {uses}" in frame["message"][0]


def test_a_parameter_called_integral_keeps_its_meaning():
    keys = LINE | {"initial": "x*(1 - x)"}
    named = cell(**keys, reaction="integral*(u - 1)", parameters={"integral": 2})
    assert named["s"] == cell(**keys, reaction="2*(u - 1)")["s"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reaction": "integral(s*u)"}, "cannot hold s or another integral"),
        ({"reaction": "integral(u*integral(u))"}, "cannot hold s or another integral"),
        ({"reaction": "integral(u, x)"}, "integral"),
        ({"forcing": "integral(x)"}, "only a reaction may use"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        run(**LINE, initial="0", **keys)
