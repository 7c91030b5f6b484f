"""Which solution an implicit step takes, against scans of all roots and SciPy's root finders."""

from dataclasses import replace
from math import sin

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, sparse
from support import cell, run

from kframework.linalg.descent import descend
from kframework.stepping.equation import Equation, Force, Quadratic
from kframework.stepping.small_systems import DenseSystem

SCHEMES = ["implicit-euler", "crank-nicolson", "bdf2", "sdirk2", "radau-iia", "gauss"]
FUNCTIONALS = ["energy", "l2", "integral"]
RADAU = np.array([[5, -1], [9, 3]]) / 12
CHAIN = 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)
WEIGHT = np.array([1.0, -2.0, 0.5])

# Each step of these has several solutions.
SWINGING = {"mesh": "unit-interval", "coefficient": "2 + sin(3*s)", "engine": "sparse"}
SWINGING |= {"initial": "3*sin(pi*x)", "forcing": "90*sin(9*t)"}
BOUNDARIES = pytest.mark.parametrize("boundary", [{}, {"boundary": "t*x"}], ids=["zero", "values"])


class Slopes:
    exists = is_local = True

    def __init__(self, slopes):
        self.slopes, self.largest, self.mean = slopes, slopes.max(), slopes.mean()
        self.least = slopes.min()

    def apply(self, v):
        return self.slopes * v

    def matrix(self):
        return sparse.diags_array(self.slopes)


def polynomial(linear, cubic):
    """g = linear·u + cubic·u³, at the nodes."""
    return Force(
        lambda u, t: linear * u + cubic * u**3,
        lambda u, t: Slopes(linear + 3 * cubic * u**2),
        lambda u, t: np.abs(u).max(),
    )


def system_of(a, initial, stiffness=CHAIN, **parts):
    """With M = I and no load."""
    equation = Equation(lambda s, t=None: a(s), lambda t: np.zeros(len(initial)), **parts)
    return DenseSystem(np.eye(len(initial)), stiffness, equation, np.array(initial, dtype=float))


def first_root(residual, start, reach):
    """By a scan from the start in the residual's direction; and how many roots lie that way."""
    path = start + np.sign(residual(start)) * np.linspace(0, reach, 20_001)
    (crossings,) = np.nonzero(np.diff(np.sign(residual(path))))
    return optimize.brentq(residual, *path[crossings[0] :][:2], xtol=1e-14), len(crossings)


@BOUNDARIES
def test_a_negligible_reaction_changes_no_digit_and_no_count(boundary):
    keys = SWINGING | boundary | {"integrator": SCHEMES, "functional": FUNCTIONALS, "end_time": 0.5}
    without, with_it = run(**keys).frame, run(**keys, reaction="1e-30*u").frame
    assert set(without["status"]) == {"ok"}
    columns = ["s", "energy", "l2_norm", "solves"]
    pd.testing.assert_frame_equal(without[columns], with_it[columns], check_exact=True)


@pytest.mark.sweep
@BOUNDARIES
@pytest.mark.parametrize("functional", FUNCTIONALS)
def test_a_weak_reaction_changes_no_branch(functional, boundary):
    keys = SWINGING | boundary | {"integrator": SCHEMES[:4], "functional": functional}
    without, with_it = (run(**keys, **g, end_time=0.4).frame for g in ({}, {"reaction": "1e-9*u"}))
    assert list(with_it["s"]) == approx(list(without["s"]), rel=1e-7)


@pytest.mark.parametrize("scheme", ["radau-iia", "gauss"])
def test_nor_does_it_for_coupled_stages(scheme):
    keys = SWINGING | {"initial": "0", "forcing": "30", "dt": 0.025, "end_time": 0.15}
    without, with_it = (cell(**keys, **g, integrator=scheme) for g in ({}, {"reaction": "1e-9*u"}))
    assert with_it["s"] == approx(without["s"], rel=1e-7)


