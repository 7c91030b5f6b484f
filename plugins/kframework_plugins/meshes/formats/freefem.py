"""FreeFEM's .msh: three counts, then vertices, cells and boundary facets, each with a label."""

import re

from .contents import Contents, Damaged
from .decoding import Text, words_per_line
from .source import Source

NAME = "FreeFEM"
_SHAPES = {2: "line", 3: "triangle", 4: "tetra"}


def recognises(head: bytes, suffix: str) -> bool:
    return suffix == ".msh" and bool(re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]", head))


def read(data: bytes, source: Source) -> Contents:
    text = Text(data, "vertices, cells or boundary facets")
    vertices, cells, facets = text.take(3, "i8").tolist()
    # Only the length of its lines tells a mesh from a mesh3, meshS or meshL.
    widths = words_per_line(data)
    if len(widths) <= vertices + cells or not cells:
        raise Damaged(f"it declares {vertices} vertices and {cells} cells in {len(widths)} lines")
    coordinates, corners = (widths[[1, 1 + vertices]] - 1).tolist()
    if coordinates not in (2, 3) or corners not in _SHAPES:
        raise Damaged("its lines are not vertices followed by simplices")
    points = text.table(vertices, (coordinates, "f8"), (1, "i8"))[0]
    simplices = text.table(cells, (corners, "i8"), (1, "i8"))[0]
    text.table(facets, (corners, "i8"))
    text.finish()
    return Contents(points, [(_SHAPES[corners], simplices - 1)])
