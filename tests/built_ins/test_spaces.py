"""Spaces beyond nodal simplices: quadrilaterals, nonconforming, spectral and a plugin's own."""

import runpy
from math import pi

import meshio
import numpy as np
import pytest
import skfem
from pytest import approx
from scipy import linalg, sparse
from skfem.helpers import dot
from skfem.models import laplace, mass
from support import ROOT, SINES, cell, run

import kframework
from kframework import Basis, InputError, Mesh, Quadrangulation, Space
from kframework.discrete.discretization import Discretization, Quadrature
from kframework.testing import check_mesh, check_space
from kframework_plugins.meshes import UnitCube, UnitInterval, UnitSquare
from kframework_plugins.spaces import Q1, ScikitFem

BSplines = runpy.run_path(str(ROOT / "plugins/splines.py"))["BSplines"]
STEADY = {"coefficient": "1", "end_time": 1e9, "dt": 1e9}  # one step solves −Δu = f
SKFEM_ORDER = {2: [0, 1, 2, 3], 3: [6, 2, 5, 7, 1, 3, 4, 0]}


def shaken(d, n, amount=0.2):
    """Inner vertices moved at random, vertices renumbered, and some cells turned or mirrored."""
    grid, random = (UnitSquare, UnitCube)[d - 2]().quadrangulate(n), np.random.default_rng(1)
    inner = ((grid.points > 0) & (grid.points < 1)).all(axis=1, keepdims=True)
    points = grid.points + inner * random.uniform(-amount, amount, grid.points.shape) / n
    cells = grid.cells.copy()
    cells[::2] = cells[::2][:, [1, 2, 3, 0, 5, 6, 7, 4][: 2**d]]
    cells[::3] = cells[::3][:, [0, 3, 2, 1] if d == 2 else [0, 1, 5, 4, 3, 2, 6, 7]]
    new = random.permutation(len(points))
    return Quadrangulation(points[np.argsort(new)], new[cells])


class Shaken(Mesh):
    name = "shaken"

    def __init__(self, d: int = 2):
        self.d = d

    def quadrangulate(self, n):
        return shaken(self.d, n)

    def build(self, n):
        return self.quadrangulate(n).triangulated()


def poisson(basis, bubble):
    """scikit-fem's solution for u = Π x(1 − x) · eˣ, and its errors."""

    def u(x):
        return np.prod(x * (1 - x), axis=0) * np.exp(x[0])

    def gradient(x):
        steps = 1e-30j * np.eye(len(x))[..., None, None]
        return np.array([u(x + step).imag / 1e-30 for step in steps])

    load = skfem.LinearForm(lambda v, w: dot(gradient(w.x), v.grad)).assemble(basis)
    U = skfem.solve(*skfem.condense(laplace.assemble(basis), load, D=basis.get_dofs()))
    squares = {
        "l2_error": lambda w: (u(w.x) - w.U) ** 2,
        "h1_error": lambda w: ((gradient(w.x) - w.U.grad) ** 2).sum(axis=0),
    }
    found = {k: skfem.Functional(f).assemble(basis, U=U) ** 0.5 for k, f in squares.items()}
    if not bubble:
        gap = u(basis.doflocs) - U
        found["nodal_error"] = np.abs(gap).max()
        found["superclose_error"] = (gap @ laplace.assemble(basis) @ gap) ** 0.5
    return found | {"l2_norm": (U @ mass.assemble(basis) @ U) ** 0.5}


def bump(d):
    return "exp(x)" + "".join(f"*{axis}*(1 - {axis})" for axis in "xyz"[:d])


@pytest.mark.parametrize(
    ("d", "space", "element"),
    [
        (2, "q1", skfem.ElementQuad1),
        (2, "q2", skfem.ElementQuad2),
        (2, ScikitFem("ElementQuadS2"), skfem.ElementQuadS2),
        (3, "q1", skfem.ElementHex1),
    ],
)
def test_distorted_cells_match_scikit_fem(d, space, element):
    grid = shaken(d, 3)
    kind = (skfem.MeshQuad, skfem.MeshHex)[d - 2]
    mesh = kind(grid.points.T.copy(), grid.cells[:, SKFEM_ORDER[d]].T.copy())
    expected = poisson(skfem.Basis(mesh, element(), intorder=19), bubble=False)
    row = cell(exact=bump(d), mesh=Shaken(d), n=3, space=space, **STEADY)
    assert {name: row[name] for name in expected} == approx(expected, rel=2e-6)
    assert row["message"] == ""


