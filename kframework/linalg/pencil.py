"""The matrices M + cK: solvers for them, and the ends of their spectrum."""

from __future__ import annotations

import warnings
from functools import cached_property
from math import inf
from typing import Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigsh, lobpcg

from ..common.arrays import Array, Sparse, noise
from ..geometry.grid import Grid
from .constants import Constants
from .solvers import ConjugateGradients, Factorization, Solver, conjugate_gradients, operator

DENSE = 60  # up to this size eigenvalues come from dense matrices
LARGEST_FACTORED_3D = 4000  # unknowns; beyond, fill-in makes multigrid the faster
ABOVE_LOWEST = 5  # 1/σ over λ₁: smooth data lie in the first few modes
ALL_STIFFNESS = 1e6  # times σ: M + cK then preconditions K to five digits
SINGULAR = 0.01  # M is nearly so if, scaled to a unit diagonal, it has an eigenvalue below this


class Matrices(Protocol):
    """M and K, which are assembled only when asked for."""

    size: int
    dimension: int
    grid: Grid

    @property
    def mass(self) -> Sparse: ...

    @property
    def stiffness(self) -> Sparse: ...

    @property
    def constants(self) -> Constants | None: ...


class Pencil:
    def __init__(self, space: Matrices) -> None:
        self._space, self.size = space, space.size
        iterative = space.dimension == 3 and space.size > LARGEST_FACTORED_3D
        self._kind = ConjugateGradients if iterative else Factorization
        # The bounding box's first eigenvalue is a little below the domain's.
        self.shift = 1 / float(
            ABOVE_LOWEST * np.sum((np.pi / np.ptp(space.grid.points, axis=0)) ** 2)
        )

    @cached_property
    def mass(self) -> Sparse:
        return self._space.mass

    @cached_property
    def stiffness(self) -> Sparse:
        return self._space.stiffness

    @cached_property
    def constants(self) -> Constants | None:
        return self._space.constants

    def solver(self, c: complex) -> Solver:
        return self._kind(self.mass, self.stiffness, c)

    @cached_property
    def shifted_solver(self) -> Solver:
        """The solver for M + σK with σ = `shift`, which everything on this mesh shares."""
        return self.solver(self.shift)

    def solve_like(self, matrix: Sparse, rhs: Array, stiff: bool) -> Array:
        """Solve with a matrix that resembles K (if `stiff`) or a mass matrix."""
        if stiff:
            return self._solve_stiff(matrix, rhs, self.shifted_solver)
        diagonal = matrix.diagonal()
        return conjugate_gradients(matrix, rhs, lambda r: r / diagonal)

    def solve_stiffness(self, rhs: Array) -> Array:
        """Solve with K, by a solver that pays if this is done often."""
        return self._solve_stiff(self.stiffness, rhs, self._stiffness_solver)

    @cached_property
    def _stiffness_solver(self) -> Solver:
        return self.solver(ALL_STIFFNESS * self.shift)

    def _solve_stiff(self, matrix: Sparse, rhs: Array, solver: Solver) -> Array:
        """Where constants may be added, the solution with mean zero."""
        if not (constants := self.constants):
            return conjugate_gradients(matrix, rhs, solver.precondition)
        return conjugate_gradients(
            matrix,
            constants.balanced(constants.balanced(rhs)),  # the first may leave only rounding
            lambda r: constants.removed(solver.precondition(constants.balanced(r))),
        )

    @cached_property
    def lambda_min(self) -> float:
        """λ₁, the smallest eigenvalue of (K, M)."""
        if self.constants:
            return 0.0
        if self.size <= DENSE:
            return 1 / float(linalg.eigvalsh(self.mass.toarray(), self.stiffness.toarray())[-1])
        # Against M + σK, which unlike M is always definite; the eigenvectors are the same.
        weighted, start = self.mass + self.shift * self.stiffness, np.ones(self.size)
        for _ in range(2):
            start = self.shifted_solver.precondition(self.mass @ start)
        start /= np.sqrt(start @ (weighted @ start))
        rounding = 1e-14 * np.linalg.norm(self.stiffness.diagonal() * start)
        with warnings.catch_warnings(action="ignore"):
            _, vectors = lobpcg(
                self.stiffness,
                start[:, None],
                weighted,
                operator(self.size, lambda r: self.shifted_solver.precondition(r.ravel())),
                tol=1e-7 * np.linalg.norm(self.stiffness @ start) + rounding,
                maxiter=5000,
                largest=False,
            )
        v = vectors[:, 0]  # its Rayleigh quotient has twice its digits
        return float(v @ (self.stiffness @ v) / (v @ (self.mass @ v)))

    @cached_property
    def lambda_bound(self) -> float:
        """A cheap bound above the eigenvalues of (K, M); inf if M is nearly singular."""
        diagonal = self.mass.diagonal()
        if diagonal.min() <= 1e-14 * diagonal.max():
            return inf
        scale = sparse.diags_array(diagonal**-0.5)
        scaled = scale @ self.mass @ scale
        if self.size <= DENSE:
            floor = linalg.eigvalsh(scaled.toarray())[0]
        else:
            try:
                # Ten percent is accuracy enough, with twice that taken off.
                rough = eigsh(scaled, 1, which="SA", v0=noise(self.size), tol=0.1, maxiter=8)[0][0]
                floor = 0.8 * rough
            except ArpackNoConvergence:
                return inf
        gershgorin = (abs(self.stiffness).sum(axis=1) / diagonal).max()
        return float(gershgorin / floor) if floor > SINGULAR else inf

    @cached_property
    def lambda_max(self) -> float:
        """The largest eigenvalue, rounded up by 0.5%. It costs more than `lambda_bound`."""
        if self.size <= DENSE:
            return float(linalg.eigvalsh(self.stiffness.toarray(), self.mass.toarray())[-1])
        inverse = operator(self.size, lambda r: self.solve_like(self.mass, r, stiff=False))
        values, _ = eigsh(
            self.stiffness, 1, self.mass, Minv=inverse, which="LA", v0=noise(self.size), tol=1e-3
        )
        return 1.005 * float(values[0])
