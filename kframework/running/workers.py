"""Workers that compute one cell at a time, and the threads that feed them."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from math import inf
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread

from .. import __version__
from ..common.errors import describe
from ..simulation.outcome import Outcome
from ..study.cell import Cell
from . import remote
from .cell_queue import CellQueue

GRACE = 1.0  # seconds for a cell to stop by itself at its timeout, before it is killed
POLL = 0.5  # seconds between looks at the workers; an endless wait ignores Ctrl-C on Windows
DIED = "the worker process died while computing this cell (a crash, or out of memory)"


class WorkerGone(Exception):
    """A worker cannot go on, and its cell is left for another."""


class Worker(ABC):
    @abstractmethod
    def ready(self) -> None:
        """Wait until a cell can be taken, or raise `WorkerGone`."""

    def most_bytes(self) -> float:
        """Cells that need more are left to other workers."""
        return inf

    def part_done(self) -> float:
        """Of its current cell, as far as is known."""
        return 0.0

    @abstractmethod
    def compute(self, cell: Cell, parcel: bytes) -> Outcome: ...

    @abstractmethod
    def close(self) -> None: ...


class ExecutorWorker(Worker):
    """A slot in the caller's executor, which is theirs to shut down or kill."""

    def __init__(self, executor: Executor, settings: remote.RunSettings) -> None:
        if not isinstance(executor, ThreadPoolExecutor):  # whose threads share one cache
            settings = settings._replace(neighbours=getattr(executor, "_max_workers", 1))
        self._executor, self._settings = executor, settings
        self._future: Future[Outcome] | None = None

    def ready(self) -> None:
        pass

    def compute(self, cell: Cell, parcel: bytes) -> Outcome:
        self._future = self._executor.submit(remote.work, __version__, parcel, self._settings)
        return self._future.result()

    def close(self) -> None:
        if self._future:
            self._future.cancel()
        remote.end(self._settings.run)


def only(workers: Sequence[Worker]) -> Callable[[], Sequence[Worker]]:
    """A `recruit` for `dispatch` that gives these workers, and none after them."""
    batches = [workers]

    def recruit() -> Sequence[Worker]:
        if not batches:
            raise WorkerGone
        return batches.pop()

    return recruit


def dispatch(
    queue: CellQueue,
    recruit: Callable[[], Sequence[Worker]],
    pinned: bool,
    progress: Callable[[float], None],
    meanwhile: Iterator[object],
) -> Iterator[tuple[Cell, Outcome]]:
    """Each cell as it ends. Unless workers are `pinned` to processes, all follow one order.

    `recruit` is asked for new workers all along, and raises `WorkerGone` once none will come.
    `meanwhile` is advanced whenever no finished cell is waiting.
    """
    feeders = _Feeders(queue, pinned)
    waiting, next_look, reason = len(queue), 0.0, ""
    try:
        while waiting:
            if time.monotonic() >= next_look:
                try:
                    feeders.add(recruit())
                except WorkerGone as none_left:
                    if not feeders.running:
                        reason = str(none_left) or feeders.last_reason
                        break
                progress(sum(worker.part_done() for worker in feeders.running))
                next_look = time.monotonic() + POLL
            if not feeders.has_news and next(meanwhile, None):
                continue
            if finished := feeders.next_finished():
                waiting -= 1
                yield finished
        for cell in list(queue.in_order()):
            yield cell, Outcome.failure(f"no worker was left to compute it: {reason}")
    finally:
        feeders.stop()


class _Feeders:
    """A thread for each worker, which hands it cells from the queue until it drops out."""

    def __init__(self, queue: CellQueue, pinned: bool) -> None:
        self._queue, self._pinned = queue, pinned
        self._news: SimpleQueue[tuple[Cell, Outcome] | tuple[Worker, str]] = SimpleQueue()
        self._stopping, self._packing = Event(), Lock()
        self.running: set[Worker] = set()
        self.last_reason = ""  # for dropping out

    def add(self, workers: Sequence[Worker]) -> None:
        self.running.update(workers)
        for worker in workers:
            Thread(target=self._feed, args=(worker,), daemon=True).start()

    @property
    def has_news(self) -> bool:
        return not self._news.empty()

    def next_finished(self) -> tuple[Cell, Outcome] | None:
        """None if no cell ends soon."""
        with suppress(Empty):
            match self._news.get(timeout=POLL):
                case Cell() as cell, Outcome() as outcome:
                    return cell, outcome
                case Worker() as worker, str() as reason:
                    self.running.remove(worker)
                    self.last_reason = reason
        return None

    def stop(self) -> None:
        self._stopping.set()
        for worker in self.running:
            worker.close()

    def _feed(self, worker: Worker) -> None:
        try:
            while not self._stopping.is_set():
                if cell := self._next_for(worker):
                    self._news.put((cell, self._compute(worker, cell)))
                else:
                    self._stopping.wait(0.1)  # another worker may yet drop out
        except BaseException as error:
            self._queue.release(worker)
            try:
                worker.close()
            finally:
                self._news.put((worker, str(error)))

    def _next_for(self, worker: Worker) -> Cell | None:
        if not len(self._queue):
            return None
        worker.ready()
        return self._queue.next_for(worker if self._pinned else None, worker.most_bytes())

    def _compute(self, worker: Worker, cell: Cell) -> Outcome:
        try:
            with self._packing:
                parcel = remote.parcel(cell)
            return worker.compute(cell, parcel)
        except WorkerGone:
            self._queue.put_back(cell)
            raise
        except BaseException as error:  # whatever it is, the cell must get a row
            return Outcome.failure(describe(error))
