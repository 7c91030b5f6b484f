"""From a [problem] table to a `Problem`."""

import inspect
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..formulas.parser import parse
from ..formulas.tree import AXES, ZERO, Node, python_function
from ..problem import Problem
from .choices import name_of
from .model import Study
from .schema import ProblemTable, constant

VARIABLES = (*AXES, "t")


def problem_label(table: ProblemTable) -> str:
    def text(value: Any) -> str:
        return name_of(value) if callable(value) else str(value).strip()

    if table.name is not None or table.exact is not None:
        return table.name if table.name is not None else text(table.exact)
    if table.forcing is None or text(table.forcing) == "0":
        return text(table.initial)
    return f"u0 = {text(table.initial)}, f = {text(table.forcing)}"


def build_problem(study: Study, index: int, constants: Mapping[str, float]) -> Problem:
    table = study._tables.problem[index]
    with study._at("problem", index):
        if table.exact is None and table.initial is None:
            raise InputError("give either exact, or initial (and forcing, which defaults to 0)")
        if table.exact is not None and (table.initial, table.forcing) != (None, None):
            raise InputError("u₀ and f are derived from exact: give it alone, or give them alone")
        if len(study._tables.problem) > 1 and not table.name:
            raise InputError("each of several problems needs a name")
        if table.name in [other.name for other in study._tables.problem[:index]]:
            raise InputError(f"two problems are named '{table.name}'")
    with study._at("problem", index, "end_time"):
        if not (end := constant(table.end_time, constants)) > 0:
            raise InputError(f"it must be positive, not {end}")
    trees = {}
    for key in ("exact", "initial", "forcing"):
        if (value := getattr(table, key)) is not None:
            with study._at("problem", index, key):
                if key == "exact" and callable(value):
                    raise InputError("it must be a formula, since f is derived from it")
                trees[key] = _field(value, constants)
    if "exact" in trees:
        return Problem(float(end), trees["exact"], exact=trees["exact"])
    return Problem(float(end), trees["initial"], trees.get("forcing", ZERO))


def _field(value: Any, constants: Mapping[str, float]) -> Node:
    if not callable(value):
        return parse(str(value), VARIABLES, constants)
    parameters = inspect.signature(value).parameters.values()
    names = [p.name for p in parameters if p.default is p.empty or p.name in VARIABLES]
    if not set(names) <= set(VARIABLES):
        raise InputError(f"a function's arguments must be named x, y, z or t, not {names}")
    return python_function(value, names)
