"""Reading costs what the mesh that is there costs; and the system's faults are not the file's."""

import errno
import gzip
import os
import sys
import tempfile
import zlib
from base64 import b64encode
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from mesh_files import (
    SQUARE,
    assert_is,
    data_item,
    legacy_vtk,
    piece,
    put,
    refusal,
    save,
    vtu,
    within_megabytes,
    xdmf,
)
from pytest import approx
from support import run

from kframework import Quadrangulation, Triangulation
from kframework.geometry import search
from kframework.geometry.grid import Locator
from kframework.geometry.triangulation import LEAST_BYTES
from kframework.study import limits
from kframework_plugins.meshes import MeshFile, UnitCube, UnitSquare, reading

MANY = 10**8
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pairs(monkeypatch):
    """How many cells were tried against boxes, in each batch."""
    tried, may_meet = [], search._Bounds.may_meet

    def counted(self, cells, *others):
        tried.append(len(cells))
        return may_meet(self, cells, *others)

    monkeypatch.setattr(search._Bounds, "may_meet", counted)
    return tried


def strips(count):
    """A turned square of cells that reach right across it."""
    points = np.array([[x, y] for x in np.linspace(0, 1, count + 1) for y in (0, 1)])
    return Quadrangulation(points @ TURN, 2 * np.arange(count)[:, None] + [0, 2, 3, 1])


def test_thin_slanted_cells_are_checked_in_proportion(pairs):
    strips(2000).check()
    assert 4000 < sum(pairs) < 4000 * 150  # their boxes would give 2000 for each


def test_so_is_a_pile_of_cells_searched(pairs):
    random = np.random.default_rng(0)
    corners = random.random((4000, 1, 2)) + np.array([[-2, -2], [9, -2], [-2, 9]])
    pile = Triangulation(corners.reshape(-1, 2), np.arange(12_000).reshape(-1, 3))
    assert (pile.locate(random.random((4000, 2)))[0] >= 0).all()
    assert sum(pairs) < 4000 * 500  # every cell holds every point


@pytest.mark.parametrize("kind", ["strips", "triangles", "tetrahedra", "hexahedra"])
def test_the_search_finds_what_trying_every_cell_finds(kind):
    random, cubes = np.random.default_rng(0), UnitCube().quadrangulate(3)
    bent = Quadrangulation(cubes.points**2 + 0.02 * random.random(cubes.points.shape), cubes.cells)
    grid = strips(100) if kind in ("strips", "triangles") else bent
    grid = grid.triangulated() if kind in ("triangles", "tetrahedra") else grid
    points = np.vstack([random.uniform(-0.5, 1.2, (150, grid.dimension)), grid.points[:30]])
    corners = np.tile(grid.points[grid.cells], (len(points), 1, 1))
    margins = grid.shape.margin(grid._local(corners, points.repeat(len(grid.cells), axis=0)))
    holds = margins.reshape(len(points), -1) > -1e-10
    assert 40 < holds.any(axis=1).sum() < 170
    cells, _ = grid.locate(points)
    near, _, inside = Locator(grid)(points)
    assert (inside == holds.any(axis=1)).all() and (inside == (cells >= 0)).all()
    assert holds[inside, cells[inside]].all() and holds[inside, near[inside]].all()


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_thousands_of_nodes_at_one_place_are_merged(noise):
    """A fan whose triangles each have their own nodes."""
    angles = np.linspace(0, 2 * np.pi, 3001)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.stack([0 * rim[1:], rim[:-1], rim[1:]], axis=1).reshape(-1, 2)
    points += noise * np.random.default_rng(0).random(points.shape)
    path = save("vtk-binary", points, np.arange(9000).reshape(-1, 3))
    with within_megabytes(20):
        assert len(MeshFile(path).build(1).points) == 3001


@pytest.mark.parametrize(
    ("nodes", "value", "words"),
    [
        (40, 1e30, "(1e+30, 1e+30) is far from the others"),
        (40, 1e300, "(1e+300, 1e+300) is far from the others"),
        (slice(40, None), 1e37, "(1e+37, 1e+37) is far from the others"),
        (slice(None), 0, "nodes coincide, as at (0, 0)"),
    ],
)
def test_spoilt_coordinates_are_named(nodes, value, words):
    grid = UnitSquare().build(8)
    points = grid.points.copy()
    points[nodes] = value
    assert words in refusal(save("vtk-binary", points, grid.cells))


def points_in(storage, address, count=9):
    return put(
        "m.xdmf",
        xdmf(
            f'<Grid><Topology Type="Triangle">{data_item(SQUARE.cells)}</Topology><Geometry '
            f'Type="XY"><DataItem Format="{storage}" Dimensions="{count} 2" Precision="8" '
            f'Seek="0">{address}</DataItem></Geometry></Grid>'
        ),
    )


def short_raw_array():
    SQUARE.points.tofile("m.bin")
    return points_in("Binary", "m.bin", MANY)


def unwritten_hdf5(declared=MANY):
    with h5py.File("m.h5", "w") as file:
        file.create_dataset("points", (MANY, 2), "f8", chunks=(1000, 2))
    return points_in("HDF", "m.h5:/points", declared)


def unwritten_exodus():
    with netCDF4.Dataset("m.exo", "w") as file:
        for name, size in {"num_dim": 2, "num_nodes": MANY, "num_elem": 1}.items():
            file.createDimension(name, size)
        file.createVariable("coord", "f8", ("num_dim", "num_nodes"), chunksizes=(1, 1000))
    return Path("m.exo")


