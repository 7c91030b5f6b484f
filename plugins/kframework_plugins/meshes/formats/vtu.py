"""VTK's XML for unstructured grids: a .vtu of one or more pieces, or a .pvtu that lists files."""

import lzma
import re
import zlib
from base64 import b64decode
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from kframework import Array

from .contents import Blocks, Contents, Damaged, Refused, check_count, joined
from .decoding import Binary, integers, load, numbers

NAME = "VTU"
# By VTK's number for a type of cell.
_TYPES = {
    "vertex": (1, 2),
    "line": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quad": (9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "polyline": (4,),
    "triangle strip": (6,),
    "polygon": (7,),
    "pixel": (8,),
    "voxel": (11,),
    "hexahedron": (12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 74, 81),
    "polyhedron": (15, 16, 42),
}
_SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes}
_DECOMPRESS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


def recognises(head: bytes, suffix: str) -> bool:
    return b"<VTKFile" in head and bool(re.search(rb"type\s*=\s*.P?UnstructuredGrid", head))


def read(data: bytes, path: Path) -> Contents:
    file = _File(data)
    pieces, companions = file.pieces(), []
    for listed in file.root.findall("PUnstructuredGrid/Piece"):
        companions.append(path.parent / listed.attrib["Source"].replace("\\", "/"))
        pieces += _File(load(companions[-1])).pieces()
    if not pieces:
        raise Refused("it has no cells; export the mesh again")
    contents = joined(pieces)
    contents.companions = companions
    return contents


class _File:
    def __init__(self, data: bytes) -> None:
        self._appended, self._raw = memoryview(b""), False
        # Raw bytes are no XML, so the appended arrays are taken out first.
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            if (stop := data.rfind(b"</AppendedData>")) < 0:
                raise Damaged("its appended data have no end")
            self._appended, self._raw = memoryview(data)[start.end() : stop], b"raw" in start[1]
            data = data[: start.end()] + data[stop:]
        self.root = fromstring(data.strip())
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._length = _kind(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor")

    def pieces(self) -> list[Contents]:
        found = self.root.findall("UnstructuredGrid/Piece")
        return [self._piece(piece) for piece in found if not _is_empty(piece)]

    def _piece(self, piece: Element) -> Contents:
        coordinates = piece.findall("Points/DataArray")[0]
        width = int(coordinates.get("NumberOfComponents") or 3)
        points = self._array(coordinates).astype(float).reshape(-1, width)
        arrays = {array.get("Name"): array for array in piece.findall("Cells/DataArray")}
        nodes, ends, types = (
            integers(self._array(arrays[name])) for name in ("connectivity", "offsets", "types")
        )
        check_count("points", int(piece.attrib["NumberOfPoints"]), len(points))
        for array in (ends, types):
            check_count("cells", int(piece.attrib["NumberOfCells"]), len(array))
        check_count("nodes of cells", ends[-1], len(nodes))
        return Contents(points, _blocks(nodes, ends, types))

    def _array(self, array: Element) -> Array:
        text = (array.text or "").encode()
        kind, storage = _kind(array.attrib["type"]), array.get("format", "ascii")
        if storage == "ascii":
            return numbers(text)
        if storage == "binary":
            return self._unpack(_from_base64(text), kind)
        start = int(array.attrib["offset"])
        offsets = (int(other.get("offset", 0)) for other in self.root.iter("DataArray"))
        stop = min((offset for offset in offsets if offset > start), default=None)
        data = bytes(self._appended[start:stop])
        return self._unpack(data if self._raw else _from_base64(data), kind)

    def _unpack(self, data: bytes, kind: str) -> Array:
        """The bytes follow their length, or the lengths of their compressed blocks."""
        header, size = Binary(data, "data", self._order), np.dtype(self._length).itemsize
        if not self._compressor:
            length = int(header.take(1, self._length)[0])
            return np.frombuffer(data[size : size + length], self._order + kind)
        if self._compressor not in _DECOMPRESS:
            raise Refused(f"it is compressed by {self._compressor}; save it with ZLib instead")
        count = int(header.take(3, self._length)[0])
        edges = np.cumsum([(3 + count) * size, *header.take(count, self._length)])
        blocks = (data[start:stop] for start, stop in pairwise(edges))
        unpacked = b"".join(map(_DECOMPRESS[self._compressor], blocks))
        return np.frombuffer(unpacked, self._order + kind)


def _is_empty(piece: Element) -> bool:
    types = piece.findtext("Cells/DataArray[@Name='types'][@format='ascii']", "")
    return int(piece.attrib["NumberOfCells"]) == 0 and not types.strip()


def _kind(name: str) -> str:
    """NumPy's code for a type such as UInt32."""
    return f"{name[0].lower()}{int(name.lstrip('UIntFloa')) // 8}"


def _from_base64(text: bytes) -> bytes:
    """A header may be encoded on its own, with its own padding."""
    return b"".join(map(b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def _blocks(nodes: Array, ends: Array, types: Array) -> Blocks:
    sizes, blocks = np.diff(ends, prepend=0), []
    if sizes.min() < 0:
        raise Damaged("the offsets of its cells decrease")
    for code in np.unique(types[types != 0]).tolist():  # 0 is an empty cell
        for size in np.unique(sizes[types == code]).tolist():
            stops = ends[(types == code) & (sizes == size)]
            shape = _SHAPES.get(code, f"VTK type {code}")
            blocks.append((shape, nodes[stops[:, None] + np.arange(-size, 0)]))
    return blocks
