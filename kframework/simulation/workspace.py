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
from ..discrete.discrete_problem import Model
from ..discrete.discretization import Discretization
from ..engines.modal.engine import ModalEngine
from ..equation.true_energy import TrueEnergy
from ..geometry.triangulation import Triangulation
from ..linalg.pencil import Pencil
from ..plugin.guarded import triangulate
from ..study.cell import Cell, Layout

PIXELS = 96
# Beyond what grows with the mesh, or has a section of the cache to itself:
SITE_BYTES = 2e7  # the pixels' probe, and small dense matrices
PROBLEM_BYTES = 2e6  # formulas, and their expansions in time


class Site:
    """A built `Layout`."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        grid = triangulate(layout.mesh.plugin, layout.n)
        self.space = Discretization(grid, layout.space.plugin, layout.quadrature)
        if not self.space.size:
            raise CellFailure("the mesh has no interior node, so the solution is zero; raise n")
        self.pencil, self.modal = Pencil(self.space), ModalEngine()
        self.models, self.references, self.derived = Section(), Section(), Section()

    @cached_property
    def domain(self) -> Triangulation:
        return triangulate(self.layout.mesh.plugin, self.layout.n, domain=True)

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
        self._sites, self._energies = Section(), Section()

    def site(self, layout: Layout) -> Site:
        if layout.key not in self._sites:
            CACHE.fit(self.free_bytes())  # others may have taken memory since, or given it back
        return self._sites.get(layout.key, lambda: Site(layout), SITE_BYTES + layout.bytes)

    def model(self, site: Site, cell: Cell) -> Model:
        return site.models.get(
            cell.problem_key,
            lambda: Model(site.space, site.pencil, cell.problem, self._energy(site, cell)),
            PROBLEM_BYTES + 3 * 8 * site.space.size,  # an initial value for each projection
        )

    def _energy(self, site: Site, cell: Cell) -> TrueEnergy | None:
        if (exact := cell.problem.exact) is None:
            return None
        domain = site.domain
        key = cell.problem_key, digest(domain.points.tobytes(), domain.cells.tobytes())
        return self._energies.get(
            key,
            lambda: TrueEnergy(exact, cell.problem.end_time, domain),
            PROBLEM_BYTES + 8 * domain.cells.size * domain.dimension,  # its cells' corners
        )
