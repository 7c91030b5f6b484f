"""What becomes of the cells of a file, whatever its format."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from pytest import approx
from scipy.linalg import eigh
from skfem.models import laplace, mass
from support import cell, run, write

from kframework import Triangulation
from kframework.simulation.references import MOST_UNKNOWNS
from kframework.testing import check_mesh
from kframework_plugins.meshes import MeshFile, Rectangle, UnitCube, UnitSquare

SQUARE, CUBE = UnitSquare().build(2), UnitCube().build(2)
POINTS, CELLS = np.pad(SQUARE.points, ((0, 0), (0, 1))), SQUARE.cells
# As Gmsh writes with Mesh.SaveAll=1: the line has no physical tag, and the surface has one.
SAVE_ALL = """\
$MeshFormat
4.1 0 8
$EndMeshFormat
$Entities
0 1 1 0
1 0 0 0 1 0 0 0 0
1 0 0 0 1 1 0 1 7 0
$EndEntities
$Nodes
1 4 1 4
2 1 0 4
1
2
3
4
0 0 0
1 0 0
1 1 0
0 1 0
$EndNodes
$Elements
2 3 1 3
1 1 1 1
1 1 2
2 1 2 2
2 1 2 3
3 1 3 4
$EndElements
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(points, blocks, name="m.vtu", **options):
    meshio.write(name, meshio.Mesh(np.array(points, dtype=float), blocks), **options)
    return Path(name)


def energy(mesh, n):
    return cell(initial="0", forcing="30", dt=0.5, mesh=mesh, n=n)["energy"]


def assert_is_the_square(path):
    assert energy({"name": "file", "path": path}, 2) == approx(energy("unit-square", 4), rel=1e-10)


def test_it_passes_the_checks_for_meshes():
    assert len(check_mesh({"name": "file", "path": save(POINTS, [("triangle", CELLS)])})) == 3


@pytest.mark.parametrize(
    ("points", "blocks"),
    [
        pytest.param(
            POINTS, [("triangle", CELLS[2:]), ("quad", [[0, 3, 4, 1]])], id="quadrilaterals"
        ),
        pytest.param([[9, 9, 9], *POINTS], [("triangle", CELLS + 1)], id="unused node"),
        pytest.param(
            POINTS, [("line", [[0, 1]]), ("vertex", [[4]]), ("triangle", CELLS)], id="some tags"
        ),
        pytest.param(POINTS + np.array([0, 0, 5]), [("triangle", CELLS)], id="constant z"),
        pytest.param(
            POINTS, [("triangle", CELLS), ("triangle", CELLS[:, ::-1])], id="listed twice"
        ),
        pytest.param(
            POINTS, [("triangle", CELLS[:3, ::-1]), ("triangle", CELLS[3:])], id="inverted"
        ),
        pytest.param(
            [*POINTS, *POINTS + 1e-13], [("triangle", [*CELLS[:4], *CELLS[4:] + 9])], id="seam"
        ),
    ],
)
def test_ordinary_untidiness(points, blocks):
    assert_is_the_square(save(points, blocks))


def test_a_quadrilateral_that_is_not_convex_keeps_its_area():
    dart = [[0, 0, 0], [1, 0.5, 0], [2, 0, 0], [1, 2, 0]]
    for turn in range(4):
        grid = MeshFile(save(dart, [("quad", [np.roll(range(4), turn)])])).build(1)
        assert grid.volumes.sum() == approx(1.5)


@pytest.mark.parametrize(("kind", "extra"), [("triangle6", 3), ("triangle10", 7)])
def test_higher_order_cells_give_their_corners_and_a_notice(kind, extra, caplog):
    more = 9 + np.arange(8 * extra).reshape(8, extra)
    points = [*POINTS, *np.random.default_rng(0).random((8 * extra, 3)) * [1, 1, 0]]
    assert_is_the_square(
        save(points, [(kind, np.hstack([CELLS, more]))], "m.msh", file_format="gmsh22")
    )
    assert "only their corners" in caplog.text


def test_save_all_and_windows_text():
    Path("m.msh").write_bytes(b"\xef\xbb\xbf" + SAVE_ALL.replace("\n", "\r\n").encode())
    assert energy({"name": "file", "path": "m.msh"}, 4) == approx(energy("unit-square", 4))


def test_a_line_is_a_domain():
    line = {
        "name": "file",
        "path": save([[0, 0, 0], [1, 0, 0], [0.5, 0, 0]], [("line", [[0, 2], [2, 1]])]),
    }
    assert energy(line, 2) == approx(energy("unit-interval", 4))