@pytest.mark.parametrize("start", np.geomspace(0.5, 150, 12).tolist())
@pytest.mark.parametrize("sink", [0, 0.01, 0.3])
def test_of_several_roots_the_first_from_the_last_is_taken(start, sink):
    """One unknown, with s = u²: (1 + 5a(s) + 5·sink·s) u = 100."""

    def residual(s):
        return 1e4 - s * (1 + 5 * (2 + np.sin(s)) + 5 * sink * s) ** 2

    reaction = polynomial(0, -sink) if sink else None
    system = system_of(lambda s: 2 + sin(s), [start**0.5], np.eye(1), reaction=reaction)
    (u,) = system.solve_implicit(5.0, np.array([100.0]), 0.0)
    assert u**2 == approx(first_root(residual, start, 150)[0], rel=1e-10)


@pytest.mark.parametrize("start", [-30, -17, -1, 4])
@pytest.mark.parametrize("growth", [0, 0.4])
def test_also_where_s_is_negative(start, growth):
    rhs, (eigenvalues, modes) = np.array([3.0, 20.0, -4.0]), np.linalg.eigh(CHAIN)

    def residual(s):
        factors = 1 - growth + np.multiply.outer(2 + 1.8 * np.sin(3 * s), eigenvalues)
        return (rhs @ modes / factors) @ (WEIGHT @ modes) - s

    system = system_of(
        lambda s: 2 + 1.8 * sin(3 * s),
        [start, 0, 0],
        functional=Quadratic(linear=lambda t: WEIGHT),
        monotone=False,
        reaction=polynomial(growth, 0) if growth else None,
    )
    expected, count = first_root(residual, start, 40)
    assert count > 1
    assert WEIGHT @ system.solve_implicit(1.0, rhs, 0.0) == approx(expected, rel=1e-10)


