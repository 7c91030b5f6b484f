"""What a format allows beyond the plainest file is honoured, or refused by name."""

import numpy as np
import pytest
from mesh_files import (
    SQUARE,
    TRIANGLES,
    VERTICES,
    assert_is,
    data_item,
    legacy_vtk,
    piece,
    put,
    refusal,
    rows,
    save,
    simplices,
    vtu,
    xdmf,
)
from pytest import approx

from kframework_plugins.meshes import MeshFile, UnitCube, UnitSquare


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


TICKS = "0 0.5 1"
LATTICES = {
    "points": "STRUCTURED_POINTS\nDIMENSIONS 3 3 1\nSPACING 0.5 0.5 1\nORIGIN 0 0 0",
    "extent": "STRUCTURED_POINTS\nEXTENT 2 4 1 3 0 0\nORIGIN -1 -0.5 0\nASPECT_RATIO 0.5 0.5 1",
    "rectilinear": "RECTILINEAR_GRID\nFIELD FieldData 1\norigin 3 1 double\n7 7 7\n"
    f"DIMENSIONS 3 3 1\nX_COORDINATES 3 float\n{TICKS}\nY_COORDINATES 3 double\n{TICKS}\n"
    "Z_COORDINATES 1 int\n0",
    "curvilinear": "STRUCTURED_GRID\nDIMENSIONS 3 1 3\nPOINTS 9 float\n"
    f"{rows(SQUARE.points, '{} 0')}METADATA\nINFORMATION 0\n\nPOINT_DATA 9\nSCALARS u float",
}


@pytest.mark.parametrize("version", ["4.2", "5.1"])
@pytest.mark.parametrize("kind", LATTICES)
def test_structured_vtk(kind, version):
    grid = MeshFile(legacy_vtk(LATTICES[kind], version)).quadrangulate(1)
    assert simplices(grid) == simplices(UnitSquare().quadrangulate(2))


def test_a_vtk_lattice_keeps_its_axes_apart():
    body = "STRUCTURED_POINTS\nDIMENSIONS 2 3 4\nORIGIN 0 0 0\nSPACING 1 10 100"
    grid = MeshFile(legacy_vtk(body)).quadrangulate(1)
    assert grid.volumes == approx([1000] * 6)
    assert grid.points.max(axis=0).tolist() == [1, 20, 300]


@pytest.mark.parametrize(
    ("kind", "right", "wrong", "words"),
    [
        ("rectilinear", "3 3 1", "3 2 1", "declares 2 Y_COORDINATES, but has 3"),
        ("curvilinear", "3 1 3", "2 1 3", "declares 6 points, but has 9"),
        ("points", "ORIGIN", "DIRECTION 0 1 0 -1 0 0 0 0 1\nORIGIN", "DIRECTION is unknown"),
        ("points", "ORIGIN", "ORIGIN 1 1 1\nORIGIN", "two sections ORIGIN"),
    ],
)
def test_structured_vtk_that_could_mean_another_mesh(kind, right, wrong, words):
    assert words in refusal(legacy_vtk(LATTICES[kind].replace(right, wrong)))


def test_vtk_cells_of_any_order_and_length():
    points = f"UNSTRUCTURED_GRID\nPOINTS 9 double\n{rows(SQUARE.points, '{} 0')}"
    cells = "CELLS 5 30\n4 0 3 1 4\n3 0 1 2\n4 1 4 5 2\n10 3 6 8 0 0 0 0 0 0 0\n4 3 8 5 4\n"
    mesh = MeshFile(legacy_vtk(f"{points}{cells}CELL_TYPES 5\n8 4 7 69 9", "2.0"))
    assert mesh.build(1).volumes.sum() == approx(1)
    assert "higher order" in mesh.notices[0]
    assert "than its type" in refusal(legacy_vtk(f"{points}{cells}CELL_TYPES 5\n8 4 5 69 9", "2.0"))


