"""Interior penalty methods, against scikit-fem's facet integrals and SciPy's ODE solver."""

import numpy as np
import pytest
import skfem
from pytest import approx
from scipy import linalg
from scipy.integrate import quad, solve_ivp
from skfem.helpers import dot
from skfem.models import laplace, mass
from support import SINES, cell, run

from kframework import InputError, Integrator, Mesh, Triangulation
from kframework.testing import check_space
from kframework_plugins.meshes import UnitCube, UnitInterval, UnitSquare
from kframework_plugins.spaces import DG, dg

PENALTY, END = 30, 0.05
PROBLEM = {
    "initial": "1 + x^2*y - y^3",
    "boundary": "1 + x^2*y - y^3 + sin(9*t)*exp(x - y)",
    "neumann": "x = 1",
    "flux": "y + t",
    "forcing": "x*cos(t)",
    "coefficient": "1 + s/4",
    "end_time": END,
}


class Uneven(Mesh):
    """A lattice whose inner vertices are moved and renumbered, and whose cells may be thin."""

    name = "uneven"

    def __init__(self, d: int = 2, thin: float = 1):
        self.d, self.thin = d, thin

    def build(self, n):
        grid = (UnitInterval, UnitSquare, UnitCube)[self.d - 1]().build(n)
        random, x = np.random.default_rng(3), grid.points
        x = x + (x > 0) * (x < 1) * random.uniform(-0.2, 0.2, x.shape) / n
        new = random.permutation(len(x))
        return Triangulation(x[np.argsort(new)] * [self.thin, 1, 1][: self.d], new[grid.cells])


def wild(x):
    """A κ that is 10,000 times larger along a direction that turns, and steep within a cell."""
    along = np.cos(5 * x.sum(axis=1, keepdims=True) + np.arange(x.shape[1]))
    matrices = np.eye(x.shape[1]) + 1e4 * along[:, :, None] * along[:, None]
    return np.exp(12 * x[:, -1])[:, None, None] * matrices


class Textbook:
    """b enters through the load. With `symmetry` −1 it is the nonsymmetric method."""

    def __init__(self, degree=1, symmetry=1):
        grid = Uneven().build(2)
        mesh = skfem.MeshTri(grid.points.T.copy(), grid.cells.T.copy())
        element = skfem.ElementDG((skfem.ElementTriP1, skfem.ElementTriP2)[degree - 1]())
        right = mesh.facets_satisfying(lambda x: x[0] == 1)
        self.symmetry, self.cells = symmetry, skfem.Basis(mesh, element, intorder=10)
        self.neumann, self.dirichlet = (
            skfem.FacetBasis(mesh, element, facets=facets, intorder=16)
            for facets in (right, np.setdiff1d(mesh.boundary_facets(), right))
        )
        self.sides = [skfem.InteriorFacetBasis(mesh, element, side=i) for i in (0, 1)]

        def inner(u, v, w):
            su, sv = ((-1) ** i for i in w.idx)
            return self.facet(su * u, dot(u.grad, w.n) / 2, sv * v, dot(v.grad, w.n) / 2, w)

        def outer(u, v, w):
            return self.facet(u, dot(u.grad, w.n), v, dot(v.grad, w.n), w)

        K = laplace.assemble(self.cells) + skfem.BilinearForm(outer).assemble(self.dirichlet)
        self.K = (K + skfem.asm(skfem.BilinearForm(inner), self.sides, self.sides)).toarray()
        self.M = mass.assemble(self.cells).toarray()

    def facet(self, u, du, v, dv, w):
        return PENALTY / w.h * u * v - du * v - self.symmetry * dv * u

    def data(self, b):
        """The load of b; and with it, the terms of a(U, U) that are linear and quadratic in b."""
        load, linear, square = 0, 0, 0
        for number in self.dirichlet.find.tolist():
            on = skfem.FacetBasis(self.cells.mesh, self.cells.elem, facets=[number], intorder=16)
            gram, sigma = mass.assemble(on).toarray(), PENALTY / on.dx.sum()
            values = np.array([moments(lambda w, f=f: f(*w.x), on) for f in b])
            slopes = skfem.BilinearForm(lambda u, v, w: u * dot(v.grad, w.n)).assemble(on)
            projected = values @ linalg.pinv(gram, atol=1e-10)
            load += sigma * values - self.symmetry * projected @ slopes.T
            linear += (1 + self.symmetry) * projected @ slopes.T - 2 * sigma * values
            square += sigma * projected @ values.T
        return load, linear, square

    def solve(self, reacts):
        """‖U‖ and s of PROBLEM at its end, perhaps with the reaction u − u³."""
        b = [lambda x, y: 1 + x**2 * y - y**3, lambda x, y: np.exp(x - y)]
        (load, linear, square), K, inverse = self.data(b), self.K, linalg.inv(self.M)
        f, q = moments(lambda w: w.x[0], self.cells), moments(lambda w: w.x[1], self.neumann)
        one, dx = moments(lambda w: 1, self.neumann), self.cells.dx.ravel()
        table = np.array([np.ravel(self.cells.interpolate(e)) for e in np.eye(len(K))])

        def s(u, t):
            c = np.array([1, np.sin(9 * t)])
            return u @ K @ u + c @ linear @ u + c @ square @ c

        def rate(t, u):
            g = reacts * table @ (dx * (u @ table - (u @ table) ** 3))
            diffusion = (1 + s(u, t) / 4) * (K @ u - [1, np.sin(9 * t)] @ load)
            return inverse @ (f * np.cos(t) + q + t * one + g - diffusion)

        start = b[0](*self.cells.doflocs)
        u = solve_ivp(rate, (0, END), start, "LSODA", rtol=1e-10, atol=1e-11).y[:, -1]
        return {"l2_norm": (u @ self.M @ u) ** 0.5, "s": s(u, END)}