@pytest.mark.parametrize(
    "typed", ['"..\\new\\tri.vtu"', '"..\\\\new\\\\tri.vtu"', "'..\\new\\tri.vtu'"]
)
def test_paths_are_relative_to_the_study_and_may_be_from_windows(cli, typed):
    for folder in ("new", "studies"):
        Path(folder).mkdir()
    save(POINTS, [("triangle", CELLS)], "new/tri.vtu")
    done = cli(
        "run", write("studies/s.toml", mesh=f'{{ name = "file", path = {typed} }}'), "--no-report"
    )
    assert done.status == 0, done.err


HANGING = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 0]]


@pytest.mark.parametrize(
    ("points", "blocks", "words"),
    [
        (POINTS + POINTS[:, :1] ** 2 * [0, 0, 1], [("triangle", CELLS)], ["surface in 3D"]),
        (POINTS, [("triangle", CELLS[:2])], ["no interior node", "raise n"]),
        (POINTS, [("line", SQUARE.boundary_facets)], ["only lines", "Physical Surface"]),
        (
            CUBE.points,
            [("wedge", [[0, 9, 12, 1, 10, 13]])],
            ["wedge", "tetrahedra or hexahedra"],
        ),
        (POINTS, [("triangle", [*CELLS, [0, 1, 2]])], ["flat cells", "(0, 0.5)"]),
        (HANGING, [("triangle", [[0, 1, 2], [0, 4, 3], [4, 2, 3]])], ["seam", "(0.5, 0.5)"]),
        (HANGING, [("triangle", [[0, 1, 2], [0, 1, 4]])], ["overlap"]),
    ],
)
def test_refusals(cli, points, blocks, words):
    save(points, blocks)
    done = cli("run", write("s.toml", mesh='{ name = "file", path = "m.vtu" }', n=1))
    assert (done.status, done.out) == (2, "")
    assert all(word in done.err for word in ["s.toml", "m.vtu", *words]), done.err


@pytest.mark.parametrize(
    ("text", "words"),
    [(None, "No such file"), ("", "empty"), ("hello", "Gmsh"), (SAVE_ALL[:200], "truncated")],
)
def test_files_that_cannot_be_read(cli, text, words):
    if text is not None:
        Path("m.msh").write_text(text)
    done = cli("run", write("s.toml", mesh='{ name = "file", path = "m.msh" }'))
    assert (done.status, words in done.err) == (2, True), done.err


def cut(gap=0.0, reach=(0, 2), n=2, dimension=2):
    """(−1, 1)^d, cut along y = 0 for x inside `reach`. The cut opens to `gap` a unit of x."""
    grid = Rectangle(2, 2).build(2 * n) if dimension == 2 else UnitCube().build(2 * n)
    points = grid.points * (1 if dimension == 2 else 2) - 1
    x, y = points.T[:2]
    on_cut = (y == 0) & (reach[0] < x) & (x < reach[1])
    above = points[grid.cells, 1].mean(axis=1, keepdims=True) > 0
    lifted = points + np.outer(gap * (x - reach[0]), np.eye(dimension)[1])
    cells = np.where(above & on_cut[grid.cells], grid.cells + len(points), grid.cells)
    used, cells = np.unique(cells, return_inverse=True)
    return np.vstack([points, lifted])[used], cells.reshape(-1, dimension + 1)


def as_mesh(points, cells, name="m.vtu", **parameters):
    d = points.shape[1]
    save(np.pad(points, ((0, 0), (0, 3 - d))), [(("triangle", "tetra")[d - 2], cells)], name)
    return {"name": "file", "path": name, **parameters}


def eigenvalue(mesh, n=1):
    return cell(initial="0", forcing="1", dt=1, mesh=mesh, n=n)["lambda_1"]


def eigenvalue_by_scikit_fem(points, cells, refinements=0):
    plane = points.shape[1] == 2
    mesh = (skfem.MeshTri if plane else skfem.MeshTet)(points.T.copy(), cells.T.copy())
    element = skfem.ElementTriP1() if plane else skfem.ElementTetP1()
    basis = skfem.Basis(mesh.refined(refinements), element)
    inner = np.ix_(*[basis.complement_dofs(basis.get_dofs())] * 2)
    return eigh(*(form.assemble(basis).toarray()[inner] for form in (laplace, mass)))[0][0]