def test_a_bubble_is_integrated_exactly_though_the_degree_is_one():
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 5)] * 2)
    expected = poisson(skfem.Basis(mesh, skfem.ElementTriMini(), intorder=16), bubble=True)
    space = {"name": "scikit-fem", "element": "ElementTriMini"}
    row = cell(exact=bump(2), n=4, space=space, **STEADY)
    assert {name: row[name] for name in expected} == approx(expected, rel=2e-6)
    assert row["space_degree"] == 1


def usable():
    with pytest.raises(ValueError, match="These can be used: ") as refusal:
        ScikitFem("?")
    return str(refusal.value).partition(": ")[2].split(", ")


@pytest.mark.parametrize("element", usable())
def test_every_element_of_scikit_fem_finds_the_first_eigenvalue(element):
    """It is dπ², which a conforming element approaches from above."""
    space = ScikitFem(element, 5 if element.endswith(("Pp", "QuadP")) else None)
    (d,) = space.dimensions
    mesh = (UnitInterval, UnitSquare, UnitCube)[d - 1]()
    grid = mesh.quadrangulate(3) if space.tensor_cells else mesh.build(3)
    grid = shaken(2, 3) if element == "ElementQuadP" else grid  # edges that run either way
    ours = Discretization(grid, space, Quadrature())
    excess = linalg.eigvalsh(ours.stiffness.toarray(), ours.mass.toarray())[0] / (d * pi**2) - 1
    assert abs(excess) < 0.6 * 0.12 ** (space.degree - 1)
    assert excess > 0 or element in ("ElementTriCR", "ElementTetCR")


@pytest.mark.parametrize("d", [2, 3])
def test_points_are_found_in_distorted_cells(d):
    grid, random = shaken(d, 3).refined(2), np.random.default_rng(0)
    points = random.uniform(-0.1, 1.1, (500, d))
    cells, local = grid.locate(points)
    inside = ((points > 0) & (points < 1)).all(axis=1)
    assert list(cells >= 0) == list(inside)
    found = np.einsum("pv,pvx->px", grid.shape.weights(local), grid.points[grid.cells[cells]])
    assert found[inside] == approx(points[inside], abs=1e-12)
    assert grid.volumes.sum() == approx(1)
    assert all(line.startswith("ok") for line in check_mesh(Shaken(d)))


@pytest.mark.parametrize("space", ["q1", "sine"])
def test_a_layer_and_a_jump_are_integrated_on_squares_too(space):
    """With one unknown, all integrals separate."""
    exact = "sin(pi y) (1 - x) (1 - exp(-1000x))"
    row = cell(exact=f"t {exact}", n=2, space=space, coefficient="1", load="vertex", dt=1)
    x = np.append(np.linspace(0, 0.05, 200_001), np.linspace(0.05, 1, 20_001))
    g, slope = (1 - x) * -np.expm1(-1000 * x), (1001 - 1000 * x) * np.exp(-1000 * x) - 1
    whole = np.trapezoid(slope**2 + (pi * g) ** 2, x) / 2
    # ‖∇(u − U)‖² = ‖∇u‖² − 2(∇u, ∇U) + ‖∇U‖², and U is a multiple of one function.
    hat, hat_slope = 1 - abs(2 * x - 1), 2 * np.sign(0.5 - x)
    phi, phi_slope = (hat, hat_slope) if space == "q1" else (np.sin(pi * x), pi * np.cos(pi * x))
    along_y, energy = (4 / pi**2, 8 / 3) if space == "q1" else (1 / 2, pi**2 / 2)
    cross = along_y * np.trapezoid(slope * phi_slope + pi**2 * g * phi, x)
    expected = whole - 2 * (row["energy"] / energy) ** 0.5 * cross + row["energy"]
    assert row["h1_error"] == approx(expected**0.5, rel=2e-6)

    row = cell(initial="0", forcing="heaviside(0.37 - x)", n=2, space=space, **STEADY)
    load = 0.37**2 / 2 if space == "q1" else (1 - np.cos(0.37 * pi)) * 2 / pi**2
    assert row["energy"] == approx(load**2 / energy, rel=1e-4)


