"""What crosses to a worker, and what runs there."""

from __future__ import annotations

import logging
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple
from uuid import uuid4

from threadpoolctl import threadpool_limits

from .. import __version__
from ..common import machine
from ..common.cache import collect_garbage
from ..common.errors import InputError, describe
from ..kernels.kernel import on_threads
from ..linalg import superlu
from ..plugin import files, identity
from ..simulation.compute import compute
from ..simulation.outcome import Outcome
from ..simulation.workspace import Workspace
from ..study.cell import Cell
from .dask_task import DaskTask

log = logging.getLogger("kframework")
_idle: list[_Resident] = []  # as many as there have been cells at once in this process
_joined: set[str] = set()  # runs whose plugin files this process has run
_joining = threading.Lock()
_ended: set[str] = set()  # runs whose cells are no longer wanted


class RunSettings(NamedTuple):
    """What a worker is told with each cell."""

    run: str
    timeout: float | None
    plugin_files: list[files.PluginFile]
    neighbours: int = 1  # worker processes that share its machine's memory, itself included
    threads: int = 1  # for one cell


class _Unwanted(BaseException):
    """Not an `Exception`, so that it does not become the cell's row."""


def begin(timeout: float | None, plugin_files: list[files.PluginFile]) -> RunSettings:
    """A run whose plugin files have been run in this process."""
    _joined.add(run := uuid4().hex)
    return RunSettings(run, timeout, plugin_files)


def join(settings: RunSettings) -> None:
    """Run the plugin files here too, if they are here.

    A cell brings their code and values, but not what they do to a process, such as setting a
    precision; and a process that has served an earlier run holds their modules as they were then.
    """
    with _joining:
        if settings.run in _joined:
            return
        _joined.add(settings.run)
        files.forget_earlier()
        for file in settings.plugin_files:
            try:
                if file.is_unchanged():
                    files.run(file.path, file.path.read_bytes())
            except (Exception, SystemExit) as error:
                log.warning("Note: %s failed in a worker: %s", file.path.name, describe(error))


def parcel(cell: Cell) -> bytes:
    """The cell, with its meshes' data and the code of any plugin that is not installed."""
    made_in_code = (choice.plugin for _, choice in cell.plugins if choice.origin == "Python object")
    owners = [getattr(plugin, "function", plugin) for plugin in made_in_code]
    owners += [tree.value for tree in cell.formulas if tree.op == "function"]
    with suppress(Exception):
        return identity.pack(cell, cell, *owners)
    try:
        return identity.pack_lightly(cell, *owners)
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
    join(settings)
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
        with threadpool_limits(1), on_threads(settings.threads), suppress(_Unwanted):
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
