"""Workers of a Dask cluster."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Lock
from typing import Any

from .. import __version__
from ..errors import InputError
from . import remote
from .compute import timed_out
from .outcome import Outcome
from .workers import DIED, GRACE, WorkerGone

PATIENCE = 20  # seconds to wait for a worker to join or restart


class DaskWorker:
    """Pins each cell to one worker. Dask would retry a cell that kills it on all the others."""

    def __init__(self, client: Any, claimed: set[str], lock: Lock) -> None:
        self._client, self._claimed, self._lock = client, claimed, lock
        self._address: str | None = None

    def ready(self) -> None:
        deadline = time.monotonic() + PATIENCE
        while self._address not in (alive := set(self._client.nthreads())):
            if time.monotonic() > deadline:
                raise WorkerGone("the Dask scheduler has no more workers")
            with self._lock:
                self._address = min(alive - self._claimed, default=None)
                self._claimed.update([self._address] if self._address else [])
            if self._address:  # its imports do not count against a timeout
                self._client.run(remote.release, workers=[self._address])
            else:
                time.sleep(0.2)

    def compute(self, parcel: bytes, timeout: float | None) -> Outcome:
        future = self._client.submit(
            remote.work, __version__, parcel, timeout, workers=[self._address], pure=False
        )
        started = time.monotonic()
        while True:
            with suppress(TimeoutError):
                return future.result(0.5)
            if self._address not in self._client.nthreads():
                future.cancel()
                return Outcome.failure(DIED)
            if timeout and time.monotonic() - started > timeout + GRACE:
                future.cancel()
                stuck, self._address = self._address, None
                with suppress(Exception):  # only a worker with a nanny can be restarted
                    self._client.restart_workers([stuck], timeout=PATIENCE)
                return Outcome.failure(timed_out(timeout))

    def close(self) -> None:
        if self._address:
            with suppress(Exception):
                self._client.run(remote.release, workers=[self._address])


@contextmanager
def dask_workers(address: str) -> Iterator[list[DaskWorker]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=5, set_as_default=False)
    except Exception as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        claimed: set[str] = set()
        lock = Lock()
        yield [DaskWorker(client, claimed, lock) for _ in client.nthreads()]
