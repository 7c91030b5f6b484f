"""Each format gives all its cells, or a refusal.

The files in data/meshes are the rectangle (0, 2) × (0, 1), or the box of height 1 over it, as
written by Gmsh 4.15, Netgen 6.2, FreeFEM 4 and VTK 9.
"""

import gzip
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from mesh_files import (
    BY_MESHIO,
    CUBE,
    SQUARE,
    TRIANGLES,
    VERTICES,
    assert_is,
    piece,
    put,
    refusal,
    rows,
    save,
    save_exodus,
    simplices,
    vtu,
)
from pytest import approx
from support import ROOT, cell, write

import kframework
from kframework_plugins.meshes import MeshFile, UnitSquare

REAL = ROOT / "tests/data/meshes"
FORMATS = [*BY_MESHIO, "freefem", "exodus-classic"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.versions
def test_formats(kind):
    assert assert_is(CUBE, save(kind, CUBE.points, CUBE.cells)).notices == []
    path = save(kind, SQUARE.points, SQUARE.cells)
    assert assert_is(SQUARE, path).h(4) == approx(2**0.5 / 8)
    row = cell(initial="0", forcing="1", dt=1, mesh={"name": "file", "path": path}, n=2)
    assert row["lambda_1"] == approx(22.865776)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("gmsh-2.2-partitioned.msh", 8),
        ("gmsh-4.0-partitioned.msh", 8),
        ("gmsh-4.1-partitioned.msh", 8),
        ("gmsh-4.1-parametric.msh", 8),
        ("gmsh-third-order.mesh", 8),
        ("gmsh.inp", 8),
        ("netgen.vol", 6),
        ("netgen-3d.vol", 17),
        ("freefem.msh", 8),
        ("freefem.mesh", 8),
        ("freefem-3d.meshb", 6),
        ("vtk-raw-pieces.vtu", 8),
        ("vtk-base64-pieces.vtu", 8),
    ],
)
def test_the_output_of_other_programs(name, cells):
    grid = MeshFile(REAL / name).build(1)
    assert (len(grid.cells), grid.volumes.sum()) == (cells, approx(2))
    assert np.ptp(grid.points, axis=0) == approx([2, 1, 1][: grid.dimension])


