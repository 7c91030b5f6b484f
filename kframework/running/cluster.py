"""Workers of a Dask cluster, which come and go, and which other people may be using too."""

from __future__ import annotations

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import inf
from typing import Any
from uuid import uuid4

from .. import __version__
from ..common.errors import InputError, describe
from ..simulation.compute import timed_out
from ..simulation.outcome import Outcome
from ..study.cell import Cell
from . import remote
from .workers import DIED, GRACE, POLL, Worker, WorkerGone

PATIENCE = 20.0  # seconds to wait for a worker to join, restart or resume
ANSWERING = 60.0  # seconds for the scheduler to answer; somebody's large graph can keep it busy
QUEUING = 2.0  # seconds in a worker's queue before a cell looks elsewhere, and loses its cache
FAREWELL = 3.0  # seconds for workers to drop their caches at the end; Ctrl-C waits for it
IMPORTING = 300.0  # seconds for a worker to import us; shared file systems can be very slow

GONE = "the Dask scheduler has no more workers"
PAUSED = "the Dask workers are paused for lack of memory"
STUCK = "the Dask workers are stuck in cells that timed out, and could not safely be restarted"
SILENT = "the Dask scheduler has stopped answering"


@dataclass(frozen=True)
class Status:
    """What the scheduler last said of one worker."""

    state: str
    host: str
    threads: int
    memory: float  # its limit
    has_nanny: bool
    foreign_tasks: int  # of other runs and users, running or queued there


class Cluster:
    def __init__(self, client: Any, settings: remote.RunSettings) -> None:
        self.client, self.settings = client, settings
        self.prefix = f"kframework-{settings.run}"  # of our tasks' keys
        self.status: dict[str, Status] = {}  # like all that follows, by the worker's address
        self.recruited: dict[str, DaskWorker] = {}
        self.overdue: defaultdict[str, list[Any]] = defaultdict(list)  # futures that did not stop
        self.imported: set[str] = set()
        self.broken: dict[str, str] = {}  # why it cannot import us
        self._silent, self._last_in_use = False, time.monotonic()

    def wait_for_a_worker(self, address: str) -> None:
        deadline = time.monotonic() + PATIENCE
        try:
            while all(map(self.obstacle, self._refresh())):
                if time.monotonic() > deadline:
                    cause = (
                        f"no usable worker: {self._obstacles()}" if self.status else "no workers"
                    )
                    raise InputError(f"the Dask scheduler at {address} has {cause}")
                time.sleep(POLL / 5)
        except WorkerGone as silent:
            raise InputError(f"{silent}, at {address}") from None

    def recruit(self) -> list[DaskWorker]:
        """The workers that have joined, or recovered, since the last call."""
        self._refresh()
        if self.imported & self.recruited.copy().keys():
            self._last_in_use = time.monotonic()
        usable = [address for address in self.status if not self.obstacle(address)]
        hopeless = self.status and self.status.keys() <= self.broken.keys()
        if hopeless or (not usable and time.monotonic() - self._last_in_use > PATIENCE):
            raise WorkerGone(self._obstacles())
        new = {a: DaskWorker(self, a) for a in usable if a not in self.recruited}
        self.recruited.update(new)
        return list(new.values())

    def obstacle(self, address: str) -> str:
        """Why this worker would not start a cell however long it waited; else nothing."""
        if (status := self.status.get(address)) is None:
            return GONE
        if sum(not future.done() for future in self.overdue[address]) >= status.threads:
            return STUCK
        return self.broken.get(address) or {"running": "", "paused": PAUSED}.get(status.state, GONE)

    def _obstacles(self) -> str:
        return "; ".join(sorted(set(map(self.obstacle, self.status)))) or GONE

    def ask(self, question: Callable[[Any], Any]) -> Any:
        """Call the scheduler. The client's own methods would wait for ever on one that hangs."""
        if not self._silent:
            with suppress(Exception, asyncio.CancelledError):
                return self.client.sync(
                    lambda: question(self.client.scheduler), callback_timeout=ANSWERING
                )
        self._silent = True
        raise WorkerGone(SILENT)

    def _refresh(self) -> dict[str, Status]:
        workers = self.ask(lambda scheduler: scheduler.identity())["workers"]
        tasks = self.ask(lambda scheduler: scheduler.processing())
        self.status = {
            address: Status(
                info["status"],
                info["host"],
                info["nthreads"],
                info["memory_limit"] or inf,
                bool(info["nanny"]),
                self.count_foreign(tasks.get(address, ())),
            )
            for address, info in workers.items()
        }
        return self.status

    def count_foreign(self, keys: Iterable[object]) -> int:
        return sum(not str(key).startswith(self.prefix) for key in keys)

    def release(self, addresses: Iterable[str], seconds: float) -> None:
        """Have workers drop what they cache. This reaches paused and busy workers too."""
        self.client.run(remote.release, workers=list(addresses), callback_timeout=seconds)

    def close(self) -> None:
        with suppress(Exception):
            self.release(self.imported & self.status.keys(), FAREWELL)
        with suppress(Exception):
            self.client.close(FAREWELL)


