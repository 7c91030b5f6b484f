"""Cells with a quadrature rule and the basis functions at its points."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import Array
from ..equation.features import Pieces
from ..formulas.evaluate import Sampler
from ..geometry.quadrature import Rule
from ..geometry.simplices import reference_slopes

if TYPE_CHECKING:
    from .discretization import Discretization

FEW_POINTS = 2**17  # a megabyte for each part of a formula
FEW_CELLS = 10_000  # no second thread samples so small a mesh


class Patch:
    """Some cells with one rule. Fields on it are (fields, components, cells, q).

    With `order` 0 basis functions stand for their values, and with 1 for their gradients.
    """

    def __init__(self, space: Discretization, using: Rule, cells: slice, shape: tuple[Array, ...]):
        self.corners = space.grid.points.take(space.grid.cells[cells], axis=0)
        self.cells, self._dofs = cells, space.dofs[cells]
        self._values, slopes = shape
        self._slopes = slopes.reshape(len(slopes), -1)
        self.points = using.points(self.corners)
        self.weights = space.grid.volumes[cells, None] * using.weights

    @cached_property
    def _to_physical(self) -> Array:
        return np.ascontiguousarray(reference_slopes(self.corners))

    def only(self, which: Array) -> Patch:
        """The same with some of its cells."""
        part = copy(self)
        part.corners, part._dofs = self.corners[which], self._dofs[which]
        part.points, part.weights = self.points[:, which], self.weights[which]
        vars(part).pop("_to_physical", None)
        return part

    def expand(self, padded: Array, order: int) -> Array:
        """The fields with these coefficients (fields, dofs + 1; the last is the boundary's 0)."""
        local = padded.take(self._dofs, axis=1)
        if order == 0:
            return (local @ self._values)[:, None]
        along = (local @ self._slopes).reshape(*local.shape[:2], len(self.points), -1)
        return (self._to_physical.swapaxes(1, 2) @ along).swapaxes(1, 2)

    def add_moments(self, padded: Array, fields: Array, order: int) -> None:
        """Add each field's integral against every basis function."""
        fields = fields * self.weights
        if order == 0:
            local = fields[:, 0] @ self._values.T
        else:
            along = self._to_physical @ fields.swapaxes(1, 2)
            local = along.reshape(*along.shape[:2], -1) @ self._slopes.T
        for total, part in zip(padded, local, strict=True):
            np.add.at(total, self._dofs.ravel(), part.ravel())

    def gram(self, fields: Array) -> Array:
        flat = (fields * np.sqrt(self.weights)).reshape(len(fields), -1)
        return flat @ flat.T


class PiecePatch(Patch):
    """Pieces of cells with one rule. Each meets its cell's basis at points of its own."""

    def __init__(self, space: Discretization, using: Rule, pieces: Pieces) -> None:
        self._space, self._dofs = space, space.dofs[pieces.cells]
        self.corners = space.grid.points[space.grid.cells[pieces.cells]]
        self.barycentric = using.barycentric @ pieces.corners  # (pieces, q, d + 1)
        self.points = using.points(pieces.corners @ self.corners)
        volumes = space.grid.volumes[pieces.cells] * 0.5 ** (space.dimension * pieces.depths)
        self.weights = volumes[:, None] * using.weights

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        """Values (k, 1, pieces, q), and slopes on the reference cell (k, d, pieces, q)."""
        points = self.barycentric[..., 1:].reshape(-1, self._space.dimension)
        values, slopes = self._space._elements.shape(points)
        shape = len(values), -1, *self.weights.shape
        return values.reshape(shape), slopes.reshape(shape)

    def expand(self, padded: Array, order: int) -> Array:
        local = padded.take(self._dofs, axis=1)
        fields = np.einsum("fpk,krpq->fprq", local, self._basis[order])
        return (self._to_physical.swapaxes(1, 2) @ fields if order else fields).swapaxes(1, 2)

    def add_moments(self, padded: Array, fields: Array, order: int) -> None:
        fields = (fields * self.weights).swapaxes(1, 2)
        along = self._to_physical @ fields if order else fields
        local = np.einsum("fprq,krpq->fpk", along, self._basis[order])
        for total, part in zip(padded, local, strict=True):
            np.add.at(total, self._dofs.ravel(), part.ravel())


class SampledPatches:
    """Patches with samplers at their points. Those of a small mesh are kept, and with them all
    parts of a formula that do not change in time."""

    def __init__(self, space: Discretization) -> None:
        self._space = space
        self._kept: dict[int, list[tuple[Patch, Sampler]]] = {}

    def __call__(self, using: Rule) -> Iterable[tuple[Patch, Sampler]]:
        pairs = ((patch, Sampler(patch.points)) for patch in self._space.patches(using))
        cells = len(self._space.dofs)
        if cells * len(using.weights) > FEW_POINTS or cells > FEW_CELLS:
            return pairs
        if id(using) not in self._kept:  # rules are made once
            self._kept[id(using)] = list(pairs)
        return self._kept[id(using)]
