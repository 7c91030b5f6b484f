"""What `system` offers, against dense linear algebra and closed forms."""

from math import exp, log1p, pi, sin

import numpy as np
import pytest
from pytest import approx
from scipy import fft, linalg, optimize
from support import SINES, cell, run

from kframework import Coefficient, Integrator, RungeKutta
from kframework.discrete.discretization import Discretization, Quadrature
from kframework.discrete.unknowns import Unknowns
from kframework.engines.sparse import SparseSystem
from kframework.linalg import pencil
from kframework.plugin.coefficients import derivative_of
from kframework.stepping.system import Equation
from kframework.study.choices import FunctionCoefficient
from kframework.testing import check_coefficient, check_integrator
from kframework_plugins.coefficients import Power
from kframework_plugins.integrators.exponential import phi_1, phi_2
from kframework_plugins.meshes import UnitCube, UnitSquare
from kframework_plugins.spaces import P1, P1Lumped

ENGINES = pytest.mark.parametrize("engine", ["sparse", "modal"])


def sparse_system(mesh, n, space=P1):
    matrices = pencil.Pencil(Unknowns(Discretization(mesh.build(n), space(), Quadrature())))
    u = np.random.default_rng(1).standard_normal(matrices.size)
    equation = Equation(lambda s, t=None: 2 + sin(s), lambda t: t * u)
    return SparseSystem(matrices, equation, u), matrices, u


@pytest.mark.parametrize("iterative", [False, True])
def test_complex_solves(iterative, monkeypatch):
    monkeypatch.setattr(pencil, "LARGEST_FACTORED_3D", 0 if iterative else 1e9)
    system, matrices, u = sparse_system(UnitCube(), 7)
    m, k = matrices.mass.toarray(), matrices.stiffness.toarray()
    for c in (1 + 2j, 1.05 + 2j, 1 - 2j, 3j, 1e-4j, 0.5, 0j):
        for rhs in (u, u + 1j * u[::-1]):
            assert system.solve(c, rhs) == approx(np.linalg.solve(m + c * k, rhs), rel=1e-9)
    with pytest.raises(ValueError, match="Re c"):
        system.solve(-1 + 1j, u)


def test_the_jacobian_is_the_derivative_of_the_slope():
    system, matrices, u = sparse_system(UnitSquare(), 4)
    u, e = u / 5, 1e-6 * np.eye(len(u))
    jacobian = np.array([system.slope(u + d, 1) - system.slope(u - d, 1) for d in e]).T / 2e-6
    for c in (0.1, 0.1 + 0.3j):
        expected = np.linalg.solve(matrices.mass.toarray() - c * jacobian, u)
        assert system.solve_jacobian(c, u, 1, u) == approx(expected, rel=1e-7)
    v = system.solve_implicit(0.1, u, 2)
    assert system.mass(v) - 0.1 * system.slope(v, 2) == approx(u, abs=1e-11)
    assert not system.reaction(u, 0).any()


@pytest.mark.parametrize("tau", [1e-5, 1e-2, 2])
@pytest.mark.sweep
def test_apply_on_65_000_unknowns(tau):
    # The lumped lattice is diagonalised by the sine transform.
    n = 256
    system, _, u = sparse_system(UnitSquare(), n, P1Lumped)
    line = (2 * n * np.sin(pi * np.arange(1, n) / 2 / n)) ** 2
    for function in (lambda z: np.exp(-tau * z), lambda z: phi_2(-tau * z)):
        modes = fft.dstn(u.reshape(n - 1, -1), 1) * function(line[:, None] + line)
        expected = fft.idstn(modes, 1).ravel()
        assert np.abs(system.apply(function, u) - expected).max() < 1e-10 * np.abs(expected).max()


def test_apply_with_a_full_mass_matrix_and_a_function_of_one_number():
    system, matrices, u = sparse_system(UnitSquare(), 12)
    rates = np.linalg.solve(matrices.mass.toarray(), matrices.stiffness.toarray())
    assert system.apply(lambda z: exp(-z / 99), u) == approx(
        linalg.expm(-rates / 99) @ u, abs=1e-12
    )
    assert not system.apply(lambda z: np.exp(-1e3 * z), u).any()


def test_the_phi_functions():
    import mpmath

    z = -np.geomspace(1e-9, 1e3, 200)
    with mpmath.workdps(50):
        exact = [[mpmath.hyp1f1(1, k + 1, x) / k for x in z] for k in (1, 2)]
    assert np.array([phi_1(z), phi_2(z)]) == approx(np.array(exact, dtype=float), rel=1e-13)


