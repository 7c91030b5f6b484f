"""Formats that we know but do not read, each with the way from it to one that we do."""

import re
from typing import NamedTuple


class Other(NamedTuple):
    name: str
    suffixes: str
    mark: bytes | None  # a pattern in its first bytes, which counts for more than a suffix
    remedy: str


_MESHIO = "convert it with: meshio convert {file} mesh.vtu"
_MESHIO_HDF5 = f"pip install h5py, and {_MESHIO}"
_GMSH = "convert it with: gmsh {file} -save -o mesh.msh"
_PARAVIEW = "open it in ParaView, apply Append Datasets, and save the result as .vtu"
_SURFACE = "mesh the solid inside this surface; or, if it is plane, "
_GEOMETRY = "mesh it first, with: gmsh -2 {file} (or -3)"

OTHERS = [
    Other("a Gmsh geometry", ".geo .geo_unrolled", None, _GEOMETRY),
    Other("a CAD geometry", ".step .stp .iges .igs .brep", rb"\AISO-10303", _GEOMETRY),
    Other("a Netgen geometry", ".in2d", rb"\A\s*(splinecurves2d|algebraic3d)", "mesh it in Netgen"),
    Other("a FreeFEM script", ".edp", None, 'call savemesh(Th, "mesh.msh") in it, and give that'),
    Other("in version 1 of Gmsh's format", ".msh1", rb"\A\s*\$NOD\s", _GMSH),
    Other(
        "an ANSYS Fluent mesh",
        ".cas",
        rb"\A\s*\(\d+\s",
        "export it from Fluent as Abaqus .inp; or " + _PARAVIEW,
    ),
    Other("an ANSYS archive", ".cdb", rb"(?m)^NBLOCK,", "export the mesh as Abaqus .inp"),
    Other(
        "an MFEM mesh",
        "",
        rb"\A\s*MFEM ",
        "write it with MFEM's Mesh::PrintVTK or PrintVTU",
    ),
    Other(
        "a COMSOL mesh",
        ".mphtxt .mphbin .mph",
        rb"Created by COMSOL",
        "export it from COMSOL as Nastran, and convert that with: meshio convert mesh.nas mesh.vtu",
    ),
    Other("a binary Netgen mesh", ".vol.bin", None, 'save it from Netgen as "mesh.vol"'),
    Other("VTK polygonal data", ".vtp", rb"DATASET\s+POLYDATA|type=.P?PolyData", _PARAVIEW),
    Other(
        "a ParaView collection",
        ".pvd .vtm",
        rb"type=.(Collection|vtkMultiBlock)",
        "give one of the .vtu or .pvtu files that it lists",
    ),
    Other("VTK data other than an unstructured grid", ".vti .vtr .vts", rb"<VTKFile", _PARAVIEW),
    Other("a VTKHDF file", ".vtkhdf", None, _PARAVIEW),
    Other("an OpenFOAM mesh", ".foam", rb"FoamFile", "convert it with foamToVTK"),
    Other("an EnSight case", ".case", None, _PARAVIEW),
    Other("an STL file", ".stl", rb"\A\s*solid\b[^;]*?facet normal", _SURFACE + _MESHIO),
    Other("a PLY file", ".ply", rb"\Aply\s", _SURFACE + _MESHIO),
    Other("an OFF file", ".off", rb"\AOFF\s", _SURFACE + _GMSH),
    Other("a Wavefront OBJ file", ".obj", None, _SURFACE + _MESHIO),
    Other(
        "a Triangle or TetGen mesh",
        ".node .ele",
        None,
        "have TetGen write Medit's .mesh (-g) or .vtk (-k); have Triangle write .off (-g), "
        "and convert that with: meshio convert mesh.off mesh.vtu",
    ),
    Other("an outline for Triangle or TetGen", ".poly .smesh", None, "mesh it first"),
    Other("an I-deas universal file", ".unv", rb"\A\s*-1\s+(151|164|2411)\s", _GMSH),
    Other("a Gambit neutral file", ".neu", rb"GAMBIT NEUTRAL FILE", _PARAVIEW),
    Other("a Salome MED file", ".med .rmed", None, _GMSH),
    Other("a CGNS file", ".cgns", None, _GMSH),
    Other("a Nastran file", ".bdf .nas .fem", rb"(?m)^BEGIN BULK", _GMSH),
    Other("an LS-DYNA file", ".k .key .dyn", rb"(?m)^\*KEYWORD", "export it as Abaqus .inp"),
    Other("an SU2 mesh", ".su2", rb"(?m)^NDIME\s*=", _MESHIO),
    Other("a Tecplot file", ".tec .plt", rb"(?m)^\s*VARIABLES\s*=", _PARAVIEW),
    Other("an AVS UCD file", ".avs .ucd", None, _PARAVIEW),
    Other("a UGRID mesh", ".ugrid", None, _MESHIO),
    Other("a Kratos mesh", ".mdpa", None, _MESHIO),
    Other("a FLAC3D grid", ".f3grid", None, _MESHIO),
    Other("a MOAB file", ".h5m", None, _MESHIO_HDF5),
    Other("an HDF5 file", ".h5 .hdf5", None, "give the .xdmf file that describes it"),
    Other(
        "a file of MATLAB or NumPy arrays",
        ".mat .m .npz .npy",
        None,
        "write its points and cells with meshio.write_points_cells as .vtu",
    ),
    Other("an archive", ".zip .tar .tgz .7z .bz2 .xz", None, "unpack it"),
    Other(
        "a Git LFS pointer",
        "",
        rb"\Aversion https://git-lfs",
        "fetch the mesh itself with: git lfs pull",
    ),
    Other(
        "a web page",
        "",
        rb"(?i)\A\s*<(!doctype html|html)",
        "download the raw file, and not the page that shows it",
    ),
    Other(
        "in Netgen's neutral format",
        "",
        rb"\A\s*\d+[ \t\r]*\n([ \t]*-?\d+\.\d+){2,3}[ \t\r]*\n",  # a count, and a point
        'save it from Netgen as "mesh.vol"',
    ),
]


def refusal(head: bytes, name: str) -> str | None:
    """What the file is and what to do, if we know."""
    marked = [other for other in OTHERS if other.mark and re.search(other.mark, head)]
    named = [other for other in OTHERS if name.lower().endswith(tuple(other.suffixes.split()))]
    if not (found := marked + named):
        return None
    return f"it is {found[0].name}, which is not read; {found[0].remedy.format(file=name)}"
