"""What can be learnt of a mesh without building it at full size."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import inf, isclose

from ..common.arrays import Array
from ..common.errors import CellFailure, InputError, blaming
from ..discrete.discretization import Discretization, Quadrature
from ..discrete.functions import facet_vertices
from ..equation.boundary import Boundary, neumann_facets
from ..equation.exact_solution import require_zero
from ..formulas.tree import Node
from ..geometry.triangulation import Triangulation
from ..plugin.guarded import NEEDS_TENSOR_CELLS, grid_for, quadrangulate, triangulate
from ..plugin.identity import is_built_in
from ..plugin.spaces import Space
from .cell import SpaceSpec
from .choices import Choice

SMALL = 10_000  # cells of a mesh that is built in order to check the input


class MeshPreview:
    """A plugin that raises here is let through: its cells fail when they run, and say why."""

    def __init__(self, mesh: Choice) -> None:
        self.mesh = mesh
        self._spaces: dict[tuple[int, str, Boundary], Discretization | None] = {}

    @cached_property
    def coarsest(self) -> tuple[int, Triangulation] | None:
        for n in (1, 2, 4, 8):
            with suppress(CellFailure):
                return n, triangulate(self.mesh.plugin, n)
        return None

    def h(self, n: int) -> float:
        try:
            with blaming(f"mesh '{self.mesh.label}'"):
                if not 0 < (h := float(self.mesh.plugin.h(n))) < inf:
                    raise CellFailure(f"h({n}) must be positive, not {h}")
        except CellFailure as failure:
            raise InputError(str(failure)) from None
        return h

    def spec(
        self, n: int, space: Choice, quadrature: Quadrature, boundary: Boundary, room: float
    ) -> SpaceSpec:
        if self.mesh.plugin.powers_of_two and n & (n - 1):
            raise InputError(f"n must be a power of two for the mesh '{self.mesh.label}', not {n}")
        dimension, simplices = 2, 2.0 * n * n
        if self.coarsest:
            first, grid = self.coarsest
            dimension, simplices = grid.dimension, len(grid.cells) * (n / first) ** grid.dimension
        spec = SpaceSpec(self.mesh, n, space, quadrature, boundary, dimension, simplices)
        if self.coarsest and len(self.coarsest[1].cells) <= SMALL and spec.bytes <= room:
            small_n, small = self.small_space(replace(spec, boundary=Boundary()))
            lagrange = spec.unknowns * (small_n / n) ** dimension
            spec = replace(spec, crowding=max(1, small.size / lagrange if small else 1))
        if spec.bytes > room:
            raise InputError(
                f"n = {n} gives about {spec.unknowns:.2g} unknowns on '{self.mesh.label}' with "
                f"'{space.label}', which need about {spec.bytes / 2**30:,.1f} GiB of memory; "
                f"{room / 2**30:.1f} GiB are available"
            )
        return spec

    def misfit(self, space: Space) -> str:
        """Why the space cannot live on this mesh, as a clause; or else ""."""
        if not self.coarsest:
            return ""
        n, simplices = self.coarsest
        if (d := simplices.dimension) not in space.dimensions:
            return f"exists in {' and '.join(f'{other}D' for other in space.dimensions)} only"
        with suppress(CellFailure), blaming("space"):
            if space.tensor_cells and d > 1 and not quadrangulate(self.mesh.plugin, n):
                return (is_built_in(space) and space.misfit(simplices)) or NEEDS_TENSOR_CELLS
            return str(space.misfit(grid_for(space, self.mesh.plugin, n)) or "")
        return ""

    def require_zero(self, exact: Node, end: float, space: Discretization, inside: Array) -> None:
        """At the boundary nodes. Where the mesh follows a curve, only its vertices are on that."""
        try:
            require_zero(exact, end, space.boundary_nodes, inside)
        except InputError:
            if not self._follows_a_curve:
                raise
            require_zero(exact, end, self.true_boundary(space), inside)

    def true_boundary(self, space: Discretization) -> Array:
        """The nodes of Γ_D that lie on the domain's boundary."""
        if not self._follows_a_curve:
            return space.boundary_nodes
        return space.grid.points[facet_vertices(space.grid, space.dirichlet).ravel()].T

    @cached_property
    def _follows_a_curve(self) -> bool:
        """Whether the domain that it covers changes with n."""
        if not self.coarsest:
            return False
        n, grid = self.coarsest
        if triangulate(self.mesh.plugin, 2 * n, domain=True) is grid:
            return False  # as for a file, which may be too large to refine
        finer = triangulate(self.mesh.plugin, 2 * n)
        return not isclose(grid.volumes.sum(), finer.volumes.sum(), rel_tol=1e-9)

    def small_space(self, spec: SpaceSpec) -> tuple[int, Discretization | None]:
        """The space itself if it is small; otherwise a coarser one, if there is a small one."""
        n, simplices = spec.n, spec.simplices
        while simplices > SMALL and n > 1:
            n, simplices = n // 2, simplices / 2**spec.dimension
        if (key := (n, spec.space.digest, spec.boundary)) not in self._spaces:
            self._spaces[key] = None
            with suppress(CellFailure, InputError):
                grid = grid_for(spec.space.plugin, self.mesh.plugin, n)
                self._spaces[key] = Discretization(
                    grid, spec.space.plugin, spec.quadrature, spec.boundary
                )
        return n, self._spaces[key]

    def require_facets(self, spec: SpaceSpec) -> None:
        """That each Neumann condition selects one. A coarser mesh may be too coarse to tell."""
        if spec.boundary.neumann and self.small_space(spec)[1] is None:
            with suppress(CellFailure):
                grid = grid_for(spec.space.plugin, self.mesh.plugin, spec.n)
                try:
                    neumann_facets(grid, spec.boundary.neumann)
                except InputError as error:
                    raise InputError(f"on '{self.mesh.label}' with n = {spec.n}, {error}") from None
