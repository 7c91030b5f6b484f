from itertools import product
from math import cos, exp, factorial, pi, prod

import numpy as np
import pytest
import skfem
from parts import load_of, true_s
from pytest import approx
from scipy import linalg
from scipy.integrate import quad
from skfem.models import laplace, mass
from support import SINES, cell, run

from kframework.discrete.discretization import Discretization, Quadrature
from kframework.discrete.load_rule import LoadRule
from kframework.discrete.unknowns import Unknowns
from kframework.equation.profiles import Profiles
from kframework.formulas.parser import parse
from kframework.geometry.quadrature import rule
from kframework.linalg.pencil import Pencil
from kframework_plugins.meshes import Box, LShape, Rectangle, UnitCube, UnitInterval, UnitSquare
from kframework_plugins.spaces import P1, P2, P3


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("degree", range(12))
def test_rules_are_exact_to_their_degree_with_positive_weights(dimension, degree):
    points, weights = rule(dimension, degree)
    assert weights.min() > 0
    for powers in product(range(degree + 1), repeat=dimension):
        if sum(powers) <= degree:
            mean = (
                factorial(dimension)
                * prod(map(factorial, powers))
                / factorial(sum(powers) + dimension)
            )
            assert weights @ (points[:, 1:] ** powers).prod(axis=1) == approx(mean, rel=1e-12)


@pytest.mark.parametrize(
    ("mesh", "measure", "h"),
    [
        (Rectangle(2, 0.5), 1, 0.5),
        (Box(1, 2, 3), 6, 0.75),
        (LShape(), 3, 0.25),
        (UnitSquare("symmetric"), 1, 0.25),
    ],
)
def test_meshes_fill_their_domains(mesh, measure, h):
    assert mesh.build(4).volumes.sum() == approx(measure)
    assert mesh.h(4) == h


@pytest.mark.parametrize("mesh", [UnitSquare(), UnitCube(), Rectangle(30, 1), LShape()])
def test_every_node_of_a_finer_mesh_is_located(mesh):
    grid, points = mesh.build(3), mesh.build(24).points
    cells, local = grid.locate(points)
    corners = grid.points[grid.cells[cells]]
    assert cells.min() >= 0
    assert np.allclose(
        corners[:, 0] + np.einsum("pr,prx->px", local, corners[:, 1:] - corners[:, :1]), points
    )
    assert (grid.locate(points + 99)[0] == -1).all()


def test_refined_tetrahedra_keep_their_shape():
    grid = UnitCube().build(1)
    assert grid.refined(8).diameter == approx(grid.diameter / 8)
    grid.refined(4).check()


@pytest.mark.parametrize(
    ("mesh", "space", "element"),
    [
        (UnitInterval(), P2(), skfem.ElementLineP2()),
        (LShape(), P1(), skfem.ElementTriP1()),
        (UnitSquare("symmetric"), P3(), skfem.ElementTriP3()),
        (Box(1, 2, 3), P2(), skfem.ElementTetP2()),
    ],
)
def test_matrices_and_spectrum_match_scikit_fem(mesh, space, element):
    grid = mesh.build(4)
    kind = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)[grid.dimension - 1]
    basis = skfem.Basis(kind(grid.points.T.copy(), grid.cells.T.copy()), element, intorder=7)
    inside = basis.complement_dofs(basis.get_dofs())
    m, k = (form.assemble(basis).toarray()[np.ix_(inside, inside)] for form in (mass, laplace))
    ours = Discretization(grid, space, Quadrature())
    assert ours.mass.toarray() == approx(m, abs=1e-13)
    assert ours.stiffness.toarray() == approx(k, abs=1e-11)
    pencil, spectrum = Pencil(Unknowns(ours)), linalg.eigvalsh(k, m)
    assert pencil.lambda_min == approx(spectrum[0], rel=1e-10)
    assert spectrum[-1] * (1 - 1e-12) <= pencil.lambda_max < 1.01 * spectrum[-1]
    assert spectrum[-1] <= pencil.lambda_bound


@pytest.mark.parametrize(
    ("mesh", "d", "n"), [("unit-interval", 1, 5000), ("unit-square", 2, 40), ("unit-cube", 3, 18)]
)
def test_lambda_1_of_the_lumped_lattice_has_its_closed_form(mesh, d, n):
    row = cell(initial="1", mesh=mesh, n=n, space="p1-lumped", dt=1)
    assert row["lambda_1"] == approx(d * (2 * n * np.sin(pi / 2 / n)) ** 2, rel=1e-9)


def test_the_true_energy_does_not_depend_on_the_mesh():
    def energy(text, mesh, t):
        return true_s(text, mesh.domain(2))(t)

    assert energy("t sin(9 pi x) sin(pi y)", UnitSquare(), 0.5) == approx(
        82 * pi**2 / 16, rel=1e-10
    )
    assert energy(f"{SINES} sin(pi z)", UnitCube(), 0) == approx(3 * pi**2 / 8, rel=1e-10)
    assert energy(SINES, LShape(), 0) == approx(3 * pi**2 / 2, rel=1e-10)
    # A narrow Gaussian has the energy π, wherever it is.
    assert energy("exp(-3000((x - 0.4 - t/50)^2 + (y - 0.5)^2))", UnitSquare(), 0.3) == approx(
        pi, rel=1e-10
    )
    for t in (0, 0.123, 1):
        wave = quad(
            lambda x, t=t: (exp(x * t) * (t * np.sin(pi * x) + pi * cos(pi * x))) ** 2, 0, 1
        )
        assert energy("exp(x t) sin(pi x)", UnitInterval(), t) == approx(wave[0], rel=1e-10)


