"""Compiling a loop with Numba, for one thread and for several, with the same bits in both.

A kernel cuts its work into `TASKS` parts whatever the number of threads, and adds up their sums in
order.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from threading import Lock
from types import FunctionType
from typing import Any

import numba

from ..common.digests import digest

TASKS = 16
OPTIONS = {"nogil": True, "error_model": "numpy"}

_SOURCES = digest(*map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))[:12]
_threads_in_use = Lock()  # Numba's own pool ends the process if two callers meet in it
_owner: list[int] = []  # the process that has started the threads; a fork of it has lost them


class Kernel:
    """A decorator. The kernel is called with the number of threads first."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, threads: int, *arguments: Any) -> Any:
        if threads == 1 or _owner not in ([], [os.getpid()]) or not _threads_in_use.acquire(False):
            return _call(self._serial, arguments)
        try:
            _owner[:], before = [os.getpid()], numba.get_num_threads()
            if (threads := min(threads, TASKS, numba.config.NUMBA_NUM_THREADS)) == before:
                return _call(self._parallel, arguments)
            numba.set_num_threads(threads)
            try:
                return _call(self._parallel, arguments)
            finally:
                numba.set_num_threads(before)
        finally:
            _threads_in_use.release()

    @cached_property
    def _serial(self) -> Callable[..., Any]:
        return _compiled(self._function, parallel=False)

    @cached_property
    def _parallel(self) -> Callable[..., Any]:
        return _compiled(self._function, parallel=True)


def _call(compiled: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        return compiled(*arguments)
    except OSError:  # it is compiled, but could not be saved
        return compiled(*arguments)


def _compiled(function: Callable[..., Any], parallel: bool) -> Callable[..., Any]:
    twin = FunctionType(function.__code__, function.__globals__, function.__name__)
    twin.__qualname__ += "_on_threads" * parallel  # the cache tells functions apart by name alone
    twin.__qualname__ += f"_{_SOURCES}"  # and would not notice a change in another file
    # Only loops over `prange` are shared out.
    loops = dict.fromkeys(("comprehension", "reduction", "setitem", "numpy", "stencil"), False)
    options = OPTIONS | {"parallel": parallel and loops | {"fusion": False, "inplace_binop": False}}
    with suppress(RuntimeError):  # neither the package's folder nor the home can be written
        return numba.njit(twin, cache=True, **options)
    with suppress(RuntimeError, OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"kframework-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if (status := folder.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
            numba.config.CACHE_DIR = str(folder)
            return numba.njit(twin, cache=True, **options)
    return numba.njit(twin, **options)


def part(function: Callable[..., Any]) -> Callable[..., Any]:
    """A decorator for one task of a kernel. Both of its forms call the same compiled code.

    It may make no arrays, and so is spared the counting of references.
    """
    return numba.njit(function, fastmath={"contract"}, _nrt=False, **OPTIONS)
