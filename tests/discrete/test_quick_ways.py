"""Each short cut in set-up and quadrature, against the plain way or a closed form."""

import sys
from collections import Counter
from itertools import product
from math import factorial, pi, prod

import numpy as np
import pytest
from parts import true_s
from pytest import approx
from scipy.integrate import quad
from support import shell

from kframework import Triangulation
from kframework.discrete import samples
from kframework.discrete.discretization import Discretization, Quadrature
from kframework.discrete.error_rule import ErrorRule, Remainders
from kframework.discrete.load_rule import LoadRule
from kframework.discrete.reaction import DiscreteReaction
from kframework.discrete.unknowns import Unknowns
from kframework.equation.boundary import Boundary
from kframework.equation.profiles import Profiles
from kframework.formulas.calculus import laplacian
from kframework.formulas.enclosure import enclose
from kframework.formulas.evaluate import RowSampler, Sampler
from kframework.formulas.parser import parse
from kframework.formulas.regrouping import regrouped
from kframework.geometry.lattice import locate_on_lattice
from kframework.geometry.quadrature import TETRAHEDRAL, tetrahedral
from kframework.measuring.error_norms import ErrorNorms
from kframework.measuring.states import Frame, States
from kframework_plugins.meshes import Box, Disk, LShape, UnitCube, UnitInterval, UnitSquare
from kframework_plugins.spaces import P1, P2, ScikitFem

WAVE = "x*(1-x)*y*(1-y)*z*(1-z)*sin((x+y+z)*t)"


def tree(text):
    return parse(text, "xyztu")


def snapshot(text, t):
    return Profiles(((tree(text), t),), snapshot=True)


@pytest.fixture(scope="module")
def cube():
    return Discretization(UnitCube().build(16), P1(), Quadrature())


@pytest.mark.parametrize("degree", TETRAHEDRAL)
def test_symmetric_rules_are_exact_to_their_degree(degree):
    points, weights = tetrahedral(degree)
    assert len(weights) == {6: 24, 8: 46}[degree] and weights.min() > 0 and points.min() > 0
    for powers in product(range(degree + 1), repeat=4):
        if sum(powers) <= degree:
            mean = 6 * prod(map(factorial, powers)) / factorial(sum(powers) + 3)
            assert weights @ (points**powers).prod(axis=1) == approx(mean, rel=1e-13)


@pytest.mark.parametrize(
    "text", [WAVE, "sin(pi*x)/(1 + t*(x*x + y))", "(x + t)*(y - t*z)*exp(t)*(1 + t)*cos(x*t)^2"]
)
def test_regrouping_keeps_the_values(text):
    sample = Sampler(np.random.default_rng(0).random((3, 50)))
    for node in (tree(text), laplacian(tree(text))):
        assert sample(regrouped(node), 0.7) == approx(sample(node, 0.7), rel=1e-12, abs=1e-14)


def test_regrouping_multiplies_no_small_differences_out():
    node, x = regrouped(tree("y*(x - t)*(x - t)*(x - t)")), 0.5 + 2.0**-30
    assert Sampler(np.array([[x], [1.0]]))(node, 0.5).item() == 2.0**-90


def test_a_quotients_powers_are_right_at_zero_and_for_negative_numbers():
    sample = Sampler(np.array([[-2.0, 0.0, 0.5]]))
    assert list(sample(tree("x^-3"))) == [-1 / 8, np.inf, 8]


@pytest.mark.parametrize("p", [2, 3, 7])
def test_the_bound_on_a_power_holds_where_it_is_sharpest(p):
    bound = enclose(tree(f"x^{p}"), Sampler(np.array([[-2.0]])), 0, {"x": 0.5}).item()
    assert 1 <= bound / (2.5**p - 2**p) < 1.2


@pytest.mark.parametrize(("mesh", "n"), [(LShape(), 16), (Box(1, 2, 3), 6)])
def test_layers_give_the_values_at_the_points(mesh, n):
    space = Discretization(mesh.build(n), P1(), Quadrature())
    for patch in space.patches(9):
        sample, (x, y, *_) = patch.sampler(), patch.points
        assert isinstance(sample, RowSampler)
        for t in (0.3, 0.8):
            expected = np.exp(x * t) * np.sin(y) + np.cos(x * y) + t
            found = sample(tree("exp(x*t)*sin(y) + cos(x*y) + t"), t)
            np.testing.assert_allclose(found, expected, atol=1e-13)