def moments(f, basis):
    return skfem.LinearForm(lambda v, w: f(w) * v).assemble(basis)


class Nonsymmetric(DG):
    name = "nipg"

    def elements(self, grid, dirichlet):
        """K is cells + penalties − C − Cᵀ, and becomes cells + penalties − C + Cᵀ."""
        basis = super().elements(grid, dirichlet, None)
        slopes = np.array([basis._inside.slopes(nodes) for nodes in basis._side_nodes])
        normals = -basis._heights[:, :, None] * basis._slopes
        sides = np.einsum("cix,cjx,inaj->cina", normals, basis._slopes, slopes)
        flux = basis._on_facets(basis._means, sides)
        basis.stiffness = basis.stiffness + 2 * flux.T @ basis._integrals(1) @ basis._jump
        return basis


@pytest.mark.parametrize(
    ("degree", "symmetry", "options"),
    [
        (1, 1, {"engine": "modal", "tolerance": 1e-7}),
        (2, 1, {"engine": "sparse", "reaction": "u - u^3"}),
        (1, -1, {"reaction": "u - u^3"}),
    ],
)
def test_moving_values_and_a_flux_give_the_textbook_solution(degree, symmetry, options):
    expected = Textbook(degree, symmetry).solve("reaction" in options)
    space = (DG if symmetry == 1 else Nonsymmetric)(degree, PENALTY)
    options = {"integrator": {"name": "radau-iia", "stages": 3}, "dt": END / 20} | options
    row = cell(
        **PROBLEM,
        mesh=Uneven(),
        n=2,
        space=space,
        time_grid="uniform" if "tolerance" in options else "graded",
        **options,
    )
    assert {name: row[name] for name in expected} == approx(expected, rel=1e-6)
    assert ("not symmetric" in row["message"]) == np.isnan(row["lambda_1"]) == (symmetry == -1)


