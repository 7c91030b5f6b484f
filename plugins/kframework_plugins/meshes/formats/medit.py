"""Medit's .mesh and its binary form .meshb, which FreeFEM, Mmg and SfePy write too."""

import re
from functools import cache
from math import comb

import numpy as np

from kframework import Array

from .contents import Blocks, Contents, Damaged, Refused
from .decoding import Binary, Text
from .source import Source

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
# Sections of cells that we cannot use, or under names that we do not know.
_OTHER_CELLS = re.compile(r"(tri|quad|tet|hex|pris|pent|pyr|poly|wedge)(?!.*(ongeom|reference))")
# As an Ordering gives them: by barycentric coordinates in a simplex, and otherwise along the axes.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CORNERS = {"triangle": np.eye(3), "tetra": np.eye(4), "quad": np.array(_SQUARE)}
_CORNERS["hexahedron"] = np.array([(*corner, z) for z in (0, 1) for corner in _SQUARE])
_NO_COUNT = ("meshversionformatted", "dimension", "boundingbox", "angleofcornerbound", "time")
_BYTE_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}


def recognises(head: bytes, suffix: str) -> bool:
    binary = suffix == ".meshb" and head[:4] in _BYTE_ORDERS
    return binary or b"meshversionformatted" in head.lower()


def read(data: bytes, source: Source) -> Contents:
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
        elif keyword.endswith("ordering"):
            _check_ordering(keyword, body, integer)
            return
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
    name = _split_degree(keyword.removesuffix("ordering"))[0]
    return keyword in ("dimension", "vertices") or name in _CELLS


def _skip(keyword: str, body: bytes) -> None:
    """Only if it cannot hold cells."""
    if keyword == "includefile" or (_OTHER_CELLS.match(keyword) and body.strip(b"0\0 \t\r\n")):
        raise Refused(
            f"its section {keyword} may hold cells, and is not read; write them out as "
            "Triangles, Quadrilaterals, Tetrahedra or Hexahedra"
        )


def _check_ordering(keyword: str, body: Text | Binary, integer: str) -> None:
    """Such a section gives the place of each node in its cell. We need the corners first."""
    name, degree = _split_degree(keyword.removesuffix("ordering"))
    if (corners := _CORNERS.get(_CELLS[name][0])) is None:
        return
    count = int(body.take(1, integer)[0])
    (places,) = body.table(count, (corners.shape[1], integer))
    first = places[: len(corners)]
    if len(corners) == corners.shape[1]:  # a simplex may have them in any order
        first = first[np.argsort(first.argmax(axis=1))]
    if not np.array_equal(first, degree * corners):
        raise Refused(f"its section {keyword} reorders the corners; save first-order cells")


def _text(data: bytes) -> Contents:
    bare = re.sub(rb'#[^\r\n]*|"[^"\r\n]*"', b"", data)
    _, *parts = re.split(rb"([A-Za-z](?<!\S.)\S*)", bare)
    sections = _Sections()
    for word, body in zip(parts[::2], parts[1::2], strict=True):
        if (keyword := word.decode(errors="replace").lower()) == "end":
            return sections.contents()
        if _is_needed(keyword):
            sections.add(keyword, Text(body, keyword))
        else:
            _skip(keyword, body)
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


@cache
def _keywords() -> dict[int, str]:
    """By their codes in a binary file."""
    from meshio.medit._medit_internal import medit_codes

    return {code: name.removeprefix("Gmf").lower() for code, (name, *_) in medit_codes.items()}


def _binary(data: bytes) -> Contents:
    """Each section starts with its keyword's code and the position of the next."""
    order = _BYTE_ORDERS[data[:4]]
    version = Binary(data, "sections", order).take(2, "i4")[1]
    integer, real = "i8" if version > 3 else "i4", "f8" if version > 1 else "f4"
    position = 8 if version > 2 else 4
    sections, start = _Sections(), 8
    while True:
        header = Binary(data[start : start + 4 + position], "sections", order)
        if (keyword := _keywords().get(int(header.take(1, "i4")[0]), "")) == "end":
            return sections.contents()
        stop = int(header.take(1, f"i{position}")[0])
        if not start < stop < len(data):
            raise Damaged("it ends inside a section")
        body = data[start + 4 + position : stop]
        if _is_needed(keyword):
            sections.add(keyword, Binary(body, keyword, order), integer, real)
        else:
            _skip(keyword, body)
        start = stop
