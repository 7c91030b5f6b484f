"""A space on a mesh with its boundary removed, and the integrals over it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from threading import Lock

import numpy as np
from scipy import sparse

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure, blaming
from ..equation.features import MOST_PIECES, Boxes, Features, polynomial_errors
from ..geometry.quadrature import Rule, rule
from ..geometry.simplices import reference_slopes
from ..geometry.triangulation import Triangulation
from ..plugin.interfaces import Elements, Space
from .patches import Patch

RuleChoice = int | str


@dataclass(frozen=True)
class Quadrature:
    """The user's choice of rules; None is the default."""

    mass: RuleChoice | None = None
    load: RuleChoice | None = None
    l2_error: RuleChoice | None = None
    h1_error: RuleChoice | None = None


class Discretization:
    def __init__(self, grid: Triangulation, space: Space, quadrature: Quadrature) -> None:
        self.grid, self.degree, self.dimension = grid, space.degree, grid.dimension
        with blaming(f"space '{space.name}'"):
            self._elements = elements = _checked(space.elements(grid), grid)
        # A node lies on the facet opposite a vertex where that barycentric coordinate vanishes.
        barycentric = np.column_stack([1 - elements.nodes.sum(axis=1), elements.nodes])
        on_facet = np.abs(barycentric) < 1e-12
        self._inside = np.ones(elements.dofs.max() + 1, dtype=bool)
        for facet, cells in enumerate(grid.on_boundary.T):
            self._inside[elements.dofs[cells][:, on_facet[:, facet]]] = False
        self.size = int(self._inside.sum())
        numbers = np.where(self._inside, np.cumsum(self._inside) - 1, self.size)
        self.dofs = numbers.astype(np.int32)[elements.dofs]  # the boundary's all get `size`
        nodes = np.empty((self.dimension, len(self._inside)))
        for axis, coordinate in zip(nodes, grid.points.T, strict=True):
            axis[elements.dofs] = coordinate[grid.cells] @ barycentric.T
        self.nodes, self.boundary_nodes = nodes[:, self._inside], nodes[:, ~self._inside]

        self.mass_rule = _first(quadrature.mass, space.mass_rule, 2 * self.degree)
        self.load_rule = _first(quadrature.load, 2 * self.degree + 5)
        self.adapts_load = quadrature.load is None  # a rule that the user names is kept to
        self.error_rules = quadrature.l2_error, quadrature.h1_error
        self._own_mass = elements.mass if quadrature.mass is None else None
        self._grams: dict[tuple[int, RuleChoice], Sparse] = {}
        self._assembling = Lock()

    @cached_property
    def measure(self) -> float:
        """Of the whole mesh."""
        return float(self.grid.volumes.sum())

    @cached_property
    def boxes(self) -> Boxes:
        return Boxes(self.grid)

    @cached_property
    def mass(self) -> Sparse:
        own = self._own_mass
        return self.gram(0, self.mass_rule) if own is None else self._interior(own)

    @cached_property
    def stiffness(self) -> Sparse:
        own = self._elements.stiffness
        return self.gram(1) if own is None else self._interior(own)

    def _interior(self, matrix: Sparse) -> Sparse:
        return sparse.csr_array(matrix, dtype=float)[self._inside][:, self._inside]

    def gram(self, order: int, choice: RuleChoice | None = None) -> Sparse:
        """The inner products of basis functions (order 0) or their gradients (order 1)."""
        exact = 2 * (self.degree - order)
        if choice is None or (choice if isinstance(choice, int) else 1) >= exact:
            choice = exact
        with self._assembling:
            if (order, choice) not in self._grams:
                self._grams[order, choice] = self._assemble(order, rule(self.dimension, choice))
        return self._grams[order, choice]

    def _assemble(self, order: int, using: Rule) -> Sparse:
        values, slopes = self._elements.shape(using.barycentric[:, 1:])
        if order == 0:
            local = np.outer(self.grid.volumes, (values * using.weights) @ values.T)
        else:
            reference = np.einsum("irq,jsq,q->rsij", slopes, slopes, using.weights)
            metric = np.hstack([_metric(corners) for corners in self.grid._corners()])
            local = (metric * self.grid.volumes).T @ reference.reshape(len(metric), -1)
        k = self.dofs.shape[1]
        rows, columns = np.repeat(self.dofs, k, axis=1).ravel(), np.tile(self.dofs, k).ravel()
        padded = sparse.csr_array((local.ravel(), (rows, columns)), shape=(self.size + 1,) * 2)
        matrix = padded[:-1, :-1]
        # On a lattice many entries of K cancel, up to rounding.
        scale = np.sqrt(matrix.diagonal())
        bound = 1e-14 * scale[matrix.indices] * np.repeat(scale, np.diff(matrix.indptr))
        matrix.data[np.abs(matrix.data) < bound] = 0
        matrix.eliminate_zeros()
        return matrix

    def patches(self, choice: RuleChoice | Rule, every: int = 1) -> Iterator[Patch]:
        """All cells, or every so-manyth."""
        using = choice if isinstance(choice, Rule) else rule(self.dimension, choice)
        shape = self._elements.shape(using.barycentric[:, 1:])
        return (Patch(self, using, cells, shape) for cells in using.chunks(len(self.dofs), every))

    def sample_points(
        self, choices: Iterable[RuleChoice], narrow: Features | None
    ) -> Iterator[Array]:
        """The points of these rules, and then more wherever the fields have `narrow` features."""
        for choice in choices:
            yield from (patch.points for patch in self.patches(choice))
        if narrow:
            errors, sizes = polynomial_errors(narrow.fields, self.boxes, degree=0)
            cells = self.boxes.cells_in(errors > sizes[:, None])
            pieces = narrow.isolate(self.grid, cells, MOST_PIECES, jumps=False).clear
            corners, using = (
                pieces.select(pieces.depths > 0).placed(self.grid),
                rule(self.dimension, 3),
            )
            yield from (using.points(corners[chunk]) for chunk in using.chunks(len(corners)))

    def probe(self, points: Array) -> tuple[Sparse, Array]:
        """The matrix from coefficients to values at points (m, d); and which are in the domain."""
        cells, local = self.grid.locate(points)
        values = self._elements.shape(local)[0].T * (cells >= 0)[:, None]
        rows = np.repeat(np.arange(len(points)), values.shape[1])
        entries = values.ravel(), (rows, self.dofs[cells].ravel())
        return sparse.csr_array(entries, shape=(len(points), self.size + 1))[:, :-1], cells >= 0