class Ros2(Integrator):
    name, order = "ros2", 2

    def step(self, system, history, t, dt):
        u, c = history[-1], (1 + 0.5**0.5) * dt
        k1 = system.solve_jacobian(c, u, t, system.slope(u, t))
        k2 = system.solve_jacobian(c, u, t, system.slope(u + dt * k1, t + dt) - 2 * system.mass(k1))
        return u + dt * (3 * k1 + k2) / 2


class ComplexRosenbrock(Integrator):
    name, order = "cros", 2

    def step(self, system, history, t, dt):
        u, middle = history[-1], t + dt / 2
        return u + dt * system.solve_jacobian((1 + 1j) / 2 * dt, u, t, system.slope(u, middle)).real


class Lawson(Integrator):
    name, order = "lawson", 1

    def step(self, system, history, t, dt):
        u = history[-1]
        a = system.a(system.s(u, t))
        return system.apply(lambda z: np.exp(-dt * a * z), u + dt * system.solve(0, system.load(t)))


class StartedExactly(Integrator):
    name, order, memory = "started", 3, 3

    def step(self, system, history, t, dt):
        if len(history) < 3:
            return system.exact(t + dt)
        known = (18 * history[2] - 9 * history[1] + 2 * history[0]) / 11
        return system.solve_implicit(6 * dt / 11, system.mass(known), t + dt)


@pytest.mark.sweep
@pytest.mark.parametrize("scheme", [Ros2, ComplexRosenbrock, Lawson, StartedExactly])
def test_a_short_plugin_has_its_order_and_the_modal_engine(scheme):
    check_integrator(scheme)
    keys = {"exact": f"{SINES} exp(-(x - t)^2)", "n": 16, "dt": 0.005, "integrator": scheme}
    keys |= {"coefficient": "1 + s/10", "projection": "ritz", "end_time": 0.5}
    auto, sparse = cell(**keys), cell(**keys, engine="sparse")
    assert (auto["engine"], auto["engine_reason"]) == ("modal", "")
    assert auto["l2_error"] == approx(sparse["l2_error"], rel=1e-6)
    assert auto["solves"] == approx(sparse["solves"], rel=0.02)


def test_exact_needs_an_exact_solution():
    assert (
        "needs a problem with an exact"
        in run(initial="1", integrator=StartedExactly).frame.message[0]
    )


@ENGINES
def test_sizes_times_and_counts(engine):
    def step(system, history, t, dt):
        assert history.times[-1] == t and len(history.times) == len(history)
        for name in ("h", "dofs", "dimension"):
            system.count(f"mean {name}", getattr(system, name) * dt)
        system.count("steps")
        return system.solve_implicit(dt, system.mass(history[-1]), t + dt)

    step.memory = 3
    row = cell(exact=f"t {SINES}", n=20, integrator=step, engine=engine)
    assert (row["mean_h"], row["mean_dofs"], row["mean_dimension"]) == approx((0.05, 361, 2))
    assert row["steps"] == row["count_steps"] == 10


class LobattoIIIA(RungeKutta):
    name, order = "lobatto-iiia", 4
    A = ((0, 0, 0), (5 / 24, 1 / 3, -1 / 24), (1 / 6, 2 / 3, 1 / 6))
    b = A[-1]


class LobattoIIIB(RungeKutta):
    name, order = "lobatto-iiib", 4
    A = ((1 / 6, -1 / 6), (1 / 6, 1 / 3), (1 / 6, 5 / 6))
    b = (1 / 6, 2 / 3, 1 / 6)


class Backwards(RungeKutta):
    """An SDIRK scheme with its stages in reverse, so that A has no basis of eigenvectors."""

    name, order, g = "backwards", 2, 1 - 0.5**0.5
    A = np.array([[g, 1 - g], [0, g]])
    b = A[0]


@pytest.mark.parametrize("scheme", [LobattoIIIA, LobattoIIIB, Backwards])
def test_any_tableau(scheme):
    keys = {"mesh": "unit-interval", "space": "p2", "n": 2, "dt": ["1/40", "1/80"]}
    keys |= {"exact": "(2 + sin(3t)) x(1 - x)", "coefficient": "0.1 + s/10", "integrator": scheme}
    modal, sparse = (run(**keys, engine=engine).frame.iloc[1] for engine in ("modal", "sparse"))
    assert modal["l2_time_rate"] == approx(scheme.order, abs=0.15)
    assert modal["l2_error"] == approx(sparse["l2_error"], rel=1e-3)


