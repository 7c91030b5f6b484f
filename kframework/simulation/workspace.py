"""What consecutive cells share: meshes, matrices, bases and references."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..common import machine
from ..common.arrays import Array, Sparse
from ..common.cache import CACHE, Section
from ..common.digests import digest
from ..common.errors import CellFailure
from ..discrete.discrete_problem import DiscreteProblem
from ..discrete.discretization import Discretization
from ..discrete.functions import facet_vertices
from ..discrete.unknowns import Unknowns
from ..engines.modal.engine import ModalEngine
from ..engines.modal.guard import is_built_in
from ..equation.problem import Problem
from ..equation.stops import Stops, find_stops
from ..equation.true_functional import TrueFunctional
from ..formulas.calculus import derivative, gradient
from ..formulas.substitution import substitute
from ..formulas.tree import number
from ..geometry.integrals import spread
from ..geometry.triangulation import Triangulation
from ..linalg.pencil import Pencil
from ..plugin.guarded import grid_for, triangulate
from ..stepping.trials import Feature, obstacle
from ..study.cell import Cell, SpaceSpec
from ..study.choices import Choice

PLACES = 256  # at which a load that does not separate is searched for pulses
SOME_U = 0.37  # at which a reaction is searched for them: unlikely to be one of its zeros
PIXELS = 96
# Beyond what grows with the mesh, or has a section of the cache to itself:
SPACE_BYTES = 2e7  # the pixels' probe, and small dense matrices
PROBLEM_BYTES = 2e6  # formulas, and their expansions in time


class AssembledSpace:
    """A built `SpaceSpec`."""

    def __init__(self, spec: SpaceSpec) -> None:
        self.spec = spec
        grid = grid_for(spec.space.plugin, spec.mesh.plugin, spec.n)
        self.space = Discretization(grid, spec.space.plugin, spec.quadrature, spec.boundary)
        self.unknowns = Unknowns(self.space)
        if not self.unknowns.size:
            raise CellFailure("the mesh has no interior node, so there is no unknown; raise n")
        self.pencil, self.modal = Pencil(self.unknowns), ModalEngine()
        self.problems, self.references, self.derived = Section(), Section(), Section()

    @cached_property
    def domain(self) -> Triangulation:
        return triangulate(self.spec.mesh.plugin, self.spec.n, domain=True)

    def stops(self, cell: Cell) -> Stops:
        """Where the cell's data jump or peak in time."""
        return self.derived.get(("stops", cell.problem_key), lambda: self._stops(cell.problem))

    def _stops(self, problem: Problem) -> Stops:
        space, u, b = self.space, problem.exact, problem.boundary_values
        inside = [*problem.load_fields]
        if problem.reaction:
            inside.append(substitute(problem.reaction, "u", number(SOME_U)))
        data = [(inside, spread(self.domain))]
        if problem.has_flux:
            on_neumann = space.grid.points[facet_vertices(space.grid, space.neumann)].mean(axis=1)
            data.append((gradient(u, space.dimension) if u else [problem.flux], on_neumann.T))
        if self.unknowns.size < space.size:
            data.append(([b, derivative(b, "t")], space.boundary_nodes))
        random = np.random.default_rng(0)
        some = ((fields, x[:, random.permutation(x.shape[1])[:PLACES]]) for fields, x in data)
        return find_stops(some, problem.end_time)

    @cached_property
    def raster(self) -> tuple[Sparse, Array, Array]:
        """Pixels on the line, the plane or the middle slice in z: their probe, mask and extent."""
        points = self.space.grid.points
        low, high = extent = np.array([points.min(axis=0), points.max(axis=0)])
        shape = (1, 4 * PIXELS + 1) if len(low) == 1 else (PIXELS + 1, PIXELS + 1)
        y, x = np.meshgrid(*(np.linspace(0, 1, count) for count in shape), indexing="ij")
        unit = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 0.5)])[:, : len(low)]
        probe, inside = self.space.probe(low + unit * (high - low))
        return probe, inside.reshape(shape), extent


class Workspace:
    """For one thread at a time. `free_bytes` tells how much more memory the process may take."""

    def __init__(self, free_bytes: Callable[[], float] = machine.bytes_available) -> None:
        self.free_bytes = free_bytes
        self._spaces, self._functionals, self._trials = Section(), Section(), Section()

    def assembled(self, spec: SpaceSpec) -> AssembledSpace:
        if spec.key not in self._spaces:
            CACHE.fit(self.free_bytes())  # others may have taken memory since, or given it back
        return self._spaces.get(spec.key, lambda: AssembledSpace(spec), SPACE_BYTES + spec.bytes)

    def problem(self, assembled: AssembledSpace, cell: Cell) -> DiscreteProblem:
        return assembled.problems.get(
            cell.problem_key,
            lambda: DiscreteProblem(
                assembled.space, assembled.unknowns, assembled.pencil, cell.problem
            ),
            PROBLEM_BYTES + 3 * 8 * assembled.space.size,  # an initial value for each projection
        )

    def require_able(self, integrator: Choice, features: Sequence[Feature]) -> None:
        """Fail the cell of a scheme that was not written for these features."""
        if features and not is_built_in(scheme := integrator.plugin):
            key = integrator.digest, *features
            if found := self._trials.get(key, lambda: obstacle(scheme, *features)):
                raise CellFailure(found)

    def true_functional(self, assembled: AssembledSpace, cell: Cell) -> TrueFunctional | None:
        if (exact := cell.problem.exact) is None:
            return None
        domain, functional = assembled.domain, cell.functional
        key = (
            cell.problem_key,
            functional.digest,
            digest(domain.points.tobytes(), domain.cells.tobytes()),
        )
        return self._functionals.get(
            key,
            lambda: TrueFunctional(functional.plugin, exact, cell.problem.end_time, domain),
            PROBLEM_BYTES + 8 * domain.cells.size * domain.dimension,  # its cells' corners
        )
