"""Solvers that are set up for M + c₀K, and serve any c near c₀."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from math import ceil, inf, log
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure
from ..kernels.kernel import in_threads
from .superlu import LU, Singular

if TYPE_CHECKING:
    from .compiled import CompiledPencil

TOLERANCE, MOST = 1e-13, 5000  # of an iteration
UNCONVERGED = "conjugate gradients did not converge: the matrix is nearly singular"
WORTH_COMPILING = 15_000  # unknowns, for the many solves that build a modal basis
LONG_ROW = 10_000  # unknowns; on shorter ones, threads only wait for each other in Python
MULTIGRID_PAYS = 500  # c·tr K / tr M; Jacobi takes ten times its root in iterations
MOST_DIAGONALS, FILLED = 100, 0.75  # for a matrix to be stored by them; the part that has entries
FORESEEN, UNEVEN = 10_000, 0.5  # rows, for it to be sorted; the part unlike the next in length


class Solver(ABC):
    reach: float  # the largest ratio of c to c₀ worth serving

    def __init__(self, mass: Sparse, stiffness: Sparse, c: complex) -> None:
        self.mass, self.stiffness, self.c = mass, stiffness, c
        self.wasted = 0  # iterations that a solver set up for the right c would have saved

    def ratio(self, c: complex) -> float:
        if c == self.c:
            return 1
        if not (c and self.c):
            return inf
        if isinstance(c, complex) or isinstance(self.c, complex):  # as far apart for an iteration
            near, far = abs(c + self.c) - abs(c - self.c), abs(c + self.c) + abs(c - self.c)
            return far / near if near > 0 else inf
        return max(c / self.c, self.c / c)

    def is_direct_for(self, c: complex) -> bool:
        """Whether a guess would be of no use."""
        return False

    @abstractmethod
    def precondition(self, rhs: Array) -> Array:
        """About (M + c₀K)⁻¹ rhs."""

    def solve(self, c: complex, rhs: Array, guess: Array | None = None) -> Array:
        """(M + cK)⁻¹ rhs."""
        matrix = operator(len(rhs), lambda u: self.mass @ u + c * (self.stiffness @ u), rhs.dtype)
        return conjugate_gradients(matrix, rhs, self.precondition, guess)

    def solve_rows(self, rows: Array) -> Array:
        """The same at c₀, for each row."""
        solve = partial(self.solve, self.c)
        solved = in_threads(solve, [*rows]) if rows.shape[1] > LONG_ROW else [*map(solve, rows)]
        return np.array(solved).reshape(rows.shape)


class Factorization(Solver):
    reach = 1.2  # each iteration then gains a digit

    def __init__(
        self, mass: Sparse, stiffness: Sparse, c: complex, order: Array | None = None
    ) -> None:
        """Without an `order` of the unknowns, that of minimum degree is used."""
        super().__init__(mass, stiffness, c)
        matrix, self._order = mass + c * stiffness, order
        try:
            self._lu = LU(
                sparse.csc_array(matrix if order is None else matrix[order][:, order]),
                permc_spec="MMD_AT_PLUS_A" if order is None else "NATURAL",
                diag_pivot_thresh=0,
                relax=1,
                panel_size=4,  # with its defaults, it takes a third longer in the plane
                options={"SymmetricMode": True},
            )
        except Singular:
            raise singular(c) from None
        if c == 0 and (pivots := self._lu.pivots()).min() < 1e-13 * pivots.max():
            raise singular(c)

    def is_direct_for(self, c: complex) -> bool:
        return c == self.c

    def precondition(self, rhs: Array) -> Array:
        if self._order is None:
            return self._lu.solve(rhs)
        ordered = self._lu.solve(rhs.take(self._order, axis=0), symmetric=True)
        u = np.empty_like(ordered)
        u[self._order] = ordered
        return u

    def solve_rows(self, rows: Array) -> Array:
        return np.ascontiguousarray(self.precondition(rows.T).T)  # one pass through the factors

    def solve(self, c: complex, rhs: Array, guess: Array | None = None) -> Array:
        if c == self.c:
            return self.precondition(rhs)
        # The preconditioned spectrum lies on an arc from 1 to c/c₀, so damped Richardson iteration
        # contracts by a known factor, and one correction bounds the error that remains.
        damping, contraction = 2 * self.c / (c + self.c), abs(c - self.c) / abs(c + self.c)
        u = np.zeros_like(rhs) if guess is None else guess
        for _ in range(ceil(log(TOLERANCE / 1000) / log(contraction))):
            change = damping * self.precondition(rhs - self.mass @ u - c * (self.stiffness @ u))
            u = u + change
            if contraction * np.abs(change).max() <= TOLERANCE * np.abs(u).max():
                break
            self.wasted += 1
        return u


class ConjugateGradients(Solver):
    """For large 3D problems, where a factorisation fills in too much."""

    reach = 3  # which less than doubles the iterations

    def __init__(
        self, mass: Sparse, stiffness: Sparse, c: complex, compiled: Callable[[], CompiledPencil]
    ) -> None:
        super().__init__(mass, stiffness, c)
        self._compiled = compiled
        size = abs(c)  # a real preconditioner serves a complex c too
        self._diagonal = mass.diagonal() + size * stiffness.diagonal()
        if self._diagonal.min() <= 0:
            raise singular(c)
        self._cycle = None
        # While M matters, the diagonal preconditions well enough and is far cheaper.
        if size * stiffness.diagonal().sum() > MULTIGRID_PAYS * mass.diagonal().sum():
            lumped = sparse.diags_array(mass.diagonal() * mass.sum() / mass.trace())
            self._cycle = _multigrid(lumped + size * stiffness)  # as good, with half the entries

    def precondition(self, rhs: Array) -> Array:
        if self._cycle is None:
            return rhs / self._diagonal
        if np.iscomplexobj(rhs):
            return self.precondition(rhs.real) + 1j * self.precondition(rhs.imag)
        return self._cycle(rhs)

    def solve(self, c: complex, rhs: Array, guess: Array | None = None) -> Array:
        if c != self.c:
            return super().solve(c, rhs, guess)
        return conjugate_gradients(self._matrix, rhs, self.precondition, guess)

    def solve_rows(self, rows: Array) -> Array:
        if self._cycle or len(self._diagonal) < WORTH_COMPILING:
            return super().solve_rows(rows)
        solutions = [self._compiled().solve(self.c.real, row, TOLERANCE, MOST)[0] for row in rows]
        if any(u is None for u in solutions):
            raise CellFailure(UNCONVERGED)
        return np.array(solutions)

    @cached_property
    def _matrix(self) -> Sparse:
        return for_products(sparse.csr_array(self.mass + self.c * self.stiffness))


def compiled_pencil(mass: Sparse, stiffness: Sparse) -> CompiledPencil:
    from .compiled import CompiledPencil

    return CompiledPencil(mass, stiffness)


def _multigrid(matrix: Sparse) -> Callable[[Array], Array]:
    import pyamg

    rows = sparse.csr_matrix(matrix)
    indices = (part.astype(np.int32, copy=False) for part in (rows.indices, rows.indptr))  # PyAMG's
    # Local weighting needs no random estimate of a spectral radius, so runs repeat exactly.
    hierarchy = pyamg.smoothed_aggregation_solver(
        sparse.csr_matrix((rows.data, *indices), rows.shape),
        smooth=("jacobi", {"weighting": "local", "omega": 1.9}),
        presmoother=("gauss_seidel", {"sweep": "symmetric"}),
        postsmoother=("gauss_seidel", {"sweep": "symmetric"}),
        improve_candidates=None,
        max_coarse=500,
        coarse_solver="pinv",  # an aggregate that is empty leaves a row and column of zeros
    )
    for level in hierarchy.levels[:-1]:  # its 1×1 block matrices are several times slower
        level.A, level.P, level.R = level.A.tocsr(), level.P.tocsr(), level.R.tocsr()
    return hierarchy.aspreconditioner().matvec


def for_products(matrix: Sparse) -> Sparse:
    """In a form that multiplies up to twice as quickly: by diagonals, as on a lattice; or with its
    rows sorted by length, so that the processor foresees their ends."""
    size, lengths = matrix.shape[0], np.diff(matrix.indptr)
    rows = np.repeat(np.arange(size, dtype=matrix.indices.dtype), lengths)
    offsets = np.flatnonzero(np.bincount(matrix.indices - rows + size)) - size
    if 0 < len(offsets) < MOST_DIAGONALS and FILLED * len(offsets) * size <= matrix.nnz:
        # Its own `todia` sorts all entries, which takes as long as a hundred products.
        return sparse.diags_array([matrix.diagonal(k) for k in offsets], offsets=offsets)
    if size < FORESEEN or np.count_nonzero(np.diff(lengths)) < UNEVEN * size:
        return matrix
    order = np.argsort(lengths, kind="stable")
    by_length, back = matrix[order], np.argsort(order)
    return operator(size, lambda u: (by_length @ u).take(back, axis=0), matrix.dtype)


def operator(size: int, apply: Callable[[Array], Array], dtype: Any = float) -> LinearOperator:
    return LinearOperator((size, size), apply, dtype=dtype)


def conjugate_gradients(
    matrix: Sparse, rhs: Array, precondition: Callable[[Array], Array], guess: Array | None = None
) -> Array:
    if not (scale := np.abs(rhs).max()):  # inner products of a decayed state would underflow
        return np.zeros_like(rhs)
    start = None if guess is None else guess / scale
    method = bicgstab if np.iscomplexobj(rhs) else cg  # M + cK is then not Hermitian
    inverse = operator(len(rhs), precondition, rhs.dtype)
    u, failed = method(matrix, rhs / scale, start, rtol=TOLERANCE, maxiter=MOST, M=inverse)
    if failed:
        raise CellFailure(UNCONVERGED)
    return u * scale


def singular(c: complex) -> CellFailure:
    if c:
        cause = ", as dt·a(s) has become huge: does the solution blow up?" * (abs(c) > 1e10)
        return CellFailure(f"M + cK is singular for c = {c:.3g}{cause}")
    return CellFailure(
        "the mass matrix is singular with this quadrature rule, and the scheme solves with it; "
        "use an implicit scheme or a more accurate quadrature.mass"
    )
