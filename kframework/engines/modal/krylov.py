"""A rational Krylov basis for a problem's data, and (K, M) diagonalised on it.

The first generation of vectors is U⁰ and (M + σK)⁻¹Fᵢ for the load's vectors Fᵢ. Each further one
applies some (M + cK)⁻¹M to the one before, as a step of a scheme does.

The sequence of vectors depends on the data alone, never on which cell asked first. So a cell's
numbers are the same in any study, order or process.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, count, cycle
from math import ceil, log

import numpy as np
from scipy import linalg

from ...common.arrays import Array, Sparse
from ...linalg.blocks import combined, inner
from ...linalg.pencil import Pencil
from ...linalg.solvers import Solver
from .declined import ModalDeclined

NEGLIGIBLE = 1e-13  # the part of a vector that is left after orthogonalising, if it adds nothing
NEARLY_ORTHOGONAL = 1e-8  # the part along the basis, whose square then leaves a length as it is
FEWEST_VECTORS = 7  # smaller bases could agree by accident
GROWTH = 1.5  # of the number of generations, from one basis to the next
# Smooth data settle within these, on the one factorisation that the mesh has anyway.
ONE_POLE_GENERATIONS, ONE_POLE_VECTORS = 10, 12
TWO_POLE_VECTORS = 36  # and most other data within these
POLE_RATIO = 30  # one more pole for each such factor in the width of the spectrum
MOST_POLES = 2  # besides those two
HUGE = 300_000  # unknowns, from which there is memory for only one more factorisation
SOLVER_BYTES = 1000  # for each unknown, about
AT_ONCE = 32  # vectors, whose images meet the whole basis in one pass
SVD_BATCH = 64  # rows compressed at once


class Modes:
    """The first vectors of a basis, with eigenvectors in their coordinates (M = I, K = diag λ)."""

    def __init__(self, pencil: Pencil, vectors: Array, mass: Array, stiffness: Array) -> None:
        self._pencil, self.vectors = pencil, vectors
        self.mass, self.stiffness = mass, stiffness
        self._restricted = {id(pencil.mass): (None, mass), id(pencil.stiffness): (None, stiffness)}

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """Eigenvalues, ascending, and eigenvectors in columns."""
        flat, vectors = len(_constants(self._pencil)), np.eye(len(self.mass))
        mass, stiffness = self.mass[flat:, flat:], self.stiffness[flat:, flat:]
        if len(mass):  # posed this way round, rounding spares the low modes, which carry U
            vectors[flat:, flat:] = linalg.eigh(mass, mass + self._pencil.shift * stiffness)[1][
                :, ::-1
            ]
        vectors /= np.sqrt(((self.mass @ vectors) * vectors).sum(axis=0))
        return ((self.stiffness @ vectors) * vectors).sum(axis=0), vectors

    def coordinates(self, functions: Array) -> Array:
        return inner(np.array([_weighted(self._pencil, u) for u in functions]), self.vectors)

    def restrict(self, matrix: Sparse) -> Array:
        if id(matrix) not in self._restricted:
            batches = _in_blocks(self.vectors)
            rows = [inner(np.array([matrix @ v for v in batch]), self.vectors) for batch in batches]
            self._restricted[id(matrix)] = matrix, np.vstack(rows)  # or another gets its id
        return self._restricted[id(matrix)][1]


def _constants(pencil: Pencil) -> Array:
    """The kernel of K, in rows. A basis starts with it, so that its eigenvalue is exactly 0."""
    return pencil.constants.vectors.toarray() if pencil.constants else np.empty((0, pencil.size))


def _weighted(pencil: Pencil, u: Array) -> Array:
    mass, stiffness = pencil.quick
    return mass @ u + pencil.shift * (stiffness @ u)


def _in_blocks(rows: Array) -> list[Array]:
    return np.array_split(rows, ceil(len(rows) / AT_ONCE))


class Krylov:
    """Orthonormal in M + σK."""

    def __init__(self, pencil: Pencil, states: Sequence[Array], loads: Array, room: int) -> None:
        """It may grow beyond this `room`, in vectors, but is then copied."""
        self._pencil, self._size = pencil, 0
        # Pages are not touched until written, so spare rows cost no memory.
        rows = min(pencil.size, room, 48 + 16 * (len(states) + len(loads)))
        self._vectors = np.empty((rows, pencil.size))
        self._grams = np.zeros((2, 0, 0))
        self._poles, self._solvers = self._pole_sequence(), {pencil.shift: pencil.shifted_solver}
        self._modes: dict[int, Modes] = {}
        responses = pencil.shifted_solver.solve_rows(loads) if len(loads) else ()
        seeds = [u / abs(u).max() for u in chain(_constants(pencil), states, responses) if u.any()]
        for block in _in_blocks(np.array(seeds or [np.ones(pencil.size)])):
            self._add(block)
        self._ends = [0, self._size]  # of the generations

    @property
    def bytes(self) -> int:
        """Of the vectors written, and of the solvers besides the mesh's own."""
        return self._pencil.size * (8 * self._size + SOLVER_BYTES * (len(self._solvers) - 1))

    def nested_pairs(self, most: int) -> Iterator[tuple[Modes, Modes]]:
        """Ever larger (smaller, larger) bases; the same twice once the basis can grow no more."""
        depths = (ceil(2 * GROWTH**i) for i in count())  # in generations
        first = next(depth for depth in depths if depth * self._ends[1] >= FEWEST_VECTORS)
        smaller = None
        for depth in chain([first], depths):
            if min(depth * self._ends[1], self._pencil.size) > most:
                return
            larger = self._up_to(depth)
            if len(larger.vectors) == self._pencil.size or self._exhausted(depth):
                yield larger, larger
                return
            if smaller:
                yield smaller, larger
            smaller = larger

    def _exhausted(self, depth: int) -> bool:
        return self._ends[depth] == self._ends[depth - 1]

    def _up_to(self, depth: int) -> Modes:
        while len(self._ends) <= depth:
            if parents := range(*self._ends[-2:]):
                self._add_children(self._vectors[parents.start : parents.stop])
            self._ends.append(self._size)
        if (n := self._ends[depth]) not in self._modes:
            mass, stiffness = self._grams[:, :n, :n].copy()
            flat = len(_constants(self._pencil))
            stiffness[:flat] = stiffness[:, :flat] = 0  # rather than rounding
            self._modes[n] = Modes(self._pencil, self._vectors[:n], mass, stiffness)
        return self._modes[n]

    def _add_children(self, parents: Array) -> None:
        pencil, solver = self._pencil, self._solver(next(self._poles))
        for block in _in_blocks(parents):
            rhs = np.array([pencil.quick[0] @ parent for parent in block])
            self._add(solver.solve_rows(rhs), rhs if solver is pencil.shifted_solver else None)

    def _pole_sequence(self) -> Iterator[float]:
        """Smooth data needs one factorisation. Rough data gets more, across the spectrum."""
        shift = self._pencil.shift
        while len(self._ends) < ONE_POLE_GENERATIONS or self._size < ONE_POLE_VECTORS:
            yield shift
        width = max(shift * self._pencil.lambda_bound, 2)
        second = shift / min(POLE_RATIO, width**0.5)
        while self._size < TWO_POLE_VECTORS:
            yield from (second, second, shift)
        more = min(ceil(log(width, POLE_RATIO)) - 1, MOST_POLES) if self._pencil.size < HUGE else 0
        # Even in the logarithm. The last stops short of the top, where little of any data lies.
        ratio = (shift / width / second) ** (1 / (more + 0.3))
        yield from cycle([*(second * ratio**j for j in range(more, -1, -1)), shift])

    def _solver(self, c: float) -> Solver:
        if c not in self._solvers:
            self._solvers[c] = self._pencil.solver(c)
        return self._solvers[c]

    def _add(self, block: Array, weighted: Array | None = None) -> None:
        """What these rows have outside the basis, by Gram and Schmidt's method for blocks.

        Their products with M + σK may be known.
        """
        pencil, n, basis = self._pencil, self._size, self._vectors[: self._size]
        if weighted is None:
            weighted = np.array([_weighted(pencil, u) for u in block])
        lengths = np.sqrt(np.einsum("in,in->i", block, weighted))[:, None]
        block = (block - combined(inner(weighted, basis), basis)) / lengths
        while True:
            block, images, shares = _orthonormal(pencil, block, pencil.size - n)
            cross = inner(images.reshape(-1, pencil.size), basis).reshape(2, len(block), n)
            own = images @ block.T  # these two are the new rows of the Gram matrices
            parts = cross[0] + pencil.shift * cross[1]
            block -= combined(parts, basis)
            if np.linalg.norm(parts) < NEARLY_ORTHOGONAL:
                break
            block *= shares[:, None]
        # So small a correction cancels nothing, and its products follow from those already known.
        own -= cross @ parts.T
        cross -= parts @ self._grams
        own -= parts @ cross.swapaxes(1, 2)
        own = (own + own.swapaxes(1, 2)) / 2
        self._grams = np.block([[self._grams, cross.swapaxes(1, 2)], [cross, own]])
        if (size := n + len(block)) > len(self._vectors):
            self._grow(2 * size)
        self._vectors[n:size], self._size = block, size

    def _grow(self, rows: int) -> None:
        larger = np.empty((min(rows, self._pencil.size), self._pencil.size))
        larger[: self._size] = self._vectors[: self._size]
        self._vectors = larger
        for size, modes in self._modes.items():
            modes.vectors = larger[:size]


