"""Parts of the boundary, fluxes, constants, and what is refused."""

from math import erf, exp, pi

import numpy as np
import pytest
from pytest import approx
from support import cell, run

from kframework import InputError, Mesh, Quadrangulation, Triangulation

ENGINES = ["sparse", "modal"]
# One step of length 1 from rest: with no Dirichlet boundary, ∫U is then ∫q.
INFLOW = {"initial": "0", "neumann": "all", "functional": "integral", "coefficient": 1, "dt": 1}


@pytest.mark.parametrize(
    ("neumann", "dofs"),
    [
        ("x = 1", 81 + 9),
        (["x == 1", "y=0"], 81 + 19),
        ("y < 0.3", 81 + 11 + 2),  # not the vertex at 0.3, however that is rounded
        ("y <= 0.3", 81 + 11 + 4),
        ("0.2 ≤ x ≤ 0.6 and y > 0.5", 81 + 3),
        ("(x >= 1) & (y >= 0.5)", 81 + 4),
        ("x*y = 0", 81 + 19),
        ("ALL", 121),
        ([], 81),
    ],
)
def test_conditions_select_facets(neumann, dofs):
    assert cell(initial="0", neumann=neumann, n=10, dt=1)["dofs"] == dofs


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"neumann": ["x = 1", "x = 2"]},
            "n = 8, no boundary facet has all its vertices at 'x = 2'",
        ),
        ({"neumann": "x = 2", "n": 200}, "with n = 200, no boundary facet"),
        ({"neumann": "x + y < 0.1", "n": [4, 16]}, "with n = 4, no boundary facet"),
        ({"neumann": "x"}, "is no condition"),
        ({"neumann": "x = 0 or x = 1"}, "as a list of conditions"),
        ({"neumann": "z = 0"}, "it uses z, but the mesh 'unit-square' is 2D"),
        ({"neumann": "x < t"}, "'t' is not a variable"),
        ({"neumann": lambda x: x > 0}, "and not a function"),
        ({"flux": "1"}, "it needs a Neumann boundary"),
        ({"boundary": "1", "neumann": "all"}, "no boundary is left"),
        ({"boundary": "exact"}, "needs an exact solution"),
        ({"boundary": "x*heaviside(t - 0.25)"}, r"it jumps at .*t = 0.25\. Boundary values must"),
        ({"boundary": "heaviside(x - t)"}, "must be continuous in time"),
        ({"boundary": lambda x, t: x * t}, "must be a formula"),
        ({"forcing": "u^2"}, "give such terms as reaction"),
        ({"flux": "-u", "neumann": "all"}, "give β as robin"),
        ({"boundary": "neumann"}, 'as in neumann = "all"'),
        ({"reaction": "ux"}, "no derivatives"),
        ({"reaction": "u(x)^2"}, "no arguments"),
        ({"reaction": lambda v: v}, "must be named u, x, y, z or t"),
        ({"reaction": lambda u: u / u.max()}, "depends on the other points"),
        ({"functional": "integrals"}, "Did you mean 'integral'"),
        ({"functional": {"name": "l2", "of": "u"}}, "has no parameter 'of'"),
        ({"functional": {"name": "integral", "weight": "z"}}, "it uses z"),
        ({"initial": None, "exact": "x + t"}, 'add boundary = "exact"'),
        ({"initial": None, "exact": "x*y*(1 - y)", "neumann": "x = 0"}, "at x = 1"),
        ({"initial": None, "exact": "x", "boundary": "y"}, 'it must be "exact"'),
        ({"initial": None, "exact": "x", "neumann": "all", "flux": "1"}, "derived from exact"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        run(**{"initial": "0"} | keys)


def test_a_condition_is_not_judged_on_a_coarser_mesh():
    assert cell(initial="0", neumann="x + y < 0.011", n=100, dt=1)["dofs"] == 99**2 + 1


@pytest.mark.parametrize(
    ("keys", "notice"),
    [
        ({"initial": "1"}, "u₀ = 1 disagrees with the boundary value 0 at"),
        (
            {"initial": "x", "boundary": "2*x + t"},
            "u₀ = 1 disagrees with the boundary value 2 at x = 1",
        ),
        ({"initial": "x", "boundary": lambda x: x}, ""),
        ({"initial": "x*y*(1 - y)", "neumann": "x = 1"}, ""),
        ({"initial": "1 - x^2 - y^2", "mesh": "disk", "space": "p2"}, ""),
    ],
)
def test_initial_and_boundary_values_that_disagree_get_a_notice(keys, notice):
    notices = run(**keys, n=4, dt=1).provenance["notices"]
    assert [text[: len(notice)] for text in notices] == [notice] * bool(notice)


@pytest.mark.parametrize(
    ("keys", "total"),
    [
        ({"flux": "heaviside(x - 0.3141)"}, 1 + 2 * 0.6859),
        ({"flux": "exp(-((x - 0.3141)/1e-5)^2)/1e-5"}, 2 * pi**0.5),
        ({"flux": "heaviside(1e-4 - abs(x - 0.3141))"}, 4e-4),
        ({"flux": lambda x: x > 0.3141}, 1 + 2 * 0.6859),
        ({"flux": "x + 2", "mesh": "unit-interval"}, 5),
        ({"flux": "1", "mesh": "disk"}, 48 * np.sin(pi / 24)),
        ({"flux": "exp(-100*x^2)", "mesh": "unit-cube"}, 1 + exp(-100) + 0.2 * pi**0.5 * erf(10)),
        ({"flux": "x*y*z", "mesh": "unit-cube", "space": "q1"}, 3 / 4),
    ],
)
def test_the_flux_is_integrated_to_its_digits(keys, total):
    row = cell(**INFLOW, **keys, n=4)
    assert (row["s"], row["message"]) == (approx(total, rel=2e-6), "")


def test_a_flux_that_cannot_be_says_so():
    row = cell(**INFLOW, flux=lambda x: np.sin(1 / (x - 0.3141) ** 2), n=2)
    assert "the quadrature of the load" in row["message"]


class Distorted(Mesh):
    def build(self, n):
        return Triangulation([[0, 0], [2, 0], [1.5, 1], [0, 0.8]], [[0, 1, 2], [0, 2, 3]])

    def quadrangulate(self, n):
        return Quadrangulation([[0, 0], [2, 0], [1.5, 1], [0, 0.8]], [[0, 1, 2, 3]]).refined(n)


def test_normals_on_distorted_cells():
    keys = {"exact": "(1 + t)*(x - 2*y)", "neumann": "all", "mesh": Distorted, "space": "q1"}
    assert cell(**keys, n=2)["h1_error"] < 1e-9


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("scheme", ["bdf2", "etdrk2"])
def test_the_energy_keeps_its_digits_beside_a_constant(engine, scheme):
    keys = {"mesh": "unit-interval", "space": "p2", "n": 40, "coefficient": 1, "engine": engine}
    keys |= {"neumann": "all", "integrator": scheme, "end_time": 2, "dt": 0.02}
    row = cell(**keys, initial="5 + cos(pi*x)")
    assert row["energy"] == approx(cell(**keys, initial="cos(pi*x)")["energy"], rel=1e-3)
    assert row["energy"] < 1e-16
    assert (row["l2_norm"], row["lambda_1"], row["message"]) == (approx(5), 0, "")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("keys", [{"neumann": "all"}, {"boundary": "1"}], ids=str)
def test_a_constant_state_is_quiet(engine, keys):
    row = cell(initial="1", **keys, engine=engine, n=12, coefficient="1 + sqrt(s)", dt=0.02)
    assert (row["l2_norm"], row["message"]) == (approx(1, rel=1e-12), "")
    assert row["energy"] < 1e-22


class TwoIntervals(Mesh):
    def build(self, n):
        points = np.append(np.linspace(0, 1, n + 1), np.linspace(2, 3, n + 1))
        return Triangulation(points[:, None], [[i, i + 1] for i in range(2 * n + 1) if i != n])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_piece_with_no_dirichlet_boundary_keeps_its_mean(engine):
    keys = {"initial": "x", "boundary": "7", "neumann": "x > 1.5", "projection": "ritz"}
    row = cell(**keys, mesh=TwoIntervals, engine=engine, end_time=20, dt=0.5)
    assert (row["l2_norm"] ** 2, row["lambda_1"]) == (approx(7**2 + 2.5**2), 0)


class Cracked(Mesh):
    """Two squares side by side, joined nowhere."""

    def build(self, n):
        square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
        cells = [[0, 1, 2], [0, 2, 3], [4, 5, 6], [4, 6, 7]]
        points = np.vstack([square, square + np.array([1, 0])])
        return Triangulation(points, cells, slits=True).refined(n)


def test_a_solution_may_jump_across_a_slit():
    keys = {"initial": "x", "neumann": "all", "end_time": 50, "dt": 5}
    points, cells, _, values = run(**keys, mesh=Cracked, n=2, solutions="final").solution(0)
    right = points[cells, 0].mean(axis=1, keepdims=True) > 1
    assert values[0][cells] == approx(0.5 + right + 0 * cells)


def test_solutions_hold_the_boundary_values():
    keys = {"initial": "x*y", "boundary": "x*y + t^2", "solutions": "all", "dt": 0.25}
    for engine in ENGINES:
        points, _, times, values = run(**keys, engine=engine).solution(0)
        (right,) = np.nonzero(points[:, 0] == 1)
        assert values[:, right] == approx(points[right, 1] + times[:, None] ** 2)


def test_sines_need_whole_sides():
    row = run(initial="0", neumann="x = 1 and y <= 0.5", space="sine").frame.iloc[0]
    assert "must consist of whole sides" in row["message"]


@pytest.mark.parametrize("pulse", [{"flux": "{}/4"}, {"boundary": "erf((t - 0.437)/1e-4) + 1"}])
def test_adaptive_steps_land_on_a_pulse_at_the_boundary(pulse):
    keys = {key: text.format("exp(-((t - 0.437)/1e-4)^2)/1e-4") for key, text in pulse.items()}
    keys |= {"neumann": "all"} if "flux" in keys else {"coefficient": "1e-9"}
    row = cell(**keys, initial="0", functional="integral", n=2, integrator="sdirk3", tolerance=1e-7)
    # Without diffusion the one inner value moves by −2·(its row of M off the diagonal)/M₁₁ = −2.
    assert row["s"] == approx(pi**0.5 if "flux" in keys else 2 * 0.75 - 2 * 0.25, rel=1e-5)


RAMPS = ["min(1, max(0, 250*(t - 0.498)))", "(1 + tanh(2000*(t - 0.53)))/2"]


@pytest.mark.parametrize("ramp", RAMPS)
def test_a_steep_change_in_the_boundary_values_is_followed_or_warned_of(ramp):
    keys = {"mesh": "unit-interval", "initial": "0", "boundary": ramp, "coefficient": 1}
    keys |= {"end_time": 0.6, "integrator": "crank-nicolson"}
    resolved, coarse = cell(**keys, dt=1e-4), cell(**keys, dt=0.1)
    assert "dt does not resolve the boundary values at t = 0." in coarse["message"]
    assert "boundary values" not in resolved["message"]
    assert cell(**keys, tolerance=1e-5)["l2_norm"] == approx(resolved["l2_norm"], rel=2e-3)


HUGE_A = {
    "initial": "1 + cos(pi*x)",
    "neumann": "all",
    "functional": "integral",
    "engine": "sparse",
}


@pytest.mark.parametrize("a", [1e6, 1e10, 1e18])
@pytest.mark.parametrize("scheme", ["modified-euler", "crank-nicolson", "radau-iia"])
def test_the_mean_survives_any_diffusion(a, scheme):
    assert cell(**HUGE_A, coefficient=a, integrator=scheme)["s"] == approx(1, rel=1e-11)


@pytest.mark.parametrize("a", [1e6, 1e18])
def test_and_follows_its_reaction(a):
    assert cell(**HUGE_A, coefficient=a, reaction="-u")["s"] == approx(1.1**-10, rel=1e-11)


@pytest.mark.parametrize("a", [1e5, 1e9])
def test_what_a_huge_diffusion_leaves_of_a_mode(a):
    row = cell(**HUGE_A | {"initial": "cos(pi*x)"}, mesh="unit-interval", coefficient=a, dt=1)
    eigenvalue = 6 * 8**2 * (1 - np.cos(pi / 8)) / (2 + np.cos(pi / 8))
    before = ((2 + np.cos(pi / 8)) / 6) ** 0.5
    assert row["l2_norm"] == approx(before / (1 + a * eigenvalue), rel=1e-10, abs=0)


@pytest.mark.parametrize("a", [1, 1e7, 1e10, 1e13, 1e18])
@pytest.mark.parametrize("scheme", ["linearly-implicit-euler", "etdrk2"])
def test_a_scheme_that_cannot_keep_the_mean_says_so(a, scheme):
    row = cell(**HUGE_A, coefficient=a, integrator=scheme)
    warned = "move the mean" in row["message"]
    assert warned == (a > 1e7)
    assert warned or row["s"] == approx(1, rel=1e-7)
