"""A study's cells, with every check that needs no time stepping."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, replace
from itertools import product
from math import ceil, inf, nan, prod
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..discrete.discretization import Quadrature
from ..formulas.functions import is_reserved
from ..formulas.parser import parse
from ..formulas.scalar import scalar_function
from ..plugin.files import PluginFile
from ..plugin.interfaces import Integrator
from ..plugin.registry import DISTRIBUTION, KINDS, Registry
from ..plugin.spaces import Space, orders_of
from ..terms.problem import Problem
from . import limits
from .cell import Adaptive, Cell, SpaceSpec
from .choices import Choice, Chooser
from .columns import name_parameters
from .fitting import Fitting
from .hereditary import expected_order, require_steps
from .measures import measures_of
from .notices import notices, yielding_notices
from .preview import MeshPreview
from .problems import build_problem, problem_label
from .schema import Options, constant
from .study import Study

AXES = [kind for kind in KINDS if kind != "measure"]


@dataclass(frozen=True)
class Plan:
    study: Study
    cells: list[Cell]
    columns: dict[str, str]  # of each parameter, given as "owner.name"
    notices: list[str]
    plugin_files: list[PluginFile]

    @property
    def groups(self) -> list[str]:
        """The physical groups that `neumann` names."""
        return sorted({c.group for cell in self.cells for c in cell.problem.neumann if c.group})

    @property
    def parameters(self) -> dict[str, str]:
        """Each parameter's column, and whose it is."""
        return {column: key.partition(".")[0] for key, column in self.columns.items()}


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
    with study._at("matrix", "dt"):
        for cell in (cell for cell in cells if cell.bytes_of_past and cell.bytes > room):
            raise InputError(
                f"'{cell.integrator.label}' keeps its past, which with {cell.steps:,} steps at "
                f"n = {cell.spec.n} needs about {cell.bytes / 2**30:,.1f} GiB of memory; "
                f"{room / 2**30:.1f} GiB are available"
            )
    with study._at("options", "samples"):
        if (
            records := sum(
                cell.samples if cell.adaptive else min(cell.samples, cell.steps + 1)
                for cell in cells
            )
        ) > limits.RECORDS:
            raise InputError(
                f"it records {records:,} times in all; the limit is {limits.RECORDS:,}"
            )
    names = name_parameters(key for cell in cells for key in cell.columns if "." in key)
    remarks = notices(cells, registry, parameters) + yielding_notices(names.values(), cells)
    remarks += [*planner.fitting.notices.values(), *dict.fromkeys(study._doubts)]
    return Plan(study, cells, names, remarks, registry.files)


