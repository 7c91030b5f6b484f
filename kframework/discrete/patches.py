"""Cells with a quadrature rule and the basis functions at its points."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from math import factorial
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..common.arrays import Array, Sparse
from ..equation.features import Pieces
from ..formulas.evaluate import RowSampler, Sampler
from ..geometry.grid import Grid
from ..geometry.layers import Layers
from ..geometry.quadrature import Rule
from ..geometry.simplices import reference_slopes, volumes
from ..plugin.spaces import Matrix
from .functions import Located

if TYPE_CHECKING:
    from .discretization import Discretization

GATHERED = 2e6  # entries of local matrices that are added up at once

Tensor = Mapping[tuple[int, int], Array]  # the entries of a symmetric κ at the points, by position


class Patch(ABC):
    """Some cells with one rule. Fields on it are (fields, components, cells, q).

    With `order` 0 basis functions stand for their values, and with 1 for their gradients.
    """

    barycentric: Array  # (cells, q, vertices): the points in their cells; one row if all are alike
    points: Array  # (d, cells, q)
    weights: Array  # (cells, q)

    def sampler(self) -> Sampler:
        return Sampler(self.points)

    @abstractmethod
    def expand(self, padded: Array, order: int) -> Array:
        """The fields with these coefficients (fields, dofs + 1; the last is the boundary's 0)."""

    @abstractmethod
    def add_moments(self, padded: Array, fields: Array, order: int) -> None:
        """Add each field's integral against every basis function."""

    @abstractmethod
    def weighted_mass(self, density: Array, size: int) -> Sparse:
        """∫ density·v·w for all pairs of the `size` basis functions."""

    @abstractmethod
    def weighted_stiffness(self, kappa: Tensor, size: int) -> sparse.coo_array:
        """The same for ∫ κ∇v·∇w, with a further row and column that mean nothing."""

    def integrals(self, fields: Array) -> Array:
        """(…, cells): of fields (…, cells, q) over each cell."""
        return np.einsum("...cq,cq->...c", fields, self.weights)

    def squares(self, fields: Array) -> Array:
        """(fields, cells): the integral of each field's square over each cell."""
        return self.integrals(np.square(fields)).sum(axis=1)

    def gram(self, fields: Array) -> Array:
        if len(fields) == 1:
            return self.squares(fields).sum(axis=1, keepdims=True)
        flat = (fields * np.sqrt(self.weights)).reshape(len(fields), -1)
        return flat @ flat.T


class ShapeValues:
    """A rule, and k shape functions at its q points; also the grid's layers, if it has any."""

    def __init__(
        self, using: Rule, values: Array, slopes: Array, layers: list[Layers] | None
    ) -> None:
        self.layers = layers or []
        self.using, self.values = using, values  # (k, q)
        self.slopes = slopes.reshape(-1, values.shape[1])  # (k·d, q)
        self.weighted_values = values * using.weights
        self.weighted_slopes = self.slopes * using.weights
        points = (along.coordinates @ using.barycentric.T for along in self.layers)
        self.in_layers = [Sampler(np.broadcast_to(x, (len(self.layers), *x.shape))) for x in points]


class AffinePatch(Patch):
    """The quick case: affine cells with nodal elements, which share their tables.

    It holds nothing for each point. What it has for each cell has the cells last.
    """

    def __init__(self, grid: Grid, dofs: Array, tables: ShapeValues, cells: slice | Array) -> None:
        self._grid, self._cells, self._tables = grid, cells, tables
        self.dofs = dofs[cells].T.astype(np.intp, order="C")  # or NumPy converts at every use
        self._volumes, self.barycentric = grid.volumes[cells], tables.using.barycentric[None]

    @property
    def points(self) -> Array:  # type: ignore[override]
        return self._tables.using.points(self._grid._corners_of(self._cells))

    @property
    def weights(self) -> Array:  # type: ignore[override]
        return np.outer(self._volumes, self._tables.using.weights)

    def sampler(self) -> Sampler:
        if not (layers := self._tables.layers):
            return super().sampler()
        return RowSampler(self._tables.in_layers, [along.of_cell[self._cells] for along in layers])

    @cached_property
    def _to_physical(self) -> Array:
        """∂ξ_r/∂x as (x, r, cells)."""
        tangents = self._grid._tangents(self._grid._corners_of(self._cells))
        return np.ascontiguousarray(reference_slopes(tangents).T)

    def expand(self, padded: Array, order: int) -> Array:
        local = padded.take(self.dofs, axis=1)[:, None]
        if order == 0:
            return local.swapaxes(2, 3) @ self._tables.values
        along = local[:, :, :, None] * self._to_physical[:, None]  # (fields, x, k, r, cells)
        along = along.reshape(*along.shape[:2], -1, len(self._volumes))
        return along.swapaxes(2, 3) @ self._tables.slopes

    def add_moments(self, padded: Array, fields: Array, order: int) -> None:
        if order == 0:
            local = self._tables.weighted_values @ fields[:, 0].swapaxes(1, 2)
        else:
            along = self._tables.weighted_slopes @ fields.swapaxes(2, 3)
            along = along.reshape(*along.shape[:2], len(self.dofs), -1, len(self._volumes))
            local = np.einsum("fxkrc,xrc->fkc", along, self._to_physical)
        local *= self._volumes
        for i in range(len(padded)):
            np.add.at(padded[i], self.dofs.ravel(), local[i].ravel())

    def integrals(self, fields: Array) -> Array:
        return fields @ self._tables.using.weights * self._volumes

    def weighted_mass(self, density: Array, size: int) -> Sparse:
        products = self._tables.values[:, None] * self._tables.weighted_values  # (k, k, q)
        local = products @ density.T * self._volumes
        rows, columns = np.broadcast_arrays(self.dofs[:, None], self.dofs)
        entries = local.ravel(), (rows.ravel(), columns.ravel())
        return sparse.csr_array(entries, (size + 1, size + 1))[:size, :size]

    def weighted_stiffness(self, kappa: Tensor, size: int) -> sparse.coo_array:
        (k, cells), tables, to_physical = self.dofs.shape, self._tables, self._to_physical
        slopes = tables.slopes.reshape(k, len(to_physical), -1)
        products = np.einsum("irq,jsq,q->qrsij", slopes, slopes, tables.using.weights)
        local = np.zeros((cells, 1, k * k))
        for (x, y), values in kappa.items():
            metric = to_physical[x][:, None] * to_physical[y] * self._volumes
            integrals = values @ products.reshape(len(products), -1)
            local += metric.reshape(-1, cells).T[:, None] @ integrals.reshape(cells, -1, k * k)
        rows, columns = np.broadcast_arrays(self.dofs.T[:, :, None], self.dofs.T[:, None])
        return sparse.coo_array((local.ravel(), (rows.ravel(), columns.ravel())), (size + 1,) * 2)


class PiecePatch(Patch):
    """Pieces of cells, or whole ones, in any space. Each meets the basis at points of its own."""

    def __init__(self, space: Discretization, using: Rule, pieces: Pieces) -> None:
        self._space, self._cells, grid = space, pieces.cells, space.grid
        self._matrices: dict[int, list[Matrix]] = {}
        corners, d = grid.points[grid.cells[pieces.cells]], grid.dimension
        self.barycentric = using.barycentric @ pieces.corners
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

    def weighted_stiffness(self, kappa: Tensor, size: int) -> sparse.coo_array:
        slopes = [m if sparse.issparse(m) else m @ np.eye(size) for m in self.matrices(1)]
        weights = {at: sparse.diags_array((k * self.weights).ravel()) for at, k in kappa.items()}
        return sparse.coo_array(sum(slopes[x].T @ (w @ slopes[y]) for (x, y), w in weights.items()))


def weighted_stiffness(
    patches: Iterable[Patch], kappa: Callable[[Patch], Tensor], size: int
) -> Sparse:
    """∫ κ∇v·∇w over all of them."""
    parts, total = list[sparse.coo_array](), sparse.csr_array((size + 1, size + 1))

    def gathered() -> Sparse:
        data, *places = (np.hstack([getattr(p, k) for p in parts]) for k in ("data", "row", "col"))
        return total + sparse.csr_array((data, [p.astype(np.int32) for p in places]), total.shape)

    for patch in patches:
        if sum(part.nnz for part in parts) > GATHERED:
            total, parts = gathered(), []
        parts.append(patch.weighted_stiffness(kappa(patch), size))
    matrix = gathered()[:size, :size]
    return (matrix + matrix.T) / 2  # to the last bit
