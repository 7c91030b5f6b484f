"""The memory and the cores that this process may use."""

from __future__ import annotations

import os
from math import ceil

from . import cgroups


def bytes_available() -> float:
    """Free memory, or what a container, a batch job or `ulimit -v` leaves of it."""
    import psutil

    room = [float(psutil.virtual_memory().available), cgroups.bytes_left()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            room.append(cap - process.memory_info().vms)
    return max(0.0, min(room))


def cores() -> int:
    """Those that this process may run on, or fewer if its quota of processor time is less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ceil(min(allowed or 1, cgroups.cores()))