def zeros_in_vtu(declared):
    """A hundred blocks of a megabyte."""
    block = zlib.compress(bytes(2**20))
    data = b64encode(np.array([100, 2**20, 0, *[len(block)] * 100], "u4").tobytes() + block * 100)
    head, rest = piece(SQUARE, SQUARE.cells).split('format="ascii">', 1)
    body = f'{head}format="binary">{data.decode()}{rest[rest.index("<") :]}'
    text = vtu(body.replace('Points="9"', f'Points="{declared}"'))
    return put("m.vtu", text.replace("version", 'compressor="vtkZLibDataCompressor" version'))


def lattice(kind, rest):
    return legacy_vtk(f"{kind}\nDIMENSIONS 100000 100000 1\n{rest}")


@pytest.mark.parametrize(
    ("file", "words"),
    [
        (lambda: lattice("STRUCTURED_GRID", "POINTS 1 float\n0 0 0"), "points, but has 1"),
        (lambda: lattice("STRUCTURED_POINTS", "ORIGIN 0 0 0\nSPACING 1 1 1"), "too large"),
        (lambda: legacy_vtk(f"UNSTRUCTURED_GRID\nPOINTS {MANY} float\n0"), "fewer numbers"),
        (short_raw_array, "in m.bin, but has 18"),
        (unwritten_hdf5, "far more than it holds: with the array /points in m.h5"),
        (lambda: unwritten_hdf5(declared=9), "declares 18 numbers"),
        (unwritten_exodus, "far more than it holds: with its array coord"),
        (lambda: zeros_in_vtu(9), "more coordinates than it declares"),
        (lambda: zeros_in_vtu(100 * 2**20 // 24), "far more than it holds"),
    ],
)
def test_nothing_is_made_of_a_size_that_is_only_declared(file, words):
    path = file()
    with within_megabytes(5):
        assert words in refusal(path)


def test_a_zipped_file_of_filler():
    path = put("m.msh.gz", gzip.compress(b"$MeshFormat\n") + gzip.compress(b" " * 2**20) * 200)
    with within_megabytes(50):
        assert "unzips to over" in refusal(path)


def test_a_large_file_of_another_kind_is_not_read():
    with Path("m.msh").open("wb") as file:
        file.truncate(MANY)
    with within_megabytes(5):
        assert "no format that we know" in refusal("m.msh")


def test_a_mesh_is_too_large_only_if_every_study_on_it_is(monkeypatch):
    assert all(
        limits.bytes_needed(1, d, 1, limits.unknowns(1, d, 1)) >= LEAST_BYTES for d in (1, 2, 3)
    )
    path = save("gmsh41", SQUARE.points, SQUARE.cells)
    monkeypatch.setattr("kframework.common.machine.bytes_available", lambda: 8 * LEAST_BYTES - 1)
    assert "too large: 8 simplices" in refusal(path)


def test_a_study_reads_and_checks_a_file_once_and_refines_it_only_as_asked(monkeypatch):
    calls = []

    def note(owner, name):
        def noted(first, *others):
            calls.append((name, *others))
            return function(first, *others)

        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, noted)

    note(reading, "read"), note(Triangulation, "check"), note(Triangulation, "refined")
    mesh = {"name": "file", "path": save("netgen", SQUARE.points, SQUARE.cells)}
    results = run(mesh=mesh, n=1, space=["p1", "p2"], initial="x (1 - x) y (1 - y)", dt=[1, 0.5])
    assert results.frame["status"].tolist() == ["ok"] * 4
    assert [call for call in calls if call != ("refined", 1)] == [("read",), ("check",)]


@pytest.mark.parametrize("number", [errno.EACCES, errno.EIO])
@pytest.mark.parametrize("call", ["open", "stat"])
@pytest.mark.parametrize("name", ["m.xdmf", "m.bin", "m.txt", "m.vtu"])
def test_a_fault_of_the_system_is_named(name, call, number, monkeypatch):
    SQUARE.points.tofile("m.bin")
    put("m.txt", ""), put("m.vtu", "")
    path = {
        "m.txt": put("m.inp", "*Include, input=m.txt"),
        "m.vtu": put("m.pvtu", vtu('<Piece Source="m.vtu"/>', "PUnstructuredGrid")),
    }.get(name, points_in("Binary", "m.bin"))

    function = getattr(Path, call)

    def failing(file, *arguments, **options):
        if file.name == name:
            raise OSError(number, os.strerror(number))
        return function(file, *arguments, **options)

    monkeypatch.setattr(Path, call, failing)
    assert refusal(path) == f"cannot read {name}: {os.strerror(number)}"


@pytest.mark.skipif(sys.platform == "win32", reason="it locks as HDF5 does on POSIX")
def test_hdf5_that_its_writer_has_locked():
    import fcntl

    with h5py.File("m.h5", "w") as file:
        file["points"] = SQUARE.points
    path = points_in("HDF", "m.h5:/points")
    with Path("m.h5").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        message = refusal(path)
    assert "cannot read m.h5" in message and "locked" in message and "export" not in message
    assert_is(SQUARE, path)


def test_vtk_needs_no_room_on_the_disk(monkeypatch):
    path = save("vtk", SQUARE.points, SQUARE.cells)
    monkeypatch.setattr(tempfile, "tempdir", "absent")
    assert MeshFile(path).build(1).volumes.sum() == approx(1)
