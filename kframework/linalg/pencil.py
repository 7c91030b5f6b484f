"""The matrices M + cK: solvers for them, and the ends of their spectrum."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from math import inf, nan
from threading import Thread
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigsh, lobpcg

from ..common.arrays import Array, Sparse, noise
from ..geometry.grid import Grid
from .constants import Constants, is_mostly_mean
from .dissection import dissection, suits
from .lattice import LatticeSolver, Sines
from .solvers import (
    ConjugateGradients,
    Factorization,
    Solver,
    compiled_pencil,
    conjugate_gradients,
    for_products,
    operator,
)

DENSE = 60  # up to this size, products and eigenvalues come from dense matrices
LARGEST_FACTORED_3D = 4000  # unknowns; beyond, fill-in makes multigrid the faster
SINES_PAY = {1: inf, 2: 10_000, 3: 2000}  # unknowns, by dimension
ABOVE_LOWEST = 5  # 1/σ over λ₁: smooth data lie in the first few modes
ALL_STIFFNESS = 1e6  # times σ: M + cK then preconditions K to five digits
MASS_LOST = 1e8  # times σ: two terms of a series in 1/c then give (M + cK)⁻¹ to rounding
SHORT = 0.1  # of the domain: over ten such lengths of diffusion, a solution falls by e¹⁰
SHARP = 0.1  # a proven floor of M above this is worth using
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

    @property
    def is_symmetric(self) -> bool: ...

    @property
    def conductivity(self) -> float: ...

    @property
    def nodes(self) -> Array | None:
        """Where the unknowns lie, if anywhere."""

    @property
    def mass_floor(self) -> float:
        """A proven bound below the eigenvalues of M, scaled to a unit diagonal; it may be 0."""


class Pencil:
    def __init__(self, space: Matrices) -> None:
        self._space, self.size = space, space.size
        sides = np.ptp(space.grid.points, axis=0) / space.conductivity**0.5  # as if κ were 1
        self._length = float(sides.max())
        # The bounding box's first eigenvalue is a little below the domain's.
        self.shift = 1 / float(ABOVE_LOWEST * np.sum((np.pi / sides) ** 2))

    @cached_property
    def mass(self) -> Sparse:
        return self._space.mass

    @cached_property
    def stiffness(self) -> Sparse:
        return self._space.stiffness

    @cached_property
    def constants(self) -> Constants | None:
        return self._space.constants

    @cached_property
    def quick(self) -> tuple[Sparse, Sparse]:
        """M and K, in a form that is only for products."""
        if self.size <= DENSE:
            return self.mass.toarray(), self.stiffness.toarray()
        return for_products(self.mass), for_products(self.stiffness)

    @cached_property
    def _sines(self) -> Sines | None:
        space = self._space
        if self.size < SINES_PAY[space.dimension] or (nodes := space.nodes) is None:
            return None
        return Sines.of(self.mass, self.stiffness, nodes) if space.mass_floor > SHARP else None

    @property
    def has_sines(self) -> bool:
        """As on an even lattice, whose products and solves are quick as they are."""
        return self._sines is not None

    @property
    def must_iterate(self) -> bool:
        """Whether it is too large to factorise, and has no sines."""
        return self._space.dimension == 3 and self.size > LARGEST_FACTORED_3D and not self.has_sines

    def solver(self, c: complex) -> Solver:
        if not self._space.is_symmetric:
            direct = Factorization(self.mass, self.stiffness, c)
            direct.reach = 1 if c.imag else direct.reach  # complex c and λ could make it diverge
            return direct
        if self._sines:
            return LatticeSolver(*self.quick, c, self._sines)
        if self.must_iterate:
            return ConjugateGradients(self.mass, self.stiffness, c, self._compiled)
        return Factorization(self.mass, self.stiffness, c, self._order)

    @cached_property
    def _compiled(self) -> Callable[[], Any]:
        """One for all solvers, made when the first asks."""
        return cache(partial(compiled_pencil, self.mass, self.stiffness))

    @cached_property
    def _order(self) -> Array | None:
        nodes = self._space.nodes
        if nodes is None or not suits(nodes, self.mass.diagonal()):
            return None
        return dissection(self.mass + self.shift * self.stiffness, nodes)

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

    def solve_around_constants(
        self, c: complex, rhs: Array, solve: Callable[[Array], Array]
    ) -> Array:
        """(M + cK)⁻¹ rhs. Only M decides its mean, which rounding in cK would drown.

        So `solve` gets the rest alone; and not even that once M + cK is singular in doubles. But
        where diffusion is too short to fill the domain, a solution keeps its small entries.
        """
        constants = self.constants
        assert constants
        mean, rest = (constants.vectors @ rhs) @ constants.vectors, constants.balanced(rhs)
        if abs(c) < (SHORT * self._length) ** 2 and not is_mostly_mean(rhs, rest):
            return solve(rhs)
        if abs(c) < MASS_LOST * self.shift:
            return mean + constants.removed(solve(rest))

        def inverse(r: Array) -> Array:  # of cK
            if np.iscomplexobj(r):
                return inverse(r.real.copy()) + 1j * inverse(r.imag.copy())
            return self.solve_stiffness(r) / c

        leading = inverse(rest)
        return mean + leading - inverse(self.mass @ leading)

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
        """λ₁, the smallest eigenvalue of (K, M); nan if they need not be real."""
        if self.constants or not self._space.is_symmetric:
            return 0.0 if self._space.is_symmetric else nan
        # Against M + σK, which unlike M or K is always definite; the eigenvectors are the same.
        if self.size <= DENSE:
            mass, stiffness = self.quick
            v = linalg.eigh(mass, mass + self.shift * stiffness)[1][:, -1]
            return float(v @ stiffness @ v / (v @ mass @ v))
        (mass, stiffness), start = self.quick, self._first_mode_of_box()
        weighted = operator(self.size, lambda u: mass @ u + self.shift * (stiffness @ u))
        start /= np.sqrt(start @ (weighted @ start))
        rounding = 1e-14 * np.linalg.norm(self.stiffness.diagonal() * start)
        with warnings.catch_warnings(action="ignore"):
            _, vectors = lobpcg(
                stiffness,
                start[:, None],
                weighted,
                operator(self.size, lambda r: self.shifted_solver.precondition(r.ravel())),
                tol=1e-6 * np.linalg.norm(self.stiffness @ start) + rounding,
                maxiter=5000,
                largest=False,
            )
        v = vectors[:, 0]  # its Rayleigh quotient has twice its digits
        return float(v @ (self.stiffness @ v) / (v @ (self.mass @ v)))

    def begin_lambda_min(self) -> None:
        """On a second core, with factors that only this thread could free. Any fault will recur."""

        def find() -> None:
            with suppress(Exception), np.errstate(all="ignore"):
                _ = self.lambda_min

        with suppress(Exception):
            if self._space.is_symmetric and not self.constants and self.shifted_solver:
                Thread(target=find, daemon=True).start()

    def _first_mode_of_box(self) -> Array:
        """A start that is positive, and on a box nearly right."""
        if (nodes := self._space.nodes) is None:
            return np.ones(self.size)
        points = self._space.grid.points
        angles = np.pi * (nodes - points.min(axis=0)) / np.ptp(points, axis=0)
        return np.asarray(np.sin(angles).prod(axis=1) + 1e-12)

    @cached_property
    def lambda_bound(self) -> float:
        """A cheap bound above the eigenvalues of (K, M); inf if M is nearly singular."""
        diagonal = self.mass.diagonal()
        if diagonal.min() <= 1e-14 * diagonal.max():
            return inf
        floor = proven if (proven := self._space.mass_floor) > SHARP else self._mass_floor()
        gershgorin = (abs(self.stiffness).sum(axis=1) / diagonal).max()
        return float(gershgorin / floor) if floor > SINGULAR else inf

    def _mass_floor(self) -> float:
        scale = sparse.diags_array(self.mass.diagonal() ** -0.5)
        scaled = scale @ self.mass @ scale
        if self.size <= DENSE:
            return float(linalg.eigvalsh(scaled.toarray())[0])
        try:  # ten percent is accuracy enough, with twice that taken off
            return 0.8 * eigsh(scaled, 1, which="SA", v0=noise(self.size), tol=0.1, maxiter=8)[0][0]
        except ArpackNoConvergence:
            return 0.0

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
