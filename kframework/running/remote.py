"""What crosses to a worker, and what runs there."""

import os
import pickle
import signal
import threading
import time

from threadpoolctl import threadpool_limits

from .. import __version__
from ..errors import InputError, describe
from ..study import digests
from ..study.cell import Cell
from .compute import compute
from .outcome import Outcome
from .workspace import Workspace

_idle: list[Workspace] = []  # one for each thread that computes in this process


def parcel(cell: Cell) -> bytes:
    """The cell, with its meshes' data and the code of any plugin that is not installed."""
    choices = cell.layout.mesh, cell.layout.space, cell.integrator, cell.coefficient
    owners = [
        getattr(c.plugin, "function", c.plugin) for c in choices if c.origin == "Python object"
    ]
    fields = cell.problem.initial, cell.problem.forcing
    owners += [field.value for field in fields if field and field.op == "function"]
    try:
        return digests.pack(cell, cell, *owners)
    except Exception as error:
        raise InputError(f"it cannot be sent to a worker ({describe(error)}); use jobs=1") from None


def work(version: str, data: bytes, timeout: float | None) -> Outcome:
    if version != __version__:
        return Outcome.failure(f"the worker has kframework {__version__}, and the client {version}")
    try:
        workspace = _idle.pop()
    except IndexError:
        workspace = Workspace()
    with threadpool_limits(1):
        outcome = compute(pickle.loads(data), workspace, timeout)
    _idle.append(workspace)
    return outcome


def release() -> None:
    _idle.clear()


def become_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
