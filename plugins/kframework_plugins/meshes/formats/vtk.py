"""VTK's legacy .vtk, up to version 5.1: unstructured grids, and the three kinds of structured."""

import re
from collections.abc import Sequence
from math import prod

import numpy as np

from kframework import Array, Triangulation

from . import vtk_cells
from .contents import Blocks, Contents, Damaged, Refused, check_count, simplices_in
from .decoding import Binary, Text, integers, numbers
from .records import chained, looked_up
from .source import Source

NAME = "VTK"
_KINDS = {"float": "f4", "double": "f8", "char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_KINDS |= {f"unsigned_{name}": f"u{kind[1]}" for name, kind in _KINDS.items() if kind[0] == "i"}
_KINDS |= {f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
_KINDS |= {"signed_char": "i1", "vtkidtype": "i4"}
# The keywords that are followed by a few numbers, which are text even in a binary file.
_SETTINGS = {"DIMENSIONS": 3, "EXTENT": 6, "ORIGIN": 3, "SPACING": 3, "ASPECT_RATIO": 3}
_NODES = {1: 1, 3: 2, 5: 3, 8: 4, 9: 4, 10: 4, 11: 8, 12: 8}  # of the types of first order
_HEADER = re.compile(rb"(?i)\s*# vtk[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s")
# Where the arrays of a FIELD or METADATA end. One of them may be called "points" or "origin".
_NEXT_SECTION = re.compile(
    rb"(?i)\n[ \t]*+(?:(?:POINTS|[XYZ]_COORDINATES) +\d+ +[a-z]|CELLS +\d+ +\d+ *[\r\n]"
    rb"|(?:CELL_TYPES|POINT_DATA|CELL_DATA) +\d+ *[\r\n]|DATASET +[a-z]|CONNECTIVITY +[a-z]"
    rb"|(?:%b)(?: +[-+.\d]\S*){3})" % "|".join(_SETTINGS).encode()
)
_GHOSTS = re.compile(
    rb"%b +(1 +\d+ +)?unsigned_char( +1)?(\s+LOOKUP_TABLE +\S+)?(?= *[\r\n])"
    % vtk_cells.GHOSTS.encode()
)
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_LATTICE_CELLS: dict[int, tuple[str, Sequence[tuple[int, ...]]]] = {
    1: ("line", [(0,), (1,)]),
    2: ("quad", _SQUARE),
    3: ("hexahedron", [(*corner, z) for z in (0, 1) for corner in _SQUARE]),
}


def recognises(head: bytes, suffix: str) -> bool:
    return head.lstrip().startswith(b"# vtk") and not re.search(rb"DATASET\s+POLYDATA", head)


def read(data: bytes, source: Source) -> Contents:
    file = _File(data)
    if file.dataset == "UNSTRUCTURED_GRID":
        return Contents(file["POINTS"].reshape(-1, 3), _unstructured(file))
    if "EXTENT" in file.arrays:
        first, last = integers(file["EXTENT"]).reshape(3, 2).T
    else:
        first, last = np.zeros(3, int), integers(file["DIMENSIONS"]) - 1
    counts = (last - first + 1).tolist()
    if min(counts) < 1 or max(counts) == 1:
        raise Refused(f"it has no cells, since its dimensions are {counts}")
    # A few bytes can describe any number of cells, so all is checked before they are made.
    if file.dataset == "STRUCTURED_GRID":
        check_count("points", prod(counts), len(file["POINTS"]) // 3)
    elif file.dataset == "RECTILINEAR_GRID":
        for axis, count in zip("XYZ", counts, strict=True):
            check_count(f"{axis}_COORDINATES", count, len(file[f"{axis}_COORDINATES"]))
    elif file.dataset != "STRUCTURED_POINTS":
        raise Refused(f"its DATASET is of the type {file.dataset}; save it from ParaView as .vtu")
    long = [count for count in counts if count > 1]
    shape, corners = _LATTICE_CELLS[len(long)]
    Triangulation.check_size(simplices_in(shape, prod(count - 1 for count in long)))
    nodes = np.arange(prod(long)).reshape(long[::-1]).T  # x runs fastest
    firsts = nodes[(slice(-1),) * len(long)].ravel(order="F")
    cells = firsts[:, None] + [nodes[corner] for corner in corners]
    return Contents(_lattice_points(file, first, counts), [(shape, cells)])


class _File:
    """The sections before the values at points and cells, by their keywords."""

    def __init__(self, data: bytes) -> None:
        if not (header := _HEADER.match(data)):
            raise Damaged("its third line is neither ASCII nor BINARY")
        self._data, self._at, self._binary = data, header.end(), header[1].upper() == b"BINARY"
        self.dataset, self.arrays = "", dict[str, Array]()
        while self._next(rb"\s*+(?=\S)"):
            if (keyword := self._word().upper()) in ("POINT_DATA", "CELL_DATA"):
                self._refuse_hidden()
                break
            if keyword in self.arrays:
                raise Damaged(f"it has two sections {keyword}")
            self._section(keyword)

    def __getitem__(self, keyword: str) -> Array:
        if keyword not in self.arrays:
            raise Damaged(f"it has no {keyword}")
        return self.arrays[keyword]

    def _section(self, keyword: str) -> None:
        if keyword == "DATASET":
            self.dataset = self._word().upper()
        elif keyword in ("FIELD", "METADATA"):
            self._skip()
        elif keyword in _SETTINGS:
            words = " ".join(self._word() for _ in range(_SETTINGS[keyword]))
            self.arrays[keyword.replace("ASPECT_RATIO", "SPACING")] = numbers(words.encode())
        elif keyword in ("POINTS", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            count, kind = int(self._word()) * (3 if keyword == "POINTS" else 1), self._kind()
            values = self._array(count, kind, keyword)
            self.arrays[keyword] = values.astype(kind).astype(float)  # text, too, has its precision
        elif keyword == "CELLS":
            self._cells(int(self._word()), int(self._word()))
        elif keyword == "CELL_TYPES":
            self.arrays[keyword] = self._array(int(self._word()), "i4", keyword)
            # A cut in the last, such as 24 or 71, would leave the type of a lower cell.
            if not self._binary and re.search(rb"(\s2|\s7\d\s+7)\Z", self._data[-32:]):
                raise Damaged("its cell types end early")
        elif self._next(rb"[^\n]*\n\s*\S"):
            raise Refused(f"its section {keyword[:30]} is unknown; save it from ParaView as .vtu")
        else:
            raise Damaged(f"it ends in {keyword[:30]!r}")

    def _cells(self, count: int, size: int) -> None:
        if self._next(rb"(?i)\s*OFFSETS"):  # since version 5.1
            self.arrays["OFFSETS"] = self._array(count, self._kind(), "OFFSETS")
            if self._next(rb"(?i)\s*METADATA"):
                self._skip()
            if not self._next(rb"(?i)\s*CONNECTIVITY"):
                raise Damaged("it has no CONNECTIVITY")
            self.arrays["CELLS"] = self._array(size, self._kind(), "CONNECTIVITY")
        else:
            values = self._array(size, "i4", "CELLS")
            cells = chained(values, values + 1, "cells").after(1)
            check_count("cells", count, len(cells.starts))
            self.arrays["OFFSETS"] = np.append(0, cells.lengths.cumsum())
            self.arrays["CELLS"] = np.delete(values, cells.starts - 1)

    def _refuse_hidden(self) -> None:
        for array in _GHOSTS.finditer(self._data, self._at):
            # Whether they are flags of points or of cells is told by the last heading.
            headings = (b"POINT_DATA", b"CELL_DATA")
            self._at = max(self._data.rfind(word, 0, array.start()) for word in headings)
            kind, count = self._word().removesuffix("_DATA").lower(), int(self._word())
            self._at = array.end()
            vtk_cells.refuse_hidden(self._array(count, "u1", vtk_cells.GHOSTS), kind)

    def _array(self, count: int, kind: str, what: str) -> Array:
        what = f"numbers in {what}"
        section: Text | Binary
        if self._binary:
            self._next(rb"[^\n]*\n")
            stop = self._at + max(count, 0) * np.dtype(kind).itemsize
            section = Binary(self._data[self._at : stop], what, ">")
        else:
            word = re.compile(rb"[A-Za-z][A-Za-z_]").search(self._data, self._at)
            stop = word.start() if word else len(self._data)
            section = Text(self._data[self._at : stop], what)
        values, self._at = section.take(count, kind), stop
        section.finish()
        return values

    def _kind(self) -> str:
        if (name := self._word().lower()) not in _KINDS:
            raise Damaged(f"it has {name[:30]!r} where a type of numbers should be")
        return _KINDS[name]

    def _word(self) -> str:
        if not (word := self._next(rb"\s*+\S+")):
            raise Damaged("it ends early")
        return word[0].strip().decode(errors="replace")

    def _skip(self) -> None:
        section = _NEXT_SECTION.search(self._data, self._at)
        self._at = section.start() if section else len(self._data)

    def _next(self, pattern: bytes) -> re.Match[bytes] | None:
        """Moves past it, if it comes next."""
        if found := re.compile(pattern).match(self._data, self._at):
            self._at = found.end()
        return found


def _unstructured(file: _File) -> Blocks:
    nodes, types = file["CELLS"], file["CELL_TYPES"]
    cells = vtk_cells.between(file["OFFSETS"], nodes)
    check_count("cells", len(types), len(cells.starts))
    expected = looked_up(_NODES, types)
    if ((expected > 0) & (expected != cells.lengths)).any():
        raise Damaged("a cell has more or fewer nodes than its type")
    return vtk_cells.blocks(cells, types)


def _lattice_points(file: _File, first: Array, counts: list[int]) -> Array:
    if file.dataset == "STRUCTURED_GRID":
        return file["POINTS"].reshape(-1, 3)
    if file.dataset == "RECTILINEAR_GRID":
        return _product([file[f"{axis}_COORDINATES"] for axis in "XYZ"])
    low = file["ORIGIN"] + first * file["SPACING"]
    high = low + np.subtract(counts, 1) * file["SPACING"]
    return _product(list(map(np.linspace, low, high, counts)))


def _product(ticks: list[Array]) -> Array:
    return np.column_stack([x.ravel(order="F") for x in np.meshgrid(*ticks, indexing="ij")])
