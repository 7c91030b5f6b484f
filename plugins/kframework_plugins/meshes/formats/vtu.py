"""VTK's XML for unstructured grids: a .vtu of one or more pieces, or a .pvtu that lists files."""

import lzma
import re
import zlib
from base64 import b64decode
from bisect import bisect
from collections.abc import Callable
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from kframework import Array, Triangulation

from . import vtk_cells
from .contents import Contents, Damaged, Refused, check_count, joined
from .decoding import Binary, integers, numbers
from .source import NUMBER, Source, beside

NAME = "VTU"
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def recognises(head: bytes, suffix: str) -> bool:
    return b"<VTKFile" in head and bool(re.search(rb"type\s*=\s*.P?UnstructuredGrid", head))


def read(data: bytes, source: Source) -> Contents:
    file = _File(data, source)
    pieces = file.pieces()
    listed = (piece.attrib["Source"] for piece in file.root.findall("PUnstructuredGrid/Piece"))
    for path in dict.fromkeys(beside(source.path, name) for name in listed):
        other = _File(source.load(path), source)
        if other.root.find("UnstructuredGrid") is None:
            raise Refused(f"its piece {path.name} is no plain .vtu; save the mesh as one file")
        pieces += other.pieces()
    if not pieces:
        raise Refused("it has no cells; export the mesh again")
    return joined(pieces)


class _File:
    def __init__(self, data: bytes, source: Source) -> None:
        self._source, self._appended, self._raw = source, memoryview(b""), False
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
        offsets = (int(array.get("offset", 0)) for array in self.root.iter("DataArray"))
        self._offsets = sorted([*offsets, len(self._appended)])

    def pieces(self) -> list[Contents]:
        found = self.root.findall("UnstructuredGrid/Piece")
        return [self._piece(piece) for piece in found if not _is_empty(piece)]

    def _piece(self, piece: Element) -> Contents:
        counts = {kind: int(piece.attrib[f"NumberOf{kind.title()}s"]) for kind in ("point", "cell")}
        for kind, count in counts.items():
            for flags in piece.findall(f"{kind.title()}Data/DataArray[@Name='{vtk_cells.GHOSTS}']"):
                vtk_cells.refuse_hidden(self._array(flags, count, "flags"), kind)
        arrays = {array.get("Name"): array for array in piece.findall("Cells/DataArray")}
        types = self._array(arrays["types"], counts["cell"], "cells")
        Triangulation.check_size(len(types))
        ends = integers(self._array(arrays["offsets"], counts["cell"], "cells"))
        nodes = integers(self._array(arrays["connectivity"], int(ends[-1]), "nodes of cells"))
        coordinates = piece.findall("Points/DataArray")[0]
        width = int(coordinates.get("NumberOfComponents") or 3)
        points = self._array(coordinates, width * counts["point"], "coordinates")
        blocks = vtk_cells.blocks(vtk_cells.between(np.append(0, ends), nodes), integers(types))
        return Contents(points.astype(float).reshape(-1, width), blocks)

    def _array(self, array: Element, count: int, what: str) -> Array:
        text = (array.text or "").encode()
        kind, storage = _kind(array.attrib["type"]), array.get("format", "ascii")
        if storage == "ascii":
            values = numbers(text)
        else:
            self._source.claim(NUMBER * count, f"its {what}")
            data = _from_base64(text) if storage == "binary" else self._appended_to(array)
            unpacked = self._unpack(data, count * np.dtype(kind).itemsize, what)
            values = np.frombuffer(unpacked, self._order + kind)
        check_count(what, count, len(values))
        return values

    def _appended_to(self, array: Element) -> bytes:
        start = int(array.attrib["offset"])
        data = bytes(self._appended[start : self._offsets[bisect(self._offsets, start)]])
        return data if self._raw else _from_base64(data)

    def _unpack(self, data: bytes, declared: int, what: str) -> bytes:
        """The bytes follow their length, or the lengths of their compressed blocks."""
        header, size = Binary(data, "data", self._order), np.dtype(self._length).itemsize
        if not self._compressor:
            return data[size : size + int(header.take(1, self._length)[0])]
        if self._compressor not in _DECOMPRESSORS:
            raise Refused(f"it is compressed by {self._compressor}; save it with ZLib instead")
        count = int(header.take(3, self._length)[0])
        unpacked = bytearray()
        for start, stop in pairwise(
            np.cumsum([(3 + count) * size, *header.take(count, self._length)])
        ):
            decompressor = _DECOMPRESSORS[self._compressor]()
            unpacked += decompressor.decompress(
                data[start:stop], max(declared - len(unpacked), 0) + 1
            )
            if len(unpacked) > declared:
                raise Damaged(f"it has more {what} than it declares")
            if not decompressor.eof:
                raise Damaged(f"a compressed block of its {what} ends early")
        return bytes(unpacked)


def _is_empty(piece: Element) -> bool:
    types = piece.findtext("Cells/DataArray[@Name='types'][@format='ascii']", "")
    return int(piece.attrib["NumberOfCells"]) == 0 and not types.strip()


def _kind(name: str) -> str:
    """NumPy's code for a type such as UInt32."""
    return f"{name[0].lower()}{int(name.lstrip('UIntFloa')) // 8}"


def _from_base64(text: bytes) -> bytes:
    """A header may be encoded on its own, with its own padding."""
    parts = b"".join(text.split()).split(b"=")
    return b"".join(b64decode(part + b"==") for part in parts if part)