def test_named_rules_on_squares():
    """The vertex rule lumps Q1's mass to h², and a degree counts along each axis."""
    grid = UnitSquare().quadrangulate(4)
    lumped = Discretization(grid, Q1(), Quadrature(mass="vertex")).mass
    assert lumped.toarray() == approx(np.eye(9) / 16)
    line = sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(3, 3)) / 24
    exact = Discretization(grid, Q1(), Quadrature(mass=2)).mass
    assert exact.toarray() == approx(sparse.kron(line, line).toarray())


@pytest.mark.parametrize("engine", ["sparse", "modal"])
@pytest.mark.parametrize("projection", ["interpolate", "l2", "ritz"])
def test_sines_hold_their_modes_exactly(engine, projection):
    mesh = {"name": "rectangle", "width": 2, "height": 0.5}
    exact = "(1 + t) (sin(pi x/2) sin(6 pi y) + sin(3 pi x/2) sin(2 pi y))"
    row = cell(exact=exact, mesh=mesh, n=4, space="sine", engine=engine, projection=projection)
    assert (row["dofs"], row["lambda_1"]) == (9, approx(pi**2 * (1 / 4 + 4)))
    assert max(row["h1_error"], row["nodal_error"], row["superclose_error"]) < 1e-8


def test_splines_from_outside():
    assert all(line.startswith("ok") for line in check_space(BSplines))
    keys = {"mesh": "unit-interval", "space": BSplines, "n": 5, "solutions": "final"}
    results = run(exact="(1 + t) x (1 - x)", **keys)
    assert results.frame["h1_error"][0] < 1e-10
    points, _, _, values = results.solution(0)
    assert values[0] == approx(2 * points[:, 0] * (1 - points[:, 0]), abs=1e-10)


class Polynomials(Basis):
    """x(1 − x) and x²(1 − x), as dense matrices."""

    size = 2

    def values(self, cells, points):
        return points ** [1, 2] * (1 - points)

    def gradients(self, cells, points):
        return [[1, 2] * points ** [0, 1] - [2, 3] * points ** [1, 2]]

    def interpolate(self, u):
        nodes = np.array([[0.3], [0.7]])
        return np.linalg.solve(self.values(None, nodes), u(nodes))


def own_space(**members):
    basis = type("Mine", (Polynomials,), members)
    return type("Own", (Space,), {"name": "own", "elements": lambda self, grid: basis()})


def test_a_space_s_own_mass_is_used_but_norms_stay_true():
    keys = {"initial": "x (1 - x)", "mesh": "unit-interval", "coefficient": "1", "n": 1, "dt": 1}
    gram = np.array([[1 / 30, 1 / 60], [1 / 60, 1 / 105]])
    for factor in (1, 3):
        row = cell(space=own_space(mass=factor * gram), **keys)
        assert row["lambda_1"] == approx(10 / factor)
        assert row["l2_norm"] == approx(30**-0.5 / (1 + 10 / factor))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"values": lambda self, cells, points: points}, "must have the shape"),
        ({"gradients": lambda self, cells, points: []}, "must give 1 matrices"),
        ({"interpolate": lambda self, u: 1 / 0}, "ZeroDivisionError"),
        ({"stiffness": np.eye(3)}, "stiffness must have the shape (2, 2)"),
    ],
)
def test_a_faulty_basis_is_named(members, message):
    (found,) = run(initial="x", mesh="unit-interval", space=own_space(**members)).frame["message"]
    assert "space 'own'" in found
    assert message in found