@pytest.mark.parametrize("shape", [{}, {"reach": (-0.5, 0.5)}, {"dimension": 3}], ids=str)
def test_a_slit_is_closed_with_a_notice_or_kept(shape):
    points, cells = cut(**shape)
    mesh = as_mesh(points, cells)
    whole = cut(**shape | {"reach": (0, 0)})
    assert eigenvalue(mesh) == approx(eigenvalue_by_scikit_fem(*whole))
    assert "merge = false" in cell(initial="0", forcing="1", dt=1, mesh=mesh, n=1)["message"]

    mesh["merge"] = False
    assert eigenvalue(mesh) == approx(eigenvalue_by_scikit_fem(points, cells))
    assert MeshFile("m.vtu", merge=False).notices == []
    if points.shape[1] == 2:
        assert eigenvalue(mesh, 4) == approx(eigenvalue_by_scikit_fem(points, cells, 2))


def test_check_accepts_a_slit_only_where_it_is_meant(cli):
    as_mesh(*cut())
    done = cli("check", "file", "--set", "path=m.vtu", "--set", "merge=false")
    assert done.status == 0, done
    with pytest.raises(ValueError, match="seam"):
        Triangulation(*cut()).check()


@pytest.mark.parametrize("space", ["p1", "p2"])
def test_a_slit_gives_what_ever_narrower_notches_tend_to(space, monkeypatch):
    """In a notch every point has one side, so the references and solutions cannot mix them up."""
    monkeypatch.setitem(MOST_UNKNOWNS, 2, 700)  # the tip would drive the references to the limit
    slit, notch = (
        run(
            initial="0",
            forcing="10 + 9 y + x",
            coefficient="1",
            dt=0.5,
            mesh=as_mesh(*cut(gap), merge=False),
            n=1,
            space=space,
            reference="refined",
            solutions="final",
        )
        for gap in (0, 1e-5)
    )
    for column in ("l2_error", "h1_error", "energy"):
        assert slit.frame[column][0] == approx(notch.frame[column][0], rel=1e-4)
    kept, limit = slit.solution(0), notch.solution(0)
    assert kept.values == approx(limit.values, abs=1e-4)
    x, y = kept.points.T
    assert not kept.values[:, (y == 0) & (x >= 0)].any()
    assert kept.values[:, (y == 0) & (x < 0) & (x > -1)].all()
    drawn, limit = slit._data.pictures[0][0], notch._data.pictures[0][0]
    assert drawn == approx(np.nan_to_num(limit), abs=1e-4)


@pytest.mark.parametrize(
    "shape",
    [
        {"gap": 2e-4},
        {"gap": 6e-5, "n": 4},
        {"gap": 8e-5},  # the nodes next to its tip are near enough to be merged
        {"gap": 2e-4, "reach": (-0.5, 0.5)},
        {"gap": 2e-4, "dimension": 3},
    ],
    ids=str,
)
def test_a_narrow_notch_is_not_a_seam(shape):
    points, cells = cut(**shape)
    mesh = as_mesh(points, cells)
    assert eigenvalue(mesh) == approx(eigenvalue_by_scikit_fem(points, cells))
    assert MeshFile("m.vtu").notices == []
    MeshFile("m.vtu").build(2).check()


def hanging_node(gap):
    """One cell in the middle of a square is halved, and its neighbour is not."""
    points, cells = cut(reach=(0, 0))
    index = np.linalg.norm(points[cells].mean(axis=1) - [0.3, 0.15], axis=1).argmin()
    a, b, c = cells[index]
    middle = (points[a] + points[b]) / 2
    halves = [[a, len(points), c], [len(points), b, c]]
    return (
        np.vstack([points, middle + gap * (points[c] - middle)]),
        np.vstack([np.delete(cells, index, axis=0), halves]),
    )


def test_the_sides_of_a_notch_need_not_match():
    points, cells = cut(2e-4)
    (node,) = np.flatnonzero((points == [0.5, 0]).all(axis=1))
    points[node, 0] = 0.4
    Triangulation(points, cells).check()


@pytest.mark.parametrize("merge", [True, False])
@pytest.mark.parametrize(
    "mesh",
    [hanging_node(0), hanging_node(1e-4), hanging_node(-1e-4), cut(-0.1)],
    ids=["hanging node", "rounded inwards", "rounded outwards", "overlap"],
)
def test_seams_that_are_neither_notches_nor_slits(mesh, merge):
    as_mesh(*mesh)
    with pytest.raises(ValueError, match="seam"):
        MeshFile("m.vtu", merge)


def test_parts_that_nearly_touch_are_a_seam():
    as_mesh(*cut(1e-4, reach=(-2, 2)))
    with pytest.raises(ValueError, match="seam"):
        MeshFile("m.vtu")


def test_a_mesh_on_top_of_itself_is_no_slit():
    save([*POINTS, *POINTS], [("triangle", [*CELLS, *CELLS + 9])])
    with pytest.raises(ValueError, match="overlaps"):
        MeshFile("m.vtu", merge=False)
