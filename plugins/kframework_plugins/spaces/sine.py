"""The spectral basis of a box."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from kframework import Array, Basis, Quadrangulation, Space, Triangulation

DIGITS = 14  # to which two coordinates in (0, 1) agree if they are one, but for rounding


class Sine(Space):
    """Products of sin(jπx/length), 0 < j < n: the first eigenfunctions of the Laplacian.

    Errors fall faster than any power of h if the odd extension of u is smooth. If only u vanishes
    on the boundary, and not Δu, the orders are 2.5 in L² and 1.5 in H¹.
    """

    name = "sine"
    degree = None
    tensor_cells = True

    def misfit(self, grid: Triangulation | Quadrangulation) -> str:
        filled = np.isclose(
            grid.volumes.sum(), np.ptp(grid.points, axis=0).prod(), rtol=1e-9, atol=0
        )
        lattice = prod(n + 1 for n in _cells_a_side(grid.points)) == len(grid.points)
        return "" if filled and lattice else "needs a box that is cut along its axes"

    def elements(self, grid: Triangulation | Quadrangulation) -> Basis:
        if misfit := self.misfit(grid):
            raise ValueError(f"it {misfit}")
        low = grid.points.min(axis=0)
        return Sines(low, grid.points.max(axis=0) - low, _cells_a_side(grid.points))


def _cells_a_side(points: Array) -> list[int]:
    return [int((np.diff(np.sort(x)) > 1e-9 * np.ptp(x)).sum()) for x in points.T]


class Sines(Basis):
    def __init__(self, origin: Array, lengths: Array, cells: list[int]) -> None:
        self._origin, self._lengths = origin, lengths
        self._modes = [np.arange(1, n) for n in cells]
        self.size = prod(map(len, self._modes))
        squares = [
            (np.pi * j / length) ** 2 for j, length in zip(self._modes, lengths, strict=True)
        ]
        eigenvalues, norm = reduce(np.add.outer, squares).ravel(), (lengths / 2).prod()
        self.mass = sparse.diags_array(np.full(self.size, norm))
        self.stiffness = sparse.diags_array(norm * eigenvalues)

    def values(self, cells: Array, points: Array) -> LinearOperator:
        return self._operator(points, derived=None)

    def gradients(self, cells: Array, points: Array) -> Sequence[LinearOperator]:
        return [self._operator(points, derived=axis) for axis in range(len(self._modes))]

    def interpolate(self, u: Callable[[Array], Array]) -> Array:
        """At the inner points of the even lattice, by the discrete sine transform."""
        from scipy.fft import dstn

        counts = [len(j) for j in self._modes]
        lattice = (np.indices(counts).reshape(len(counts), -1).T + 1) / np.add(counts, 1)
        values = u(self._origin + self._lengths * lattice).reshape(*counts, -1)
        transformed = dstn(values, type=1, axes=range(len(counts))) / np.add(counts, 1).prod()
        return np.asarray(transformed.reshape(self.size, -1))

    def _operator(self, points: Array, derived: int | None) -> LinearOperator:
        """By sum factorisation: over the modes in x for each distinct x, then over those in y for
        each distinct (x, y), and so on. Points of a lattice have few of those."""
        first, place = self._factors(0, points[:, 0], derived == 0)
        later = []  # for each distinct (x, y) or (x, y, z): its shorter place, and its factors
        for axis in range(1, points.shape[1]):
            factors, rows = self._factors(axis, points[:, axis], derived == axis)
            pairs, place = np.unique(place * len(factors) + rows, return_inverse=True)
            later.append((pairs // len(factors), factors[pairs % len(factors)]))

        def expand(coefficients: Array) -> Array:
            sums = first @ coefficients.reshape(first.shape[1], -1)
            for shorter, factors in later:
                sums = np.einsum("pj,pjk->pk", factors, sums[shorter].reshape(*factors.shape, -1))
            return np.ravel(sums[place])

        def transposed(values: Array) -> Array:
            sums = np.bincount(place, values.ravel())[:, None]
            for shorter, factors in reversed(later):
                terms = (factors[:, :, None] * sums[:, None]).reshape(len(factors), -1)
                sums = np.add.reduceat(terms, np.flatnonzero(np.diff(shorter, prepend=-1)))
            return np.ravel(first.T @ sums)

        return LinearOperator((len(points), self.size), expand, transposed, dtype=float)

    def _factors(self, axis: int, x: Array, derived: bool) -> tuple[Array, Array]:
        """The sines or their derivatives at each distinct x, and each point's row among those."""
        length, frequencies = self._lengths[axis], np.pi * self._modes[axis]
        unit = (x - self._origin[axis]) / length
        _, chosen, rows = np.unique(unit.round(DIGITS), return_index=True, return_inverse=True)
        angles = np.outer(unit[chosen], frequencies)
        return (np.cos(angles) * frequencies / length if derived else np.sin(angles)), rows