@pytest.mark.sweep
@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_cut_anywhere_is_refused_or_whole_or_says_so(kind, capsys):
    path = save(kind, CUBE.points[[0, 1, 3, 9, 13]], [[0, 1, 2, 3], [1, 2, 3, 4]])
    data, whole, read = path.read_bytes(), simplices(MeshFile(path).build(1)), 0
    capsys.readouterr()
    for length in range(0, len(data), 1 if len(data) < 600 else len(data) // 100):
        try:
            mesh = MeshFile(put(path, data[:length]))
        except ValueError:
            continue
        read += 1
        if simplices(mesh.build(1)) != whole:
            assert kind == "abaqus"  # the one format without counts
            assert "part of the domain may be missing" in mesh.notices[0]
    assert read < 10 or kind == "netgen"  # whose last sections are not needed
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("by", [-1, 1])
@pytest.mark.parametrize(
    ("kind", "declaration"),
    [
        ("gmsh22", "$Elements\n{}\n"),
        ("gmsh22-binary", "$Elements\n{}\n"),
        ("gmsh41", "$Elements\n1 {} "),
        ("gmsh41", "\n2 0 2 {}\n"),
        ("vtk", "CELL_TYPES {}"),
        ("vtk", "CELLS {}"),
        ("vtu", 'NumberOfCells="{}"'),
        ("medit", "Triangles\n{}\n"),
        ("freefem", "9 {} 1\n"),
        ("xdmf", 'NumberOfElements="{}"'),
        ("xdmf-hdf5", 'Dimensions="{} 3"'),
        ("netgen", "surfaceelements\n{}\n"),
        ("dolfin", '<cells size="{}"'),
    ],
)
def test_as_many_cells_as_the_file_declares(kind, declaration, by):
    path = save(kind, SQUARE.points, SQUARE.cells)
    right, wrong = (declaration.format(count).encode() for count in (8, 8 + by))
    assert right in path.read_bytes()
    assert "truncated or damaged" in refusal(put(path, path.read_bytes().replace(right, wrong)))


def test_an_exodus_file_that_lacks_a_block():
    assert "declares 8" in refusal(save_exodus(SQUARE.points, [SQUARE.cells[:4]], num_elem=8))


def test_one_partition_is_not_the_mesh():
    part = save_exodus(SQUARE.points, [SQUARE.cells[:4]], num_elems_global=8)
    for path in (REAL / "part-2.2_1.msh", REAL / "part-4.1_1.msh", part):
        assert "only one partition" in refusal(path)


@pytest.mark.parametrize("kind", ["gmsh22", "medit", "freefem", "abaqus", "netgen", "xdmf", "vtk"])
def test_text_as_other_systems_save_it(kind):
    path = save(kind, SQUARE.points, SQUARE.cells)
    text = path.read_text()
    for data in (
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.encode("utf-16"),
        text.rstrip().encode(),
        gzip.compress(text.encode()),
    ):
        assert_is(SQUARE, put(path, data))


def test_a_vtk_title_in_a_code_page():
    first, _, rest = save("vtk", SQUARE.points, SQUARE.cells).read_bytes().split(b"\n", 2)
    assert_is(SQUARE, put("m.vtk", b"\n".join([first, "carré".encode("cp1252"), rest])))


def test_every_piece_of_a_vtu_file():
    parts = [SQUARE.cells[:3], SQUARE.cells[:0], SQUARE.cells[3:]]
    path = put("m.vtu", vtu("".join(piece(SQUARE, cells) for cells in parts)))
    assert "2 pieces were joined" in assert_is(SQUARE, path).notices[0]
    assert "as one piece" in refusal(path, merge=False)

    for i, cells in enumerate(parts):
        put(f"{i}.vtu", vtu(piece(SQUARE, cells)))
    sources = "".join(f'<Piece Source="{i}.vtu"/>' for i in range(3))
    path = put("m.pvtu", vtu(sources, "PUnstructuredGrid"))
    assert [file.name for file in assert_is(SQUARE, path).files[1:]] == ["0.vtu", "1.vtu", "2.vtu"]
    Path("0.vtu").unlink()
    assert "0.vtu" in refusal(path)


UNNEEDED = "Edges\n1\n1 2 1\nRequiredEdges\n1\n1\nRidges 2\n1 1\nTangents\n2\n1 0\n0 1\n"


@pytest.mark.parametrize(
    "sections", [TRIANGLES, TRIANGLES + UNNEEDED, UNNEEDED + TRIANGLES + "End"], ids=range(3)
)
def test_medit_without_an_end_or_with_sections_that_are_not_needed(sections, caplog):
    assert assert_is(SQUARE, put("m.mesh", VERTICES + sections)).notices == []
    assert ("area 1" in caplog.text) == (not sections.endswith("End"))


@pytest.mark.parametrize(
    "rest", ["Quadrila", "Quadrilaterals\n", "Normals\n2\n1 0\n", "Corners 2 1"]
)
def test_medit_cut_inside_a_later_section(rest):
    assert "truncated" in refusal(put("m.mesh", VERTICES + TRIANGLES + rest))


def test_a_file_without_an_end_that_seems_to_lack_cells():
    for cells, sign in [
        (SQUARE.cells[SQUARE.cells.min(axis=1) > 0], "1 of its nodes"),
        (np.delete(SQUARE.cells, [3, 4], axis=0), "boundary touches itself"),
    ]:
        text = f"{VERTICES}Triangles {len(cells)}\n{rows(cells + 1, '{} 1')}"
        (notice,) = MeshFile(put("m.mesh", text)).notices
        assert "may be missing" in notice and sign in notice
        assert MeshFile(put("m.mesh", text + "End")).notices == []


def test_gmsh_with_differing_numbers_of_tags_and_labels_in_any_order():
    labels = 10 * np.arange(9, 0, -1)
    nodes = [[label, *point, 0] for label, point in zip(labels, SQUARE.points, strict=True)]
    elements = [[2, i % 3, *[7] * (i % 3), *labels[c]] for i, c in enumerate(SQUARE.cells)]
    text = (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n9\n{rows(nodes)}$EndNodes\n"
        f"$Elements\n9\n{rows([[1, 1, 1, 90, 80], *elements], '{1} {0}')}$EndElements\n"
    )
    assert_is(SQUARE, put("m.msh", text))
    assert "not there" in refusal(put("m.msh", text.replace(" 90 80\n", " 90 85\n")))


# The unit square, as a half and that half turned about the centre and lifted from elsewhere.
ASSEMBLY = """\
*Heading
** A comment
*Part, name="One half"
*Node
1, 0., 0.
*node
7, 1.,
*Include, input=rest.txt
*Element, type=DC2D3
1, 1, 7,
   9
*End Part
*Part, name=Unused
*Node
1, 5., 5.
2, 6., 5.
3, 5., 6.
*Element, type=CPE3
1, 1, 2, 3
*End Part
*Assembly, name=Assembly
*Instance, name=A, part="One half"
*End Instance
*Instance, name=B, part="One half"
 -1., -1., 0.
 0., 0., 0., 0., 0., 1., 180.
*End Instance
*End Assembly
"""


def test_abaqus_parts_are_placed_as_their_instances_say(caplog):
    put("rest.txt", "9, 1., 1.\n")
    mesh = assert_is(UnitSquare().build(1), put("m.inp", ASSEMBLY))
    assert (mesh.files, caplog.text) == ([Path("m.inp"), Path("rest.txt")], "")
    assert "no end" in refusal(put("m.inp", ASSEMBLY.partition("*Instance, name=B")[0]))
    assert "*NGEN" in refusal(put("m.inp", ASSEMBLY.replace("*node", "*Ngen\n1, 7\n*node")))
    assert "U3" in refusal(put("m.inp", ASSEMBLY.replace("DC2D3", "U3")))


# As DOLFINx writes a mesh, the tags of some facets, and a function.
WITH_TAGS = """\
<?xml version="1.0"?>
<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>
<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh" GridType="Uniform">
  <Topology TopologyType="triangle" NumberOfElements="8" NodesPerElement="3">
    <DataItem Dimensions="8 3" NumberType="Int" Format="HDF">m.h5:/Mesh/cells</DataItem>
  </Topology>
  <Geometry GeometryType="XY">
    <DataItem Dimensions="9 2" Format="HDF">m.h5:/Mesh/points</DataItem>
  </Geometry>
</Grid>
<Grid Name="tags" GridType="Uniform">
  <xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
  <Topology TopologyType="PolyLine" NumberOfElements="1" NodesPerElement="2">
    <DataItem Dimensions="1 2" NumberType="Int" Format="XML">0 1</DataItem>
  </Topology>
</Grid>
<Grid Name="u" GridType="Collection" CollectionType="Temporal"><Grid Name="u">
  <xi:include xpointer="xpointer(/Xdmf/Domain/Grid[1]/*[self::Topology or self::Geometry])"/>
</Grid></Grid>
</Domain></Xdmf>
"""


def test_xdmf_with_tags_and_functions():
    with h5py.File("m.h5", "w") as file:
        file["Mesh/cells"], file["Mesh/points"] = SQUARE.cells, SQUARE.points
    mesh = assert_is(SQUARE, put("m.xdmf", WITH_TAGS))
    assert (mesh.notices, mesh.files) == ([], [Path("m.xdmf"), Path("m.h5")])
    put("m.h5", Path("m.h5").read_bytes()[:-20])
    assert "truncated" in refusal("m.xdmf")
    Path("m.h5").unlink()
    assert "m.h5, which is missing" in refusal("m.xdmf")


def test_xdmf_in_pieces_of_mixed_cells():
    def grid(x, cells):
        return (
            f'<Grid><Topology Type="Mixed"><DataItem Dimensions="{len(cells.split())}">{cells}'
            '</DataItem></Topology><Geometry Type="XY"><DataItem Dimensions="4 2">'
            f"{x} 0 {x + 1} 0 {x + 1} 1 {x} 1</DataItem></Geometry></Grid>"
        )

    grids = grid(0, "2 2 0 1 5 0 1 2 3") + grid(1, "4 0 1 2 4 0 2 3")
    for kind, area in [("Spatial", 2), ("Temporal", 1)]:
        text = f'<Xdmf><Domain><Grid CollectionType="{kind}">{grids}</Grid></Domain></Xdmf>'
        assert MeshFile(put("m.xmf", text)).build(1).volumes.sum() == approx(area)


@pytest.mark.parametrize(
    ("kind", "package", "without"),
    [("xdmf-hdf5", "h5py", "xdmf"), ("exodus", "netCDF4", "exodus-classic")],
)
def test_a_missing_package_is_named_only_where_it_is_needed(kind, package, without, monkeypatch):
    plain = save(without, SQUARE.points, SQUARE.cells).rename("plain")
    path = save(kind, SQUARE.points, SQUARE.cells)
    monkeypatch.setitem(sys.modules, package, None)
    assert f"pip install {package}" in refusal(path)
    assert_is(SQUARE, plain)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.msh", '(0 "Grid")\n(2 2)\n', ["Fluent", "Abaqus"]),
        ("m.msh", "$NOD\n4\n", ["version 1", "gmsh m.msh -save"]),
        ("m.mesh", "MFEM mesh v1.0\n", ["MFEM", "PrintVTK"]),
        ("m.mesh", "4\n  0.000000  0.000000  0.000000\n", ["neutral", ".vol"]),
        ("m.vtk", "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\n", ["ParaView"]),
        ("m.vtu", '<VTKFile type="ImageData">', ["ParaView"]),
        ("m.STL", "\0" * 84, ["STL", "surface"]),
        ("m.su2", "NDIME= 2\n", ["SU2", "meshio convert m.su2"]),
        ("m.txt", "# Created by COMSOL Multiphysics.\n", ["COMSOL", "Nastran"]),
        ("m.ele", "2 3 0\n1 1 2 3\n", ["TetGen"]),
        ("m.h5", b"\x89HDF\r\n", [".xdmf"]),
        ("m.geo", "Point(1) = {0, 0, 0};", ["gmsh -2 m.geo"]),
        ("m.msh", "version https://git-lfs.github.com/spec/v1\n", ["git lfs pull"]),
        ("m.xml", "<dolfin><mesh_function/></dolfin>", ["no mesh"]),
    ],
)
def test_other_formats_are_named_with_their_own_remedy(name, text, words):
    message = refusal(put(name, text))
    assert all(word in message for word in words), message
    assert "msh41" not in message and "damaged" not in message


def test_a_changed_companion_file_is_computed_again(cli):
    study = write("s.toml", mesh='{ name = "file", path = "m.xdmf" }', n=2, dt=1)
    for scale, eigenvalue in [(1, 22.865776), (2, 22.865776 / 4)]:
        save("xdmf-hdf5", scale * SQUARE.points, SQUARE.cells)
        assert cli("run", study, "--no-report", "--resume").status == 0
        assert kframework.load("results/s").frame["lambda_1"][0] == approx(eigenvalue)
