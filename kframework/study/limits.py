"""Limits on a study, set far above real use. They turn a hang or a crash into a message."""

import os
from math import ceil, comb, factorial

from . import cgroups

CELLS = 20_000
STEPS = 100_000_000
SAMPLES = 100_000
RECORDS = 20_000_000  # rows of history in one study
QUADRATURE_DEGREE = 30


def unknowns(simplices: float, dimension: int, degree: int) -> float:
    """About how many a mesh of this many cells has."""
    return simplices * degree**dimension / factorial(dimension)


def bytes_needed(simplices: float, dimension: int, degree: int) -> float:
    """Assembly, a factorisation and a basis; a little above the measured peaks."""
    entries = simplices * comb(degree + dimension, dimension) ** 2
    return 80 * entries + 1800 * unknowns(simplices, dimension, degree)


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
