"""Workers that are processes on this machine: forks where that is safe, else fresh ones."""

from __future__ import annotations

import atexit
import ctypes
import multiprocessing
import os
import signal
import sys
import time
from contextlib import suppress
from functools import partial
from math import inf
from threading import Lock, Thread
from typing import TYPE_CHECKING, Any

import psutil
from threadpoolctl import threadpool_info

from .. import __version__
from ..common.errors import describe
from ..simulation.compute import timed_out
from ..simulation.outcome import Outcome
from ..study.cell import Cell
from . import interrupts, remote, streams
from .workers import DIED, GRACE, POLL, Worker, WorkerGone

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
PR_SET_PDEATHSIG = 1


def can_fork() -> bool:
    """A fork waits for ever on threads that it has lost, so the kernel must count only one.

    Once OpenMP is loaded, numba aborts in a fork even if it has never started a thread.
    """
    return (
        sys.platform == "linux"
        and psutil.Process().num_threads() == 1
        and all(library["user_api"] != "openmp" for library in threadpool_info())
    )


class ProcessWorker(Worker):
    """One process of its own, so that a crash or a kill touches no other cell.

    A fork is made at once, before there are threads. Every later process is a fresh one.
    """

    def __init__(self, settings: remote.RunSettings, forks: bool) -> None:
        self._settings, self._done = settings, 0.0
        self._process: Any = None
        self._lock, self._closed, self._starting = Lock(), False, False
        if forks:
            with suppress(OSError):  # short of memory for a copy, there may be enough for less
                self._start(multiprocessing.get_context("fork").Process)

    def _start(self, kind: Any) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        process = kind(target=_serve, args=(theirs, os.getpid(), self._settings))
        atexit.register(self.close)  # before `multiprocessing` would wait for it
        with theirs, interrupts.postponed():  # the process inherits that, until it ignores them
            process.start()
            self._process, self._starting = process, True

    def ready(self) -> None:
        with self._lock:
            if self._closed:
                raise WorkerGone("the run has ended")
            if not self._process:
                self._start(_fresh_process())
        if self._starting:  # which does not count against a timeout
            try:
                self._receive(inf)
            except (EOFError, OSError):
                raise WorkerGone("a worker process died as it started") from None
            self._starting = False

    def part_done(self) -> float:
        return self._done

    def compute(self, cell: Cell, parcel: bytes) -> Outcome:
        timeout = self._settings.timeout or inf
        deadline = time.monotonic() + timeout + GRACE
        try:
            self._pipe.send_bytes(parcel)
            while not isinstance(news := self._receive(deadline), Outcome):
                self._done = news
            return news
        except (EOFError, OSError) as error:
            self._kill()
            return Outcome.failure(timed_out(timeout) if isinstance(error, TimeoutError) else DIED)
        finally:
            self._done = 0.0

    def _receive(self, deadline: float) -> Outcome | float:
        process = self._process
        while not self._pipe.poll(POLL):
            if time.monotonic() > deadline:
                raise TimeoutError
            if not (process and process.is_alive()):  # a child of its own may hold the pipe open
                raise EOFError
        return self._pipe.recv()

    def _kill(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process and process.is_alive():
            with suppress(psutil.Error):
                worker = psutil.Process(process.pid)
                for member in [worker, *worker.children(recursive=True)]:
                    member.kill()
            process.join()

    def close(self) -> None:
        self._closed = True
        self._kill()
        atexit.unregister(self.close)


def _fresh_process() -> Any:
    """Unlike those of `multiprocessing`, loky's do not run the caller's script again."""
    from multiprocessing import resource_tracker

    from loky.backend import get_context
    from loky.backend import resource_tracker as lokys_tracker

    if os.name == "posix":  # started along with the process, these would let Ctrl-C through to it
        resource_tracker.ensure_running()
        lokys_tracker.ensure_running()
    return partial(get_context("loky").Process, env=ENVIRONMENT)


def _serve(pipe: Connection, parent: int, settings: remote.RunSettings) -> None:
    """Tell of being ready, and then for each parcel of its progress and its outcome."""
    follow(parent)
    os.environ.update(ENVIRONMENT)
    streams.shelter()
    remote.join(settings)
    due = 0.0

    def tell(done: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            pipe.send(done)
            due = time.monotonic() + POLL / 2

    with suppress(EOFError, OSError):
        tell(0.0)
        while parcel := pipe.recv_bytes():
            try:
                outcome = remote.work(__version__, parcel, settings, tell)
            except BaseException as error:  # whatever it is, the cell must get a row
                outcome = Outcome.failure(describe(error))
            streams.flush()
            pipe.send(outcome)


def follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does.

    Linux ends us even in compiled code, where a thread of ours would never run. It does so when
    the parent's thread that started us ends, which outlasts our last cell.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(pid: int) -> None:
    """`getppid` will not do: on Windows it goes on naming a parent that has died."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)  # it tells a later process with the same number apart
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(POLL)
    os._exit(1)
