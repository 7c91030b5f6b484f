"""Limits on a study, set far above real use. They turn a hang or a crash into a message."""

from contextlib import suppress
from math import comb, factorial
from pathlib import Path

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
    """Free memory, or what a container or `ulimit -v` leaves of it."""
    import psutil

    room = [float(psutil.virtual_memory().available)]
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            room.append(float(Path(file).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            room.append(cap - process.memory_info().vms)
    return min(room)
