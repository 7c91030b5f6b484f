"""Workers that compute one cell at a time, and the threads that feed them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread
from typing import Protocol

from .. import __version__
from ..errors import describe
from ..study.cell import Cell
from . import remote
from .agenda import Agenda
from .compute import timed_out
from .outcome import Outcome

GRACE = 1.0  # seconds for a cell to stop by itself at its timeout, before it is killed
DIED = "the worker process died while computing this cell (a crash, or out of memory)"
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # the factorisations that a worker keeps are no leak
}


class WorkerGone(Exception):
    """A worker cannot go on, and has not begun the cell."""


class Worker(Protocol):
    def ready(self) -> None:
        """Wait until a cell can be taken, or raise `WorkerGone`."""

    def compute(self, parcel: bytes, timeout: float | None) -> Outcome: ...

    def close(self) -> None: ...


class ProcessWorker:
    """One process of its own, so that a crash or a kill touches no other cell."""

    def __init__(self) -> None:
        self._executor: Executor | None = None
        self._lock, self._closed = Lock(), False

    def ready(self) -> None:
        from loky import ProcessPoolExecutor

        with self._lock:
            if self._closed:
                raise WorkerGone("the run has ended")
            if self._executor is None:
                self._executor = ProcessPoolExecutor(
                    1, initializer=remote.become_worker, initargs=(os.getpid(),), env=ENVIRONMENT
                )
                self._started = self._executor.submit(os.getpid)
        try:
            self._started.result()  # starting does not count against a timeout
        except BrokenExecutor as error:
            raise WorkerGone(f"a worker process could not start: {error}") from None

    def compute(self, parcel: bytes, timeout: float | None) -> Outcome:
        assert self._executor is not None
        try:
            future = self._executor.submit(remote.work, __version__, parcel, timeout)
            return future.result(timeout and timeout + GRACE)
        except (TimeoutError, BrokenExecutor) as error:
            self._stop()
            return Outcome.failure(
                timed_out(timeout or 0) if isinstance(error, TimeoutError) else DIED
            )

    def _stop(self) -> None:
        with self._lock:
            executor, self._executor = self._executor, None
        if executor:
            executor.shutdown(kill_workers=True)  # type: ignore[call-arg]

    def close(self) -> None:
        self._closed = True
        self._stop()


class ExecutorWorker:
    """A slot in the caller's executor, which is theirs to shut down or kill."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._future: Future[Outcome] | None = None

    def ready(self) -> None:
        pass

    def compute(self, parcel: bytes, timeout: float | None) -> Outcome:
        self._future = self._executor.submit(remote.work, __version__, parcel, timeout)
        return self._future.result()

    def close(self) -> None:
        if self._future:
            self._future.cancel()
        remote.release()


def dispatch(
    agenda: Agenda,
    workers: Sequence[Worker],
    timeout: float | None,
    pinned: bool,
    idle: Callable[[], None],
) -> Iterator[tuple[Cell, Outcome]]:
    """Each cell as it ends. Unless workers are `pinned` to processes, all follow one order."""
    finished: SimpleQueue[tuple[Cell, Outcome] | str] = SimpleQueue()
    stopping, packing = Event(), Lock()

    def feed(worker: Worker) -> None:
        reason = ""
        try:
            while not stopping.is_set() and len(agenda):
                worker.ready()
                if cell := agenda.next_for(worker if pinned else None):
                    try:
                        with packing:
                            parcel = remote.parcel(cell)
                        finished.put((cell, worker.compute(parcel, timeout)))
                    except Exception as error:
                        finished.put((cell, Outcome.failure(describe(error))))
                else:
                    stopping.wait(0.1)  # another worker may yet drop out
        except Exception as error:
            reason = str(error)
            agenda.release(worker)
        finally:
            finished.put(reason)

    threads = [Thread(target=feed, args=(worker,), daemon=True) for worker in workers]
    waiting, running, reason = len(agenda), len(threads), ""
    try:
        for thread in threads:
            thread.start()
        while waiting and running:
            try:
                item = finished.get(timeout=0.5)  # an endless wait ignores Ctrl-C on Windows
            except Empty:
                idle()
                continue
            if isinstance(item, str):
                running, reason = running - 1, item or reason
            else:
                waiting -= 1
                yield item
        for cell in list(agenda.in_order()):
            yield cell, Outcome.failure(f"no worker was left to compute it: {reason}")
    finally:
        stopping.set()
        for worker in workers:
            worker.close()
