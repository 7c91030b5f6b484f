"""κ, β and ε: against closed forms, proven orders, and the second implementation in whole.py."""

from dataclasses import replace
from functools import cache
from math import cos, exp, pi, sin, tan

import meshio
import numpy as np
import pytest
from parts import true_s
from pytest import approx
from scipy.optimize import brentq
from support import SINES, cell, run
from whole import whole

from kframework import InputError, Integrator
from kframework.engines import ivp
from kframework.linalg import pencil
from kframework_plugins.meshes import UnitCube, UnitSquare
from kframework_plugins.spaces import DG, P1

KAPPA = [["2 + x*y/2", "x/3"], ["x/3", "1 + y^2"]]
OPERATOR = {"diffusivity": KAPPA, "neumann": ["x = 1", "y = 0"], "robin": "2*x - 1/2"}
PROBLEM = OPERATOR | {
    "pseudo_parabolic": 0.03,
    "initial": "1 + x^2*y - y^3",
    "boundary": "1 + x^2*y - y^3 + sin(9*t)*exp(x - y)",
    "flux": "y + t",
    "forcing": "x*cos(t)",
    "coefficient": "1 + s/4",
    "end_time": 0.05,
    "n": 3,
}
ROD = {"mesh": "unit-interval", "space": "p4", "coefficient": "2", "integrator": "gauss"}
COLUMNS = "l2_norm", "energy", "s"


def varied(*without, **keys):
    return {key: value for key, value in PROBLEM.items() if key not in without} | keys


@cache
def semidiscrete(*without):
    return whole(**varied(*without))


def same(row, expected, rel):
    return [row[name] for name in COLUMNS] == approx([expected[name] for name in COLUMNS], rel=rel)


@pytest.mark.parametrize("engine", ["sparse", "modal"])
@pytest.mark.parametrize(("beta", "epsilon"), [(3, 0), (-0.9, 0), (3, 0.2)])
def test_a_robin_mode_decays_at_its_rate(beta, epsilon, engine):
    """sin kx, where k·cos k + β·sin k = 0; with κ = 3 its eigenvalue is 3k²."""
    k = brentq(lambda k: k * cos(k) + beta * sin(k), 0.1, pi)
    terms = {"diffusivity": 3, "robin": 3 * beta, "neumann": "x = 1", "pseudo_parabolic": epsilon}
    row = cell(**ROD, **terms, initial=f"sin({k}*x)", end_time=0.1, dt=0.001, n=16, engine=engine)
    eigenvalue = 3 * k * k / (1 + epsilon * 3 * k * k)
    assert [row["lambda_1"], row["decay_rate"]] == approx([eigenvalue, 2 * eigenvalue], rel=1e-7)
    start = k * k * (1 + sin(2 * k) / (2 * k)) / 2  # ‖∇u₀‖², with neither κ nor β
    assert [row["energy"], row["s"]] == approx([start * exp(-0.4 * eigenvalue)] * 2, rel=1e-7)


@pytest.mark.parametrize("beta", [1e-4, 5])
def test_any_beta_ends_the_constants(beta):
    k = brentq(lambda k: k * tan(k / 2) - beta, 0, 3)
    keys = {"neumann": "all", "robin": beta, "projection": "ritz", "end_time": 0.1, "dt": 0.002}
    row = cell(**ROD, **keys, initial=f"cos({k}*(x - 1/2))", measures="mass")
    assert row["lambda_1"] == approx(k * k, rel=1e-7)
    assert row["mass"] == approx(2 * sin(k / 2) / k * exp(-0.2 * k * k), rel=1e-7)


def test_without_beta_the_mass_gains_just_the_flux():
    terms = {"diffusivity": KAPPA, "pseudo_parabolic": 10, "robin": "heaviside(x - 2)"}
    row = cell(**terms, initial="x", neumann="all", flux="y", measures="mass", n=4)
    assert [row["lambda_1"], row["mass"]] == approx([0, 1 / 2 + 2], abs=1e-12)