def test_dg_error_has_the_jumps_inside_and_against_u_on_the_dirichlet_boundary():
    def u(x, y):
        return np.exp(x) * np.sin(2 * y)

    book = Textbook()
    load = moments(lambda w: 3 * u(*w.x), book.cells) + moments(lambda w: u(*w.x), book.neumann)
    U = linalg.solve(book.K, load + book.data([u])[0][0])

    def inside(w):
        x, y = w.x
        return ((w.U.grad - np.exp(x) * [np.sin(2 * y), 2 * np.cos(2 * y)]) ** 2).sum(axis=0)

    jump = skfem.Functional(lambda w: PENALTY / w.h * (w.U - w.V) ** 2)
    square = (
        skfem.Functional(inside).assemble(book.cells, U=U)
        + jump.assemble(book.sides[0], U=U, V=book.sides[1].interpolate(U))
        + jump.assemble(book.dirichlet, U=U, V=u(*book.dirichlet.global_coordinates()))
    )
    steady = {"coefficient": "1", "end_time": 1e9, "dt": 1e9, "mesh": Uneven(), "n": 2}
    problem = {"exact": "exp(x)*sin(2*y)", "boundary": "exact", "neumann": "x = 1", **steady}
    row = cell(**problem, space=DG(1, PENALTY), errors="dg_error")
    assert row["dg_error"] == approx(square**0.5, rel=1e-6)
    row = cell(**problem, space="p1", errors="dg_error")
    assert row["dg_error"] == approx(row["h1_error"], rel=1e-5)


@pytest.mark.parametrize(("d", "degree"), [(1, 1), (1, 6), (2, 1), (2, 3), (3, 1), (3, 2)])
@pytest.mark.parametrize("thin", [1, 1e-3])
def test_the_default_penalty_is_twice_what_is_needed_even_on_thin_cells(
    d, degree, thin, monkeypatch
):
    grid = Uneven(d, thin).build(2)
    monkeypatch.setattr(dg, "MARGIN", dg.MARGIN / 1.999)
    for kappa in (None, wild):
        basis = DG(degree).elements(grid, grid.on_boundary, kappa)
        free = slice(basis.boundary[0])
        linalg.cholesky(basis.stiffness.toarray()[free, free])


@pytest.mark.parametrize(("d", "degree", "penalty"), [(1, 5, None), (2, 2, 40), (3, 2, None)])
def test_a_constant_diffusivity_only_scales_the_matrix(d, degree, penalty):
    grid = Uneven(d).build(2)
    plain, scaled = (
        DG(degree, penalty).elements(grid, grid.on_boundary, kappa).stiffness
        for kappa in (None, lambda x: np.tile(300 * np.eye(d), (len(x), 1, 1)))
    )
    assert abs(scaled - 300 * plain).max() < 1e-11 * abs(scaled).max()


def test_a_smooth_diffusivity_is_integrated_to_eight_digits():
    """For U = xy, which has no jumps, the form is ∫ κ·(x² + y²)."""
    grid = Uneven().build(2)
    basis = DG(2).elements(
        grid, grid.on_boundary, lambda x: np.multiply.outer(2 + np.sin(20 * x[:, 0]), np.eye(2))
    )
    u = basis.interpolate(lambda x: x.prod(axis=1, keepdims=True))[:, 0]
    expected = quad(lambda x: (2 + np.sin(20 * x)) * (x * x + 1 / 3), 0, 1)[0]
    assert u @ basis.stiffness @ u == approx(expected, rel=1e-8)


def test_only_a_diffusivity_that_jumps_inside_a_cell_gets_a_warning():
    """The solution is piecewise linear, so it is met exactly where the mesh fits."""
    layers = {"diffusivity": "1 + 9*heaviside(x - 0.3)", "mesh": "unit-interval", "space": "dg"}
    exact = "(1 + t)*(10*min(x - 0.3, 0) + max(x - 0.3, 0))"
    frame = run(**layers, exact=exact, boundary="exact", n=[8, 10], end_time=0.1).frame
    assert "the quadrature of κ did not reach" in frame["message"][0]
    assert (frame["message"][1], frame["h1_error"][1]) == ("", approx(0, abs=1e-10))
    assert not cell(initial=SINES, diffusivity="2 + sin(30*x*y)", space="dg", n=2, dt=1)["message"]


