"""From the bytes of a file to numbers."""

import re
import warnings

import numpy as np

from kframework import Array

from .contents import Damaged

_FORTRAN_EXPONENT = bytes.maketrans(b"dD", b"ee")
_NOT_A_NUMBER = re.compile(rb"(?<!\S)(?![-+]?(\d++\.?\d*+|\.\d+)([dDeE][-+]?\d+)?(?!\S))\S+")
_DIGITS_AND_BLANKS = b"0123456789 \t\r\n"


def words_per_line(text: bytes) -> Array:
    """Of the lines that have any."""
    codes = np.frombuffer(text, np.uint8)
    starts = codes > ord(" ")
    starts[1:] &= ~starts[:-1]
    words, breaks = np.flatnonzero(starts), np.flatnonzero((codes == 10) | (codes == 13))
    counts = np.diff(words.searchsorted(breaks), prepend=0, append=len(words))
    return counts[counts > 0]


def numbers(text: bytes) -> Array:
    """Those in a text, with blanks between them."""
    if not text or text.isspace():
        return np.zeros(0)
    if not text.translate(None, _DIGITS_AND_BLANKS):  # these are parsed ten times as fast
        whole = np.fromstring(text, np.int64, sep=" ")
        if whole.max() < np.iinfo(np.int64).max:  # which stands for any that is larger
            return whole.astype(float)
    try:
        # Before version 2.3, NumPy only warns of a word that is no number, and stops there.
        with warnings.catch_warnings(action="error"):
            return np.fromstring(text.translate(_FORTRAN_EXPONENT), sep=" ")
    except (ValueError, DeprecationWarning):
        word = _NOT_A_NUMBER.search(text)
        shown = repr(word[0][:20].decode(errors="replace")) if word else "a word"
        raise Damaged(f"it has {shown} where a number should be") from None


def integers(values: Array) -> Array:
    if values.dtype == np.int64:
        return values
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