@pytest.mark.parametrize("functional", [None, Quadratic(lambda u: u)], ids=["energy", "l2"])
def test_a_state_that_only_the_coefficient_holds_back(functional):
    """At its own a it is unstable: there the step has no stable solution nearby."""
    u = np.array([1.5, 2.0, 1.5])
    system = system_of(lambda s: 1 + s * s, u, reaction=polynomial(0, 9), functional=functional)
    expected = optimize.fsolve(lambda y: y - u - system.slope(y, 0), 2 * u, xtol=1e-13)
    frozen = np.eye(3) + system.a(system.s(expected, 0)) * CHAIN - np.diag(27 * expected**2)
    assert np.linalg.eigvalsh(frozen)[0] < 0
    assert system.solve_implicit(1.0, u, 0.0) == approx(expected, rel=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_with_many_solutions_ends_at_a_minimum_of_its_energy(seed):
    u = np.random.default_rng(seed).normal(0, 0.1, 40)
    stiffness = 2 * np.eye(40) - np.eye(40, k=1) - np.eye(40, k=-1)
    system = system_of(lambda s: 20, u, stiffness, reaction=polynomial(50, -50))
    y = system.solve_implicit(1.0, u, 0.0)
    assert y - system.slope(y, 0) == approx(u, abs=1e-10)
    assert np.linalg.eigvalsh(20 * stiffness + np.diag(150 * y**2 - 49))[0] > 0


@pytest.mark.slow
def test_fronts_sharper_than_the_mesh_settle_between_the_wells():
    keys = {"initial": "sin(3*pi*x)*sin(2*pi*y)/10", "reaction": "1000*u*(1 - u^2)", "n": 104}
    row = cell(**keys, coefficient="0.01", dt=0.05, end_time=0.1)
    assert 0.97 < row["l2_norm"] < 1


class Differenced:
    """A functional whose derivative has only so many digits, and is not quite linear."""

    def __init__(self, error):
        self.error, self.random = error, np.random.default_rng(0)

    def __call__(self, u, t):
        return float(np.sum(u**4))

    def derivative(self, u, t):
        return lambda v: 4 * u**3 @ v * (1 + self.error * self.random.normal())


@pytest.mark.parametrize("reaction", [None, polynomial(1, -1)], ids=["linear", "reacting"])
def test_no_solution_depends_on_the_accuracy_of_the_derivative_of_s(reaction):
    u, weights = np.array([1.0, 1.5, -0.5]), 0.2 * RADAU
    system = system_of(
        lambda s: 1 + s, u, functional=Differenced(1e-6), monotone=False, reaction=reaction
    )

    def stage_equations(flat):
        stages = flat.reshape(2, 3)
        return (stages - u - weights @ [system.slope(y, 0) for y in stages]).ravel()

    stages = optimize.fsolve(stage_equations, np.tile(u, 2), xtol=1e-13)
    assert np.ravel(system._solve_stages(weights, u, 0, [0, 0])) == approx(stages, rel=1e-11)
    euler = optimize.fsolve(lambda y: y - u - 0.2 * system.slope(y, 0), u, xtol=1e-13)
    assert system.solve_implicit(0.2, u, 0.0) == approx(euler, rel=1e-11)


@pytest.mark.parametrize("c", [0.2, 0.2 + 0.1j])
def test_the_jacobian_is_as_good_as_that_derivative(c):
    u = np.array([1.0, 1.5, -0.5])
    plain = system_of(lambda s: 1 + s, u, functional=Differenced(1e-9), monotone=False)
    reacting = DenseSystem(np.eye(3), CHAIN, replace(plain.equation, reaction=polynomial(1, -1)), u)
    jacobian = -(1 + np.sum(u**4)) * CHAIN - np.outer(CHAIN @ u, 4 * u**3)
    for system, local in ((plain, 0), (reacting, np.diag(1 - 3 * u**2))):
        expected = np.linalg.solve(np.eye(3) - c * (jacobian + local), WEIGHT)
        assert system.solve_jacobian(c, u, 0.0, WEIGHT) == approx(expected, rel=1e-7)


@pytest.mark.parametrize("g", ["-u^3", "-40*heaviside(u - 1)*(u - 1)^2"])
def test_a_reaction_that_is_zero_at_the_start_is_not_overlooked(g):
    keys = {"mesh": "unit-interval", "n": 2, "neumann": "all", "initial": "0", "forcing": "3"}
    of_u = {"-u^3": lambda u: -(u**3)}.get(g, lambda u: -40 * max(u - 1, 0) ** 2)
    u = 0.0
    for _ in range(4):
        u = optimize.brentq(lambda y, u=u: y - u - (3 + of_u(y)) / 4, 0, 3, xtol=1e-14)
    assert cell(**keys, reaction=g, dt=0.25)["l2_norm"] == approx(u, rel=1e-10)


def test_a_step_does_not_settle_at_the_edge_of_where_a_is_defined():
    keys = SWINGING | {"coefficient": "1 + s", "functional": "integral", "reaction": "u - u^3"}
    message = run(**keys, n=12, dt=0.05, end_time=0.4).frame["message"][0]
    assert "(step 8 of 8): a(s) must be positive" in message


@pytest.mark.parametrize(("shift", "radius"), [(0, np.inf), (0, 0.1), (-2, np.inf), (-2, 5)])
def test_conjugate_gradients_reach_the_minimum_or_go_downhill_to_the_edge(shift, radius):
    matrix, rhs = CHAIN + shift * np.eye(3), np.array([1.0, 2.0, 0.5])
    u, whole = descend(matrix.dot, lambda r: r, rhs, 1e-12, radius)
    assert whole == (not shift and radius == np.inf)
    assert u @ matrix @ u / 2 - rhs @ u < 0
    if whole:
        assert u == approx(np.linalg.solve(matrix, rhs))
    elif radius < np.inf:
        assert np.abs(u).max() == approx(radius)