class DaskWorker(Worker):
    """Pins each cell to one worker. Dask would retry a cell that kills it on all the others."""

    def __init__(self, cluster: Cluster, address: str) -> None:
        self._cluster, self._address = cluster, address
        self._limit = cluster.status[address].memory
        self._future: Any = None

    def ready(self) -> None:
        cluster = self._cluster
        if (obstacle := cluster.obstacle(self._address)) not in ("", PAUSED):  # a pause may pass
            raise WorkerGone(obstacle)
        if self._address not in cluster.imported:
            try:
                cluster.release([self._address], IMPORTING)
            except Exception as error:
                if not isinstance(error, OSError):  # else it has only gone, or is slow
                    cluster.broken[self._address] = f"on the Dask workers, {describe(error)}"
                raise
            cluster.imported.add(self._address)

    def most_bytes(self) -> float:
        """The largest worker takes any cell, if only to say that it is too large."""
        workers = self._cluster.recruited.copy().values()
        return self._limit if any(other._limit > self._limit for other in workers) else inf

    def compute(self, cell: Cell, parcel: bytes) -> Outcome:
        if cell.bytes > self._limit:  # trying would kill the worker, with all that it holds
            if cell.bytes > self.most_bytes():
                raise WorkerGone("a larger worker has joined")
            return Outcome.failure(
                f"out of memory: it needs about {cell.bytes / 2**20:,.0f} MiB, and the "
                f"largest usable Dask worker's limit is {self._limit / 2**20:,.0f} MiB"
            )
        self._future = future = self._submit(parcel)
        try:
            return self._await(future)
        except CancelledError:  # the cluster was restarted, or the scheduler is lost
            raise WorkerGone(GONE) from None
        finally:
            self._future = None
            if future not in self._cluster.overdue[self._address]:
                future.release()

    def close(self) -> None:
        if future := self._future:
            future.release()
        elif self._cluster.obstacle(self._address) == PAUSED:  # our cache may be part of the cause
            with suppress(Exception):
                self._cluster.release([self._address], FAREWELL)
        self._cluster.recruited.pop(self._address, None)

    def _submit(self, parcel: bytes) -> Any:
        cluster, statuses = self._cluster, self._cluster.status
        if self._address not in statuses:
            raise WorkerGone(GONE)
        neighbours = sum(s.host == statuses[self._address].host for s in statuses.values())
        try:
            return cluster.client.submit(
                remote.work,
                __version__,
                parcel,
                cluster.settings._replace(neighbours=neighbours),
                key=f"{cluster.prefix}-{uuid4().hex}",
                workers=[self._address],
            )
        except Exception:
            raise WorkerGone(SILENT) from None

    def _await(self, future: Any) -> Outcome:
        """The timeout counts from when the worker starts the cell, not from when it is queued."""
        cluster, timeout = self._cluster, self._cluster.settings.timeout
        queued, started, wait = time.monotonic(), None, POLL
        while True:
            with suppress(TimeoutError):
                return future.result(wait)
            wait = 2 * wait if future.done() else POLL  # a large result takes time to fetch
            alive, now = self._address in cluster.status, time.monotonic()
            if not cluster.ask(lambda s: s.get_metadata(keys=[future.key], default=False)):
                if not alive or (now - queued > QUEUING and self._better_elsewhere()):
                    raise WorkerGone("it did not start the cell")
                continue
            if not alive:
                return Outcome.failure(DIED)
            started = started or now
            if timeout and now - started > timeout + GRACE and not future.done():
                if not self._restart(future):
                    cluster.overdue[self._address].append(future)
                return Outcome.failure(timed_out(timeout))

    def _better_elsewhere(self) -> bool:
        """Behind others' tasks a cell keeps its place in the queue, unless a worker is free."""
        workers = self._cluster.recruited.copy().values()
        return bool(self._cluster.obstacle(self._address)) or any(
            other._limit >= self._limit and other._is_free() for other in workers
        )

    def _is_free(self) -> bool:
        status = self._cluster.status.get(self._address)
        if status is None or self._cluster.obstacle(self._address):
            return False
        return self._future is None and status.foreign_tasks < status.threads

    def _restart(self, future: Any) -> bool:
        """Kill a cell that does not stop, unless that would cost somebody else's work."""
        cluster, address = self._cluster, self._address
        status = cluster.status.get(address)
        if status is None or not status.has_nanny:
            return False
        tasks = cluster.ask(lambda scheduler: scheduler.processing()).get(address, ())
        results = cluster.ask(lambda scheduler: scheduler.has_what()).get(address, ())
        # On a single thread, which our cell holds, other tasks are only queued and lose nothing.
        if cluster.count_foreign(results) or (status.threads > 1 and cluster.count_foreign(tasks)):
            return False
        future.release()
        with suppress(Exception):
            cluster.client.restart_workers([address], timeout=PATIENCE)
        return True


@contextmanager
def connect(address: str, settings: remote.RunSettings) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=5, set_as_default=False)
    except Exception as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    cluster = Cluster(client, settings)
    try:
        cluster.wait_for_a_worker(address)
        yield cluster
    finally:
        cluster.close()
