"""The sparse engine: nodal vectors, always valid.

The c of M + cK drifts with a(s) from step to step. A solver that was set up for a nearby c₀ is kept
and iterated with, from a guess in the span of the latest solutions.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from ..common.arrays import Array
from ..common.errors import NOT_FINITE, CellFailure
from ..linalg.pencil import Pencil
from ..linalg.recycling import RecentSolutions
from ..linalg.solvers import Solver
from ..stepping.energy_watch import EnergyWatch
from ..stepping.system import BaseSystem
from ..stepping.time_loop import march
from .ivp import InitialValueProblem
from .trajectory import Observer, Trajectory, joined

WORTH_A_FACTORISATION = 30  # wasted iterations
SOLVERS_KEPT = 2  # for schemes that alternate between two values of c


class SparseSystem(BaseSystem):
    def __init__(
        self,
        pencil: Pencil,
        a: Callable[[float], float],
        load: Callable[[float], Array],
        initial: Array,
    ) -> None:
        self._pencil, self._recent = pencil, RecentSolutions(pencil)
        self._solvers: deque[Solver] = deque(maxlen=SOLVERS_KEPT)
        super().__init__(a, load, initial)

    def mass(self, u: Array) -> Array:
        return self._pencil.mass @ u

    def stiffness(self, u: Array) -> Array:
        return self._pencil.stiffness @ u

    def _solve(self, c: float, rhs: Array) -> Array:
        if not np.isfinite(rhs).all():
            raise CellFailure(NOT_FINITE)
        solver = self._solver_for(c)
        if solver.is_direct_for(c):
            return solver.solve(c, rhs)
        u = solver.solve(c, rhs, self._recent.guess(c, rhs))
        self._recent.add(u)
        return u

    def _solver_for(self, c: float) -> Solver:
        """The nearest one kept, unless it is out of reach or has cost enough extra iterations."""
        if self._solvers:
            nearest = min(self._solvers, key=lambda solver: solver.ratio(c))
            in_reach = nearest.ratio(c) <= nearest.reach
            worn_out = nearest.wasted > WORTH_A_FACTORISATION and nearest.c != c
            self._solvers.remove(nearest)
            if not (in_reach and worn_out):
                self._solvers.append(nearest)  # as the latest used
            if in_reach and not worn_out:
                return nearest
        self._solvers.append(self._pencil.solver(c))
        return self._solvers[-1]


def run_sparse(ivp: InitialValueProblem) -> Trajectory:
    load, watch, observe = ivp.load.vectors(), EnergyWatch(), Observer(ivp)
    system = SparseSystem(
        ivp.pencil,
        ivp.a,
        load,
        ivp.initial,
    )
    steps = march(system, ivp.scheme, system.initial, ivp.schedule, watch.add)
    recorded = (checkpoint.history[-1].copy() for checkpoint in steps if checkpoint.recorded)
    rows, states = [], deque[Array](maxlen=None if ivp.keep_states else 1)
    for t, u in zip(ivp.schedule.times, recorded, strict=True):
        rows.append(observe(np.array([t]), u[None]))
        states.append(u)
    return Trajectory("sparse", joined(rows), np.array(states), None, system.solves, watch)
