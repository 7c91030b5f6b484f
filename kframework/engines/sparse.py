"""The sparse engine: nodal vectors, always valid.

The c of M + cK drifts with a(s) from step to step. Most solutions lie in the span of those before
them. For the others, a solver that was set up for a nearby c₀ is kept and iterated with.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..common import machine
from ..common.arrays import Array, Sparse
from ..common.cache import CACHE
from ..common.errors import NOT_FINITE, CellFailure
from ..linalg.matrix_function import MatrixFunctions
from ..linalg.pencil import Pencil
from ..linalg.recycling import MASS, STIFFNESS, RecentSolutions
from ..linalg.solvers import Solver
from ..linalg.tails import with_tails
from ..measuring.states import ENTRIES, States
from ..stepping.blow_up import BlowUp
from ..stepping.energy_watch import EnergyWatch
from ..stepping.equation import Equation
from ..stepping.system import BaseSystem
from ..stepping.time_loop import CHECKPOINT_STEPS, march
from .coordinates import Coordinates, equation_in
from .ivp import InitialValueProblem, bytes_of_past
from .observer import Observer
from .on_mesh import MeshNodes
from .trajectory import Trajectory

WORTH_A_FACTORISATION = 30  # wasted iterations
SMALL = 3000  # unknowns, below which a direct solve is quicker than trying to avoid it
REAL_KEPT = 4  # solvers: an adaptive step needs its c, half of it, zero, and one for its checks
COMPLEX_KEPT = 4  # the same for four stages

Method = Callable[[deque[Solver], complex, Array], Array]  # (M + cK)⁻¹ rhs, given the solvers kept


class SparseSystem(BaseSystem):
    def __init__(
        self,
        pencil: Pencil,
        equation: Equation,
        initial: Array,
        recent: RecentSolutions | None = None,
    ) -> None:
        self._pencil, self._recent = pencil, recent or RecentSolutions(pencil)
        self._products = self._recent.products
        self._real, self._complex = (
            deque[Solver](maxlen=REAL_KEPT),
            deque[Solver](maxlen=COMPLEX_KEPT),
        )
        self._functions = MatrixFunctions(pencil)
        super().__init__(equation, initial)

    def mass(self, u: Array) -> Array:
        return self._products(u, MASS).copy()

    def stiffness(self, u: Array) -> Array:
        return self._products(self._varying(u), STIFFNESS).copy()

    def energy(self, u: Array) -> float:
        u = self._varying(u)
        return float(u.dot(self._products(u, STIFFNESS)))

    def _varying(self, u: Array) -> Array:
        return constants.varying(u) if (constants := self._pencil.constants) else u

    def matrices(self) -> tuple[Sparse, Sparse]:
        return self._pencil.mass, self._pencil.stiffness

    def precondition(self, c: complex, rhs: Array, reach: float) -> Array:
        return self._invert(
            lambda kept, c, r: self._solver_for(c, kept, reach).precondition(r), c, rhs
        )

    def solve_pencil(self, c: complex, rhs: Array) -> Array:
        if not np.isfinite(rhs).all():
            raise CellFailure(NOT_FINITE)
        u = self._invert(self._solve_with, c, rhs)
        if self._reaction:
            u = with_tails(
                u,
                lambda u: rhs - self._products(u, MASS) - c * self._products(u, STIFFNESS),
                partial(self._invert, self._solve_afresh, c),
                self._reaction.growth,
            )
        return u + 0j if isinstance(c, complex) else u

    def _invert(self, method: Method, c: complex, rhs: Array) -> Array:
        """By a method that needs Im c ≥ 0, a vector of c's type, and a solution of mean zero."""
        if c.imag < 0:  # conjugates share a solver
            return self._invert(method, c.conjugate(), rhs.conj()).conj()
        if c.imag:
            kept, c, rhs = self._complex, complex(c), rhs + 0j
        elif np.iscomplexobj(rhs):
            real, imaginary = (
                self._invert(method, c, part.copy()) for part in (rhs.real, rhs.imag)
            )
            return real + 1j * imaginary
        else:
            kept, c = self._real, c.real
        if not self._pencil.constants:
            return method(kept, c, rhs)
        return self._pencil.solve_around_constants(c, rhs, partial(method, kept, c))

    def _solve_with(self, kept: deque[Solver], c: complex, rhs: Array) -> Array:
        if self._pencil.size < SMALL and any(solver.is_direct_for(c) for solver in kept):
            return self._solve_afresh(kept, c, rhs)
        return self._recent.solve(c, rhs, lambda: self._solver_for(c, kept))

    def _solve_afresh(self, kept: deque[Solver], c: complex, rhs: Array) -> Array:
        """For a solution that is unlike the others."""
        return self._solver_for(c, kept).solve(c, rhs)

    def _solver_for(self, c: complex, kept: deque[Solver], reach: float = 1) -> Solver:
        """The nearest one kept, unless it is out of reach or has cost enough extra iterations."""
        if kept:
            nearest = min(kept, key=lambda solver: solver.ratio(c))
            in_reach = nearest.ratio(c) <= max(reach, nearest.reach)
            worn_out = nearest.wasted > WORTH_A_FACTORISATION and nearest.c != c
            kept.remove(nearest)
            if not (in_reach and worn_out):
                kept.append(nearest)  # as the latest used
            if in_reach and not worn_out:
                return nearest
        kept.append(self._pencil.solver(c))
        return kept[-1]

    def _apply(self, function: Callable[[Array], Array], u: Array) -> Array:
        if not np.isfinite(u).all():
            raise CellFailure(NOT_FINITE)
        if np.iscomplexobj(u):
            return self._apply(function, u.real) + 1j * self._apply(function, u.imag)
        return self._functions.apply(function, u)


def sparse_system(ivp: InitialValueProblem) -> SparseSystem:
    equation = equation_in(Coordinates(ivp.discrete.load_vectors, ivp.exact), ivp)
    equation = replace(equation, nodes=MeshNodes(ivp, sparse_system))
    if not ivp.is_long or ivp.pencil.has_sines:
        return SparseSystem(ivp.pencil, equation, ivp.initial)
    from .compiled import CompiledSystem

    return CompiledSystem(ivp, equation)


def run_sparse(ivp: InitialValueProblem) -> Trajectory:
    needed = bytes_of_past(ivp.scheme, ivp.discrete.problem, ivp.schedule.steps, ivp.pencil.size)
    if needed and needed > (room := machine.bytes_available() + CACHE.held()):
        raise CellFailure(
            f"on the sparse engine its past needs about {needed / 2**30:,.1f} GiB of memory; "
            f"{room / 2**30:.1f} GiB are available"
        )
    watch, observe, blow_up_time = EnergyWatch(), Observer(ivp), None
    system = sparse_system(ivp)
    at_once = min(max(1, ENTRIES // ivp.pencil.size), CHECKPOINT_STEPS)
    try:
        for steps, states, *_ in march(
            system, ivp.scheme, ivp.schedule, watch.add, observe.wanted, at_once
        ):
            if steps:
                observe(States.passed(observe.frame, steps, states))
    except BlowUp as blow_up:
        blow_up_time = blow_up.t
    return replace(observe.trajectory("sparse", system, watch), blow_up_time=blow_up_time)
