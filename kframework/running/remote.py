"""What crosses to a worker, and what runs there."""

from __future__ import annotations

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from .. import __version__
from ..common import machine
from ..common.cache import collect_garbage
from ..common.errors import InputError, describe
from ..linalg import superlu
from ..plugin import identity
from ..simulation.compute import compute
from ..simulation.outcome import Outcome
from ..simulation.workspace import Workspace
from ..study.cell import Cell
from .dask_task import DaskTask

_idle: list[_Resident] = []  # as many as there have been cells at once in this process
_ended: set[str] = set()  # runs whose cells are no longer wanted


class RunSettings(NamedTuple):
    """What a worker is told with each cell."""

    run: str
    timeout: float | None
    neighbours: int = 1  # worker processes that share its machine's memory, itself included


class _Unwanted(BaseException):
    """Not an `Exception`, so that it does not become the cell's row."""


def parcel(cell: Cell) -> bytes:
    """The cell, with its meshes' data and the code of any plugin that is not installed."""
    made_in_code = (choice.plugin for _, choice in cell.plugins if choice.origin == "Python object")
    owners = [getattr(plugin, "function", plugin) for plugin in made_in_code]
    owners += [tree.value for tree in cell.formulas if tree.op == "function"]
    try:
        return identity.pack(cell, cell, *owners)
    except Exception as error:
        raise InputError(f"it cannot be sent to a worker ({describe(error)}); use jobs=1") from None


class _Resident:
    """A workspace that stays between cells, and the thread that makes and frees its factors.

    The threads of a pool or a Dask worker will not do: we cannot call on them when the run ends.
    """

    def __init__(self) -> None:
        self.workspace = Workspace()
        self._thread = ThreadPoolExecutor(1, "kframework")

    def call(self, function: Callable[[], Outcome]) -> Outcome:
        if threading.current_thread() is threading.main_thread():  # as in a worker process
            return function()
        return self._thread.submit(function).result()

    def close(self) -> None:
        del self.workspace
        self._thread.submit(superlu.free_all)
        self._thread.shutdown()


def work(
    version: str,
    data: bytes,
    settings: RunSettings,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    if version != __version__:
        return Outcome.failure(f"the worker has kframework {__version__}, and the client {version}")
    if task := DaskTask.current():
        task.report_start()
    try:
        resident = _idle.pop()
    except IndexError:
        resident = _Resident()

    def free_bytes() -> float:
        share = machine.bytes_available() / settings.neighbours
        return min(share, task.free_bytes()) if task else share

    def unwanted() -> bool:
        return settings.run in _ended or (task is not None and task.cancelled())

    def tick(done: float) -> None:
        if unwanted():
            raise _Unwanted
        if progress:
            progress(done)

    def compute_cell() -> Outcome:
        with threadpool_limits(1), suppress(_Unwanted):
            return compute(pickle.loads(data), resident.workspace, settings.timeout, tick)
        return Outcome.failure("cancelled")

    resident.workspace.free_bytes = free_bytes
    try:
        return resident.call(compute_cell)
    finally:
        _idle.append(resident)
        if unwanted() or (task and task.free_bytes() < 0):  # the cache must not pause the worker
            release()


def end(run: str) -> None:
    """Stop the run's cells on this process's threads, at their next steps."""
    _ended.add(run)
    release()


def release() -> None:
    """Give back the memory that cells have left in the cache."""
    if _idle:
        with suppress(IndexError):  # other threads take from the list too
            while True:
                _idle.pop().close()
        collect_garbage()


def become_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(pid: int) -> None:
    """`getppid` will not do: on Windows it goes on naming a parent that has died."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)  # it tells a later process with the same number apart
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
