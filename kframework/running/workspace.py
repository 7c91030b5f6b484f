"""What consecutive cells share: meshes, matrices, bases and references."""

from __future__ import annotations

import gc
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array, Sparse
from ..discrete.discretization import Discretization
from ..discrete.model import Model
from ..discrete.pencil import Pencil
from ..discrete.true_energy import TrueEnergy
from ..engines.modal import ModalEngine
from ..errors import CellFailure
from ..geometry import Triangulation
from ..study import digests
from ..study.cell import Cell, Layout
from ..study.survey import triangulate

Value = TypeVar("Value")
PIXELS = 96
MOST_BYTES = 1.5e9  # of the sites kept besides the one in use


class Shelf:
    """The latest few values of some kind."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._values: dict[object, Any] = {}

    def get(self, key: object, make: Callable[[], Value]) -> Value:
        if key in self._values:
            value = self._values.pop(key)
        else:
            if len(self._values) >= self._capacity:
                del self._values[next(iter(self._values))]
            value = make()
        self._values[key] = value
        return value


class Site:
    """A built `Layout`."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        grid = triangulate(layout.mesh.plugin, layout.n)
        self.space = Discretization(grid, layout.space.plugin, layout.quadrature)
        if not self.space.size:
            raise CellFailure("the mesh has no interior node, so the solution is zero; raise n")
        self.pencil, self.modal = Pencil(self.space), ModalEngine()
        self.models, self.references, self.derived = Shelf(1), Shelf(16), Shelf(16)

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
    def __init__(self) -> None:
        self._sites: dict[str, Site] = {}
        self._energies = Shelf(8)

    def site(self, layout: Layout) -> Site:
        site = self._sites.pop(layout.key, None)
        if site is None:
            room = MOST_BYTES - layout.bytes
            while self._sites and sum(s.layout.bytes + 2e7 for s in self._sites.values()) > room:
                del self._sites[next(iter(self._sites))]
                gc.collect()  # its caches refer to one another
            site = Site(layout)
        self._sites[layout.key] = site
        return site

    def model(self, site: Site, cell: Cell) -> Model:
        return site.models.get(
            cell.problem_key,
            lambda: Model(site.space, site.pencil, cell.problem, self._energy(site, cell)),
        )

    def _energy(self, site: Site, cell: Cell) -> TrueEnergy | None:
        if (exact := cell.problem.exact) is None:
            return None
        domain = site.domain
        key = cell.problem_key, digests.of_bytes(domain.points.tobytes() + domain.cells.tobytes())
        return self._energies.get(key, lambda: TrueEnergy(exact, cell.problem.end_time, domain))