def test_a_mesh_with_one_vertex_out_of_line_has_its_own_values():
    grid = UnitSquare().build(32)
    grid.points[500] += 0.004
    for patch in Discretization(grid, P1(), Quadrature()).patches(4):
        np.testing.assert_allclose(patch.sampler()(tree("x")), patch.points[0], atol=1e-15)


@pytest.mark.parametrize("kept", [0, 2**20, 2**25])
def test_snapshots_are_right_however_much_is_kept(kept, monkeypatch):
    monkeypatch.setattr(samples, "KEPT_BYTES", kept)
    everywhere = Boundary(has_values=True)
    rule = LoadRule(Discretization(UnitSquare().build(64), P1(), Quadrature(), everywhere), 1)
    formulas = "y*exp((x + y)*t)", "y*exp(x*t)*exp(y*t)"  # the second is evaluated in layers
    for text, t in product(formulas, (0.5, 1.0)):
        total = rule.moments(snapshot(text, t), 0, "f").vectors.sum()  # the basis sums to 1
        assert total == approx(np.expm1(t) * (np.exp(t) * (t - 1) + 1) / t**3, rel=1e-12)


def test_a_load_gets_a_cheaper_rule_only_if_it_keeps_eight_digits(cube):
    rule, wave = LoadRule(cube, 1, [tree(WAVE)]), snapshot(WAVE, 1.0)
    assert len(rule.plain.weights) == 24
    ample = Discretization(cube.grid, P1(), Quadrature(load=9))
    found, right = (r.moments(wave, 0, "f").vectors for r in (rule, LoadRule(ample)))
    assert np.abs(found - right).sum() < 1e-9 * np.abs(right).sum()
    pulse = "exp(-1e6*(t - 0.37)^2)*sin(40*x*t)"
    for rough in ("sin(30*x*y*t)", f"{WAVE} + {pulse}", "heaviside(x - t)"):
        assert len(LoadRule(cube, 1, [tree(rough)]).plain.weights) == 64


def test_errors_keep_their_digits_with_a_rule_for_each_norm(cube):
    text = "sin(pi*x)*sin(pi*y)*sin(pi*z)/(1 + t*(x*x + y*y + z*z))"
    remainders = Remainders.of(snapshot(text, 1.0), cube)
    assert max(ErrorRule(cube).degrees(remainders)) < 9
    ample = Discretization(cube.grid, P1(), Quadrature(l2_error=9, h1_error=9))
    found, right = (
        ErrorNorms(Unknowns(space), tree(text), 1, None).errors(
            States.given(Frame(), remainders.interpolants[:, :-1], np.ones(1)), 1
        )
        for space in (cube, ample)
    )
    assert found == approx(right, rel=1e-6)


def test_a_coarse_mesh_gets_a_higher_degree_rather_than_pieces():
    space = Discretization(UnitCube().build(2), P1(), Quadrature(), Boundary(has_values=True))
    rule, load = LoadRule(space), snapshot("exp(2*(x + y + z))", 0.0)
    assert not rule.refined_for(load).pieces.depths.any()
    assert rule.moments(load, 0, "f").vectors.sum() == approx((np.expm1(2) / 2) ** 3, rel=1e-10)


@pytest.mark.parametrize("k", [2, 25])
def test_the_true_energy_of_a_wave(k):
    s = true_s(f"sin(pi*y)*sin({k}*x*t)", UnitSquare().domain(1), spacing=1)
    along, _ = quad(lambda x: (k * np.cos(k * x)) ** 2 + (pi * np.sin(k * x)) ** 2, 0, 1, limit=200)
    assert s(1.0) == approx(along / 2, rel=1e-10)


