"""Workers that are forks of this process, and so need no second to start.

A fork is safe only in a process with one thread. The command line is one; a caller's program may
not be, and gets fresh processes. Files stay open in a fork, but filelock lets go of the folder.
"""

from __future__ import annotations

import mmap
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from ctypes import c_double
from functools import partial
from multiprocessing import Pipe
from typing import TYPE_CHECKING, NoReturn

from .. import __version__
from ..common.errors import describe
from ..simulation.compute import timed_out
from ..simulation.outcome import Outcome
from ..study.cell import Cell
from . import remote
from .workers import DIED, GRACE, ProcessWorker

if TYPE_CHECKING:
    from multiprocessing.connection import Connection


def can_fork() -> bool:
    """Not if SIGCHLD is ignored, as some launchers leave it: a fork could not be waited for."""
    return (
        sys.platform == "linux"
        and threading.active_count() == 1
        and signal.getsignal(signal.SIGCHLD) == signal.SIG_DFL
    )


class ForkedWorker(ProcessWorker):
    """If its process dies or is killed, a fresh one takes over."""

    def __init__(self, settings: remote.RunSettings) -> None:
        super().__init__(settings)
        (self._pipe, theirs), parent = Pipe(), os.getpid()
        self._done = c_double.from_buffer(mmap.mmap(-1, 8))  # memory that the fork shares
        _flush()
        self._child = os.fork()
        if not self._child:
            _serve(theirs, parent, settings, partial(setattr, self._done, "value"))
        theirs.close()

    def ready(self) -> None:
        if not self._child:
            super().ready()

    def part_done(self) -> float:
        return self._done.value

    def compute(self, cell: Cell, parcel: bytes) -> Outcome:
        if not self._child:
            return super().compute(cell, parcel)
        timeout, reason = self._settings.timeout, DIED
        with suppress(EOFError, OSError):
            self._pipe.send_bytes(parcel)
            if self._pipe.poll(timeout and timeout + GRACE):
                self._done.value = 0
                return self._pipe.recv()
            reason = timed_out(timeout or 0)
        self._stop()
        return Outcome.failure(reason)

    def _stop(self) -> None:
        with self._lock:
            child, self._child, self._done.value = self._child, 0, 0
        if child:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
        super()._stop()


def _serve(
    pipe: Connection, parent: int, settings: remote.RunSettings, progress: Callable[[float], None]
) -> NoReturn:
    try:
        remote.become_worker(parent)
        while True:
            parcel = pipe.recv_bytes()
            try:
                outcome = remote.work(__version__, parcel, settings, progress)
            except Exception as error:
                outcome = Outcome.failure(describe(error))
            _flush()
            pipe.send(outcome)
    finally:
        os._exit(1)  # never back into the parent's code


def _flush() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
