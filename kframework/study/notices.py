"""What the user should know of a study before it runs."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping

from ..equation.stops import MOST_PARTS
from ..formulas.functions import hiding_notices
from ..plugin.formula import formulas_of
from ..plugin.registry import Registry
from .cell import Cell
from .columns import ALL, own_column, with_rates


def notices(
    cells: list[Cell], registry: Registry, parameters: Mapping[str, list[float]]
) -> list[str]:
    meshes = {cell.spec.mesh.digest: cell.spec.mesh.plugin for cell in cells}.values()
    found = [
        *registry.problems,
        *registry.notices,
        *(notice for mesh in meshes for notice in mesh.notices),
        *hiding_notices(parameters),
        *(_hidden_solution_notice(cell, parameters) for cell in cells),
        *map(_sampling_notice, cells),
        *(_idle_notice(name, values, cells) for name, values in parameters.items()),
    ]
    return list(dict.fromkeys(filter(None, found)))


def yielding_notices(columns: Iterable[str], cells: list[Cell]) -> list[str]:
    ours = ALL.union(*map(with_rates, {wanted.column for cell in cells for wanted in cell.wanted}))
    return [
        f"the column '{name}' is the parameter's, so ours is '{own_column(name, [name])}'"
        for name in columns
        if name in ours
    ]


def _idle_notice(name: str, values: list[float], cells: list[Cell]) -> str:
    column = f"parameter.{name}"
    keys = {frozenset(c.key for c in cells if c.columns[column] == value) for value in values[:2]}
    idle = len(values) > 1 and len(keys) == 1
    return f"the parameter '{name}' changes nothing, so its rows repeat" if idle else ""


def _hidden_solution_notice(cell: Cell, parameters: Container[str]) -> str:
    if not (cell.problem.reacts and "u" in parameters):
        return ""
    return "in the reaction, u is the parameter of that name; write U for the solution"


def _sampling_notice(cell: Cell) -> str:
    """What cannot be verified of data given as Python functions."""
    problem, projects = cell.problem, cell.projection == "l2" or cell.reference == "refined"
    loads = [field for load in problem.loads for field in load.fields]
    integrated = [*loads, *[problem.initial] * projects, *formulas_of(cell.functional.plugin)]
    if not any(field.op == "function" for field in integrated):
        return ""
    pulse = f", or a pulse shorter than 1/{MOST_PARTS:,} of the run,"
    timed = (cell.has_reference or cell.adaptive) and any("t" in f.variables for f in loads)
    return (
        "a Python function can only be sampled, so a peak that falls between quadrature points"
        f"{pulse if timed else ''} would go unnoticed"
    )
