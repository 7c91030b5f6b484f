"""Cells with a quadrature rule and the basis functions at its points."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from math import factorial
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..common.arrays import Array, Sparse
from ..equation.features import Pieces
from ..formulas.evaluate import Sampler
from ..geometry.grid import Grid
from ..geometry.quadrature import Rule
from ..geometry.simplices import reference_slopes, volumes
from ..plugin.spaces import Matrix
from .functions import Located

if TYPE_CHECKING:
    from .discretization import Discretization

FEW_POINTS = 2**17  # a megabyte for each part of a formula
FEW_CELLS = 10_000  # no second thread samples so small a mesh


class Patch(ABC):
    """Some cells with one rule. Fields on it are (fields, components, cells, q).

    With `order` 0 basis functions stand for their values, and with 1 for their gradients.
    """

    points: Array  # (d, cells, q)
    weights: Array  # (cells, q)

    @abstractmethod
    def expand(self, padded: Array, order: int) -> Array:
        """The fields with these coefficients (fields, dofs + 1; the last is the boundary's 0)."""

    @abstractmethod
    def add_moments(self, padded: Array, fields: Array, order: int) -> None:
        """Add each field's integral against every basis function."""

    @abstractmethod
    def weighted_mass(self, density: Array, size: int) -> Sparse:
        """∫ density·v·w for all pairs of the `size` basis functions."""

    def gram(self, fields: Array) -> Array:
        flat = (fields * np.sqrt(self.weights)).reshape(len(fields), -1)
        return flat @ flat.T


class AffinePatch(Patch):
    """The quick case: affine cells with nodal elements, which share one table of `shape`."""

    def __init__(
        self, grid: Grid, dofs: Array, using: Rule, cells: slice | Array, shape: tuple[Array, Array]
    ) -> None:
        self._grid, self._corners = grid, grid.points.take(grid.cells[cells], axis=0)
        self._dofs, (self._values, slopes) = dofs[cells], shape
        self._slopes = slopes.reshape(len(slopes), -1)
        self.points = using.points(self._corners)
        self.weights = grid.volumes[cells, None] * using.weights

    @cached_property
    def _to_physical(self) -> Array:
        return np.ascontiguousarray(reference_slopes(self._grid._tangents(self._corners)))

    def expand(self, padded: Array, order: int) -> Array:
        local = padded.take(self._dofs, axis=1)
        if order == 0:
            return (local @ self._values)[:, None]
        along = (local @ self._slopes).reshape(*local.shape[:2], len(self.points), -1)
        return (self._to_physical.swapaxes(1, 2) @ along).swapaxes(1, 2)

    def add_moments(self, padded: Array, fields: Array, order: int) -> None:
        fields = fields * self.weights
        if order == 0:
            local = fields[:, 0] @ self._values.T
        else:
            along = self._to_physical @ fields.swapaxes(1, 2)
            local = along.reshape(*along.shape[:2], -1) @ self._slopes.T
        for total, part in zip(padded, local, strict=True):
            np.add.at(total, self._dofs.ravel(), part.ravel())

    def weighted_mass(self, density: Array, size: int) -> Sparse:
        k, products = len(self._values), self._values[:, None] * self._values
        local = (density * self.weights) @ products.reshape(k * k, -1).T
        rows, columns = np.repeat(self._dofs, k, axis=1).ravel(), np.tile(self._dofs, k).ravel()
        return sparse.csr_array((local.ravel(), (rows, columns)), (size + 1,) * 2)[:-1, :-1]


class PiecePatch(Patch):
    """Pieces of cells, or whole ones, in any space. Each meets the basis at points of its own."""

    def __init__(self, space: Discretization, using: Rule, pieces: Pieces) -> None:
        self._space, self._cells, grid = space, pieces.cells, space.grid
        self._matrices: dict[int, list[Matrix]] = {}
        corners, d = grid.points[grid.cells[pieces.cells]], grid.dimension
        self.barycentric = using.barycentric @ pieces.corners  # (pieces, q, vertices)
        self.points = using.points(pieces.corners @ corners)
        sizes = grid.volumes[pieces.cells, None]
        if not grid.is_affine:
            tangents = grid._tangents(corners.repeat(len(using.weights), axis=0), self.at.local)
            sizes = volumes(tangents).reshape(len(corners), -1) * factorial(d)
        self.weights = sizes * 0.5 ** (d * pieces.depths[:, None]) * using.weights

    @cached_property
    def at(self) -> Located:
        d, _, q = self.points.shape
        local = self._space.grid.shape.local(self.barycentric).reshape(-1, d)
        return Located(self._cells.repeat(q), local, self.points.reshape(d, -1).T)

    def matrices(self, order: int) -> list[Matrix]:
        """For each component, from coefficients to its values at all points."""
        if order not in self._matrices:
            self._matrices[order] = self._space.functions.matrices(self.at, order)
        return self._matrices[order]

    def expand(self, padded: Array, order: int) -> Array:
        fields = np.stack([(matrix @ padded[:, :-1].T).T for matrix in self.matrices(order)], 1)
        return fields.reshape(len(padded), -1, *self.weights.shape)

    def add_moments(self, padded: Array, fields: Array, order: int) -> None:
        weighted = (fields * self.weights).reshape(*fields.shape[:2], -1)
        for component, matrix in enumerate(self.matrices(order)):
            padded[:, :-1] += (matrix.T @ weighted[:, component].T).T

    def weighted_mass(self, density: Array, size: int) -> Sparse:
        (values,) = self.matrices(0)
        values = values if sparse.issparse(values) else values @ np.eye(size)
        weights = sparse.diags_array((density * self.weights).ravel())
        return sparse.csr_array(values.T @ (weights @ values))


class SampledPatches:
    """Patches with samplers at their points. Those of a small mesh are kept, and with them all
    parts of a formula that do not change in time."""

    def __init__(self, space: Discretization) -> None:
        self._space = space
        self._kept: dict[int, list[tuple[Patch, Sampler]]] = {}

    def __call__(self, using: Rule) -> Iterable[tuple[Patch, Sampler]]:
        pairs = ((patch, Sampler(patch.points)) for patch in self._space.patches(using))
        cells = self._space.cell_count
        if cells * len(using.weights) > FEW_POINTS or cells > FEW_CELLS:
            return pairs
        if id(using) not in self._kept:  # rules are made once
            self._kept[id(using)] = list(pairs)
        return self._kept[id(using)]
