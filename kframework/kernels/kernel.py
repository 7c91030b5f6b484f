"""Calling a compiled loop, or NumPy's, on one thread or several, with the same bits in both.

A kernel cuts its work into `TASKS` parts whatever the number of threads, and their sums are added
in order. Each thread takes whatever task is still open. So on a busy machine the caller goes on
alone, where Numba's threads would wait in every loop for one that has no core.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from contextvars import copy_context
from functools import cache
from math import prod
from struct import pack
from threading import Thread, local
from typing import Any, TypeVar

import numpy as np

from ..common.arrays import Array

TASKS = 16
# The threads meet on a board, with a cache line for the caller and one for each task.
LINE, SUMS = 8, slice(5, 8)  # words; and those of a line that hold sums
ROUND, FUNCTION, FRAME, CLOSED = range(4)  # words of the caller's line
PARTS: list[Callable[..., Any]] = []

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")
Kind = tuple[Any, ...] | str  # of an argument: "int", "float", an array's type and rank, or several
_Bytes: Any = ctypes.c_char * 0


def part(function: Function) -> Function:
    """A decorator for what kernels call. Like them, it may neither make arrays nor raise."""
    PARTS.append(function)
    return function


def aligned(*shape: int) -> Array:
    """Zeros that begin on a cache line, so that no load of several straddles two."""
    words = np.zeros(prod(shape) + LINE)
    return words[-words.ctypes.data // 8 % LINE :][: prod(shape)].reshape(shape)


def plain(u: Array) -> Array:
    """As kernels take it."""
    usual = u.dtype == float and u.flags.c_contiguous and u.flags.writeable
    return u if usual else np.array(u, dtype=float)


class Kernel:
    """A decorator for a function of a task's number and of numbers, arrays or tuples of them.

    A call does all tasks. It gives three sums over them, of the floats that each may return. The
    compiler may regroup its arithmetic, though not that of its parts.
    """

    def __init__(self, function: Callable[..., Any], *first: Any) -> None:
        self._function, self._first = function, first  # which must outlive their addresses
        self._kinds, self._frame = _packed(first)

    def given(self, *first: Any) -> Kernel:
        """With these arguments filled in, which makes each call quicker."""
        return Kernel(self._function, *self._first, *first)

    def __call__(self, *arguments: Any) -> list[float]:
        kinds, frame = _packed(arguments)
        return _own.team.run(_address(self._function, self._kinds + kinds), self._frame + frame)


def _packed(arguments: tuple[Any, ...]) -> tuple[tuple[Kind, ...], bytes]:
    """Their kinds, and the words that `compiler.py` reads them from."""
    kinds, frame = list[Kind](), b""
    for value in arguments:
        kind: Kind
        if isinstance(value, np.ndarray):  # `from_buffer` refuses one that is not contiguous
            address, kind = ctypes.addressof(_Bytes.from_buffer(value)), value.dtype.str
            kind, words = f"{kind}:{value.ndim}", pack(f"{1 + value.ndim}Q", address, *value.shape)
        elif isinstance(value, tuple):
            kind, words = _packed(value)
        elif isinstance(value, float):
            kind, words = "float", pack("d", value)
        else:
            kind, words = "int", pack("q", value)
        kinds.append(kind)
        frame += words
    return tuple(kinds), frame


@cache
def _address(function: Callable[..., Any], kinds: tuple[Kind, ...]) -> int:
    from .machine_code import load

    return load(function.__name__, kinds, lambda compiler: compiler.for_kernel(function, kinds))


@cache
def _seat() -> Callable[..., None]:
    from .machine_code import load

    word, pointer = ctypes.c_int64, ctypes.c_void_p
    prototype = ctypes.CFUNCTYPE(None, pointer, word, word, pointer, ctypes.c_char_p)
    return prototype(load("seat", (), lambda compiler: compiler.for_seat()))


class _Team:
    """A thread and its helpers. These fall asleep when they are left idle, and are woken again."""

    def __init__(self, size: int) -> None:
        self.size, self._pool = size, ThreadPoolExecutor(size, "kernels")
        self._asleep = list(range(1, size))  # Ctrl-C in a look at a future could leave it locked
        self._board: Any = np.ctypeslib.as_ctypes(aligned((TASKS + 1) * LINE))

    def run(self, function: int, frame: bytes) -> list[float]:
        seat = _seat()
        for _ in range(len(self._asleep)):
            with suppress(RuntimeError):  # the system has no thread to spare
                self._pool.submit(self._help, self._asleep.pop())
        seat(self._board, 0, self.size, function, frame)
        return self._board[SUMS]

    def _help(self, number: int) -> None:
        _seat()(self._board, number, self.size, None, None)
        self._asleep.append(number)

    def close(self) -> None:
        self._board[CLOSED] = 1
        self._pool.shutdown()


class _Own(local):
    def __init__(self) -> None:
        self.team = _Team(1)


_own = _Own()


def in_threads(function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
    """For NumPy's long loops, which leave Python free. An item that fails is done again here."""
    done, waiting = dict[int, Result](), enumerate(items)

    def take() -> None:
        with suppress(Exception):
            done.update((i, function(item)) for i, item in waiting)

    helpers = []
    with suppress(RuntimeError):  # the system has no thread to spare
        for _ in range(1, min(_own.team.size, len(items))):
            (helper := Thread(target=copy_context().run, args=[take], daemon=True)).start()
            helpers.append(helper)
    if helpers:
        take()
    for helper in helpers:
        helper.join()
    return [done[i] if i in done else function(item) for i, item in enumerate(items)]


@contextmanager
def on_threads(count: int) -> Iterator[None]:
    """The kernels that this thread calls may use so many, itself included. None outlasts it."""
    before = _own.team
    with closing(_Team(min(count, TASKS))) as _own.team:
        try:
            yield
        finally:
            _own.team = before
