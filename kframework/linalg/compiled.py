"""M and K on one pattern, with compiled products and diagonal iterations."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ..common.arrays import Array, Sparse
from ..kernels import products
from ..kernels.kernel import aligned, plain
from ..kernels.pattern import Pattern

KEPT = 8  # solutions, from which the next is guessed
SAMPLE = 160  # equations that the guess is fitted to


class CompiledPencil:
    """For one run. `couplings` has entries wherever another matrix of the run may."""

    def __init__(self, mass: Sparse, stiffness: Sparse, *couplings: Sparse) -> None:
        size, every = mass.shape[0], np.arange(mass.shape[0])
        everywhere = sum(map(abs, (mass, stiffness, *couplings)), sparse.eye_array(size).tocsr())
        self.pattern = pattern = Pattern(everywhere)
        self.mass, self.stiffness = pattern.entries(mass), pattern.entries(stiffness)
        self._zeros, diagonal = np.zeros(size), pattern.places(every, every).astype(np.uint32)
        room = pattern.rows, aligned(pattern.count), (work := aligned(4, pattern.padded))
        self._begin = products.begin.given(*room, diagonal, self.mass, self.stiffness)
        self._image, self._advance = products.image.given(*room), products.advance.given(work)
        self._turn = products.turn.given(work)

    def product(self, u: Array, matrix: int) -> Array:
        """With the `MASS` or the `STIFFNESS`."""
        return self.pattern.multiply((self.mass, self.stiffness)[matrix], u)

    def solve(
        self,
        c: float,
        rhs: Array,
        tolerance: float,
        most: int,
        guess: Array | None = None,
        local: tuple[float, Array] | None = None,
        rank_one: tuple[float, Array] | None = None,
    ) -> tuple[Array | None, int]:
        """With M + cK; or with d times the `local` entries less and βvvᵀ more, and no guess.

        It gives the solution and its iterations. The first is None if those would be more than
        `most`, or if the matrix is not definite.
        """
        rhs = plain(rhs)
        if not (unit := abs(float(rhs[blas.idamax(rhs)]))):
            return np.zeros(len(rhs)), 0
        u, start = (np.zeros(len(rhs)), np.empty(0)) if guess is None else (guess, guess)
        (d, entries), (beta, v) = local or (0.0, self.mass), rank_one or (0.0, self._zeros)
        left, whole, _ = self._begin(float(c), entries, float(d), unit, rhs, start)
        image, advance = self._image.given(v := plain(v)), self._advance.given(v, u, unit)
        before = left
        for count in range(most + 1):
            if 0 <= left <= tolerance**2 * whole:
                return u, count
            if count == most:
                break
            if count:
                self._turn(left / before)
            curvature, along, _ = image()
            if not ((curvature := curvature + beta * along * along) > 0 and left > 0):
                break
            before, left = left, advance(left / curvature, beta * along)[0]
        return None, count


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
