"""Functionals, against closed forms and against scikit-fem's quadrature."""

from math import e, pi

import numpy as np
import pytest
import skfem
from parts import true_s
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq
from support import SINES, cell, run

from kframework import Form, Formula, Functional, InputError, Integrator
from kframework_plugins.functionals import L2, Energy, Integral, Point
from kframework_plugins.meshes.boxes import UnitSquare


class PowerEnergy(Functional):
    name = "power-energy"

    def __init__(self, p: float = 3):
        self.p = p

    def __call__(self, U):
        return U.integrate((U.gradients**2).sum(axis=0) ** (self.p / 2))


def without_form(kind, **parameters):
    """The same functional, which must then be called."""

    class Called(kind):
        def __call__(self, U):
            return super().__call__(U)

    return Called(**parameters)


@pytest.mark.parametrize(
    ("functional", "density"),
    [
        ({"name": "energy", "weight": "exp(3*x*y)"}, lambda x, u, g: np.exp(3 * x[0] * x[1]) * g),
        ({"name": "l2", "weight": "cos(5*x)"}, lambda x, u, g: np.cos(5 * x[0]) * u**2),
        ({"name": "integral", "weight": "sin(7*x)"}, lambda x, u, g: np.sin(7 * x[0]) * u),
        ({"name": "integral", "of": "exp(3*u)"}, lambda x, u, g: np.exp(3 * u)),
        (
            {"name": "integral", "of": "u^4", "weight": "1/(1 + y)"},
            lambda x, u, g: u**4 / (1 + x[1]),
        ),
        ({"name": PowerEnergy, "p": 4}, lambda x, u, g: g**2),
    ],
)
@pytest.mark.parametrize(
    ("space", "element"), [("p2", skfem.ElementTriP2), ("q1", skfem.ElementQuad1)]
)
def test_smooth_integrands_have_eight_digits_on_a_coarse_mesh(functional, density, space, element):
    data = {"initial": "1 + x*sin(2*y)", "boundary": "1 + x*sin(2*y)", "coefficient": "1"}
    found = run(**data, n=2, dt=1, space=space, functional=functional)
    ticks = np.linspace(0, 1, 3)
    mesh = (skfem.MeshQuad if space == "q1" else skfem.MeshTri).init_tensor(ticks, ticks)
    basis = skfem.Basis(mesh, element(), intorder=19)
    u = basis.interpolate(1 + basis.doflocs[0] * np.sin(2 * basis.doflocs[1]))
    integrand = skfem.Functional(lambda w: density(w.x, w.u, (w.u.grad**2).sum(axis=0)))
    assert found.history["s"][0] == approx(integrand.assemble(basis, u=u), rel=1e-8)
    assert "quadrature" not in found.frame["message"][0]


@pytest.mark.parametrize(
    ("functional", "expected"),
    [
        (Energy(Formula("x")), pi**2 / 4),
        (L2(Formula("x - 2")), -3 / 8),
        (L2(Formula("heaviside(x - 1/4)")), 3 / 16 + 1 / (8 * pi)),
        (Integral(Formula("u^4")), 9 / 64),
        (Integral(Formula("u^2"), Formula("heaviside(x - 1/4)")), 3 / 16 + 1 / (8 * pi)),
        (Point(0.25, 0.5), 0.5**0.5),
        (PowerEnergy(4), 5 * pi**4 / 16),
    ],
)
def test_s_of_an_exact_solution(functional, expected):
    assert true_s(f"t*{SINES}", UnitSquare().domain(1), functional)(1) == approx(expected, rel=1e-9)


def test_and_of_one_with_a_narrow_peak():
    u = "exp(-((x - 0.3 - t/7)^2 + (y - 0.41)^2)/1e-7)"
    s = true_s(u, UnitSquare().domain(1), Integral(Formula("u^4")))
    assert s(0.5) == approx(pi * 1e-7 / 4, rel=1e-7)


