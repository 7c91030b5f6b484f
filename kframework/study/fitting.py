"""Whether a problem, a space and a mesh fit one another."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from ..common.errors import CellFailure, InputError
from ..discrete.discretization import Discretization
from ..equation.boundary import disagreement, require_continuous
from ..equation.exact_solution import require_smooth
from ..formulas.tree import AXES, Node
from ..geometry.integrals import spread
from ..plugin.fields import form_of
from ..plugin.formula import formulas_of, to_try
from ..plugin.guarded import triangulate
from ..plugin.registry import Registry
from ..terms.problem import Problem
from .cell import SpaceSpec
from .choices import Choice
from .groups import check_group
from .preview import SMALL, MeshPreview
from .study import Study


class Fitting:
    """Makes each check once, and gathers `notices`."""

    def __init__(self, study: Study, registry: Registry) -> None:
        self._study, self._registry = study, registry
        self._checked: set[object] = set()
        self.notices: dict[object, str] = {}  # by what each is about

    def _first(self, *key: object) -> bool:
        new = key not in self._checked
        self._checked.add(key)
        return new

    def check_space(self, preview: MeshPreview, space: Choice) -> None:
        if not (self._first(preview.mesh.digest, space.digest) and preview.coarsest):
            return
        if not (misfit := preview.misfit(space.plugin)):
            return
        fitting = []
        for entry in self._registry.entries:
            with suppress(Exception):  # it may need parameters
                fitting += [entry.name] * (
                    entry.kind == "space" and not preview.misfit(entry.cls())
                )
        mesh = f"the {preview.coarsest[1].dimension}D mesh '{preview.mesh.label}'"
        with self._study._at("matrix", "space"):
            raise InputError(f"'{space.label}' {misfit}. These fit {mesh}: {', '.join(fitting)}")

    def check_plugins(
        self, functionals: Sequence[Choice], measures: Sequence[Choice], spec: SpaceSpec
    ) -> None:
        """That their formulas and points have the mesh's dimension."""
        for key, choices in {
            ("matrix", "functional"): functionals,
            ("options", "measures"): measures,
        }.items():
            for choice in choices:
                with self._study._at(*key):
                    for tree in formulas_of(choice.plugin):
                        _require_axes(tree, spec)
                    form, d = form_of(choice.plugin), spec.dimension
                    if form and form.name == "point" and len(form.at) != d:
                        raise InputError(
                            f"'{choice.label}' is a point in {len(form.at)}D, but the mesh "
                            f"'{spec.mesh.label}' is {d}D"
                        )

    def check_problem(
        self, index: int, problem: Problem, specs: Sequence[SpaceSpec], preview: MeshPreview
    ) -> None:
        if self._first(index, problem, preview.mesh.digest, specs[0].space.digest):
            self._check_dimension(index, problem, specs[0])
            with self._study._at("problem", index, "neumann"):
                self._check_groups(problem, preview)
            for spec in specs:
                with self._study._at("problem", index, "neumann"):
                    preview.require_facets(spec)
            self._check_operator(index, problem, preview.small_space(specs[-1])[1])
            for spec in specs:
                self._check_nodes(index, problem, spec, preview)

    def _check_groups(self, problem: Problem, preview: MeshPreview) -> None:
        assert preview.coarsest
        for condition in problem.neumann:
            if notice := check_group(condition, preview.coarsest[1], preview.mesh.label):
                self.notices[notice] = notice

    def _check_dimension(self, index: int, problem: Problem, spec: SpaceSpec) -> None:
        d = spec.dimension
        for key, choice in vars(spec.quadrature).items():
            if choice == "seven-point" and (d != 2 or spec.space.plugin.tensor_cells):
                has = f"the mesh '{spec.mesh.label}' is {d}D"
                cause = has if d != 2 else f"'{spec.space.label}' lives on quadrilaterals"
                with self._study._at("quadrature", key):
                    raise InputError(f"'seven-point' is a rule on triangles, and {cause}")
        for key, tree in problem.formulas():
            with self._study._at("problem", index, key):
                _require_axes(tree, spec)

    def _check_operator(self, index: int, problem: Problem, space: Discretization | None) -> None:
        """On a small mesh K is assembled for that."""
        if not (space and problem.pencil_terms):
            return
        for term in problem.terms:
            with self._study._at("problem", index, term.key), suppress(CellFailure):
                term.check_on(space)
        with suppress(CellFailure):
            stiffness = space.stiffness if space.cell_count <= SMALL else None
            for term in problem.pencil_terms if stiffness is not None else ():
                with self._study._at("problem", index, term.key):
                    stiffness = term.stiffness(space, stiffness)

    def _check_nodes(
        self, index: int, problem: Problem, spec: SpaceSpec, preview: MeshPreview
    ) -> None:
        n, space = preview.small_space(spec)
        if space is None:
            return
        if n == spec.n and space.functions.fixed.all():
            with self._study._at("matrix", "n"):
                raise InputError(
                    f"with n = {n} the mesh '{spec.mesh.label}' has no interior node for "
                    f"'{spec.space.label}', so there is no unknown; raise n"
                )
        with suppress(CellFailure):
            self._check_boundary_values(index, problem, spec, n, space, preview)

    def _check_boundary_values(
        self,
        index: int,
        problem: Problem,
        spec: SpaceSpec,
        n: int,
        space: Discretization,
        preview: MeshPreview,
    ) -> None:
        domain, end = triangulate(spec.mesh.plugin, n, domain=True), problem.end_time
        u, b = problem.exact, problem.boundary_values
        if u:
            with self._study._at("problem", index, "exact"):
                if self._first(problem, spec.mesh.digest):
                    require_smooth(u, end, domain, problem.kappa)
                if b is not u:
                    preview.require_zero(u, end, space, spread(domain))
            return
        if "derivative" in self._study._tables.matrix.boundary_treatment:
            with self._study._at("problem", index, "boundary"):
                require_continuous(b, end, space.boundary_nodes, problem.is_hereditary)
        if index in self.notices:
            return
        data = to_try(problem.initial), to_try(b)
        if notice := disagreement(*data, preview.true_boundary(space), spread(domain)):
            name = self._study._tables.problem[index].name
            self.notices[index] = f"in '{name}', {notice}" if name else notice


def _require_axes(tree: Node, spec: SpaceSpec) -> None:
    if absent := sorted(tree.variables & set(AXES[spec.dimension :])):
        mesh = f"the mesh '{spec.mesh.label}' is {spec.dimension}D"
        raise InputError(f"it uses {absent[0]}, but {mesh}")