def _metric(corners: Array) -> Array:
    """∇ξ_r·∇ξ_s as (r·s, cells)."""
    slopes = reference_slopes(corners).transpose(1, 2, 0)
    return np.einsum("rxc,sxc->rsc", slopes, slopes).reshape(-1, len(corners))


def _first(*choices: RuleChoice | None) -> RuleChoice:
    return next(choice for choice in choices if choice is not None)


def _checked(elements: Elements, grid: Triangulation) -> Elements:
    if not isinstance(elements, Elements):
        raise CellFailure(f"elements() returned {type(elements).__name__}, not Elements")
    dofs, nodes = np.asarray(elements.dofs), np.asarray(elements.nodes, dtype=float)
    k, d = len(nodes), grid.dimension
    values, slopes = elements.shape(np.full((k + d, d), 0.2))
    expected = {
        "dofs": (dofs, (len(grid.cells), k)),
        "nodes": (nodes, (k, d)),
        f"shape's values at {k + d} points": (values, (k, k + d)),
        f"shape's slopes at {k + d} points": (slopes, (k, d, k + d)),
        "mass": (elements.mass, (int(dofs.max()) + 1,) * 2),
        "stiffness": (elements.stiffness, (int(dofs.max()) + 1,) * 2),
    }
    for name, (array, shape) in expected.items():
        if array is not None and np.shape(array) != shape:
            raise CellFailure(f"{name} must have the shape {shape}, not {np.shape(array)}")
    if not np.bincount(dofs.ravel()).all():
        raise CellFailure("dofs must use every number from 0 up; has the mesh an unused point?")
    if not np.allclose(elements.shape(nodes)[0], np.eye(k), atol=1e-10):
        raise CellFailure("each shape function must be 1 at its own node and 0 at the others")
    return Elements(dofs, nodes, elements.shape, elements.mass, elements.stiffness)