@pytest.mark.parametrize(("kind", "count", "hidden"), [("cell", 4, 32), ("point", 9, 2)])
def test_vtk_with_hidden_cells(kind, count, hidden):
    def files(flag):
        array = f"FIELD FieldData 1\nvtkGhostType 1 {count} unsigned_char\n{flag}" + " 0" * (
            count - 1
        )
        yield legacy_vtk(f"{LATTICES['points']}\n{kind.upper()}_DATA {count}\n{array}")
        flags = str(flag) + " 0" * (7 if kind == "cell" else 8)
        array = f'<DataArray type="UInt8" Name="vtkGhostType">{flags}</DataArray>'
        data = f"<{kind.title()}Data>{array}</{kind.title()}Data><Points>"
        yield put("m.vtu", vtu(piece(SQUARE, SQUARE.cells).replace("<Points>", data)))

    for path in files(hidden):
        assert f"hides 1 of its {kind}s" in refusal(path)
    for path in files(1):  # a copy of what another piece has
        assert MeshFile(path).build(1).volumes.sum() == approx(1)


def test_a_listed_piece_of_another_kind_is_not_left_out():
    put("0.vtu", vtu(piece(SQUARE, SQUARE.cells[:4])))
    put("1.vtp", vtu("", "PolyData"))
    sources = '<Piece Source="0.vtu"/><Piece Source="1.vtp"/>'
    assert "1.vtp" in refusal(put("m.pvtu", vtu(sources, "PUnstructuredGrid")))


def xdmf_grid(kind, cells, points, topology="", geometry="", more=""):
    axes = "XYZ"[: points.shape[1]]
    return (
        f'<Grid><Topology TopologyType="{kind}" {topology}>{data_item(cells)}</Topology>'
        f'<Geometry GeometryType="{axes}" {geometry}>{data_item(points)}</Geometry>{more}</Grid>'
    )


@pytest.mark.parametrize(("code", "nodes"), [(48, 20), (49, 24), (50, 27), (51, 64), (66, 125)])
def test_mixed_xdmf_of_higher_order(code, nodes):
    cubes = UnitCube().quadrangulate(2)
    # Between them, faces whose nodes look like codes.
    cells = [[37, *range(8), code, *cube, *[9] * (nodes - 8)] for cube in cubes.cells]
    mesh = MeshFile(put("m.xdmf", xdmf(xdmf_grid("Mixed", np.ravel(cells), cubes.points))))
    assert simplices(mesh.quadrangulate(1)) == simplices(cubes)
    assert "higher order" in mesh.notices[0]


@pytest.mark.parametrize(
    ("cells", "words"),
    [([4, 0, 1, 4, 16, 4], "type 16"), ([4, 0, 1, 4, 4, 0], "incomplete"), ([2, -2, 0], "too few")],
)
def test_mixed_xdmf_that_cannot_be_followed(cells, words):
    assert words in refusal(put("m.xdmf", xdmf(xdmf_grid("Mixed", cells, SQUARE.points))))


def test_what_xdmf_does_to_cells_is_honoured():
    squares = UnitSquare().quadrangulate(2)
    crossed = squares.cells[:, [0, 1, 3, 2]] + 1
    grid = xdmf_grid("Quadrilateral", crossed, squares.points, 'Order="0 1 3 2" Offset="1"')
    assert simplices(MeshFile(put("m.xdmf", xdmf(grid))).quadrangulate(1)) == simplices(squares)

    line = xdmf_grid("Polyline", [[0, 1, 2]], np.array([[0, 0], [1, 0], [3, 0]]))
    assert MeshFile(put("m.xdmf", xdmf(line))).build(1).volumes.tolist() == [1, 2]

    moved = data_item(SQUARE.points + np.array([1, 0]))
    borrower = (
        '<Grid><xi:include xpointer="xpointer(/Xdmf/Domain/Grid[1]/Topology)"/>'
        f'<Geometry GeometryType="XY">{moved}</Geometry></Grid>'
    )
    path = put("m.xdmf", xdmf(xdmf_grid("Triangle", SQUARE.cells, SQUARE.points), borrower))
    assert MeshFile(path).build(1).volumes.sum() == approx(2)


