"""Standard output and error that never raise: what cannot be shown must not cost a result."""

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

NO_READER = errno.EPIPE, errno.ECONNRESET, errno.EBADF, errno.EIO  # the last, a closed terminal


class _Sheltered:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.fault: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        encoding = self._stream.encoding  # a legacy console cannot show ‖∇u‖²
        self._try(self._stream.write, str.encode(text, encoding, "replace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, method: Callable[..., object], *arguments: str) -> None:
        try:
            method(*arguments)
        except OSError as error:
            if error.errno not in NO_READER:
                self.fault = error


def shelter() -> None:
    """For good. Streams that a notebook or a caller has put in place are left alone."""
    # The next file or pipe would take a closed stream's number, and get what is printed.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for name in "stdout", "stderr":
        stream = getattr(sys, name)
        if stream is None or getattr(stream, "closed", False):
            setattr(sys, name, _Sheltered(open(os.devnull, "w")))  # noqa: PTH123, SIM115
        elif stream is getattr(sys, f"__{name}__"):
            setattr(sys, name, _Sheltered(stream))


@contextmanager
def sheltered() -> Iterator[None]:
    before = {"stdout": sys.stdout, "stderr": sys.stderr}
    shelter()
    try:
        yield
    finally:
        for name, stream in before.items():
            if isinstance(getattr(sys, name), _Sheltered):  # else another thread has taken over
                setattr(sys, name, stream)


def flush() -> OSError | None:
    """Returns what has kept output from a reader who still wants it, such as a full disk."""
    sys.stdout.flush()
    sys.stderr.flush()
    return getattr(sys.stdout, "fault", None)
