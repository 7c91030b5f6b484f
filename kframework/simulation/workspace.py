"""What consecutive cells share: meshes, matrices, bases and references."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ..common import machine
from ..common.arrays import Array, Sparse
from ..common.cache import CACHE, Section
from ..common.digests import digest
from ..common.errors import CellFailure, blaming
from ..discrete.discretization import Discretization
from ..discrete.functions import facet_vertices
from ..discrete.unknowns import Unknowns
from ..engines.ivp import InitialValueProblem
from ..engines.modal.engine import ModalEngine
from ..equation.stops import Stops, find_stops
from ..formulas.substitution import substitute
from ..formulas.tree import Node, python_function
from ..geometry.integrals import spread
from ..geometry.triangulation import Triangulation
from ..measuring.true_functional import REMEMBERED, Reader, true_functional, true_integral
from ..plugin.guarded import grid_for, triangulate
from ..plugin.identity import is_built_in
from ..stepping.imposed_values import require_takes_values
from ..stepping.trials import Trial
from ..study.cell import Cell, SpaceSpec
from ..terms.discrete_problem import DiscreteProblem
from ..terms.problem import Problem
from .cell_trial import basic_problem, features_of, require_past_fits

PLACES = 256  # at which a load that does not separate is searched for pulses
MANY_TIMES = 1000  # the same for every cell, so that all get the same f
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
        self.unknowns = Unknowns(self.space, spec.terms)
        if not self.unknowns.size:
            raise CellFailure("the mesh has no interior node, so there is no unknown; raise n")
        with blaming(f"space '{spec.space.label}'"):
            self.space.require_sound(trusted=is_built_in(spec.space.plugin))
        self.pencil, self.modal = self.unknowns.pencil(), ModalEngine()
        self.problems, self.references, self.derived = Section(), Section(), Section()

    @cached_property
    def domain(self) -> Triangulation:
        return triangulate(self.spec.mesh.plugin, self.spec.n, domain=True)

    def stops(self, cell: Cell) -> Stops:
        """Where the cell's data jump or peak in time."""
        key = "stops", cell.problem.key, cell.a_moves and cell.coefficient.digest
        return self.derived.get(key, lambda: self._stops(cell.problem, cell.a_in_time))

    def _stops(self, problem: Problem, a: Node) -> Stops:
        space = self.space
        on_neumann = space.grid.points[facet_vertices(space.grid, space.neumann)].mean(axis=1).T
        places = {
            "inside": spread(self.domain),
            "neumann": on_neumann,
            "dirichlet": space.boundary_nodes,
        }
        signals = problem.signals(space.dimension)
        data = [(signals[place], places[place]) for place in signals if places[place].size]
        data.append(([a], places["inside"]))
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
        problem = cell.problem
        g = problem.reaction if problem.exact else None  # f then holds its true s and integrals

        def discrete() -> DiscreteProblem:
            numbers = [(name, self._true(name, assembled, cell)) for name in g.numbers] if g else []
            posed = replace(problem, numbers=tuple(numbers)) if numbers else problem
            return DiscreteProblem(assembled.unknowns, assembled.pencil, posed)

        return assembled.problems.get(
            (problem.key, g and "s" in g.numbers and cell.functional.digest),
            discrete,
            PROBLEM_BYTES + 3 * 8 * assembled.space.size,  # an initial value for each projection
        )

    def _true(self, name: str, assembled: AssembledSpace, cell: Cell) -> Node:
        """A number of the reaction, for the exact solution, as a function of t."""
        u, g, end = cell.problem.exact, cell.problem.reaction, cell.problem.end_time
        assert u and g
        if name == "s":
            reader = self.true_functional(assembled, cell)
        else:
            reader = true_integral(substitute(g.integrals[name], "u", u), end, assembled.domain)
        assert reader
        at = lru_cache(REMEMBERED)(reader(end / MANY_TIMES, lambda doubt: None))
        return python_function(np.vectorize(at, otypes=[float]), ["t"])

    def try_scheme(self, cell: Cell, ivp: InitialValueProblem) -> str:
        """Fail the cell if its scheme was not written for it. Gives a warning, or ""."""
        if ivp.imposes_values:
            require_takes_values(ivp.scheme, cell.problem.caputo)
        require_past_fits(ivp)
        if is_built_in(ivp.scheme) or not (
            (features := features_of(ivp)) or cell.problem.is_hereditary
        ):
            return ""
        basic = basic_problem(cell, ivp, features)
        refusal, warning = self._trials.get(
            (cell.integrator.digest, basic, *features),
            lambda: Trial(ivp.scheme, basic).judge(*features),
        )
        if refusal:
            raise CellFailure(refusal)
        return warning

    def true_functional(self, assembled: AssembledSpace, cell: Cell) -> Reader | None:
        if (exact := cell.problem.exact) is None:
            return None
        if cell.a_is_free_of_s and not ((g := cell.problem.reaction) and "s" in g.numbers):
            return lambda *_: lambda t: 0.0  # any s will do, and the true one may be hard to find
        domain, functional = assembled.domain, cell.functional
        key = (
            cell.problem.key,
            functional.digest,
            digest(domain.points.tobytes(), domain.cells.tobytes()),
        )
        return self._functionals.get(
            key,
            lambda: true_functional(functional.plugin, exact, cell.problem.end_time, domain),
            PROBLEM_BYTES + 8 * domain.cells.size * domain.dimension,  # its cells' corners
        )