@pytest.mark.parametrize("space", ["p1", "dg", "finite-differences"])
def test_layers_conduct_in_series(space):
    """From u = 0 to a bath at 1, through the resistances 1/4, 3/400 and 1/β."""
    wall = {"diffusivity": "1 + 99*heaviside(x - 1/4)", "neumann": "x = 1", "robin": 2, "flux": 2}
    steady = {"initial": "0", "coefficient": "1", "end_time": 1e5, "dt": 1e4, "measures": "max"}
    row = cell(**wall, **steady, mesh="unit-interval", n=4, space=space)
    current = 1 / (1 / 4 + 3 / 400 + 1 / 2)
    assert row["max"] == approx(1 - current / 2, rel=1e-10)
    assert row["energy"] == approx(current**2 * (1 / 4 + 3 / 4 / 100**2), rel=1e-10)


def test_a_critical_beta_keeps_its_mode_and_fails_what_needs_the_inverse():
    """With β = −1, K takes x to zero, so x² tends to its projection 3x/4."""
    rod = ROD | {"neumann": "x = 1", "robin": -1, "end_time": 2, "dt": 0.01, "n": 7}
    frame = run(**rod | {"integrator": "etdrk2"}, initial="x^2", projection=["l2", "ritz"]).frame
    assert [frame["energy"][0], frame["lambda_1"][0]] == approx([9 / 16, 0], abs=1e-9)
    assert frame["message"][0] == ""
    assert "singular or nearly so" in frame["message"][1]
    assert "the lift" in run(**rod, initial="1", boundary="1").frame["message"][0]


def test_a_negative_beta_is_refused_only_past_the_critical_one():
    """β = −1 at one end is made up for by β = ∞ at the other, and less so by β = 9."""
    rod = {"initial": "x", "mesh": "unit-interval", "neumann": "all", "dt": 1}
    assert cell(**rod, robin="9 - 9.899*x")["lambda_1"] > 0
    with pytest.raises(InputError, match=r"β makes K indefinite.* -0.901 at x = 1"):
        run(**rod, robin="9 - 9.901*x")


CASES = {
    "all": varied(projection="ritz"),
    "reaction": varied(space="p2", projection="l2", functional="l2", reaction="u - u^3", n=2),
    "κ": varied("robin", space="crouzeix-raviart", projection="ritz", n=2),
    "β": varied("diffusivity", space="q1", functional={"name": "integral", "weight": "x"}),
    "no Γ_D": varied("boundary", neumann=["all"], projection="ritz"),
    "constants": varied("boundary", "robin", neumann=["all"], projection="ritz"),
}


@pytest.mark.parametrize("problem", CASES.values(), ids=CASES)
def test_the_semidiscrete_solution(problem):
    expected = whole(**problem)
    for engine in ["sparse", "modal"][: 1 if "reaction" in problem else 2]:
        assert same(cell(**problem, integrator="gauss", dt=0.001, engine=engine), expected, 1e-8)


ORDERS = {
    "etdrk2": 2,
    "implicit-euler": 1,
    "modified-euler": 1,
    "linearly-implicit-euler": 1,
    "linearized-bdf2": 2,
    "crank-nicolson": 2,
    "linearized-crank-nicolson": 2,
    "bdf2": 2,
    "radau-iia": 3,
    "sdirk2": 2,
    "sdirk3": 3,
    "bdf3": 3,
    "sav": 2,
    "exponential-euler": 1,
    "imex-ars222": 2,
    "strang": 2,
}


@pytest.mark.sweep
@pytest.mark.parametrize("scheme", ORDERS)
def test_schemes_keep_their_orders(scheme):
    without = ("diffusivity", "robin") if scheme == "sav" else ()
    energies = run(**varied(*without), integrator=scheme, dt=[1 / 1600, 1 / 3200]).frame["energy"]
    coarse, fine = energies - semidiscrete(*without)["energy"]
    assert np.log2(coarse / fine) == approx(ORDERS[scheme], abs=0.15)


@pytest.mark.parametrize(
    "steps",
    [
        {"dt": 0.05, "tolerance": 1e-8},
        {"dt": 0.001, "time_grid": "graded"},
        {"dt": 0.001, "boundary_treatment": "values"},
    ],
    ids=str,
)
def test_other_ways_to_step(steps):
    assert same(cell(**PROBLEM, **steps, integrator="radau-iia"), semidiscrete(), 1e-6)


