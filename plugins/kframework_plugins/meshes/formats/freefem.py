"""FreeFEM's .msh: three counts, then vertices, cells and boundary facets, each with a label."""

import re
from pathlib import Path

from .contents import Contents, Damaged
from .decoding import Text

NAME = "FreeFEM"
_SHAPES = {2: "line", 3: "triangle", 4: "tetra"}


def recognises(head: bytes, suffix: str) -> bool:
    return suffix == ".msh" and bool(re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]", head))


def read(data: bytes, path: Path) -> Contents:
    text = Text(data, "vertices, cells or boundary facets")
    vertices, cells, facets = text.take(3, "i8").tolist()
    # Only the length of its lines tells a mesh from a mesh3, meshS or meshL.
    lines = list(filter(bytes.strip, data.splitlines()))
    if len(lines) <= vertices + cells or not cells:
        raise Damaged(f"it declares {vertices} vertices and {cells} cells in {len(lines)} lines")
    coordinates, corners = (len(lines[row].split()) - 1 for row in (1, 1 + vertices))
    if coordinates not in (2, 3) or corners not in _SHAPES:
        raise Damaged("its lines are not vertices followed by simplices")
    points = text.table(vertices, (coordinates, "f8"), (1, "i8"))[0]
    simplices = text.table(cells, (corners, "i8"), (1, "i8"))[0]
    text.table(facets, (corners, "i8"))
    text.finish()
    return Contents(points, [(_SHAPES[corners], simplices - 1)])
