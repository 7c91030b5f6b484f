"""Points and cells from a file, through meshio, without its printing or exiting."""

import io
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np

from kframework import Array

FORMATS = "Gmsh .msh (2.2 or 4.1), VTK .vtk, .vtu, or Medit .mesh"
Blocks = list[tuple[str, Array]]


def read(path: Path) -> tuple[Array, Blocks]:
    try:
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is not a file")
        data = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        relative = " (paths are relative to the study file)" * isinstance(error, FileNotFoundError)
        raise ValueError(f"cannot read {path}: {error.strerror}{relative}") from None
    name, suffix, data = _recognise(data, path.suffix.lower())
    reader = {".msh": meshio.gmsh, ".vtk": meshio.vtk, ".vtu": meshio.vtu}.get(suffix, meshio.medit)
    chatter = io.StringIO()
    with TemporaryDirectory() as folder, redirect_stdout(chatter), redirect_stderr(chatter):
        (copy := Path(folder, f"mesh{suffix}")).write_bytes(data)
        try:
            with warnings.catch_warnings(action="ignore"):
                mesh = reader.read(str(copy))
        except (Exception, SystemExit) as error:
            raise _unreadable(name, str(error).strip()[:100] or type(error).__name__) from None
    if "cannot handle" in chatter.getvalue():  # meshio has dropped them
        raise _unreadable(name, "it has cells of an unknown kind")
    points = np.asarray(mesh.points, dtype=float)
    blocks = [(block.type, block.data) for block in mesh.cells if len(block.data)]
    if not np.isfinite(points).all():
        raise _damaged(name, "a coordinate is not a finite number")
    for kind, cells in blocks:
        if not kind.startswith("polyhedron") and not 0 <= cells.min() <= cells.max() < len(points):
            raise _damaged(name, "a cell refers to a node that is not there")
    return points, blocks


def _damaged(name: str, detail: str) -> ValueError:
    return ValueError(f"this {name} file is truncated or damaged ({detail}); export it again")


def _unreadable(name: str, detail: str) -> ValueError:
    return ValueError(
        f"this {name} file is truncated, or has a feature that meshio cannot read ({detail}); "
        "export first-order cells, in Gmsh with -order 1 -format msh41 and Mesh.SaveParametric=0"
    )


def _recognise(data: bytes, suffix: str) -> tuple[str, str, bytes]:
    """The format, by content; and the data as meshio should see it."""
    head = data[:4096]
    if b"$MeshFormat" in head:
        return "Gmsh", ".msh", _gmsh_geometry(data)
    if head.lstrip().startswith(b"# vtk"):
        return "VTK", ".vtk", _vtk_geometry(data)
    if b"<VTKFile" in head:
        return "VTU", ".vtu", data
    if b"MeshVersionFormatted" in head:
        # Without its last word, a file cut between two sections would lose cells unnoticed.
        if not re.search(rb"(?im)^\s*End\s*$", data):
            raise _damaged("Medit", "its last line, End, is missing")
        return "Medit", ".mesh", re.sub(rb"(?im)^\s*End\s*$[\s\S]*", b"End\n", data)
    if suffix == ".meshb":
        return "Medit", ".meshb", data
    if suffix == ".geo":
        raise ValueError("it is a Gmsh geometry, not a mesh; run gmsh -2 (or -3) on it first")
    what = "is not in a format that can be read" if data.strip() else "is empty"
    raise ValueError(f"the file {what}; save it as {FORMATS}")


def _gmsh_geometry(data: bytes) -> bytes:
    """Without tags and fields, on which meshio fails when only some entities have them."""
    sections = []
    for name in ("MeshFormat", "Nodes", "Elements"):
        start, stop = (data.find(f"${mark}{name}".encode()) for mark in ("", "End"))
        if not 0 <= start < stop:
            raise _damaged("Gmsh", f"its section ${name} is missing or has no end")
        sections.append(data[start:stop] + f"$End{name}\n".encode())
    return b"".join(sections)


def _vtk_geometry(data: bytes) -> bytes:
    """Without fields. A cut in the last cell type would leave another valid type, so check it."""
    data = re.split(rb"(?m)^(?:POINT|CELL)_DATA \d", data, maxsplit=1)[0]
    if re.search(rb"(?m)^ASCII", data[:4096]) and (types := re.search(rb"CELL_TYPES +(\d+)", data)):
        found = data[types.end() :].split()[: int(types[1])]
        cut = (
            not data[-1:].isspace()
            and found[-1:] in ([b"1"], [b"2"])
            and found[-2:-1] != found[-1:]
        )
        if cut or len(found) < int(types[1]):
            raise _damaged("VTK", "its cell types end early")
    return data