def test_two_grid_has_the_terms_on_its_coarse_mesh():
    """Its gap to implicit Euler is that of s between the meshes, and so O(H²)."""
    problem = varied("boundary", initial="x*(1 - y)*(2 + x)", n=[9, 36], dt=0.01)
    plain, two_grid = (
        run(**problem, integrator=name).frame["energy"] for name in ("implicit-euler", "two-grid")
    )
    coarse, fine = two_grid - plain
    assert coarse / fine == approx(4, rel=0.05)


SMOOTH = OPERATOR | {"exact": "exp(x/2 - y)*cos(x*y)*(1 + t)", "projection": "ritz"}
LAYERED = {
    "exact": "(10*min(x - 1/2, 0) + max(x - 1/2, 0))*(1 + t)*cos(y) + sin(y) + (x - 1/2)^2",
    "diffusivity": "1 + 9*heaviside(x - 1/2)",
    "neumann": "y = 1",
    "robin": "1 + x",
}
SOLID = {
    "exact": "exp(x/2 - y + z/3)*(1 + t)",
    "mesh": "unit-cube",
    "diffusivity": [["2 + x", "y/3", "0.2"], ["y/3", "1 + z", "x/4"], ["0.2", "x/4", "1.5"]],
    "neumann": ["x = 1", "z = 0"],
    "robin": "1 + y",
    "n": [3, 6],
}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("problem", "space", "orders"),
    [
        *((problem, "finite-differences", (2, 1)) for problem in (SMOOTH, LAYERED, SOLID)),
        (SMOOTH, DG(2), (3, 2)),
        (LAYERED, "dg", (2, 1)),
        (LAYERED, "p1-lumped", (2, 1)),
        (SMOOTH, "sine", (2.5, 1.5)),
        pytest.param(SOLID, "dg", (2, 1), marks=slow),
        pytest.param(SOLID, "p1", (2, 1), marks=slow),
        pytest.param(LAYERED, DG(3), (4, 3), marks=slow),
        pytest.param(LAYERED, "q2", (3, 2), marks=slow),
        pytest.param(SMOOTH, "p3", (4, 3), marks=slow),
    ],
)
def test_spaces_keep_their_orders(problem, space, orders):
    keys = {"boundary": "exact", "pseudo_parabolic": 0.05, "end_time": 0.1, "n": [6, 12]} | problem
    row = run(**keys, space=space, integrator="radau-iia", dt=0.05).frame.iloc[1]
    assert (row["l2_rate"], row["h1_rate"], row["message"]) == (*map(near, orders), "")


def near(order):
    return approx(order, abs=0.1)


def test_an_interface_of_a_mesh_file_may_be_off_by_rounding(tmp_path):
    grid = UnitSquare().build(4)
    points = np.pad(grid.points, ((0, 0), (0, 1))) * [1 - 3e-12, 1, 1]  # as from Gmsh
    meshio.write(path := tmp_path / "m.vtu", meshio.Mesh(points, [("triangle", grid.cells)]))
    exact = "(1 + t)*(10*min(x - 1/2, 0) + max(x - 1/2, 0) + y)"
    row = cell(**LAYERED | {"exact": exact}, boundary="exact", mesh=path, n=1, space="dg", dt=1)
    assert row["l2_error"] < 1e-9


@pytest.mark.parametrize(
    ("terms", "has_sines"),
    [
        ({"diffusivity": [[3, 0], [0, 1]], "pseudo_parabolic": 0.1}, True),
        ({"diffusivity": "1 + 1e-5*x"}, True),  # they only precondition
        ({"diffusivity": [[3, 1], [1, 1]]}, False),
        ({"robin": 3, "neumann": "x = 1"}, False),
    ],
    ids=str,
)
def test_a_lattice_is_solved_by_sines_only_where_they_fit(terms, has_sines, monkeypatch):
    keys = terms | {"initial": f"x*{SINES}", "end_time": 0.02, "dt": 0.01, "engine": "sparse"}
    expected, made = cell(**keys, integrator="radau-iia"), []
    monkeypatch.setitem(pencil.SINES_PAY, 2, 0)
    solver = pencil.LatticeSolver
    monkeypatch.setattr(pencil, "LatticeSolver", lambda *a: made.append(a) or solver(*a))
    assert same(cell(**keys, integrator="radau-iia"), expected, 1e-10)
    assert bool(made) == has_sines


