"""What consecutive cells share: meshes, matrices, bases and references."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..common import machine
from ..common.arrays import Array, Sparse
from ..common.cache import CACHE, Section
from ..common.digests import digest
from ..common.errors import CellFailure
from ..discrete.discrete_problem import DiscreteProblem
from ..discrete.discretization import Discretization
from ..engines.modal.engine import ModalEngine
from ..engines.modal.guard import is_built_in
from ..equation.stops import Stops, find_stops
from ..equation.true_energy import TrueEnergy
from ..geometry.integrals import spread
from ..geometry.triangulation import Triangulation
from ..linalg.pencil import Pencil
from ..plugin.guarded import grid_for, triangulate
from ..stepping.trials import Feature, obstacle
from ..study.cell import Cell, SpaceSpec
from ..study.choices import Choice

PLACES = 256  # at which a load that does not separate is searched for pulses
PIXELS = 96
# Beyond what grows with the mesh, or has a section of the cache to itself:
SPACE_BYTES = 2e7  # the pixels' probe, and small dense matrices
PROBLEM_BYTES = 2e6  # formulas, and their expansions in time


class AssembledSpace:
    """A built `SpaceSpec`."""

    def __init__(self, spec: SpaceSpec) -> None:
        self.spec = spec
        grid = grid_for(spec.space.plugin, spec.mesh.plugin, spec.n)
        self.space = Discretization(grid, spec.space.plugin, spec.quadrature)
        if not self.space.size:
            raise CellFailure("the mesh has no interior node, so the solution is zero; raise n")
        self.pencil, self.modal = Pencil(self.space), ModalEngine()
        self.problems, self.references, self.derived = Section(), Section(), Section()

    @cached_property
    def domain(self) -> Triangulation:
        return triangulate(self.spec.mesh.plugin, self.spec.n, domain=True)

    def stops(self, cell: Cell) -> Stops:
        """Where the cell's load jumps or peaks in time."""

        def find() -> Stops:
            points = spread(self.domain)
            some = np.random.default_rng(0).permutation(points.shape[1])[:PLACES]
            return find_stops(cell.problem.load_fields, points[:, some], cell.problem.end_time)

        return self.derived.get(("stops", cell.problem_key), find)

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
        self._spaces, self._energies, self._trials = Section(), Section(), Section()

    def assembled(self, spec: SpaceSpec) -> AssembledSpace:
        if spec.key not in self._spaces:
            CACHE.fit(self.free_bytes())  # others may have taken memory since, or given it back
        return self._spaces.get(spec.key, lambda: AssembledSpace(spec), SPACE_BYTES + spec.bytes)

    def problem(self, assembled: AssembledSpace, cell: Cell) -> DiscreteProblem:
        return assembled.problems.get(
            cell.problem_key,
            lambda: DiscreteProblem(
                assembled.space, assembled.pencil, cell.problem, self._energy(assembled, cell)
            ),
            PROBLEM_BYTES + 3 * 8 * assembled.space.size,  # an initial value for each projection
        )

    def require_able(self, integrator: Choice, feature: Feature) -> None:
        """Fail the cell of a scheme that was not written for this feature."""
        if not is_built_in(scheme := integrator.plugin):
            found = self._trials.get(
                (integrator.digest, feature), lambda: obstacle(scheme, feature)
            )
            if found:
                raise CellFailure(found)

    def _energy(self, assembled: AssembledSpace, cell: Cell) -> TrueEnergy | None:
        if (exact := cell.problem.exact) is None:
            return None
        domain = assembled.domain
        key = cell.problem_key, digest(domain.points.tobytes(), domain.cells.tobytes())
        return self._energies.get(
            key,
            lambda: TrueEnergy(exact, cell.problem.end_time, domain),
            PROBLEM_BYTES + 8 * domain.cells.size * domain.dimension,  # its cells' corners
        )
