"""Gram matrices of basis functions or their gradients, and the degree of rule that they need."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from ..common.arrays import TINY, Array, Sparse, noise
from ..geometry.quadrature import Rule
from ..geometry.simplices import reference_slopes
from .functions import NodalFunctions
from .patches import PiecePatch

if TYPE_CHECKING:
    from .discretization import Discretization

SETTLED = 1e-10  # relative, of a cell's integral from one degree to the next
HIGHEST = {1: 60, 2: 40, 3: 24}  # degree of a rule, by dimension
SAMPLE = 16  # cells that are asked first, to skip the low degrees
SAME = 1e-8  # a space's own matrix is the Galerkin one if they agree so well on a random function


class Resolution(NamedTuple):
    """What it takes to integrate products of basis functions."""

    degree: int  # of the polynomials that they are, or on which a rule does as well
    error: float = 0.0  # relative, where even the highest degree is not enough


def resolution(space: Discretization) -> Resolution:
    """Measured on a random function, since a bubble, a sine or a distorted cell needs more than
    the degree of approximation suggests."""
    shape, degree = space.grid.shape, space.degree
    if table := space.affine_elements:

        def on_reference_cell(using: Rule, cells: Array) -> Array:
            values = table.shape(shape.local(using.barycentric))[0]
            return np.array([[(noise(len(values)) @ values) ** 2 @ using.weights]])

        return _raise(space, degree, on_reference_cell, np.zeros(1, dtype=int))

    def on_cells(using: Rule, cells: Array) -> Array:
        return _squares(space, using, cells)

    cells = np.arange(space.cell_count)
    first = _raise(space, degree, on_cells, cells[:: len(cells) // SAMPLE + 1])
    return _raise(space, first.degree, on_cells, cells)


def _raise(
    space: Discretization, degree: int, squares: Callable[[Rule, Array], Array], cells: Array
) -> Resolution:
    """The degree from which `squares` (norms, cells) no longer change on any of these cells."""
    rule = space.grid.shape.rule
    last = squares(rule(2 * degree), cells)
    typical = last.mean(axis=1, keepdims=True) + TINY
    while True:
        new = squares(rule(2 * degree + 2), cells)
        changes = (np.abs(new - last) / (new + typical)).max(axis=0)
        if not (unsettled := changes > SETTLED).any():
            return Resolution(degree)
        if 2 * degree + 2 > HIGHEST[space.dimension]:
            # Slow convergence leaves about as much as `degree` more steps would change.
            return Resolution(degree, degree * float(changes.max()))
        degree, cells, last = degree + 1, cells[unsettled], new[:, unsettled]


def _squares(space: Discretization, using: Rule, cells: Array) -> Array:
    """(2, cells): ∫u² and ∫|∇u|² of the random function."""
    u, parts = np.append(noise(space.size), 0)[None], []
    for patch in space.patches(using, cells):
        squares = [(patch.expand(u, order) ** 2).sum(axis=(0, 1)) for order in (0, 1)]
        parts.append((np.array(squares) * patch.weights).sum(axis=2))
    return np.hstack(parts)


def are_galerkin(space: Discretization, matrices: list[Sparse | None]) -> list[bool]:
    """Whether a space's own M and K are its Gram matrices, which then need no assembly."""
    using, u = space.grid.shape.rule(2 * space.resolution.degree), noise(space.size)
    squares = _squares(space, using, np.arange(space.cell_count)).sum(axis=1)
    return [
        matrix is not None and bool(abs(u @ (matrix @ u) - square) <= SAME * square)
        for matrix, square in zip(matrices, squares, strict=True)
    ]


def assemble(space: Discretization, order: int, using: Rule) -> Sparse:
    table = space.affine_elements
    if table:
        matrix = _from_table(space, table, order, using)
    else:
        matrix = weighted_gram(space, order, space.piece_patches(using), lambda _: 1.0)
    # On a lattice many entries of K cancel, up to rounding.
    scale = np.sqrt(matrix.diagonal())
    bound = 1e-14 * scale[matrix.indices] * np.repeat(scale, np.diff(matrix.indptr))
    matrix.data[np.abs(matrix.data) < bound] = 0
    matrix.eliminate_zeros()
    return matrix


def _from_table(space: Discretization, table: NodalFunctions, order: int, using: Rule) -> Sparse:
    """Integrals on the reference cell, times each cell's volume and metric."""
    grid = space.grid
    values, slopes = table.shape(grid.shape.local(using.barycentric))
    if order == 0:
        local = np.outer(grid.volumes, _upper((values * using.weights) @ values.T))
    else:
        reference = _upper(np.einsum("irq,jsq,q->rsij", slopes, slopes, using.weights))
        reference = reference.reshape(grid.dimension**2, -1)
        local = np.empty((space.cell_count, reference.shape[1]))
        for cells in grid._chunks():
            metric = _metric(grid._tangents(grid._corners_of(cells))) * grid.volumes[cells]
            np.matmul(metric.T, reference, out=local[cells])
    return summed(local, table.dofs, space.size)


def _upper(matrices: Array) -> Array:
    """For matrices (…, k, k): their upper triangles row by row, with half the diagonal."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * np.where(rows == columns, 0.5, 1)


def summed(local: Array, dofs: Array, size: int) -> Sparse:
    """The sum of the cells' symmetric matrices, as from `_upper`, without the dof `size`.

    It is a product: of the cells' rows, stacked, and of the matrix that adds each to its dof's.
    That is much quicker than sorting all entries.
    """
    (cells, k), index = dofs.shape, np.int32 if local.size < 2**31 else np.int64
    dofs, shape = dofs.astype(index, copy=False), (dofs.size, size + 1)
    starts = np.zeros(dofs.size + 1, dtype=index)
    np.cumsum(np.tile(np.arange(k, 0, -1, dtype=index), cells), out=starts[1:])
    columns = dofs.take(np.triu_indices(k)[1], axis=1)
    rows = sparse.csr_array((local.ravel(), columns.ravel(), starts), shape)
    one_each = np.arange(dofs.size + 1, dtype=index)
    owners = sparse.csr_array((np.ones(dofs.size, dtype=bool), dofs.ravel(), one_each), shape)
    half = owners.T.tocsr()[:-1] @ rows
    half.resize(size, size)
    half.sort_indices()
    return half + half.T


def _metric(corners: Array) -> Array:
    """∇ξ_r·∇ξ_s as (r·s, cells)."""
    slopes = reference_slopes(corners).transpose(1, 2, 0)
    return np.einsum("rxc,sxc->rsc", slopes, slopes).reshape(-1, len(corners))


def weighted_gram(
    space: Discretization,
    order: int,
    patches: Iterable[PiecePatch],
    density: Callable[[PiecePatch], Array | float],
) -> Sparse:
    """∫ density·v·w over these patches, or if `order` is 1 ∫ density·∇v·∇w.

    It is Σ EᵀWE, where E takes coefficients to values at the points and W holds the weights.
    """
    shape, parts, dense = (space.size,) * 2, [], 0.0
    for patch in patches:
        weights = sparse.diags_array((density(patch) * patch.weights).ravel())
        for matrix in patch.matrices(order):
            if sparse.issparse(matrix):
                parts.append((matrix.T @ (weights @ matrix)).tocoo())
            else:
                values = matrix @ np.eye(space.size)
                dense += values.T @ (weights @ values)
    parts += [sparse.coo_array(dense)] if np.ndim(dense) else []
    data, rows, columns = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col")
    )
    matrix = sparse.csr_array((data, (rows.astype(np.int32), columns.astype(np.int32))), shape)
    return (matrix + matrix.T) / 2  # to the last bit