@pytest.mark.parametrize(("d", "degree"), [(1, 4), (2, 3), (3, 2)])
@pytest.mark.parametrize("projection", ["l2", "ritz"])
def test_polynomials_of_its_degree_are_reproduced(d, degree, projection):
    exact = f"(1 + t)*(1 + {' - '.join('xyz'[:d])})^{degree}"
    problem = {"exact": exact, "boundary": "exact", "neumann": "x = 0", "projection": projection}
    row = cell(**problem, mesh=Uneven(d), n=2 - d // 3, space=DG(degree), end_time=1e-3, dt=1e-3)
    assert row["max_h1_error"] < 1e-8 * row["energy"] ** 0.5


def test_the_ritz_projection_of_a_steady_solution_stays_where_it_is():
    results = run(exact=f"exp(x)*{SINES}", space="dg", n=3, projection="ritz", coefficient="1")
    errors = list(results.history["l2_error"])
    assert errors == approx([errors[-1]] * 11, rel=1e-6)


@pytest.mark.parametrize(("mesh", "degree"), [("unit-interval", 3), ("disk", 1)])
def test_orders(mesh, degree):
    lines = check_space(DG(degree), mesh)
    assert "with a flux, observed" in lines[-1]


def test_orders_in_3d():
    problem = {"exact": "t*sin(1 + x + y*z)", "boundary": "exact", "mesh": "unit-cube"}
    row = run(**problem, space=DG(2), n=[2, 3], dt=1, errors="dg_error").frame.iloc[1]
    assert (row["l2_rate"], row["dg_rate"]) == approx((3, 2), abs=0.15)


@pytest.mark.parametrize("reference", ["refined", "semidiscrete"])
def test_references_give_the_errors_of_the_solution_that_they_do_not_know(reference):
    u, errors = "exp(-t)*sin(x + 1/2)", ["l2_error", "dg_error"]
    # The space error is all that counts for one, and the time error for the other.
    steps = {"n": 4, "dt": 0.02, "integrator": "sdirk3"} if reference == "refined" else {"dt": 0.25}
    space = DG(1 if reference == "refined" else 4)
    keys = {"mesh": "unit-interval", "space": space, "coefficient": "1", "errors": errors, **steps}
    known = cell(exact=u, boundary="exact", **keys)
    row = cell(initial="sin(x + 1/2)", boundary=u, reference=reference, **keys)
    assert [row[name] for name in errors] == approx([known[name] for name in errors], rel=0.01)
    assert row["message"] == ""


def test_an_insulated_domain_keeps_its_mass():
    row = cell(initial="x^2*y", neumann="all", space=DG(3), n=2, dt=0.5, measures="mass")
    assert (row["mass"], row["lambda_1"]) == approx((1 / 6, 0), abs=1e-12)


def test_a_penalty_that_is_too_small_is_named_with_one_that_is_enough():
    """The bound is 3·2/height at the boundary, where the height is h. Less will do here."""
    frame = run(initial=SINES, n=3, space=[DG(1, 1), DG(1, 4)]).frame
    assert list(frame["status"]) == ["failed", "ok"]
    assert "the penalty 1 is too small. 7 is provably enough" in frame["message"][0]


@pytest.mark.parametrize("parameters", [{"penalty": 0}, {"degree": 0}, {"degree": 7}])
def test_bad_parameters(parameters):
    with pytest.raises(InputError, match=f"{next(iter(parameters))} must be"):
        run(initial=SINES, space={"name": "dg", **parameters})


class ByEnergy(Integrator):
    name, order = "by-energy", 1

    def step(self, system, history, t, dt):
        return system.solve(dt * system.a(system.energy(history[-1])), system.mass(history[-1]))


def test_an_unsymmetric_k_runs_only_where_nothing_assumes_symmetry():
    keys = {"initial": SINES, "n": 3, "space": Nonsymmetric(), "end_time": 0.1, "dt": 0.01}
    frame = run(**keys, integrator=[ByEnergy, "modified-euler", "etdrk2"]).frame
    assert frame["l2_norm"][0] == approx(frame["l2_norm"][1], rel=1e-10)
    assert "not symmetric" in frame["engine_reason"][1]
    assert "apply needs a symmetric K" in frame["message"][2]
