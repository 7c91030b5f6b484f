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
    on the boundary, and not Δu, the orders are 2.5 in L² and 1.5 in H¹. So they are
    with other boundary conditions, for which 1 − x and x join the sines along each axis.
    """

    name = "sine"
    degree = None
    tensor_cells = True

    def misfit(self, grid: Triangulation | Quadrangulation) -> str:
        return unless_a_box(grid)

    def elements(self, grid: Triangulation | Quadrangulation) -> Basis:
        if misfit := self.misfit(grid):
            raise ValueError(f"it {misfit}")
        low = grid.points.min(axis=0)
        return Sines(low, grid.points.max(axis=0) - low, _cells_a_side(grid.points))


def unless_a_box(grid: Triangulation | Quadrangulation) -> str:
    """The `misfit` of a space that needs a lattice."""
    filled = np.isclose(grid.volumes.sum(), np.ptp(grid.points, axis=0).prod(), rtol=1e-9, atol=0)
    lattice = prod(n + 1 for n in _cells_a_side(grid.points)) == len(grid.points)
    return "" if filled and lattice else "needs a box that is cut along its axes"


def _cells_a_side(points: Array) -> list[int]:
    return [int((np.diff(np.sort(x)) > 1e-9 * np.ptp(x)).sum()) for x in points.T]


class Sines(Basis):
    def __init__(self, origin: Array, lengths: Array, cells: list[int]) -> None:
        self._origin, self._lengths, self._cells = origin, lengths, cells
        self._modes = [np.arange(1, n) for n in cells]
        masses, stiffnesses = zip(*map(self._matrices, range(len(cells))), strict=True)
        self.mass = reduce(_kron, masses)
        self.stiffness = sum(
            reduce(_kron, [*masses[:axis], along, *masses[axis + 1 :]])
            for axis, along in enumerate(stiffnesses)
        )
        self.size = self.mass.shape[0]

    def _matrices(self, axis: int) -> tuple[sparse.sparray, sparse.sparray]:
        """M and K along one axis."""
        length, j = self._lengths[axis], self._modes[axis]
        return (
            sparse.diags_array(np.full(len(j), length / 2)),
            sparse.diags_array((np.pi * j) ** 2 / (2 * length)),
        )

    def completed(self) -> Basis:
        return SinesAndLines(self._origin, self._lengths, self._cells)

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
        unit = (x - self._origin[axis]) / self._lengths[axis]
        _, chosen, rows = np.unique(unit.round(DIGITS), return_index=True, return_inverse=True)
        table = self._table(axis, unit[chosen], derived)
        return (table / self._lengths[axis] if derived else table), rows

    def _table(self, axis: int, unit: Array, derived: bool) -> Array:
        """(points, functions) on the unit interval."""
        frequencies = np.pi * self._modes[axis]
        angles = np.outer(unit, frequencies)
        return np.cos(angles) * frequencies if derived else np.sin(angles)


class SinesAndLines(Sines):
    """Along each axis also 1 − x and x, less their sine series, which keeps M well conditioned."""

    def __init__(self, origin: Array, lengths: Array, cells: list[int]) -> None:
        super().__init__(origin, lengths, cells)
        places = np.indices([n + 1 for n in cells]).reshape(len(cells), -1)
        self.boundary = np.flatnonzero((places < 2).any(axis=0)).tolist()

    def _series(self, axis: int) -> Array:
        """(2, modes): the sine coefficients of the lines."""
        j = self._modes[axis]
        return np.array([1 + 0 * j, -((-1.0) ** j)]) * 2 / (np.pi * j)

    def _matrices(self, axis: int) -> tuple[sparse.sparray, sparse.sparray]:
        (mass, stiffness), length = super()._matrices(axis), self._lengths[axis]
        series = sparse.csr_array(self._series(axis))
        of_lines = length * np.array([[2, 1], [1, 2]]) / 6 - series @ mass @ series.T
        slopes = np.array([[1, -1], [-1, 1]]) / length + series @ stiffness @ series.T
        cross = -series @ stiffness
        return (
            sparse.block_diag([sparse.csr_array(of_lines), mass]),
            sparse.block_array([[sparse.csr_array(slopes), cross], [cross.T, stiffness]]),
        )

    def _table(self, axis: int, unit: Array, derived: bool) -> Array:
        sines = super()._table(axis, unit, derived)
        lines = np.array([-1, 1]) if derived else np.column_stack([1 - unit, unit])
        return np.hstack([lines - sines @ self._series(axis).T, sines])

    def interpolate(self, u: Callable[[Array], Array]) -> Array:
        """At all points of the even lattice."""
        counts = [n + 1 for n in self._cells]
        lattice = np.indices(counts).reshape(len(counts), -1).T / self._cells
        values = u(self._origin + self._lengths * lattice).reshape(*counts, -1)
        for axis, count in enumerate(counts):
            inverse = np.linalg.inv(self._table(axis, np.linspace(0, 1, count), derived=False))
            values = np.moveaxis(np.tensordot(inverse, values, (1, axis)), 0, axis)
        return values.reshape(self.size, -1)


def _kron(first: sparse.sparray, second: sparse.sparray) -> sparse.sparray:
    return sparse.kron(first, second, format="csr")
