"""M and K on one pattern, with compiled products and diagonal iterations."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..common.arrays import Array, Sparse
from ..kernels import products
from ..kernels.compiling import TASKS

KEPT = 8  # solutions, from which the next is guessed
SAMPLE = 160  # equations that the guess is fitted to


class Pattern:
    """Places for a symmetric matrix's entries, in rows that each begin on the diagonal."""

    def __init__(self, *matrices: Sparse) -> None:
        self.size = size = matrices[0].shape[0]
        whole = sparse.csr_array(sum(map(abs, matrices), sparse.eye_array(size, format="csr")))
        whole.sort_indices()
        self._keys = _keys(whole)
        on_diagonal = self.places(np.arange(size), np.arange(size), moved=False)
        self._moved = np.arange(whole.nnz)  # each diagonal entry and its row's first change places
        self._moved[on_diagonal], self._moved[whole.indptr[:-1]] = whole.indptr[:-1], on_diagonal
        self.rows = whole.indptr.astype(np.uint32), whole.indices[self._moved].astype(np.uint32)

    def places(self, rows: Array, columns: Array, moved: bool = True) -> Array:
        found = np.searchsorted(self._keys, rows.astype(np.int64) * self.size + columns)
        return self._moved[found] if moved else found

    def entries(self, matrix: Sparse) -> Array:
        entries, matrix = np.zeros(len(self._keys)), sparse.coo_array(matrix)
        kept = matrix.data != 0
        entries[self.places(matrix.row[kept], matrix.col[kept])] = matrix.data[kept]
        return entries

    def matrix(self, entries: Array) -> Sparse:
        starts, columns = (indices.astype(np.int32) for indices in self.rows)
        return sparse.csr_array((entries.copy(), columns, starts), (self.size, self.size))


def _keys(matrix: Sparse) -> Array:
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return rows * matrix.shape[0] + matrix.indices


class CompiledPencil:
    """For one run. `couplings` has entries wherever another matrix of the run may."""

    def __init__(self, mass: Sparse, stiffness: Sparse, threads: int, *couplings: Sparse) -> None:
        self.pattern, self.threads = Pattern(mass, stiffness, *couplings), threads
        self.mass, self.stiffness = self.pattern.entries(mass), self.pattern.entries(stiffness)
        self._zeros = np.zeros(self.pattern.size)

    def multiply(self, entries: Array, u: Array) -> Array:
        if np.iscomplexobj(u):
            return self.multiply(entries, u.real) + 1j * self.multiply(entries, u.imag)
        image = np.empty(len(u))
        products.multiply(self.threads, self.pattern.rows, entries, _plain(u), image)
        return image

    def both(self, u: Array) -> Array:
        """Mu and Ku, in rows."""
        images, rows = np.empty((2, len(u))), self.pattern.rows
        products.multiply_both(self.threads, rows, self.mass, self.stiffness, _plain(u), images)
        return images

    def solve(
        self,
        c: float,
        rhs: Array,
        tolerance: float,
        most: int,
        guess: Array | None = None,
        mass: Array | None = None,
        rank_one: tuple[float, Array] | None = None,
    ) -> tuple[Array | None, int]:
        """With M + cK, or with other entries for M and βvvᵀ added; and the iterations that it took.

        None if they would be more than `most`, or if the matrix is not definite.
        """
        if not (scale := np.abs(rhs).max()):  # inner products of a decayed state would underflow
            return np.zeros(len(rhs)), 0
        u = np.zeros(len(rhs)) if guess is None else guess / scale
        beta, v = rank_one or (0.0, self._zeros)
        matrix = self.pattern.rows, self.mass if mass is None else mass, self.stiffness, float(c)
        task = float(beta), _plain(v), rhs / scale, u, float(tolerance), most
        count = products.conjugate_gradients(self.threads, *matrix, *task, *self._room)
        u *= scale
        return (u, count) if count >= 0 else (None, -1 - count)

    @cached_property
    def _room(self) -> tuple[Array, Array, Array]:
        return np.empty(len(self.mass)), np.empty((4, self.pattern.size)), np.empty((2, TASKS))


def _plain(u: Array) -> Array:
    """Any other kind of array would be compiled for anew."""
    usual = u.dtype == float and u.flags.c_contiguous and u.flags.writeable
    return u if usual else np.array(u, dtype=float)


class Guesses:
    """The combination of the latest solutions that best solves a sample of the equations.

    Unlike an extrapolation in time, it needs to know nothing of the scheme's stages or steps.
    """

    def __init__(self, mass: Sparse, stiffness: Sparse) -> None:
        size = mass.shape[0]
        self._sample = np.random.default_rng(0).permutation(size)[:SAMPLE]
        self._weights = mass.diagonal()[self._sample] ** -0.5
        self._sampled = sparse.vstack([mass[self._sample], stiffness[self._sample]], format="csr")
        self._solutions, self._images = (
            np.zeros((KEPT, size)),
            np.zeros((2, KEPT, len(self._sample))),
        )
        self._count = 0

    def add(self, u: Array) -> None:
        oldest, self._count = self._count % KEPT, self._count + 1
        self._solutions[oldest] = u
        self._images[:, oldest] = (self._sampled @ u).reshape(2, -1) * self._weights

    def __call__(self, c: float, rhs: Array) -> Array | None:
        images, wanted = self._images[0] + c * self._images[1], rhs[self._sample] * self._weights
        if not (scale := np.abs(images).max()):
            return None
        # LAPACK itself, since SciPy's checks take three times as long.
        free = np.zeros(KEPT, np.int32)
        weights = lapack.dgelsy(images.T / scale, wanted / scale, free, 1e-15, 16 * SAMPLE)[1]
        return np.asarray(weights[:KEPT] @ self._solutions)
