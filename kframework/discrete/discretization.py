"""The space that U lives in, on a mesh, and the integrals over it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from threading import RLock

import numpy as np
from scipy import sparse

from ..common.arrays import TINY, Array, Sparse, noise
from ..common.copies import shallow_copy
from ..common.errors import CellFailure, blaming
from ..equation.boundary import Boundary
from ..equation.features import MOST_PIECES, Boxes, Features, Pieces, polynomial_errors
from ..geometry.grid import Grid, Locator
from ..geometry.lattice import locate_on_lattice
from ..geometry.layers import Layers, layers
from ..geometry.quadrature import Rule
from ..geometry.shapes import Simplex
from ..linalg.constants import Constants
from ..linalg.definite import flaw_of, skew_part
from ..plugin.spaces import Matrix, Space, asked_for, declared
from .assembly import Resolution, are_galerkin, assemble, resolution
from .functions import Located, NodalFunctions, OwnFunctions, PointValues, functions_of
from .patches import AffinePatch, Patch, PiecePatch, ShapeValues

RuleChoice = int | str
FEWER_POINTS = 4  # in a patch of a `Basis`, whose matrices may be dense
LAYERED = 1000  # cells, below which evaluating a formula is mostly Python's overhead


@dataclass(frozen=True)
class Quadrature:
    """The user's choice of rules; None is the default."""

    mass: RuleChoice | None = None
    load: RuleChoice | None = None
    l2_error: RuleChoice | None = None
    h1_error: RuleChoice | None = None
    reaction: RuleChoice | None = None
    finer: int = 0  # degrees more for each default, to verify a result