@pytest.mark.parametrize("engine", ["sparse", "modal"])
@pytest.mark.parametrize(
    ("functional", "s"),
    [
        (PowerEnergy, lambda c: 8 * c**3),
        ({"name": "integral", "of": "exp(u)"}, lambda c: np.expm1(c) / c),
        ({"name": "point", "x": 0.125}, lambda c: c / 4),
        ({"name": "energy", "weight": "x^2"}, lambda c: 4 * c * c / 3),
    ],
)
def test_steps_with_one_unknown(functional, s, engine):
    """P1 with n = 2 has M = 1/3 and K = 4. With k = 0.1, U′ = −12·(1 + s)·U."""
    keys = {"mesh": "unit-interval", "n": 2, "initial": "sin(pi*x)", "end_time": 0.1}
    implicit = brentq(lambda c: c - 1 + 1.2 * (1 + s(c)) * c, 1e-9, 1, xtol=1e-15)
    slope = (s(1 + 1e-5) - s(1 - 1e-5)) / 2e-5
    linearised = 1 - 1.2 * (1 + s(1)) / (1 + 1.2 * (1 + s(1) + slope))
    for scheme, c in {"implicit-euler": implicit, "linearly-implicit-euler": linearised}.items():
        row = cell(**keys, functional=functional, integrator=scheme, engine=engine)
        assert (row["l2_norm"], row["s"]) == approx((c / 3**0.5, s(c)), rel=1e-8)


@pytest.mark.parametrize("integrator", ["crank-nicolson", "linearly-implicit-euler", "radau-iia"])
@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        (Energy, {"weight": Formula("1 + x*y")}),
        (L2, {"weight": Formula("x - 0.3")}),
        (Point, {"x": 0.3, "y": 0.9}),
    ],
)
def test_a_form_gives_what_calls_give(kind, parameters, integrator):
    keys = {"exact": "exp(x - y)*cos(t)", "boundary": "exact", "neumann": "x = 1", "n": 4}
    keys |= {"coefficient": "2 + tanh(s)", "integrator": integrator}
    declared = cell(**keys, functional=kind(**parameters))
    called = cell(**keys, functional=without_form(kind, **parameters))
    assert (declared["engine"], called["engine"]) == ("modal", "sparse")
    for column in ("s", "l2_norm", "l2_error"):
        assert declared[column] == approx(called[column], rel=1e-6)


@pytest.mark.parametrize(
    ("space", "order"), [("p1", 2), ("p2", 3), ("q1", 2), ("crouzeix-raviart", 2)]
)
def test_a_users_functional_keeps_the_order_of_each_space(space, order):
    keys = {"exact": f"cos(t)*{SINES}/3", "end_time": 0.1, "dt": 0.025, "integrator": "radau-iia"}
    frame = run(**keys, n=[8, 16], space=space, functional=PowerEnergy).frame
    assert frame["l2_rate"][1] == approx(order, abs=0.1)
    assert list(frame["p"]) == [3, 3]


@pytest.mark.parametrize("engine", ["sparse", "modal"])
def test_a_weighted_energy_keeps_its_digits_beside_a_large_mean(engine):
    keys = {"neumann": "all", "end_time": 0.1, "dt": 0.01, "engine": engine}
    keys["functional"] = {"name": "energy", "weight": "1e8*(1 + x)"}
    small, raised = (cell(initial=f"{mean} + cos(pi*x)/1e4", **keys) for mean in (0, 300))
    assert raised["s"] == approx(small["s"], rel=1e-6)


def test_a_rule_that_proves_too_coarse_spoils_no_step():
    """From rest every rule is exact. U = c·φ has s = (exp(9c) − 1)/(9c), and F = 15."""
    functional = {"name": "integral", "of": "exp(9*u)"}
    keys = {"mesh": "unit-interval", "n": 2, "initial": "0", "forcing": "30", "samples": 2}
    c = 0.0
    for _ in range(10):
        c = (c / 3 + 0.01 * 15) / (
            1 / 3 + 0.04 * (1 + (np.expm1(9 * c) / (9 * c) if c else 1) / 100)
        )
    row = cell(
        **keys,
        end_time=0.1,
        dt=0.01,
        coefficient="1 + s/100",
        functional=functional,
        integrator="modified-euler",
    )
    assert row["l2_norm"] == approx(c / 3**0.5, rel=1e-8)


def test_a_kink_near_a_vertex_is_not_missed():
    """No Gauss point of the first rules lies where U > 0.99."""
    keys = {"mesh": "unit-interval", "n": 2, "initial": "sin(pi*x)", "dt": 1}
    found = run(**keys, functional={"name": "integral", "of": "max(u - 0.99, 0)"})
    assert found.history["s"][0] == approx(0.01**2 / 2, rel=1e-5)


