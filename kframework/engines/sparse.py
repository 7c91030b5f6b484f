"""The sparse engine: full vectors, always valid."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from ..analysis.watch import EnergyWatch
from ..arrays import Array
from ..discrete.pencil import Pencil
from ..discrete.solvers import Solver
from ..errors import NOT_FINITE, CellFailure
from ..timeloop import march
from .record import Job, Observer, Trajectory
from .system import BaseSystem

WORTH_A_FACTORISATION = 30  # wasted iterations


class Memory:
    """The span of the latest solutions. The Galerkin solution in it is an excellent guess."""

    def __init__(self, pencil: Pencil, capacity: int = 10) -> None:
        self._pencil, self._size = pencil, 0
        self._basis = np.empty((capacity, pencil.size))  # orthonormal rows
        self._grams = np.zeros((2, capacity, capacity))  # of M and K
        self._latest: deque[Array] = deque(maxlen=capacity // 2)

    def guess(self, c: float, rhs: Array) -> Array:
        basis, (m, k) = self._basis[: self._size], self._grams[:, : self._size, : self._size]
        return np.linalg.solve(m + c * k, basis @ rhs) @ basis

    def add(self, u: Array) -> None:
        if not (scale := np.abs(u).max()):
            return
        if self._size == len(self._basis):
            self._shrink()
        n, rest = self._size, u / scale
        coordinates = np.zeros(len(self._basis))
        for _ in range(2):
            coordinates[:n] += (part := self._basis[:n] @ rest)
            rest = rest - part @ self._basis[:n]
        if (length := np.linalg.norm(rest)) > 1e-13 * np.linalg.norm(coordinates):
            self._basis[n], coordinates[n], self._size = rest / length, length, n + 1
            for gram, matrix in zip(
                self._grams, (self._pencil.mass, self._pencil.stiffness), strict=True
            ):
                gram[n, : n + 1] = gram[: n + 1, n] = self._basis[: n + 1] @ (
                    matrix @ self._basis[n]
                )
        self._latest.append(coordinates)

    def _shrink(self) -> None:
        q, r = np.linalg.qr(np.array(self._latest).T)
        self._size = n = q.shape[1]
        self._basis[:n] = q.T @ self._basis
        self._grams[:, :n, :n] = q.T @ self._grams @ q
        self._latest.extend([np.pad(column, (0, len(self._basis) - n)) for column in r.T])


class SparseSystem(BaseSystem):
    """Keeps a few factorisations while c drifts, and corrects by iteration."""

    def __init__(
        self,
        pencil: Pencil,
        a: Callable[[float], float],
        load: Callable[[float], Array],
        initial: Array,
    ) -> None:
        self._pencil, self._memory = pencil, Memory(pencil)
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


def run_sparse(job: Job) -> Trajectory:
    load, watch, observe = job.load.vectors(), EnergyWatch(), Observer(job)
    system = SparseSystem(job.model.pencil, job.a, load, job.model.initial(job.projection))
    steps = march(system, job.scheme, system.initial, job.schedule, watch.add)
    recorded = (pause.history[-1].copy() for pause in steps if pause.recorded)
    rows, states = [], deque[Array](maxlen=None if job.keep_states else 1)
    for t, u in zip(job.schedule.times, recorded, strict=True):
        rows.append(observe(np.array([t]), u[None]))
        states.append(u)
    columns = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    return Trajectory("sparse", columns, np.array(states), None, system.solves, watch)
