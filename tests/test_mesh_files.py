from pathlib import Path

import meshio
import numpy as np
import pytest
from pytest import approx
from support import cell, write

from kframework.testing import check_mesh
from kframework_plugins.meshes import MeshFile, UnitCube, UnitSquare

SQUARE, CUBE = UnitSquare().build(2), UnitCube().build(2)
POINTS, CELLS = np.pad(SQUARE.points, ((0, 0), (0, 1))), SQUARE.cells
FORMATS = {
    "gmsh22": ("m.msh", {"file_format": "gmsh22", "binary": False}),
    "gmsh22-binary": ("m.msh", {"file_format": "gmsh22", "binary": True}),
    "gmsh41": ("m.msh", {"file_format": "gmsh", "binary": False}),
    "gmsh41-binary": ("m.msh", {"file_format": "gmsh", "binary": True}),
    "vtk": ("m.vtk", {"file_format": "vtk42", "binary": False}),
    "vtk-binary": ("m.vtk", {"binary": True}),
    "vtu": ("m.vtu", {}),
    "medit": ("m.mesh", {}),
}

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


@pytest.mark.parametrize("kind", FORMATS)
def test_formats(kind):
    name, options = FORMATS[kind]
    assert_is_the_square(save(POINTS, [("triangle", CELLS)], name, **options))
    assert MeshFile(Path(name)).h(4) == approx(2**0.5 / 8)
    cube = {"name": "file", "path": save(CUBE.points, [("tetra", CUBE.cells)], name, **options)}
    assert energy(cube, 1) == approx(energy("unit-cube", 2), rel=1e-10)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_cut_anywhere_is_refused_or_whole(kind, capsys):
    name, options = FORMATS[kind]
    data = save(
        CUBE.points[[0, 1, 3, 9, 13]], [("tetra", [[0, 1, 2, 3], [1, 2, 3, 4]])], name, **options
    ).read_bytes()
    whole, refused = MeshFile(Path(name)).build(1), 0
    capsys.readouterr()
    for length in range(len(data)):
        Path(name).write_bytes(data[:length])
        try:
            grid = MeshFile(Path(name)).build(1)
        except ValueError:
            refused += 1
        else:
            assert np.array_equal(grid.points[grid.cells], whole.points[whole.cells])
    assert refused > len(data) - 5
    assert capsys.readouterr() == ("", "")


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
            [("hexahedron", [[0, 9, 12, 3, 1, 10, 13, 4]])],
            ["hexahedron", "tetrahedra"],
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
