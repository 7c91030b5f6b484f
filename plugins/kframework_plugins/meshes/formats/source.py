"""The files of one mesh: getting at their bytes, and keeping what they unpack to in proportion."""

import codecs
import errno
import gzip
import os
import re
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path

from .contents import Refused

# Meshes compress by a factor of 3 to 30, lattices in HDF5 by up to 100, and filler by 1,000.
EXPANSION = 250
ALLOWANCE = 2**25  # bytes that any file may unpack to
NUMBER = 8  # bytes in memory, however it is stored
BLOCK = 2**20  # bytes that are unzipped at once


class Missing(Refused):
    """There is no such file."""


class Source:
    """`path` is the file that the user gave. `files` has the size of it and of those it names."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: dict[Path, int] = {}
        self._unpacked = 0

    def add(self, path: Path) -> Path:
        with accessing(path):
            status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise Refused(f"{path} is not a file")
        self.files[path] = status.st_size
        return path

    def load(self, path: Path, most: int = -1) -> bytes:
        """Unzipped, and with text as UTF-8 without a byte-order mark."""
        with accessing(path), self.add(path).open("rb") as file:
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            data = self._unzip(file, most) if zipped else file.read(most)
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.decode("utf-16", errors="replace").encode()
            data = re.sub(rb"\A<\?xml[^>]*>", b"", data)  # it would name the old encoding
        return data.removeprefix(codecs.BOM_UTF8)

    def claim(self, size: int, what: str) -> None:
        """Call this before making that many bytes from a count, or from compressed data."""
        self._unpacked += max(size, 0)
        if self._unpacked > ALLOWANCE and self._unpacked > EXPANSION * sum(self.files.values()):
            raise Refused(
                f"it declares far more than it holds: with {what}, its "
                f"{sum(self.files.values()):,} bytes would unpack to {self._unpacked:,} or more, "
                "which no real mesh does; if it is whole, save it plainly and uncompressed"
            )

    def _unzip(self, file: BufferedReader, most: int) -> bytes:
        unzipped, blocks, name = gzip.GzipFile(fileobj=file), [], Path(file.name).name
        try:
            if most >= 0:
                return unzipped.read(most)
            while block := unzipped.read(BLOCK):
                blocks.append(block)
                # Filler is given up on as soon as it shows, however large the file is.
                if len(blocks) * BLOCK > max(ALLOWANCE, EXPANSION * file.tell()):
                    raise Refused(
                        f"{name} unzips to over {EXPANSION} times its size, which no real mesh "
                        "does; if it is whole, unzip it yourself"
                    )
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise Refused(f"{name} is a truncated or damaged gzip file") from None
        return b"".join(blocks)


def beside(path: Path, name: str) -> Path:
    """The file that another names, perhaps as Windows would."""
    return path.parent / name.strip().replace("\\", "/")


@contextmanager
def accessing(path: Path) -> Iterator[None]:
    """What the system refuses is no fault of the file. HDF5 reports damage without a number."""
    try:
        yield
    except OSError as error:
        if not error.errno:
            raise
        reason = os.strerror(error.errno)
        if error.errno == errno.EAGAIN:
            reason += " (it is locked; close the program that is writing it)"
        kind = Missing if error.errno == errno.ENOENT else Refused
        raise kind(f"cannot read {path}: {reason}") from None