class Discretization:
    def __init__(
        self, grid: Grid, space: Space, quadrature: Quadrature, boundary: Boundary | None = None
    ) -> None:
        conditions, has_values, _ = boundary = boundary or Boundary()
        self.neumann = boundary.neumann_on(grid)  # as (cells, facets)
        self.dirichlet = grid.on_boundary & ~self.neumann
        self.grid, self.dimension, self.cell_count = grid, grid.dimension, len(grid.cells)
        self.degree = space.degree or 1  # of approximation, at least
        self.functions = functions = functions_of(space, grid, self.dirichlet, has_values)
        self.size, self.boundary_nodes = functions.size, functions.boundary_nodes
        self.zero_on_boundary = not (conditions or has_values or functions.knows_boundary)
        nodal = functions if isinstance(functions, NodalFunctions) else None
        self.affine_elements = nodal if grid.is_affine else None  # which have a quick way
        self._named, self._mass_rule = quadrature, space.mass_rule
        self.named_load = _first(quadrature.load, declared(space, "load_rule"))
        self.error_rules = quadrature.l2_error, quadrature.h1_error
        self.reaction_rule = _first(quadrature.reaction, declared(space, "reaction_rule"))
        self.finer = quadrature.finer
        # As in finite differences, whose flux is taken at the nodes like their load.
        self.lumps_flux = declared(space, "load_rule") == self.named_load == "vertex"
        self._plugin, self._has_values = space, has_values
        self.takes_diffusivity = "diffusivity" in asked_for(space)
        self.doubts: dict[str, float] = {}  # relative errors of the quadrature of κ and β
        self._grams: dict[tuple[int, RuleChoice], Sparse] = {}
        self._assembling = RLock()

    @cached_property
    def measure(self) -> float:
        """Of the whole mesh."""
        return float(self.grid.volumes.sum())

    @cached_property
    def boxes(self) -> Boxes:
        return Boxes(self.grid)

    @cached_property
    def _layers(self) -> list[Layers] | None:
        return layers(self.grid) if self.cell_count >= LAYERED else None

    @cached_property
    def resolution(self) -> Resolution:
        return resolution(self)

    @property
    def adapts_load(self) -> bool:
        """A rule that the study or the space names is kept to."""
        return self.named_load is None

    @property
    def load_rule(self) -> RuleChoice:
        default = self.degree + self.resolution.degree + 5 + self.finer
        return default if self.named_load is None else self.named_load

    @cached_property
    def for_projections(self) -> Discretization:
        """Without the space's own load rule, by which they would be no projections."""
        if self.named_load == self._named.load:
            return self
        plain = shallow_copy(self)
        plain.named_load, plain.lumps_flux = None, False
        return plain

    @cached_property
    def is_continuous(self) -> bool:
        """Whether all cells at a vertex give a random function one value there."""
        u, one = np.append(noise(self.size), 0)[None], np.zeros(len(self.grid.points))
        values = np.vstack([patch.expand(u, 0)[0, 0] for patch in self.patches("vertex")])
        one[self.grid.cells] = values
        return bool(np.abs(one[self.grid.cells] - values).max() <= 1e-9 * (1 + abs(values).max()))

    @property
    def has_facet_terms(self) -> bool:
        """Whether its K holds what the gradients in the cells cannot: jumps, or weak values."""
        if self._own[1] is None or (self.is_continuous and not self.functions.knows_boundary):
            return False
        return self.stiffness is not self.gram(1)

    @property
    def has_own_stiffness(self) -> bool:
        """Whether its K is other than Galerkin's."""
        return self._own[1] is not None and not self._own_are_galerkin[1]

    def stiffness_with(self, kappa: PointValues) -> Sparse:
        """Its own K for this diffusivity."""
        other = functions_of(self._plugin, self.grid, self.dirichlet, self._has_values, kappa)
        with blaming(f"space '{self._plugin.name}'"):
            if (own := other.own_matrices[1]) is None or other.size != self.size:
                raise CellFailure("with a diffusivity it must give the same functions, and a K")
            matrix = sparse.csr_array(own, dtype=float)[other.inside][:, other.inside]
            symmetric = matrix if self.skew is None else matrix + matrix.T
            if flaw := flaw_of(symmetric, self.dimension):
                raise CellFailure(f"with κ its stiffness matrix {flaw}{_remedy(other.given)}")
        return matrix

    @cached_property
    def mass(self) -> Sparse:
        if self._named.mass is not None:
            return self.gram(0, self._named.mass)
        return self.gram(0, self._mass_rule) if self._own[0] is None else self._own[0]

    @cached_property
    def stiffness(self) -> Sparse:
        """The symmetric part of K, which alone makes UᵀKU."""
        own = self.gram(1) if self._own[1] is None else self._own[1]
        return own if self.skew is None else own - self.skew

    @cached_property
    def skew(self) -> Sparse | None:
        """The rest, as with the nonsymmetric interior penalty."""
        return None if self._own[1] is None else skew_part(self._own[1])

    @cached_property
    def constants(self) -> Constants | None:
        if self.zero_on_boundary:
            return None
        one = self.functions.interpolate(lambda points: np.ones((len(points), 1)))[:, 0]
        # On a thin domain K hardly shows that `one` falls to zero on Γ_D, but its values do.
        padded, short = np.append(one, 0)[None], np.zeros((1, self.size + 1))
        for patch in self.patches(2 * self.degree, np.flatnonzero(self.dirichlet.any(axis=1))):
            patch.add_moments(short, 1.0 * (np.abs(patch.expand(padded, 0) - 1) > 1e-6), 0)
        return Constants.among(one, self.mass, self.stiffness, pinned=short[0, :-1] != 0)

    def require_sound(self, trusted: bool = False) -> None:
        """Fail unless the matrices that the space brings are semidefinite, and M is symmetric.

        A `trusted` space is examined only if it offers a remedy, and so has doubts itself.
        """
        remedy = _remedy(self.functions.given)
        for name, own in zip(("mass", "stiffness"), self._own, strict=True):
            if own is None or (trusted and not remedy):
                continue
            if flaw := flaw_of(own if name == "mass" else self.stiffness, self.dimension):
                raise CellFailure(f"its {name} matrix {flaw} on this mesh{remedy}")

    @cached_property
    def _own(self) -> list[Sparse | None]:
        """M and K, where the space brings them."""
        inside = self.functions.inside
        return [
            None if matrix is None else sparse.csr_array(matrix, dtype=float)[inside][:, inside]
            for matrix in self.functions.own_matrices
        ]

    @cached_property
    def _own_are_galerkin(self) -> list[bool]:
        worth_asking = not self.affine_elements and any(own is not None for own in self._own)
        return are_galerkin(self, self._own) if worth_asking else [False, False]

    def gram(self, order: int, choice: RuleChoice | None = None) -> Sparse:
        """The inner products of basis functions (order 0) or their gradients (order 1)."""
        loses_a_degree = order and self.affine_elements and isinstance(self.grid.shape, Simplex)
        exact = 2 * (self.resolution.degree - bool(loses_a_degree))
        if choice is None or (choice if isinstance(choice, int) else 1) >= exact:
            if self._own_are_galerkin[order] and not (order and self.skew is not None):
                return self._own[order]
            choice = exact
        with self._assembling:
            if (order, choice) not in self._grams:
                self._grams[order, choice] = assemble(self, order, self.grid.shape.rule(choice))
        return self._grams[order, choice]

    def patches(self, choice: RuleChoice | Rule, cells: Array | None = None) -> Iterator[Patch]:
        """Of these cells, or of all."""
        grid, table = self.grid, self.affine_elements
        using = choice if isinstance(choice, Rule) else grid.shape.rule(choice)
        if not table:
            return self.piece_patches(using, None if cells is None else Pieces.whole(cells, grid))
        tables = ShapeValues(using, *table.shape(grid.shape.local(using.barycentric)), self._layers)
        chunks = self.chunks(using, self.cell_count if cells is None else len(cells))
        parts = chunks if cells is None else (cells[chunk] for chunk in chunks)
        return (AffinePatch(grid, table.dofs, tables, part) for part in parts)

    def patches_on(self, using: Rule, pieces: Pieces) -> Iterator[Patch]:
        """These pieces, in the quick way if they are whole cells."""
        if pieces.depths.any():
            return self.piece_patches(using, pieces)
        return self.patches(using, pieces.cells)

    def piece_patches(self, using: Rule, pieces: Pieces | None = None) -> Iterator[PiecePatch]:
        """Of these pieces, or of all cells, without the quick way of affine elements."""
        pieces = pieces or Pieces.whole(np.arange(self.cell_count), self.grid)
        chunks = self.chunks(using, len(pieces.cells))
        return (PiecePatch(self, using, pieces.select(chunk)) for chunk in chunks)

    def chunks(self, using: Rule, count: int) -> Iterator[slice]:
        """Which of so many cells each patch has."""
        return using.chunks(count, FEWER_POINTS if isinstance(self.functions, OwnFunctions) else 1)

    def sample_points(
        self, choices: Iterable[RuleChoice | Rule], narrow: Features | None
    ) -> Iterator[Array]:
        """The points of these rules, and then more wherever the fields have `narrow` features."""
        for choice in choices:
            yield from (patch.points for patch in self.patches(choice))
        if narrow:
            errors, sizes = polynomial_errors(narrow.fields, self.boxes, degree=0)
            cells = self.boxes.cells_in(errors > sizes[:, None])
            pieces = narrow.isolate(self.grid, cells, MOST_PIECES, jumps=False).clear
            corners = pieces.select(pieces.depths > 0).placed(self.grid)
            using = self.grid.shape.rule(3)
            yield from (using.points(corners[chunk]) for chunk in using.chunks(len(corners)))

    def probe(self, points: Array) -> tuple[Matrix, Array]:
        """The matrix from coefficients to values at points (m, d); and which are in the domain.

        The values at the others have no meaning.
        """
        cells, local, inside = locate_on_lattice(self.grid, points) or Locator(self.grid)(points)
        local[~inside] = 0  # a basis need not be defined out there
        points = np.where(inside[:, None], points, self.grid.points[self.grid.cells[cells, 0]])
        return self.functions.matrices(Located(cells, local, points), 0)[0], inside

    def nodal_errors(self, u: PointValues, state: Array) -> Array:
        """The largest |u − U| at the nodes, or without nodes at the vertices; and ‖∇(Iu − U)‖."""
        gap = self.functions.interpolate(u)[:, 0] - state
        largest = scale = np.abs(gap).max()
        if isinstance(self.functions, OwnFunctions):
            patches = self.piece_patches(self.grid.shape.rule("vertex"))
            errors = [u(p.at.points)[:, 0] - p.matrices(0)[0] @ state for p in patches]
            largest = np.abs(np.concatenate(errors)).max()
        gap /= scale + TINY  # its square might underflow
        return np.array([largest, scale * np.sqrt(np.abs(gap @ (self.gram(1) @ gap)))])


def _remedy(basis: object) -> str:
    remedy = getattr(basis, "remedy", "")
    return f": {remedy}" if remedy and isinstance(remedy, str) else ""


def _first(named: RuleChoice | None, default: RuleChoice | None) -> RuleChoice | None:
    return default if named is None else named