def test_quadrature_that_does_not_settle_is_reported():
    def rough(U):
        return U.integrate(np.sin(1e7 * U.points[:, 0] ** 2) + 1e-3)

    message = cell(exact=f"t*{SINES}", n=2, dt=1, coefficient="2 + tanh(s)", functional=rough)[
        "message"
    ]
    assert "the quadrature of s did not reach" in message
    assert "the quadrature of s of the exact solution did not reach" in message


def test_a_weight_with_a_jump_inside_cells():
    keys = {"mesh": "unit-interval", "n": 2, "initial": "sin(pi*x)", "dt": 1}
    found = run(**keys, functional={"name": "l2", "weight": "heaviside(1/e - x)*exp(x)"})
    expected = quad(lambda x: 4 * x * x * np.exp(x), 0, 1 / e)[0]
    assert found.history["s"][0] == approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (lambda U: 1 / 0, "failed at t = 0.3: ZeroDivisionError"),
        (lambda U: None, "gave None at t = 0.3, and not a real number"),
        (lambda U: U.values, r"gave an array \(\d+,\) at t = 0.3"),
        (lambda U: 1j, "gave 1j at t = 0.3"),
        (lambda U: np.log(-1.0), "is not finite at t = 0.3"),
        (lambda U: U.integrate(U.gradients), "integrate takes a real value for each"),
        (lambda U: U.at([2, 2]), r"the point \(2, 2\) lies outside the mesh"),
    ],
)
def test_a_bad_functional_fails_its_own_cells(value, words):
    def faulty(U):
        return value(U) if U.values.mean() > 0.25 else 0.0

    keys = {
        "initial": "0",
        "forcing": "1",
        "neumann": "all",
        "n": 2,
        "integrator": "modified-euler",
    }
    frame = run(**keys, functional=[faulty, "l2"]).frame
    assert list(frame["status"]) == ["failed", "ok"]
    assert frame["message"][:1].str.contains(f"functional 'faulty'.* {words}").all()


def test_one_that_needs_coefficients_says_that_the_exact_solution_has_none():
    frame = run(exact=f"t*{SINES}", functional=lambda U: U.coefficients.sum()).frame
    assert "functional 'lambda' of the exact solution failed at t = " in frame["message"][0]


def test_a_scheme_that_takes_the_energy_for_s_is_stopped():
    class Lagged(Integrator):
        name, order = "lagged", 1

        def step(self, system, history, t, dt):
            a = system.a(system.energy(u := history[-1]))
            return system.solve(dt * a, system.mass(u) + dt * system.load(t + dt))

    functionals = ["energy", {"name": "energy", "weight": "x"}, PowerEnergy, Point(0.5, 0.5)]
    frame = run(initial=SINES, n=2, integrator=Lagged, functional=functionals).frame
    assert list(frame["status"]) == ["ok", "failed", "failed", "failed"]
    assert frame["message"][1:].str.contains("system.s").all()


class Misdeclared(PowerEnergy):
    form = Form("l2_error")


@pytest.mark.parametrize(
    ("functional", "words"),
    [
        ({"name": "point", "x": 0.5}, "is a point in 1D, but the mesh 'unit-square' is 2D"),
        ({"name": "point"}, "needs a parameter"),
        ({"name": "integral", "of": "u*z"}, "it uses z"),
        ({"name": "integral", "of": "u_x"}, "reads two ways"),
        ({"name": "l2", "weight": "u"}, "cannot depend on u"),
        (Misdeclared, "only a measure can have the form"),
    ],
)
def test_bad_input(functional, words):
    with pytest.raises(InputError, match=words):
        run(initial=SINES, functional=functional)


def test_a_parameter_may_still_be_called_weight_or_of():
    keys = {"parameters": {"weight": 2, "of": 3}, "initial": SINES, "n": 2}
    row = cell(**keys, functional={"name": "integral", "of": "u^of", "weight": "weight"})
    assert (row["weight"], row["of"]) == (2, 3)
    assert row["functional"] == "integral(of=u^of, weight=weight)"


def test_a_functional_may_bring_its_own_latex():
    class Quartic(Functional):
        formula, latex = "∫ u⁴", r"\int_\Omega u^4"

        def __call__(self, U):
            return U.integrate(U.values**4)

    assert r"$s = \int_\Omega u^4$" in run(initial="x*(1 - x)", n=2, functional=Quartic).latex()
