"""A study's cells, with every check that needs no time stepping."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sized
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from math import ceil, inf, prod
from pathlib import Path
from typing import Any

from ..common.digests import digest
from ..common.errors import CellFailure, InputError
from ..discrete.discretization import Quadrature
from ..equation.exact_solution import require_smooth, require_zero
from ..equation.problem import Problem
from ..equation.stops import MOST_PARTS
from ..formulas.evaluate import scalar_function
from ..formulas.functions import hiding_notices, is_reserved
from ..formulas.parser import parse
from ..formulas.tree import AXES
from ..geometry.integrals import spread
from ..plugin import identity
from ..plugin.guarded import triangulate
from ..plugin.registry import KINDS, Registry
from . import limits
from .cell import Cell, SpaceSpec
from .choices import Choice, Chooser
from .columns import name_parameters
from .preview import MeshPreview
from .problems import build_problem, problem_label
from .schema import Options, constant
from .study import Study


@dataclass(frozen=True)
class Plan:
    study: Study
    cells: list[Cell]
    parameters: dict[str, str]  # each parameter's column, and whose it is
    notices: list[str]


def steps_for(end: float, dt: float) -> int:
    """⌈end/dt⌉, forgiving the rounding of a dt that divides the end time."""
    if not 0 < dt < inf:
        raise InputError(f"the step must be positive, not {dt:.6g}")
    if end / dt > limits.STEPS:
        raise InputError(f"dt = {dt:.3g} needs {end / dt:.3g} steps; the limit is {limits.STEPS:,}")
    return max(1, ceil(end / dt * (1 - 1e-9)))


def make_plan(study: Study, registry: Registry, options: Options, room: float) -> Plan:
    """`room` is the memory that one cell may take, in bytes."""
    planner = _Planner(study, registry, options, room)
    parameters = study._tables.parameters
    for name in parameters:
        with study._at("parameters", name):
            if not name.isidentifier():
                raise InputError(
                    "a name is made of letters, digits and _, and starts with a letter"
                )
            if is_reserved(name):
                raise InputError(f"'{name}' already has a meaning in formulas; choose another name")
    cells: list[Cell] = []
    for combination in product(*parameters.values()):
        cells += planner.cells(dict(zip(parameters, combination, strict=True)))
    with study._at("options", "samples"):
        if (records := sum(min(cell.samples, cell.steps + 1) for cell in cells)) > limits.RECORDS:
            raise InputError(
                f"it records {records:,} times in all; the limit is {limits.RECORDS:,}"
            )
    names = name_parameters(key for cell in cells for key in cell.columns if "." in key)
    cells = [replace(c, columns={names.get(k, k): v for k, v in c.columns.items()}) for c in cells]
    meshes = [preview.mesh.plugin for preview in planner.previews.values()]
    notices = [*registry.problems, *(notice for mesh in meshes for notice in mesh.notices)]
    notices += hiding_notices(parameters)
    notices += filter(None, map(_sampling_notice, cells))
    for name, values in parameters.items():
        column = names[f"parameter.{name}"]
        keys = {
            frozenset(c.key for c in cells if c.columns[column] == value) for value in values[:2]
        }
        if len(values) > 1 and len(keys) == 1:
            notices.append(f"the parameter '{name}' changes nothing, so its rows repeat")
    owners = {column: key.partition(".")[0] for key, column in names.items()}
    return Plan(study, cells, owners, list(dict.fromkeys(notices)))


def _sampling_notice(cell: Cell) -> str:
    """What cannot be verified of data given as Python functions."""
    forcing, initial = cell.problem.forcing, cell.problem.initial
    integrated = [forcing, *[initial] * (cell.projection == "l2" or cell.reference == "refined")]
    if not any(field and field.op == "function" for field in integrated):
        return ""
    pulse = f", or a pulse shorter than 1/{MOST_PARTS:,} of the run,"
    timed = cell.has_reference and forcing and "t" in forcing.variables
    return (
        "a Python function can only be sampled, so a peak that falls between quadrature points"
        f"{pulse if timed else ''} would go unnoticed"
    )


class _Planner:
    def __init__(self, study: Study, registry: Registry, options: Options, room: float) -> None:
        self.study, self.matrix, self.options, self.room = (
            study,
            study._tables.matrix,
            options,
            room,
        )
        self.chooser = Chooser(registry, study._path.parent if study._path else Path())
        self.quadrature = Quadrature(**dict(study._tables.quadrature))
        self.previews: dict[str, MeshPreview] = {}
        self._checked: set[object] = set()

    def cells(self, constants: Mapping[str, float]) -> Iterator[Cell]:
        study, matrix, options = self.study, self.matrix, self.options
        self._count(1)
        axes = {}
        for kind in KINDS:
            with study._at("matrix", kind):
                axes[kind] = self.chooser.axis(kind, getattr(matrix, kind), constants)
        self._count(prod(map(len, axes.values())))
        with study._at("matrix", "dt"):
            entries = [str(entry).strip() for entry in matrix.dt]
            trees = {parse(entry, ["h"], constants): entry for entry in entries}
            dts = {entry: scalar_function(tree) for tree, entry in trees.items()}
        for index, table in enumerate(study._tables.problem):
            problem = build_problem(study, index, constants)
            fields = problem.initial, problem.forcing, problem.exact
            key = digest(problem.end_time, *map(identity.of_tree, fields))
            reference = self._reference(problem, index)
            compare_at = self._compare_at(index, reference, constants)
            for mesh, space in product(axes["mesh"], axes["space"]):
                specs = self._specs(index, problem, mesh, space)
                for integrator, coefficient, projection, entry, (h, spec) in product(
                    axes["integrator"], axes["coefficient"], matrix.projection, dts, specs
                ):
                    try:
                        steps = steps_for(problem.end_time, dts[entry](h))
                    except InputError as error:
                        with study._at("matrix", "dt"):
                            raise InputError(f"with '{entry}' at n = {spec.n}, {error}") from None
                    chosen = dict(zip(KINDS, (mesh, space, integrator, coefficient), strict=True))
                    columns: dict[str, Any] = {
                        "problem": problem_label(table),
                        **{kind: choice.label for kind, choice in chosen.items()},
                        "projection": projection,
                        **_parameter_columns(constants, chosen),
                        "dt_entry": entry,
                        "n": spec.n,
                        "h": h,
                        "dt": problem.end_time / steps,
                        "steps": steps,
                        "reference": reference,
                        "compared_at": compare_at,
                        "time_order": integrator.plugin.order,
                        "space_degree": space.plugin.degree,
                    }
                    yield Cell(
                        columns,
                        problem,
                        key,
                        spec,
                        integrator,
                        coefficient,
                        projection,
                        steps,
                        reference,
                        compare_at,
                        options.engine,
                        options.samples,
                        options.solutions,
                        picture=spec.n == max(matrix.n),
                    )

    def _count(self, choices: int) -> None:
        tables = self.study._tables
        lists: list[Sized] = [tables.problem, self.matrix.n, self.matrix.projection, self.matrix.dt]
        count = choices * prod(map(len, [*lists, *tables.parameters.values()]))
        if count > limits.CELLS:
            with self.study._at("matrix"):
                raise InputError(f"it has at least {count:,} cells; the limit is {limits.CELLS:,}")

    def _reference(self, problem: Problem, index: int) -> str:
        with self.study._at("options", "reference"):
            if self.options.reference == "exact" and problem.exact is None:
                raise InputError("'exact' needs an exact solution; use 'refined' or 'semidiscrete'")
        with self.study._at("problem", index, "initial"):
            if problem.initial.op == "function" and "ritz" in self.matrix.projection:
                raise InputError("the Ritz projection needs its gradient, so it must be a formula")
        return self.options.reference or ("exact" if problem.exact else "refined")

    def _compare_at(
        self, index: int, reference: str, constants: Mapping[str, float]
    ) -> float | None:
        if (entry := self.study._tables.problem[index].compare_at) is None:
            return None
        with self.study._at("problem", index, "compare_at"):
            if reference != "exact":
                raise InputError("it needs an exact solution as the reference")
            if (time := constant(entry, constants)) < 0:
                raise InputError(f"it must not be negative, but is {time}")
        return float(time)

    def _specs(
        self, index: int, problem: Problem, mesh: Choice, space: Choice
    ) -> list[tuple[float, SpaceSpec]]:
        preview = self.previews.setdefault(mesh.digest, MeshPreview(mesh))
        with self.study._at("matrix", "n"):
            sizes = sorted(self.matrix.n)
            specs = [preview.spec(n, space, self.quadrature, self.room) for n in sizes]
        if preview.coarsest and self._first(index, problem, mesh.digest, space.digest):
            self._check_dimension(index, problem, specs[0])
            for spec in specs:
                self._check_nodes(index, problem, spec, preview)
        with self.study._at("matrix", "mesh"):
            return [(preview.h(spec.n), spec) for spec in specs]

    def _first(self, *key: object) -> bool:
        new = key not in self._checked
        self._checked.add(key)
        return new

    def _check_dimension(self, index: int, problem: Problem, spec: SpaceSpec) -> None:
        d, space = spec.dimension, spec.space
        has = f"the mesh '{spec.mesh.label}' is {d}D"
        with self.study._at("matrix", "space"):
            if d not in space.plugin.dimensions:
                known = " and ".join(f"{other}D" for other in space.plugin.dimensions)
                raise InputError(f"'{space.label}' exists in {known} only, and {has}")
        for key, choice in vars(self.quadrature).items():
            if choice == "seven-point" and d != 2:
                with self.study._at("quadrature", key):
                    raise InputError(f"'seven-point' is a rule on triangles, and {has}")
        for key in ("exact", "initial", "forcing"):
            tree = getattr(problem, key)
            if tree and (absent := sorted(tree.variables & set(AXES[d:]))):
                with self.study._at("problem", index, key):
                    raise InputError(f"it uses {absent[0]}, but {has}")

    def _check_nodes(
        self, index: int, problem: Problem, spec: SpaceSpec, preview: MeshPreview
    ) -> None:
        n, space = preview.small_space(spec)
        if space is None:
            return
        if n == spec.n and not space.size:
            with self.study._at("matrix", "n"):
                raise InputError(
                    f"with n = {n} the mesh '{spec.mesh.label}' has no interior node for "
                    f"'{spec.space.label}', so the solution would be zero; raise n"
                )
        if problem.exact:
            with self.study._at("problem", index, "exact"), suppress(CellFailure):
                domain = triangulate(spec.mesh.plugin, n, domain=True)
                if self._first(problem, spec.mesh.digest):
                    require_smooth(problem.exact, problem.end_time, domain)
                inside = spread(domain)
                require_zero(problem.exact, problem.end_time, space.boundary_nodes, inside)


def _parameter_columns(constants: Mapping[str, float], chosen: dict[str, Choice]) -> dict[str, Any]:
    owners = {"parameter": constants, **{kind: c.parameters for kind, c in chosen.items()}}
    return {
        f"{owner}.{name}": value if isinstance(value, int | float | None) else str(value)
        for owner, parameters in owners.items()
        for name, value in parameters.items()
    }