@slow
def test_the_compiled_kernels(monkeypatch):
    problem = varied(reaction="u - u^3")
    monkeypatch.setattr(ivp, "FEWEST_COMPILED", 0)
    monkeypatch.setattr(ivp, "WORTH_COMPILING", 0)
    assert same(cell(**problem, integrator="sdirk3", dt=1e-4), whole(**problem), 1e-8)


def test_a_refined_reference_measures_the_true_errors():
    """u = e⁻ᵗ·sin x, with κ and β as Python functions."""
    rod = {"mesh": "unit-interval", "neumann": "x = 1", "pseudo_parabolic": 0.25, "n": 4}
    rod |= {"coefficient": "1", "integrator": "sdirk2"}
    true = cell(**rod, exact="exp(-t)*sin(x)", diffusivity="1 + x", robin="3*x")
    data = {
        "initial": "sin(x)",
        "forcing": "exp(-t)*(3/4*((1 + x)*sin(x) - cos(x)) - sin(x))",
        "flux": "3/4*exp(-t)*(2*cos(1) + 3*sin(1))",
    }
    row = cell(
        **rod, **data, diffusivity=lambda x: 1 + x, robin=lambda x: 3 * x, reference="refined"
    )
    errors = "l2_error", "h1_error"
    assert [row[e] for e in errors] == approx([true[e] for e in errors], rel=3e-3)


@slow
def test_a_reference_must_resolve_kappa_also_where_it_is_small():
    rod = {"mesh": "unit-interval", "initial": "0", "forcing": "1", "coefficient": "1"}
    kappa = "1e-3 + heaviside(x - 1/2) + 0.00099*sin(2000*x)"
    assert "not resolve κ" in cell(**rod, diffusivity=kappa, reference="refined")["message"]


def test_a_curved_kink_leaves_the_true_s_with_a_doubt():
    """As where κ jumps on a sphere."""
    found = true_s("max(x^2 + y^2 + z^2, 1/4)", UnitCube().domain(1), doubt=(doubts := []).append)
    assert abs(found(0) / (4 - pi / 80) - 1) < max(doubts) < 1e-4


def test_a_sweep_shares_no_matrices_and_shows_only_what_holds():
    terms = {"diffusivity": "k", "robin": "b", "pseudo_parabolic": "eps", "neumann": "x = 1"}
    sweep = {"k": [1, 2], "b": [0, 1], "eps": [0, 1]}
    keys = ROD | terms | {"coefficient": "1 + s", "integrator": "implicit-euler", "n": 4}
    results = run(**keys, initial="x", forcing="1", parameters=sweep, end_time=40, dt=0.5)
    for row in results.frame.itertuples():
        history = results.history.query(f"cell == {row.cell}")
        root = brentq(lambda r, row=row: row.k * r * cos(r) + row.b * sin(r), 1, pi)
        assert 1 / row.lambda_1 == approx(1 / (row.k * root**2) + row.eps)
        is_gradient_flow = (row.k, row.b) == (1, 0)
        assert history["lyapunov"].notna().any() == is_gradient_flow
        assert not (history["lyapunov"].diff() > 1e-12).any()
        assert history["l2_bound"].notna().any() == (is_gradient_flow and not row.eps)
    settled = results.frame.query("k == 1 and b == 0")["energy"]
    assert list(results.equilibria["energy"]) == approx(list(settled))


def test_a_reaction_grows_a_mode_by_its_share():
    """(1 + ελ)·u′ = (30 − 2λ)·u. Implicit Euler multiplies by 1/(1 − dt·rate)."""
    rod = ROD | {"integrator": "implicit-euler", "initial": "sin(pi*x)", "reaction": "30*u"}
    rate = (30 - 2 * pi**2) / (1 + pi**2)
    frame = run(**rod, pseudo_parabolic=1, end_time=1, dt=0.5).frame
    assert frame["l2_norm"][0] == approx(0.5**0.5 / (1 - rate / 2) ** 2)
    assert frame["message"][0] == ""  # though dt·(∂g/∂u − aλ₁) is 14
    explicit = run(**rod | {"integrator": "modified-euler"}, pseudo_parabolic=1, end_time=2, dt=2)
    assert f"reaches {2 * rate:.3g}" in explicit.frame["message"][0]


