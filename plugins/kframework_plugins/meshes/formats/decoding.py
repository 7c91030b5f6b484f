"""From the bytes of a file to numbers."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

import numpy as np

from kframework import Array

from .contents import Damaged, Refused

_FORTRAN_EXPONENT = bytes.maketrans(b"dD", b"ee")


def load(path: Path) -> bytes:
    """Unzipped, and with text as UTF-8 without a byte-order mark."""
    try:
        if path.exists() and not path.is_file():
            raise Refused(f"{path} is not a file")
        data = path.read_bytes()
    except OSError as error:
        raise Refused(f"cannot read {path}: {error.strerror}") from None
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (EOFError, OSError, zlib.error):
            raise Refused(f"{path.name} is a truncated or damaged gzip file") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
        data = re.sub(rb"\A<\?xml[^>]*>", b"", data)  # it would name the old encoding
    return data.removeprefix(codecs.BOM_UTF8)


def numbers(text: bytes) -> Array:
    """Those in a text, with blanks between them."""
    words = text.translate(_FORTRAN_EXPONENT).split()
    try:
        return np.fromiter(map(float, words), float, len(words))
    except ValueError:
        for word, typed in zip(words, text.split(), strict=True):
            try:
                float(word)
            except ValueError:
                shown = typed[:20].decode(errors="replace")
                raise Damaged(f"it has {shown!r} where a number should be") from None
        raise


def integers(values: Array) -> Array:
    whole = values.astype(np.int64)
    if (whole != values).any():
        raise Damaged(f"it has {values[whole != values][0]:g} where a whole number should be")
    return whole


class Text:
    """The numbers of a section, taken in order. `kind` is their type in a binary file."""

    def __init__(self, text: bytes, what: str) -> None:
        self._rest, self._what = numbers(text), what

    def take(self, count: int, kind: str) -> Array:
        if not 0 <= count <= len(self._rest):
            raise Damaged(f"it has fewer {self._what} than it declares")
        values, self._rest = self._rest[:count], self._rest[count:]
        return values if kind.startswith("f") else integers(values)

    def table(self, rows: int, *columns: tuple[int, str]) -> list[Array]:
        """For each group of columns, given by its width and kind, an array (rows, width)."""
        widths = [width for width, _ in columns]
        values = self.take(rows * sum(widths), "f8").reshape(rows, sum(widths))
        groups = np.split(values, np.cumsum(widths)[:-1], axis=1)
        return [
            group if kind.startswith("f") else integers(group)
            for group, (_, kind) in zip(groups, columns, strict=True)
        ]

    def finish(self) -> None:
        if len(self._rest):
            raise Damaged(f"it has more {self._what} than it declares")


class Binary:
    """As `Text`, for bytes in the order "<" or ">"."""

    def __init__(self, data: bytes, what: str, order: str) -> None:
        self._rest, self._what, self._order = memoryview(data), what, order

    def take(self, count: int, kind: str) -> Array:
        return self.table(1, (count, kind))[0][0]

    def table(self, rows: int, *columns: tuple[int, str]) -> list[Array]:
        sizes = [int(width) * np.dtype(kind).itemsize for width, kind in columns]
        size = int(rows) * sum(sizes)
        if min(rows, *sizes) < 0 or size > len(self._rest):
            raise Damaged(f"it has fewer {self._what} than it declares")
        raw = np.frombuffer(self._rest[:size], np.uint8).reshape(rows, sum(sizes))
        self._rest = self._rest[size:]
        groups, start = [], 0
        for length, (_, kind) in zip(sizes, columns, strict=True):
            group = raw[:, start : start + length].copy().view(self._order + kind)
            groups.append(group.astype(float if kind.startswith("f") else np.int64))
            start += length
        return groups

    def finish(self) -> None:
        if bytes(self._rest).strip():
            raise Damaged(f"it has more {self._what} than it declares")
