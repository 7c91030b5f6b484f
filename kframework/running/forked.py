"""Workers that are forks of this process, and so need no second to start.

A fork is safe only in a process with one thread. The command line is one; a caller's program may
not be, and gets fresh processes.
"""

from __future__ import annotations

import os
import signal
import sys
import threading
from contextlib import suppress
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
    return sys.platform == "linux" and threading.active_count() == 1


class ForkedWorker(ProcessWorker):
    """If its process dies or is killed, a fresh one takes over."""

    def __init__(self, settings: remote.RunSettings) -> None:
        super().__init__(settings)
        (self._pipe, theirs), parent = Pipe(), os.getpid()
        _flush()
        self._child = os.fork()
        if not self._child:
            _serve(theirs, parent, settings)
        theirs.close()

    def ready(self) -> None:
        if not self._child:
            super().ready()

    def compute(self, cell: Cell, parcel: bytes) -> Outcome:
        if not self._child:
            return super().compute(cell, parcel)
        timeout, reason = self._terms.timeout, DIED
        with suppress(EOFError, OSError):
            self._pipe.send_bytes(parcel)
            if self._pipe.poll(timeout and timeout + GRACE):
                return self._pipe.recv()
            reason = timed_out(timeout or 0)
        self._stop()
        return Outcome.failure(reason)

    def _stop(self) -> None:
        with self._lock:
            child, self._child = self._child, 0
        if child:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
        super()._stop()


def _serve(pipe: Connection, parent: int, settings: remote.RunSettings) -> NoReturn:
    try:
        os.closerange(3, pipe.fileno())  # the folder's lock, and the other workers' pipes
        os.closerange(pipe.fileno() + 1, os.sysconf("SC_OPEN_MAX"))
        remote.become_worker(parent)
        while True:
            parcel = pipe.recv_bytes()
            try:
                outcome = remote.work(__version__, parcel, settings)
            except Exception as error:
                outcome = Outcome.failure(describe(error))
            _flush()
            pipe.send(outcome)
    finally:
        os._exit(1)  # never back into the parent's code


def _flush() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
