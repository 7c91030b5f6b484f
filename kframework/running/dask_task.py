"""The Dask task that a cell runs in, as seen from the worker."""

from __future__ import annotations

import sys
from math import inf
from typing import Any

# Of the memory at which a worker pauses. A paused worker starts no task, so what we cache would
# never be dropped again.
HEADROOM = 0.1


class DaskTask:
    def __init__(self, worker: Any) -> None:
        self._worker, self._key = worker, worker.get_current_task()

    @classmethod
    def current(cls) -> DaskTask | None:
        """None unless this thread is one of a Dask worker's."""
        if "distributed" not in sys.modules:
            return None
        from distributed import get_worker

        try:
            return cls(get_worker())
        except ValueError:
            return None

    def report_start(self) -> None:
        """Leave a mark with the scheduler, before a stuck cell could keep it from being sent."""
        from distributed.utils import sync

        sync(self._worker.loop, self._worker.scheduler.set_metadata, keys=[self._key], value=True)

    def cancelled(self) -> bool:
        """Whether the client has withdrawn the task or gone. Dask lets it run on regardless."""
        task = self._worker.state.tasks.get(self._key)
        closing = self._worker.status.name in ("closing", "closed")
        return closing or task is None or task.state == "cancelled"

    def free_bytes(self) -> float:
        """How much more the worker can take and still be clear of pausing."""
        memory = self._worker.memory_manager
        if not memory.memory_limit:
            return inf
        pauses_at = memory.memory_limit * (memory.memory_pause_fraction or 1)
        return (1 - HEADROOM) * pauses_at - self._worker.monitor.get_process_memory()
