"""Writing small mesh files, and looking at what is read from them."""

import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import meshio
import netCDF4
import numpy as np
import pytest

from kframework_plugins.meshes import MeshFile, UnitCube, UnitSquare

SQUARE, CUBE = UnitSquare().build(2), UnitCube().build(2)
BY_MESHIO = {
    "gmsh22": ("m.msh", {"file_format": "gmsh22", "binary": False}),
    "gmsh22-binary": ("m.msh", {"file_format": "gmsh22", "binary": True}),
    "gmsh40-binary": ("m.msh", {"fmt_version": "4.0"}),
    "gmsh41": ("m.msh", {"file_format": "gmsh", "binary": False}),
    "gmsh41-binary": ("m.msh", {"file_format": "gmsh", "binary": True}),
    "vtk": ("m.vtk", {"file_format": "vtk42", "binary": False}),
    "vtk-binary": ("m.vtk", {"binary": True}),
    "vtu": ("m.vtu", {}),
    "vtu-lzma": ("m.vtu", {"compression": "lzma"}),
    "vtu-plain": ("m.vtu", {"compression": None}),
    "medit": ("m.mesh", {}),
    "medit-binary": ("m.meshb", {}),
    "xdmf": ("m.xdmf", {"data_format": "XML"}),
    "xdmf-hdf5": ("m.xdmf", {}),
    "xdmf-binary": ("m.xdmf", {"data_format": "Binary"}),
    "abaqus": ("m.inp", {}),
    "netgen": ("m.vol", {}),
    "netgen-gzip": ("m.vol.gz", {}),
    "exodus": ("m.e", {}),
    "dolfin": ("m.xml", {}),
}


def rows(table, form="{}"):
    return "".join(
        form.format(" ".join(map(str, row)), i + 1) + "\n" for i, row in enumerate(table)
    )


def put(name, text):
    Path(name).write_bytes(text.encode() if isinstance(text, str) else text)
    return Path(name)


def save(kind, points, cells):
    cells, d = np.array(cells), points.shape[1]
    if kind == "freefem":
        facet = rows(cells[:1, 1:] + 1, "{} 1")
        body = rows(points, "{} 0") + rows(cells + 1, "{} 0") + facet
        return put("m.msh", f"{len(points)} {len(cells)} 1\n{body}")
    if kind == "exodus-classic":
        return save_exodus(points, [cells[:1], cells[1:]])
    name, options = BY_MESHIO[kind]
    shape = ("triangle", "tetra")[d - 2]
    mesh = meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - d))), [(shape, cells)])
    (meshio.gmsh if "fmt_version" in options else meshio).write(name, mesh, **options)
    return Path(name)


def save_exodus(points, blocks, **sizes):
    d = points.shape[1]
    sizes = {"num_dim": d, "num_nodes": len(points), "num_elem": sum(map(len, blocks))} | sizes
    with netCDF4.Dataset("m.exo", "w", format="NETCDF3_64BIT_OFFSET") as file:
        for name, size in (sizes | {"corners": d + 1}).items():
            file.createDimension(name, size)
        for i, cells in enumerate(blocks, 1):
            file.createDimension(f"block{i}", len(cells))
            block = file.createVariable(f"connect{i}", "i4", (f"block{i}", "corners"))
            block[:], block.elem_type = cells + 1, ("tri3", "TETRA4")[d - 2]
        for axis, values in zip("xyz", points.T, strict=False):
            file.createVariable(f"coord{axis}", "f8", ("num_nodes",))[:] = values
    return Path("m.exo")


def simplices(grid):
    return sorted(sorted(corners) for corners in grid.points[grid.cells].round(12).tolist())


def assert_is(grid, path):
    mesh = MeshFile(path)
    assert simplices(mesh.build(1)) == simplices(grid)
    return mesh


def refusal(path, **parameters):
    with pytest.raises(ValueError) as error:
        MeshFile(path, **parameters)
    assert type(error.value) is ValueError  # any other is shown as a fault of the plugin
    return str(error.value)


def piece(grid, cells):
    used, cells = np.unique(cells, return_inverse=True)
    count = cells.size // 3
    arrays = {"connectivity": cells, "offsets": 3 * np.arange(1, count + 1), "types": [5] * count}
    listed = "".join(
        f'<DataArray type="Int32" Name="{name}" format="ascii">{rows([np.ravel(a)])}</DataArray>'
        for name, a in arrays.items()
    )
    return (
        f'<Piece NumberOfPoints="{len(used)}" NumberOfCells="{count}"><Points>'
        '<DataArray type="Float64" NumberOfComponents="3" format="ascii">'
        f"{rows(grid.points[used], '{} 0')}</DataArray></Points><Cells>{listed}</Cells></Piece>"
    )


def vtu(body, kind="UnstructuredGrid"):
    return f'<VTKFile type="{kind}" version="2.2"><{kind}>{body}</{kind}></VTKFile>'


def xdmf(*grids):
    return (
        f"<Xdmf xmlns:xi='http://www.w3.org/2001/XInclude'><Domain>{''.join(grids)}</Domain></Xdmf>"
    )


def data_item(values, attributes=""):
    shape = " ".join(map(str, np.shape(values)))
    return f'<DataItem Dimensions="{shape}" {attributes}>{rows([np.ravel(values)])}</DataItem>'


def legacy_vtk(body, version="5.1"):
    return put("m.vtk", f"# vtk DataFile Version {version}\n\nASCII\nDATASET {body}\n")


@contextmanager
def within_megabytes(most):
    """Of what Python and NumPy allocate."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most * 2**20
    finally:
        tracemalloc.stop()


# The square in Medit's text.
VERTICES = "MeshVersionFormatted 1\nDimension\n2\nVertices 9\n" + rows(SQUARE.points, "{} 0")
TRIANGLES = "# A comment\nTriangles\n8\n" + rows(SQUARE.cells + 1, "{} 1")