@pytest.mark.parametrize(
    ("grid", "space", "element"),
    [
        (UnitInterval().build(5), P2(), "ElementLineP2"),
        (Disk().build(2), P1(), "ElementTriP1"),
        (Disk().build(2), P2(), "ElementTriP2"),
        (Box(1, 2, 3).build(2), P2(), "ElementTetP2"),
    ],
)
def test_p1_and_p2_are_those_of_scikit_fem(grid, space, element):
    ours, theirs = (Discretization(grid, s, Quadrature()) for s in (space, ScikitFem(element)))
    assert ours.functions.nodes == approx(theirs.functions.nodes)
    for order in (0, 1):
        assert abs(ours.gram(order) - theirs.gram(order)).max() < 1e-13


def test_boundary_facets_are_those_that_occur_once():
    grid, random = UnitCube().build(4), np.random.default_rng(0)
    grid = Triangulation(grid.points, grid.cells[random.random(len(grid.cells)) < 0.7])
    facets = [[tuple(np.delete(cell, i)) for i in range(4)] for cell in grid.cells]
    counts = Counter(facet for row in facets for facet in row)
    assert grid.on_boundary.tolist() == [[counts[facet] == 1 for facet in row] for row in facets]


@pytest.mark.parametrize(
    "grid",
    [LShape(3).build(8), LShape(2).quadrangulate(4), Disk().build(4), UnitCube().build(4)],
)
def test_pixels_are_found_where_a_search_finds_them(grid):
    ticks = [np.linspace(-1.25, 1.25, 41), np.linspace(-1, 1, 33), [0.5]][: grid.dimension]
    points = np.random.default_rng(0).permutation(np.array(list(product(*ticks))))
    cells, local, inside = locate_on_lattice(grid, points)
    assert inside.any() and (inside == (grid.locate(points)[0] >= 0)).all()
    placed = np.einsum("pv,pvx->px", grid.shape.weights(local), grid.points[grid.cells[cells]])
    assert placed[inside] == approx(points[inside])
    assert not locate_on_lattice(grid, points + 9)[2].any()


@pytest.mark.parametrize("g", ["u^3 - x*u", "heaviside(x - 0.3)*sin(u)"])  # the second has pieces
@pytest.mark.parametrize("has_values", [False, True])
def test_the_assembled_derivative_of_a_reaction(g, has_values):
    space = Discretization(UnitSquare().build(3), P2(), Quadrature(), Boundary((), has_values))
    reaction, unknowns = DiscreteReaction(space, tree(g)), Unknowns(space)
    u, v = np.random.default_rng(0).random((2, space.size))
    v[space.functions.fixed] = 0
    change = (reaction.vector(u + 1e-5 * v, 0) - reaction.vector(u - 1e-5 * v, 0)) / 2e-5
    derivative, free = reaction.derivative(u, 0, unknowns), unknowns.free
    assert derivative.apply(v[free]) == approx(change[free], abs=1e-10)
    assert derivative.matrix() @ v[free] == approx(change[free], abs=1e-10)


def test_a_reaction_far_from_zero_is_not_multiplied_out():
    space = Discretization(UnitSquare().build(3), P1(), Quadrature(), Boundary((), True))
    u = np.random.default_rng(0).standard_normal(space.size)
    shifted = DiscreteReaction(space, tree("(u - 3000)^5")).vector(u + 3000, 0)
    assert shifted == approx(DiscreteReaction(space, tree("u^5")).vector(u, 0), rel=1e-9)


def test_nor_is_one_whose_boundary_layer_reaches_zero():
    space = Discretization(UnitInterval().build(8), P1(), Quadrature(), Boundary((), True))
    x = space.functions.interpolate(lambda points: points[:, 0])
    found = DiscreteReaction(space, tree("(300 - u)^5")).vector(np.where(x > 0, 299.7, 0), 0)
    assert found[x == 0.5] == approx([0.3**5 / 8], rel=1e-11)


def test_a_plain_study_does_without_slow_imports():
    program = """
import sys, kframework
study = kframework.Study(
    exact="t*x*(1-x)*y*(1-y)", end_time=1, n=4, space=["p1", "p2"], integrator="bdf2", dt=0.5
)
assert set(kframework.run(study, jobs=1).frame.status) == {"ok"}
print(sorted({"skfem", "scipy.spatial", "scipy.special", "llvmlite"} & set(sys.modules)))
"""
    assert shell(sys.executable, "-c", program).splitlines()[-1] == "[]"
