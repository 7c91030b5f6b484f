"""The processor time of a cell's own steps, so that schemes can be compared by it."""

from __future__ import annotations

import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ..common.errors import CellFailure
from ..engines.choice import integrate
from ..engines.ivp import InitialValueProblem
from ..engines.modal.engine import ModalEngine
from ..engines.sparse import sparse_system
from ..stepping.blow_up import BlowUp
from ..stepping.time_loop import march

MOST_RUNS, ENOUGH = 5, 1.0  # runs are repeated until they have taken this many seconds
# Windows counts processor time in ticks of 16 ms.
clock = time.perf_counter if sys.platform == "win32" else time.process_time


def seconds_alone(pose: Callable[[], InitialValueProblem]) -> float:
    """The best of a few runs. Each call of `pose` must give a problem that shares nothing.

    None is compiled: only long runs would be, which would favour schemes that need many steps.
    """
    # A run off the clock imports what the scheme needs, and finds the quadrature rule of s.
    first = replace(pose(), is_watched=False, histories=False, keep_records=False, later=())
    integrate(first, "sparse", ModalEngine())
    runs, deadline = list[float](), time.perf_counter() + ENOUGH
    while not runs or (len(runs) < MOST_RUNS and time.perf_counter() < deadline):
        ivp = replace(pose(), is_watched=False, true_s=first.true_s)
        vars(ivp)["s"] = first.s
        _set_up(ivp)
        runs.append(_steps(ivp))
    return min(runs)


def _set_up(ivp: InitialValueProblem) -> None:
    """Make what every scheme needs: M, K, U⁰, and the quadratures of f and g."""
    system = sparse_system(ivp)
    with suppress(CellFailure):  # no scheme need take these at t = 0
        system.load(0.0)
    with suppress(CellFailure):
        system.reaction(system.initial, 0.0)
    ivp.discrete.pencil = ivp.discrete.unknowns.pencil()  # without the solvers that those needed


def _steps(ivp: InitialValueProblem) -> float:
    system, started = sparse_system(ivp), clock()
    with suppress(BlowUp):
        deque(march(system, ivp.scheme, ivp.schedule), maxlen=0)
    return clock() - started
