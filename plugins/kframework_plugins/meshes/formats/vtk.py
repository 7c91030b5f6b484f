"""VTK's legacy .vtk, through meshio, without its printing or exiting."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np

from .contents import Contents, Damaged, Refused, check_count

NAME = "VTK"
_OTHER_NAMES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


def recognises(head: bytes, suffix: str) -> bool:
    return head.lstrip().startswith(b"# vtk") and not re.search(rb"DATASET\s+POLYDATA", head)


def read(data: bytes, path: Path) -> Contents:
    # Without fields, on some of which meshio fails.
    data = re.split(rb"(?m)^(?:POINT|CELL)_DATA \d", data.lstrip(), maxsplit=1)[0]
    data = re.sub(rb"\n[^\n]*", b"\n", data, count=1)  # the title, which may be in any encoding
    declared = re.search(rb"CELL_TYPES +(\d+)", data)
    if declared and re.search(rb"(?m)^ASCII", data[:4096]):
        _check_last_type(data[declared.end() :])
    mesh = _through_meshio(data)
    found = sum(len(block.data) for block in mesh.cells)
    if declared:
        check_count("cells", int(declared[1]), found)
    if listed := re.search(rb"(?m)^CELLS +(\d+) +\d+\s+(OFFSETS)?", data):
        check_count("cells", int(listed[1]) - bool(listed[2]), found)
    blocks = []
    for block in mesh.cells:
        shape = re.sub(r"^vtk_(lagrange|bezier)_|\d+$", "", block.type.lower())
        blocks.append((_OTHER_NAMES.get(shape, shape), np.asarray(block.data, dtype=np.int64)))
    return Contents(np.asarray(mesh.points, dtype=float), blocks)


def _check_last_type(types: bytes) -> None:
    """A cut in the last, such as 10 or 24, would leave another valid type."""
    last = types.split()[-2:]
    if not types[-1:].isspace() and last[-1:] in ([b"1"], [b"2"]) and last[:-1] != last[-1:]:
        raise Damaged("its cell types end early")


def _through_meshio(data: bytes) -> meshio.Mesh:
    chatter = io.StringIO()
    with TemporaryDirectory() as folder, redirect_stdout(chatter), redirect_stderr(chatter):
        (copy := Path(folder, "mesh.vtk")).write_bytes(data)
        try:
            mesh = meshio.vtk.read(str(copy))
        except (Exception, SystemExit) as error:
            if "cannot handle" not in str(error):
                raise Damaged(str(error).strip()[:100] or "it ends early") from None
            chatter.write(str(error))
    if "cannot handle" in chatter.getvalue():
        raise Refused(
            "it has cells that cannot be read from a .vtk file, such as those of third order; "
            "save it as .vtu, or with first-order cells"
        )
    return mesh
