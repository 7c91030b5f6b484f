"""The sparse engine: full vectors, always valid."""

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
from .trajectory import Observer, Trajectory

WORTH_A_FACTORISATION = 30  # wasted iterations


class SparseSystem(BaseSystem):
    """Keeps a few factorisations while c drifts, and corrects by iteration."""

    def __init__(
        self,
        pencil: Pencil,
        a: Callable[[float], float],
        load: Callable[[float], Array],
        initial: Array,
    ) -> None:
        self._pencil, self._memory = pencil, RecentSolutions(pencil)
        self._solvers: deque[Solver] = deque(maxlen=2)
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
        u = solver.solve(c, rhs, self._memory.guess(c, rhs))
        self._memory.add(u)
        return u

    def _solver_for(self, c: float) -> Solver:
        if self._solvers:
            best = min(self._solvers, key=lambda solver: solver.ratio(c))
            self._solvers.remove(best)
            worn = best.wasted > WORTH_A_FACTORISATION and best.c != c
            if best.ratio(c) > best.reach:
                self._solvers.append(best)
            elif not worn:
                self._solvers.append(best)
                return best
        self._solvers.append(self._pencil.solver(c))
        return self._solvers[-1]


def run_sparse(ivp: InitialValueProblem) -> Trajectory:
    load, watch, observe = ivp.load.vectors(), EnergyWatch(), Observer(ivp)
    system = SparseSystem(
        ivp.discrete.pencil,
        ivp.a,
        load,
        ivp.discrete.initial(ivp.projection),
    )
    steps = march(system, ivp.scheme, system.initial, ivp.schedule, watch.add)
    recorded = (checkpoint.history[-1].copy() for checkpoint in steps if checkpoint.recorded)
    rows, states = [], deque[Array](maxlen=None if ivp.keep_states else 1)
    for t, u in zip(ivp.schedule.times, recorded, strict=True):
        rows.append(observe(np.array([t]), u[None]))
        states.append(u)
    columns = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    return Trajectory("sparse", columns, np.array(states), None, system.solves, watch)