@ENGINES
def test_a_defective_tableau_gives_what_its_triangular_form_gives(engine):
    keys = {"exact": f"sin(3t) {SINES}", "engine": engine, "coefficient": "2"}
    assert cell(**keys, integrator=Backwards)["l2_error"] == approx(
        cell(**keys, integrator="sdirk2")["l2_error"], rel=1e-9
    )


@ENGINES
@pytest.mark.parametrize("scheme", ["radau-iia", "gauss", {"name": "radau-iia", "stages": 3}])
@pytest.mark.parametrize(("amplitude", "dt", "most"), [(1, 0.02, 7), (4500, 0.5, 16)])
def test_coupled_stages_take_few_solves(engine, scheme, amplitude, dt, most):
    # With the larger amplitude, a is 1e8 and more.
    keys = {"exact": f"{amplitude} (1 + sin(t)/2) {SINES}", "n": 12, "dt": dt, "end_time": 20 * dt}
    row = cell(**keys, integrator=scheme, engine=engine, projection="ritz")
    assert row["solves"] / row["steps"] < most * (2 if "3" in row["integrator"] else 1)


@ENGINES
def test_and_solve_their_equations_at_a_of_1e8(engine):
    # One unknown, with M = 1/3, K = 4 and F = f/2. SciPy solves for the logarithms of the stages.
    def residual(logs):
        y = np.exp(logs)
        slopes = 1e12 * (1 + np.array([1 / 6, 1 / 2])) / 2 - (1 + 4 * y**2) * 4 * y
        return ((y - 5000) / 3 - np.array([[5, -1], [9, 3]]) / 24 @ slopes) / 1e12

    last = np.exp(optimize.fsolve(residual, np.log([3e3, 3e3]), xtol=1e-13)[1])
    keys = {"mesh": "unit-interval", "n": 2, "initial": "5000", "forcing": "1e12 (1 + t)"}
    row = cell(**keys, dt=0.5, end_time=0.5, integrator="radau-iia", engine=engine)
    assert row["energy"] == approx(4 * last**2, rel=1e-10)


@pytest.mark.parametrize("coefficient", ["2 + sin(3s)", "0.1 + 1/(1 + s^2)", "exp(s/9)", "s^2"])
def test_one_stage_of_radau_is_implicit_euler_and_more_stages_converge(coefficient):
    keys = {"initial": f"3 {SINES}", "forcing": "90 sin(9t)", "coefficient": coefficient}
    one, euler = (
        cell(**keys, integrator=i) for i in ({"name": "radau-iia", "stages": 1}, "implicit-euler")
    )
    assert one["energy"] == approx(euler["energy"], rel=1e-10)
    assert set(run(**keys, integrator=["radau-iia", "gauss"]).frame["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("a", "da"),
    [
        (lambda s: 1 + s, lambda s: 1),
        (lambda s: 1 + log1p(s), lambda s: 1 / (1 + s)),
        (lambda s: 2 + sin(s), lambda s: np.cos(s)),
        (lambda s: 1 + s**1.5, lambda s: 1.5 * s**0.5),
    ],
)
@pytest.mark.parametrize("s", [1e-5, 0.3, 7, 3e3])
def test_a_derivative_by_differences(a, da, s):
    assert derivative_of(FunctionCoefficient("a", a))(s) == approx(da(s), rel=1e-7)


def test_an_inherited_or_wrong_derivative_is_not_believed():
    class Cubic(Power):
        def __call__(self, s):
            return 1 + s**3

    class Wrong(Coefficient):
        __call__, da = Cubic.__call__, lambda self, s: s

    assert derivative_of(Cubic())(2) == approx(12)
    with pytest.raises(AssertionError, match="but differences give"):
        check_coefficient(Wrong)


@ENGINES
@pytest.mark.parametrize(
    "scheme",
    ["modified-euler", "linearized-bdf2", "etdrk2", "linearly-implicit-euler", "gauss", "bdf3"],
)
@pytest.mark.sweep
def test_a_coefficient_that_vanishes_at_rest(engine, scheme):
    keys = {"mesh": "unit-interval", "space": "p2", "coefficient": "s", "dt": 1e-2}
    row = cell(exact="t x(1 - x)", **keys, integrator=scheme, engine=engine)
    assert row["l2_error"] < 0.02 * row["l2_norm"]
    at_rest = cell(initial="0", **keys | {"coefficient": "s^2"}, integrator=scheme, engine=engine)
    assert (at_rest["l2_norm"], at_rest["message"]) == (0, "")
