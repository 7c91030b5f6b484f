"""Medit's .mesh and its binary form .meshb, which FreeFEM, Mmg and SfePy write too."""

import re
from math import comb
from pathlib import Path

from kframework import Array

from .contents import Blocks, Contents, Damaged, Refused
from .decoding import Binary, Text

NAME = "Medit"
# For each section of cells: their shape, and their number of nodes at degree p.
_CELLS = {
    "edges": ("line", lambda p: p + 1),
    "triangles": ("triangle", lambda p: comb(p + 2, 2)),
    "quadrilaterals": ("quad", lambda p: (p + 1) ** 2),
    "quadrangles": ("quad", lambda p: (p + 1) ** 2),
    "tetrahedra": ("tetra", lambda p: comb(p + 3, 3)),
    "prisms": ("wedge", lambda p: (p + 1) * comb(p + 2, 2)),
    "pentahedra": ("wedge", lambda p: (p + 1) * comb(p + 2, 2)),
    "pyramids": ("pyramid", lambda p: comb(p + 3, 3) + comb(p + 2, 3)),
    "hexahedra": ("hexahedron", lambda p: (p + 1) ** 3),
    "hexaedra": ("hexahedron", lambda p: (p + 1) ** 3),
}
_NO_COUNT = ("meshversionformatted", "dimension", "boundingbox", "angleofcornerbound", "time")
_BYTE_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}


def recognises(head: bytes, suffix: str) -> bool:
    binary = suffix == ".meshb" and head[:4] in _BYTE_ORDERS
    return binary or b"meshversionformatted" in head.lower()


def read(data: bytes, path: Path) -> Contents:
    return _binary(data) if data[:4] in _BYTE_ORDERS else _text(data)


class _Sections:
    """Gathers those that hold the mesh."""

    def __init__(self) -> None:
        self.dimension = 0
        self.points: Array | None = None
        self.blocks: Blocks = []

    def add(self, keyword: str, body: Text | Binary, integer: str = "i8", real: str = "f8") -> None:
        if keyword == "dimension":
            self.dimension = int(body.take(1, "i4")[0])
        elif keyword == "vertices":
            if self.dimension not in (1, 2, 3) or self.points is not None:
                raise Damaged("it needs a Dimension, and then one section of Vertices")
            count = int(body.take(1, integer)[0])
            self.points = body.table(count, (self.dimension, real), (1, integer))[0]
        else:
            name, degree = _split_degree(keyword)
            shape, nodes = _CELLS[name]
            count = int(body.take(1, integer)[0])
            cells = body.table(count, (nodes(degree), integer), (1, integer))[0]
            self.blocks.append((shape, cells - 1))
        body.finish()

    def contents(self, doubt: str = "") -> Contents:
        if self.points is None:
            raise Damaged("it has no Vertices")
        return Contents(self.points, self.blocks, doubt=doubt)


def _split_degree(keyword: str) -> tuple[str, int]:
    named = re.fullmatch(r"(\w+)[pq](\d)", keyword)
    return (named[1], int(named[2])) if named else (keyword, 1)


def _is_needed(keyword: str) -> bool:
    if keyword in ("polygons", "polyhedra"):
        raise Refused(
            f"it has {keyword}; mesh with triangles, quadrilaterals, tetrahedra or hexahedra"
        )
    return keyword in ("dimension", "vertices") or _split_degree(keyword)[0] in _CELLS


def _text(data: bytes) -> Contents:
    bare = re.sub(rb'#[^\r\n]*|"[^"\r\n]*"', b"", data)
    _, *parts = re.split(rb"(?<!\S)([A-Za-z]\S*)", bare)
    sections = _Sections()
    for word, body in zip(parts[::2], parts[1::2], strict=True):
        if (keyword := word.decode(errors="replace").lower()) == "end":
            return sections.contents()
        if _is_needed(keyword):
            sections.add(keyword, Text(body, keyword))
    # Many programs write no End. The last section must then be whole, needed or not.
    if not (_is_needed(keyword) or _is_whole(keyword, body)):
        raise Damaged(f"it ends inside the section {word.decode(errors='replace')}")
    return sections.contents("it has no End")


def _is_whole(keyword: str, body: bytes) -> bool:
    if not body.strip() or keyword in _NO_COUNT:
        return bool(body.strip())
    count, *values = body.split()
    first_row = [*body.lstrip().removeprefix(count).strip().splitlines(), b""][0]
    # Lists of single numbers may have many on a line.
    single = keyword.startswith(("corners", "ridges", "required"))
    return len(values) >= int(count) * (1 if single else max(1, len(first_row.split())))


# The codes of the keywords that we need in a binary file.
_KEYWORDS = {3: "dimension", 4: "vertices", 5: "edges", 6: "triangles", 7: "quadrilaterals"}
_KEYWORDS |= {8: "tetrahedra", 9: "prisms", 10: "hexahedra", 49: "pyramids", 54: "end"}
_KEYWORDS |= {25: "edgesp2", 24: "trianglesp2", 27: "quadrilateralsq2", 30: "tetrahedrap2"}
_KEYWORDS |= {92: "edgesp3", 90: "trianglesp3", 88: "quadrilateralsq3", 96: "tetrahedrap3"}
_KEYWORDS |= {93: "edgesp4", 91: "trianglesp4", 89: "quadrilateralsq4", 97: "tetrahedrap4"}
_KEYWORDS |= {33: "hexahedraq2", 86: "prismsp2", 87: "pyramidsp2", 46: "polyhedra", 47: "polygons"}


def _binary(data: bytes) -> Contents:
    """Each section starts with its keyword's code and the position of the next."""
    order = _BYTE_ORDERS[data[:4]]
    version = Binary(data, "sections", order).take(2, "i4")[1]
    integer, real = "i8" if version > 3 else "i4", "f8" if version > 1 else "f4"
    position = 8 if version > 2 else 4
    sections, start = _Sections(), 8
    while True:
        header = Binary(data[start : start + 4 + position], "sections", order)
        if (keyword := _KEYWORDS.get(int(header.take(1, "i4")[0]), "")) == "end":
            return sections.contents()
        stop = int(header.take(1, f"i{position}")[0])
        if not start < stop < len(data):
            raise Damaged("it ends inside a section")
        if _is_needed(keyword):
            body = Binary(data[start + 4 + position : stop], keyword, order)
            sections.add(keyword, body, integer, real)
        start = stop