class _Planner:
    def __init__(self, study: Study, registry: Registry, options: Options, room: float) -> None:
        self.study, self.matrix = study, study._tables.matrix
        self.registry, self.options, self.room = registry, options, room
        self.chooser = Chooser(registry, study._path.parent if study._path else Path())
        self.quadrature = Quadrature(**dict(study._tables.quadrature))
        self.previews: dict[str, MeshPreview] = {}
        self.fitting = Fitting(study, registry)
        self._checked_grids = set[tuple[str, float, int]]()

    def cells(self, constants: Mapping[str, float]) -> Iterator[Cell]:
        study, matrix, options = self.study, self.matrix, self.options
        self._count(1)
        axes = {}
        for kind in AXES:
            with study._at("matrix", kind):
                axes[kind] = self.chooser.axis(kind, getattr(matrix, kind), constants)
        measures = measures_of(study, self.chooser, constants)
        self._count(prod(map(len, axes.values())))
        with study._at("matrix", "dt"):
            entries = [str(entry).strip() for entry in matrix.dt]
            trees = {parse(entry, ["h"], constants): entry for entry in entries}
            dts = {entry: scalar_function(tree) for tree, entry in trees.items()}
        tolerances = self._tolerances(axes["time_grid"], constants)
        for index, table in enumerate(study._tables.problem):
            problem = build_problem(study, index, constants)
            reference = self._reference(problem, index)
            compare_at = self._compare_at(index, reference, constants)
            for mesh, space in product(axes["mesh"], axes["space"]):
                specs = self._specs(index, problem, mesh, space)
                if self.previews[mesh.digest].coarsest:
                    self.fitting.check_plugins(axes["functional"], measures.further, specs[0][1])
                for integrator, coefficient, functional, projection, in_time, (h, spec) in product(
                    axes["integrator"],
                    axes["coefficient"],
                    axes["functional"],
                    matrix.projection,
                    product(axes["time_grid"], tolerances, matrix.boundary_treatment, dts),
                    specs,
                ):
                    grid, tolerance, treatment, entry = in_time
                    end, dt = problem.end_time, dts[entry](h)
                    steps = self._steps(end, dt, entry, spec.n)
                    if problem.is_hereditary:
                        self._check_hereditary(grid, tolerance, end, steps)
                    adaptive = Adaptive(tolerance, min(dt, end)) if tolerance else None
                    plugins = mesh, space, integrator, coefficient, grid, functional
                    chosen = dict(zip(AXES, plugins, strict=True))
                    columns: dict[str, Any] = {
                        "problem": problem_label(table),
                        **{kind: choice.label for kind, choice in chosen.items()},
                        "projection": projection,
                        "boundary_treatment": treatment,
                        **_parameter_columns(constants, chosen),
                        "dt_entry": entry,
                        "tolerance": tolerance,
                        "n": spec.n,
                        "h": h,
                        "dt": adaptive.longest if adaptive else end / steps,
                        "steps": None if adaptive else steps,
                        "reference": reference,
                        "compared_at": compare_at,
                        "time_order": expected_order(integrator.plugin, problem, grid.plugin),
                        "space_degree": _degree(space.plugin),
                    }
                    yield Cell(
                        columns,
                        problem,
                        spec,
                        integrator=integrator,
                        coefficient=coefficient,
                        functional=functional,
                        projection=projection,
                        time_grid=grid,
                        steps=steps,
                        adaptive=adaptive,
                        reference=reference,
                        compare_at=compare_at,
                        engine=options.engine,
                        samples=options.samples,
                        solutions=options.solutions,
                        measures=measures,
                        picture=spec.n == max(matrix.n),
                        imposes_values=treatment == "values",
                        hereditary_scheme=self._reference_scheme(problem),
                        verify=bool(options.verify),
                    )

    def _reference_scheme(self, problem: Problem) -> Integrator | None:
        return self.registry.built_ins["l2-1sigma"]() if problem.is_hereditary else None

    def _check_hereditary(
        self, grid: Choice, tolerance: float | None, end: float, steps: int
    ) -> None:
        with self.study._at("matrix", "tolerance"):
            if tolerance:
                raise InputError(
                    "with caputo or a kernel, steps cannot adapt. Grade them instead, as in "
                    'time_grid = { name = "graded", r = 3 }'
                )
        if (key := (grid.digest, end, steps)) not in self._checked_grids:
            with self.study._at("matrix", "time_grid"):
                require_steps(grid.plugin, grid.label, end, steps)
            self._checked_grids.add(key)

    def _steps(self, end: float, dt: float, entry: str, n: int) -> int:
        try:
            return steps_for(end, dt)
        except InputError as error:
            with self.study._at("matrix", "dt"):
                raise InputError(f"with '{entry}' at n = {n}, {error}") from None

    def _tolerances(
        self, grids: list[Choice], constants: Mapping[str, float]
    ) -> list[float | None]:
        """None stands for fixed steps, and so does "none" in a list."""
        with self.study._at("matrix", "tolerance"):
            fixed = [str(entry).strip().casefold() == "none" for entry in self.matrix.tolerance]
            pairs = zip(self.matrix.tolerance, fixed, strict=True)
            values = [None if none else float(constant(entry, constants)) for entry, none in pairs]
            for value in values:
                if value is not None and not value >= limits.TOLERANCE:
                    raise InputError(f"it must be at least {limits.TOLERANCE:g}, not {value:g}")
            if not all(fixed) and any(grid.label != "uniform" for grid in grids):
                raise InputError("adaptive steps make their own time grid: give one or the other")
        return list(dict.fromkeys(values))

    def _count(self, choices: int) -> None:
        tables = self.study._tables
        lists: list[Sized] = [tables.problem, self.matrix.n, self.matrix.projection]
        lists += [self.matrix.dt, self.matrix.tolerance, self.matrix.boundary_treatment]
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
        self.fitting.check_space(preview, space)
        with self.study._at("matrix", "n"):
            specs = [
                preview.spec(n, space, self.quadrature, problem.boundary, self.room)
                for n in sorted(self.matrix.n)
            ]
        specs = [replace(spec, terms=problem.pencil_terms) for spec in specs]
        if preview.coarsest:
            self.fitting.check_problem(index, problem, specs, preview)
        with self.study._at("matrix", "mesh"):
            return [(preview.h(spec.n), spec) for spec in specs]


def _parameter_columns(constants: Mapping[str, float], chosen: dict[str, Choice]) -> dict[str, Any]:
    owners = {"parameter": constants, **{kind: c.parameters for kind, c in chosen.items()}}
    if chosen["mesh"].label == "l-shape":
        owners["mesh"] = {}  # its grading, unless given, must not take that name from a parameter
    if chosen["functional"].origin.startswith(f"{DISTRIBUTION} "):
        owners["functional"] = {}  # nor a weight
    return {
        f"{owner}.{name}": value if isinstance(value, int | float | None) else str(value)
        for owner, parameters in owners.items()
        for name, value in parameters.items()
    }


def _degree(space: Space) -> float:
    """Advice takes the orders p + 1 and p from it, so a space that claims others has none."""
    return p if (p := space.degree) and orders_of(space) == (p + 1, p) else nan