@pytest.mark.parametrize(
    "forcing",
    [
        "exp(-10 (x - 0.3 - 0.4t)^2)",
        "sin(x + t) + 1e-5 exp(-((t - 0.5132 - x/1e4)/3e-4)^2)",
        "sin(x t) + tanh(1e5 (t - 0.301 - y/1e4)) - tanh(1e5 (t - 0.3022))",
        "cos(x t) + heaviside(t - 0.7 - x/100)",
        "exp(-90 t (1 + x/10))",
        "sqrt(t + x) sin(40 t y)",
    ],
)
def test_a_load_is_right_at_every_time_relative_to_its_size_then(forcing):
    space, tree = (
        Discretization(UnitSquare().build(3), P1(), Quadrature(load=7)),
        parse(forcing, "xyt"),
    )
    load = load_of(space, tree, 1e-3)
    for t in np.linspace(0.001, 1, 1000).tolist():
        (direct,), gram, *_ = LoadRule(space).moments(Profiles(((tree, t),), snapshot=True), 0, "")
        assert np.abs(load(t) - direct).max() <= 1e-12 * gram.item() ** 0.5


@pytest.mark.parametrize(
    ("mesh", "n", "space"),
    [
        ("unit-interval", 3, "p2"),
        ("unit-square", 2, "p1"),
        ("unit-square", 101, "p1"),
        ("unit-square", 17, "p2"),
        ("unit-square", 4, "p3"),
        ("unit-cube", 5, "p1"),
        ("unit-cube", 2, "p2"),
    ],
)
@pytest.mark.sweep
def test_default_error_rules_have_five_digits(mesh, n, space):
    d = ["unit-interval", "unit-square", "unit-cube"].index(mesh) + 1
    exact = " ".join(["(1 + t) exp(x)", *(f"sin(pi {axis})" for axis in "xyz"[:d])])
    if n > 100:
        exact += " sin(40 x)"
    keys = {"exact": exact, "mesh": mesh, "n": n, "space": space, "dt": 1, "coefficient": "1"}
    default, best = cell(**keys), cell(**keys, l2_error=21, h1_error=21)
    for error in ("l2_error", "h1_error"):
        assert default[error] == approx(best[error], rel=5e-6)


@pytest.mark.parametrize("engine", ["sparse", "modal"])
def test_tiny_errors_do_not_cancel(engine):
    # u is in the space and linear in t; its terms are large, and only their sum is in the basis.
    exact = "(1 + t) x(1 - x) + 50 t sin(5 pi x) - (50 t) sin(5 pi x)"
    row = cell(exact=exact, mesh="unit-interval", space="p2", engine=engine)
    assert row["l2_error"] < 1e-10  # cancelling squares would leave 1e-7
    assert row["h1_error"] < 1e-10


def test_a_jump_inside_a_cell_is_integrated():
    # In 1D the steady nodal values are exact: u = 0.245x − (x − 0.3)₊²/2.
    keys = {"mesh": "unit-interval", "coefficient": "1", "end_time": 1e9, "dt": 1e8}
    points, _, _, (u,) = run(
        initial="0", forcing="heaviside(x - 0.3)", solutions="final", **keys
    ).solution(0)
    assert u == approx(0.245 * points[:, 0] - np.maximum(points[:, 0] - 0.3, 0) ** 2 / 2, abs=1e-12)
    # Inside the domain the hat functions sum to 1, so the moments of a ball sum to its measure.
    for mesh, radius2, measure, digits in [
        (UnitSquare(), "(x - 0.5)^2 + (y - 0.47)^2", pi * 0.09, 1e-6),
        (UnitCube(), "(x - 0.5)^2 + (y - 0.47)^2 + (z - 0.5)^2", 0.036 * pi, 1e-3),
    ]:
        space = Discretization(mesh.build(8), P1(), Quadrature())
        ball = Profiles(((parse(f"heaviside(0.09 - ({radius2}))", "xyz"), 0.0),))
        assert LoadRule(space).moments(ball, 0, "")[0].sum() == approx(measure, rel=digits)


def test_errors_use_the_true_solution_and_norms_the_true_mass():
    # U is one hat function of height 1/4, and u − U = x(1/2 − x) on the left half.
    row = run(exact="x(1 - x)", mesh="unit-interval", n=2, space="p1-lumped").history.iloc[0]
    assert row["l2_norm"] == approx(0.25 / 3**0.5)
    assert row["l2_error"] == approx((2 * 0.5**5 / 30) ** 0.5)
    assert row["h1_error"] == approx((1 / 12) ** 0.5)


def test_a_singular_mass_matrix_serves_implicit_schemes_only():
    schemes = ["implicit-euler", "bdf2", {"name": "theta", "theta": 0}]
    frame = run(
        exact=f"t {SINES}", space="p2", n=[4, 8], mass="edge-midpoint", integrator=schemes
    ).frame
    assert list(frame["status"]) == ["ok"] * 4 + ["failed"] * 2
    assert frame["l2_rate"].dropna().to_numpy() == approx(3, abs=0.15)
    assert "mass matrix is singular" in frame["message"].iloc[-1]