def test_under_a_sink_the_highest_modes_are_the_slowest():
    """sin πx decays at the rate 55, and rounding only at about 1/ε."""
    rod = {"mesh": "unit-interval", "initial": "sin(pi*x)", "coefficient": "1", "dt": 0.01}
    row = cell(**rod, reaction="-100*u", pseudo_parabolic=0.1, end_time=2)
    assert "may be noise" in row["message"]


class TakesEnergy(Integrator):
    name = "takes-energy"

    def s(self, system, u):
        return system.energy(u)

    def step(self, system, history, t, dt):
        a, u = system.a(self.s(system, history[-1])), history[-1]
        return system.solve(dt * a, system.mass(u) + dt * system.load(t + dt))


class TakesMass(TakesEnergy):
    def s(self, system, u):
        return u @ system.mass(u)


class OwnStiffness(P1):
    def elements(self, grid):
        lagrange = super().elements(grid)
        chain = np.diff(np.eye(len(grid.points)), axis=0)
        return replace(lagrange, stiffness=len(grid.cells) * chain.T @ chain)


SCALAR, BETA = {"diffusivity": "1 + x"}, {"robin": 1, "neumann": "x = 1"}
EPSILON = {"pseudo_parabolic": 0.1}


@pytest.mark.parametrize(
    ("plugin", "harmless", "fatal", "cause"),
    [
        ({"integrator": TakesEnergy()}, EPSILON, SCALAR, "not of system.energy"),
        ({"integrator": TakesEnergy()}, {}, BETA, "system.energy is not s"),
        ({"integrator": TakesMass(), "functional": "l2"}, {}, EPSILON, "other functionals"),
        ({"integrator": "sav"}, EPSILON, BETA, "neither κ nor β"),
        ({"integrator": "strang", "reaction": "-u"}, SCALAR, EPSILON, "through M + εK"),
        ({"space": OwnStiffness()}, EPSILON, SCALAR, "knows nothing of κ"),
        ({"space": OwnStiffness()}, {}, BETA, "must take `diffusivity`"),
    ],
)
def test_a_plugin_that_would_be_wrong_fails_its_cells(plugin, harmless, fatal, cause):
    rod = plugin | {"mesh": "unit-interval", "initial": "x*(1 - x)", "end_time": 0.1}
    cell(**rod, **harmless)
    row = run(**rod, **fatal).frame.iloc[0]
    assert row["status"] == "failed"
    assert cause in row["message"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"diffusivity": "1/2 - x"}, "κ is not positive at x = 0.5, y = 0"),
        ({"diffusivity": "1 - 2*exp(-1e5*((x - 0.33)^2 + (y - 0.4)^2))"}, "positive at x = 0.3"),
        ({"diffusivity": "1/x"}, "κ is infinite at x = 0,"),
        ({"diffusivity": "1 + sqrt(x - 0.3)"}, "κ is undefined at"),
        ({"diffusivity": [[1, "2*x"], ["2*x", 1]]}, "not positive definite at x = 0.5"),
        ({"diffusivity": [[1, "x"], [0, 1]]}, "not symmetric at x = 0.125"),
        ({"diffusivity": [[1]]}, "1 × 1 matrix, but the mesh is 2D"),
        ({"diffusivity": [1, 2]}, "a list of rows"),
        ({"diffusivity": [[1, 0], [0, "t"]]}, "κ cannot depend on t"),
        ({"diffusivity": "1 + u"}, "κ cannot depend on u"),
        ({"diffusivity": lambda x: 1 + x}, "must be a formula, since f is derived"),
        ({"diffusivity": "1 + heaviside(x - 0.25)"}, "flux κ∇u·n jumps at x = 0.25,"),
        ({"robin": 1}, "needs a Neumann boundary"),
        ({"robin": "t", "neumann": "all"}, "β cannot depend on t"),
        ({"robin": "log(y - 1/2)", "neumann": "x = 1"}, "β is infinite or undefined at x = 1"),
        ({"pseudo_parabolic": -1}, "ε must not be negative"),
        ({"pseudo_parabolic": "x"}, "it is a constant"),
    ],
)
def test_bad_input_is_refused_before_computing(keys, message):
    with pytest.raises(InputError, match=message):
        run(exact=SINES, **keys)


def test_a_python_function_gives_no_matrix():
    frame = run(initial=SINES, diffusivity=lambda x: [[1 + x, 0 * x], [0 * x, 1 + x]]).frame
    assert "one number at each point" in frame["message"][0]