def _orthonormal(pencil: Pencil, block: Array, most: int) -> tuple[Array, Array, Array]:
    """Rows that span these up to what is negligible; their products with M and with K; and the
    largest share that each has in any of these."""
    rows, weighted = np.empty((2, *block.shape))
    images, shares, n = np.empty((2, *block.shape)), np.zeros(len(block)), 0
    for u in block:
        for _ in range(2 if n else 0):
            u = u - (parts := weighted[:n] @ u) @ rows[:n]
            shares[:n] = np.maximum(shares[:n], np.abs(parts))
        images[:, n] = [matrix @ u for matrix in pencil.quick]
        weighted[n] = images[0, n] + pencil.shift * images[1, n]
        if n < most and (length := np.sqrt(u @ weighted[n])) > NEGLIGIBLE:
            rows[n], shares[n] = u / length, length
            images[:, n] /= length
            weighted[n] /= length
            n += 1
    return rows[:n], images[:, :n], shares[:n]


def compress(blocks: Iterable[Array], size: int, most: int) -> Array:
    """Few rows that span all the blocks' rows, each to a small part of its own size."""
    kept = np.empty((0, size))
    for rows in _batches(blocks):
        scales = np.abs(rows).max(axis=1)
        rows = rows[scales > 0] / scales[scales > 0, None]
        rows = np.vstack([kept, rows / np.linalg.norm(rows, axis=1)[:, None]])
        if len(rows):
            directions, weights, _ = linalg.svd(rows.T, full_matrices=False, check_finite=False)
            kept = (directions * weights).T[weights > 10 * NEGLIGIBLE]
        if len(kept) > most:
            raise ModalDeclined(f"the load takes more than {most} independent profiles")
    return kept


def _batches(blocks: Iterable[Array]) -> Iterator[Array]:
    waiting: list[Array] = []
    for rows in blocks:
        waiting.extend(rows)
        if len(waiting) >= SVD_BATCH:
            yield np.array(waiting)
            waiting = []
    if waiting:
        yield np.array(waiting)