def test_a_basis_with_a_kink_inside_a_cell_gets_a_warning():
    kinked = own_space(gradients=lambda self, c, x: [np.sign(x - [0.4, 0.7]) + x])
    row = cell(initial="x", mesh="unit-interval", space=kinked, n=1)
    assert "the quadrature of M and K did not reach five digits" in row["message"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"mesh": "disk", "space": "q1"},
            "quadrilaterals.*fit the 2D mesh 'disk': p1, .*raviart, dg$",
        ),
        ({"mesh": "l-shape", "space": "sine"}, "needs a box.*q1, q2"),
        ({"mesh": "unit-cube", "space": "p4"}, "1D and 2D only.*p2, q1"),
        ({"space": "q2", "load": "seven-point"}, "lives on quadrilaterals"),
        ({"space": {"name": "scikit-fem", "element": "ElementTriP1DG"}}, "is discontinuous"),
        ({"space": {"name": "scikit-fem", "element": "ElementTriMni"}}, "mean 'ElementTriMini'"),
        ({"space": {"name": "scikit-fem", "element": "ElementQuadP"}}, "a degree p"),
        ({"space": {"name": "scikit-fem", "element": "ElementTriRT1"}}, "not derived from"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        run(initial="1", **keys)


@pytest.mark.sweep
@pytest.mark.parametrize(("d", "kind"), [(2, "quad"), (3, "hexahedron")])
def test_files_of_quadrilaterals_and_hexahedra(d, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = shaken(d, 2)
    meshio.Mesh(np.pad(grid.points, ((0, 0), (0, 3 - d))), [(kind, grid.cells)]).write("m.vtu")
    keys, file = {"exact": bump(d), **STEADY}, {"name": "file", "path": "m.vtu"}
    ours = run(mesh=file, n=[1, 2, 4], space="q1", **keys).frame
    assert ours["h1_error"][0] == approx(cell(mesh=Shaken(d), n=2, space="q1", **keys)["h1_error"])
    assert ours["h1_rate"][2] == approx(1, abs=0.05)
    assert run(mesh=file, n=[4, 8], **keys).frame["h1_rate"][1] == approx(1, abs=0.1)  # P1


@pytest.mark.parametrize(
    ("space", "d", "kind"),
    [
        ("q2", 2, "quad"),
        ("q1", 3, "hexahedron"),
        ("sine", 2, "quad"),
        ("crouzeix-raviart", 2, "triangle"),
    ],
)
def test_paraview_files_and_pictures(space, d, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mesh = "unit-square" if space == "sine" else Shaken(d)
    results = run(exact=bump(d), mesh=mesh, n=4, space=space, solutions="final", **STEADY)
    results.save("out")
    saved = meshio.read("out/solutions/cell-0-0.vtu")
    x, cells = saved.points[:, :d], saved.cells_dict[kind]
    u = np.exp(x[:, 0]) * (x * (1 - x)).prod(axis=1)
    assert saved.point_data["u"] == approx(u, abs=0.45 * u.max() if "raviart" in space else 0.012)
    edges = x[cells[:, [1, 2] if kind == "triangle" else [1, 3, 4][:d]]] - x[cells[:, :1]]
    assert (np.linalg.det(edges) > 0).all()
    assert (len(x) == cells.size) == ("raviart" in space)  # whose functions jump
    assert results._data.pictures[0].values.max() == approx(u.max(), rel=0.25)


def test_the_further_errors_and_their_rates():
    """In 1D, P1 solves −u″ = f exactly at the nodes, so what is left there is the time error."""
    keys = {"mesh": "unit-interval", "coefficient": "1", "n": [16, 32]}
    assert run(exact="sin(pi x)", **keys).frame["superclose_error"].max() < 1e-10
    row = run(exact="exp(-3t) sin(pi x)", dt="h^2", end_time=0.25, **keys).frame.iloc[1]
    rates = row[["nodal_rate", "superclose_rate", "max_l2_rate", "max_h1_rate"]]
    assert list(rates) == approx([2, 2, 2, 1], abs=0.05)


def test_new_columns_and_names_take_nothing_from_users():
    parameters = {"grading": 2, "nodal_error": [1, 2]}
    exact = "nodal_error grading t " + SINES
    errors = ["nodal_error"]
    results = run(exact=exact, parameters=parameters, mesh="l-shape", n=[2, 4], errors=errors)
    assert list(results.frame["nodal_error"]) == [1, 1, 2, 2]
    assert set(results.frame["grading"]) == {2}
    assert results.table()["kframework_nodal_error"].max() < 1
    (line, _) = (line for line in results.plot_convergence("nodal_error").axes[0].lines[:2])
    assert list(line.get_ydata()) == list(results.frame["kframework_nodal_error"][1::-1])


def test_a_folder_without_the_new_columns_still_plots():
    figure = kframework.load(ROOT / "tests/data/format-1").plot_convergence("max_l2_error")
    assert len(figure.axes[0].lines) > 1