@pytest.mark.parametrize(
    ("plain", "changed", "name"),
    [
        ('Origin=""', 'Origin="1 0 0"', "Origin"),
        ("</Grid>", "<Transform/></Grid>", "Transform"),
        ('"9 2"', '"9 2" Major="Column"', "Major"),
        ('"9 2"', '"9 2" Compression="Zlib"', "Compression"),
        ("<Domain>", '<xi:include href="rest.xdmf"/><Domain>', "rest.xdmf"),
        ("<Domain>", '<Domain><Grid GridType="Subset"><Grid><Topology/></Grid></Grid>', "Subset"),
    ],
)
def test_what_else_xdmf_does_is_refused_by_name(plain, changed, name):
    text = xdmf(xdmf_grid("Triangle", SQUARE.cells, SQUARE.points, geometry='Origin=""'))
    assert_is(SQUARE, put("m.xdmf", text))
    assert name in refusal(put("m.xdmf", text.replace(plain, changed)))


def test_netgen_with_bare_titles_and_repeated_sections():
    def cells(some):
        return f"surfnr bcnr np p1\nsurfaceelements\n{len(some)}\n{rows(some + 1, '1 1 0 0 3 {}')}"

    points = f"  X  Y  Z\npoints 9\n{rows(SQUARE.points, '{} 0')}"
    text = f"mesh3d\ndimension\n2\n{cells(SQUARE.cells[:3])}{cells(SQUARE.cells[3:])}{points}"
    assert_is(SQUARE, put("m.vol", text))


@pytest.mark.parametrize("between", [" ", "\n"])
def test_netgen_segments_on_one_line_or_two(between):
    segments = rows([[1, 2], [2, 3]], "1 0 {}" + between + "-1 -1 0 0 1 0.0 1 1.0")
    text = f"mesh3d\ndimension\n1\nsurf1 surf2 p1 p2\nedgesegmentsgi2\n2\n{segments}"
    path = put("m.vol", f"{text}points\n3\n0 0 0\n1 0 0\n3 0 0\n")
    assert MeshFile(path).build(1).volumes.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("section", "refused"),
    [
        ("Quads 1 1 2 5 4 0", True),
        ("Quads 0", False),
        ('IncludeFile "rest.mesh"', True),
        ("TrianglesP2Ordering 6 2 0 0 1 1 0 0 2 0 1 0 1 0 1 1 0 0 2", True),
        ("TrianglesP2Ordering 6 0 0 2 2 0 0 0 2 0 1 1 0 0 1 1 1 0 1", False),
        ("TrianglesOnGeometricTriangles 1 1 1", False),
    ],
)
def test_medit_sections_that_may_hold_or_reorder_cells(section, refused):
    path = put("m.mesh", f"{VERTICES}{TRIANGLES}{section}\nEnd")
    if refused:
        assert section.split()[0].lower() in refusal(path)
    else:
        assert_is(SQUARE, path)


def test_two_meshes_in_one_dolfin_file():
    text = save("dolfin", SQUARE.points, SQUARE.cells).read_text()
    assert "2 meshes" in refusal(put("m.xml", text.replace("</dolfin>", "<mesh/></dolfin>")))


def test_binary_gmsh_with_runs_of_any_length():
    head, _ = save("gmsh22-binary", SQUARE.points, SQUARE.cells).read_bytes().split(b"$Elements")
    first, *others = SQUARE.cells + 1
    runs = [2, 1, 0, 1, *first, 1, 1, 2, 2, 2, 2, 1, 2, 2, 7, 1]
    runs += [number for cell in others for number in (2, 2, *cell)]

    def file(values):
        body = np.array(values, "i4").tobytes()
        return put("m.msh", head + b"$Elements\n9\n" + body + b"\n$EndElements\n")

    assert_is(SQUARE, file(runs))
    assert "type 999" in refusal(file([*runs[:7], 999, *runs[8:]]))


def test_a_whole_number_too_large_for_an_integer_is_still_a_coordinate():
    points = rows([[10**20 * int(2 * x) for x in point] for point in SQUARE.points], "{} 0")
    path = put("m.mesh", f"MeshVersionFormatted 1 Dimension 2 Vertices 9\n{points}{TRIANGLES}End")
    assert MeshFile(path).build(1).points.max() == 2e20
