"""The functions of a space, from `Elements` or from a `Basis`.

Those that are not zero on Γ_D are left out; or, if there are boundary values, kept as `fixed`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure, blaming
from ..geometry.grid import Grid
from ..geometry.simplices import reference_slopes
from ..geometry.surface import Surface
from ..plugin.spaces import Basis, Elements, Matrix, Space, asked_for

PointValues = Callable[[Array], Array]  # of some fields: (points, d) → (points, fields)
ZERO_ON_FACETS = 1e-9  # of the largest basis function


class Located(NamedTuple):
    """Points, each with its cell."""

    cells: Array
    local: Array  # (points, d), on the reference cell
    points: Array  # (points, d)


def functions_of(
    space: Space, grid: Grid, dirichlet: Array, keep: bool, kappa: PointValues | None = None
) -> NodalFunctions | OwnFunctions:
    """`dirichlet` marks Γ_D as (cells, facets), and `keep` says whether its functions stay."""
    with blaming(culprit := f"space '{space.name}'"):
        parts = {"dirichlet": dirichlet.copy(), "neumann": grid.on_boundary & ~dirichlet}
        told = {name: parts[name] for name in asked_for(space) & parts.keys()}
        of_operator = {"diffusivity": kappa} if "diffusivity" in asked_for(space) else {}
        given = space.elements(grid, **told, **of_operator)
        if isinstance(given, Elements):
            return NodalFunctions(given, grid, dirichlet, keep)
        if isinstance(given, Basis):
            return OwnFunctions(given, grid, dirichlet, keep, culprit, bool(told))
        raise CellFailure(f"elements() returned {type(given).__name__}, not Elements or a Basis")


class NodalFunctions:
    knows_boundary = False

    def __init__(self, elements: Elements, grid: Grid, dirichlet: Array, keep: bool) -> None:
        self.given, elements = elements, _checked(elements, grid)
        self.shape, self._grid = elements.shape, grid
        self.own_matrices = elements.mass, elements.stiffness
        on_facets = grid.shape.on_facets(elements.nodes)
        fixed = np.zeros(elements.dofs.max() + 1, dtype=bool)
        for facet, cells in enumerate(dirichlet.T):
            fixed[elements.dofs[cells][:, on_facets[:, facet]]] = True
        self.inside = inside = ~fixed | keep
        self.size, self.fixed = int(inside.sum()), fixed[inside]
        numbers = np.where(inside, np.cumsum(inside) - 1, self.size)
        self.dofs = numbers.astype(np.int32)[elements.dofs]  # those left out get `size`
        places = np.empty(len(inside), dtype=np.intp)  # for each dof, one of those in `dofs`
        places[elements.dofs.ravel()] = np.arange(elements.dofs.size)
        cells, local = np.divmod(places, len(elements.nodes))
        weights = grid.shape.weights(elements.nodes).T.take(local, axis=1)
        nodes = np.einsum("xvn,vn->xn", grid._corners_of(cells).T, weights)
        self.nodes, self.boundary_nodes = nodes[:, inside].T, nodes[:, fixed]

    def interpolate(self, u: PointValues) -> Array:
        """(size, fields): the coefficients."""
        return u(self.nodes)

    def matrices(self, at: Located, order: int) -> list[Matrix]:
        """From coefficients to the values (order 0), or to each component of the gradient."""
        values, slopes = self.shape(at.local)
        tables = values.T[None]
        if order:
            corners = self._grid.points.take(self._grid.cells[at.cells], axis=0)
            to_physical = reference_slopes(self._grid._tangents(corners, at.local))
            tables = np.einsum("krp,prx->xpk", slopes, to_physical)
        dofs = self.dofs[at.cells]
        free, starts = dofs < self.size, np.arange(0, dofs.size + 1, dofs.shape[1])
        columns, shape = (dofs * free).ravel(), (len(dofs), self.size)
        return [sparse.csr_array(((t * free).ravel(), columns, starts), shape) for t in tables]


class OwnFunctions:
    """The same for a `Basis`. One that was `told` where Γ_D is may impose its values weakly."""

    def __init__(
        self, basis: Basis, grid: Grid, dirichlet: Array, keep: bool, culprit: str, told: bool
    ) -> None:
        self.knows_boundary = told
        neumann = grid.on_boundary & ~dirichlet
        self.given = basis = basis.completed() if keep or neumann.any() else basis
        self._culprit, self.own_matrices = culprit, (basis.mass, basis.stiffness)
        fixed = np.zeros(basis.size, dtype=bool)
        fixed[np.asarray(basis.boundary, dtype=int)] = True
        if keep and dirichlet.any() and not fixed.any():
            raise CellFailure("it has no boundary functions, and so cannot take boundary values")
        if neumann.any() and not told:
            fixed = _fixed_among(fixed, basis, grid, dirichlet, neumann)
        self.inside = ~fixed | keep
        self.size, self.fixed = int(self.inside.sum()), fixed[self.inside]
        self.boundary_nodes = grid.points[np.unique(facet_vertices(grid, dirichlet))].T
        self._extend: Sparse = sparse.eye_array(basis.size, format="csr")[:, self.inside]
        for name, matrix in zip(("mass", "stiffness"), self.own_matrices, strict=True):
            _require_shape(name, matrix, (basis.size,) * 2)

    def interpolate(self, u: PointValues) -> Array:
        with blaming(self._culprit):
            coefficients = np.asarray(self.given.interpolate(u), dtype=float)
            _require_shape(
                "interpolate's result", coefficients, (len(self.inside), coefficients.shape[-1])
            )
        return coefficients[self.inside]

    def matrices(self, at: Located, order: int) -> list[Matrix]:
        basis = self.given
        with blaming(self._culprit):
            if order:
                found = list(basis.gradients(at.cells, at.points))
                if len(found) != (d := at.points.shape[1]):
                    raise CellFailure(f"gradients must give {d} matrices, not {len(found)}")
            else:
                found = [basis.values(at.cells, at.points)]
            for matrix in found:
                name = f"{'each of the gradients' if order else 'values'} at {len(at.cells)} points"
                _require_shape(name, matrix, (len(at.cells), basis.size))
        extend = self._extend
        return [
            m @ (aslinearoperator(extend) if isinstance(m, LinearOperator) else extend)
            for m in found
        ]


def facet_vertices(grid: Grid, chosen: Array) -> Array:
    """(facets, vertices), for boundary facets that are marked as (cells, facets)."""
    return grid.boundary_facets[chosen[grid.on_boundary]]


def _fixed_among(
    boundary: Array, basis: Basis, grid: Grid, dirichlet: Array, neumann: Array
) -> Array:
    """Those of the boundary functions that are not zero on Γ_D. Others must be left for Γ_N."""
    random, fixed = np.random.default_rng(0), np.zeros_like(boundary)

    def on(facets: Array) -> tuple[Matrix, int]:
        surface = Surface(grid, facets)
        points = surface.shape.rule(8).points(surface.points[surface.cells])
        cells = surface.parents.repeat(points.shape[2])
        return basis.values(cells, points.reshape(grid.dimension, -1).T), points.shape[2]

    if dirichlet.any():
        values, _ = on(dirichlet)
        traces = np.abs(values.T @ random.standard_normal(values.shape[0]))
        fixed = boundary & (traces > ZERO_ON_FACETS * traces.max())
    values, count = on(neumann)
    free = np.abs(values @ (random.standard_normal(basis.size) * (boundary & ~fixed)))
    if not (free.reshape(-1, count).max(axis=1) > ZERO_ON_FACETS * free.max()).all():
        raise CellFailure(
            "on part of the Neumann boundary, none of its functions is free; for 'sine', that "
            "boundary must consist of whole sides"
        )
    return fixed


def _require_shape(name: str, array: Matrix | None, shape: tuple[int, ...]) -> None:
    if array is not None and np.shape(array) != shape:
        raise CellFailure(f"{name} must have the shape {shape}, not {np.shape(array)}")


def _checked(elements: Elements, grid: Grid) -> Elements:
    dofs, nodes = np.asarray(elements.dofs), np.asarray(elements.nodes, dtype=float)
    k, d = len(nodes), grid.dimension
    values, slopes = elements.shape(np.full((k + d, d), 0.2))
    _require_shape("dofs", dofs, (len(grid.cells), k))
    _require_shape("nodes", nodes, (k, d))
    _require_shape(f"shape's values at {k + d} points", values, (k, k + d))
    _require_shape(f"shape's slopes at {k + d} points", slopes, (k, d, k + d))
    _require_shape("mass", elements.mass, (int(dofs.max()) + 1,) * 2)
    _require_shape("stiffness", elements.stiffness, (int(dofs.max()) + 1,) * 2)
    if not np.bincount(dofs.ravel()).all():
        raise CellFailure("dofs must use every number from 0 up; has the mesh an unused point?")
    if not np.allclose(elements.shape(nodes)[0], np.eye(k), atol=1e-10):
        raise CellFailure("each shape function must be 1 at its own node and 0 at the others")
    return Elements(dofs, nodes, elements.shape, elements.mass, elements.stiffness)
