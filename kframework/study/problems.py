"""From a [problem] table to a `Problem`."""

import pickle
from collections.abc import Callable, Mapping
from copy import copy
from functools import wraps
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..equation.problem import Problem
from ..formulas.parser import parse
from ..formulas.pointwise import is_pointwise
from ..formulas.tree import AXES, ZERO, Node, python_function
from ..plugin import identity
from ..plugin.signatures import signature
from .choices import name_of
from .schema import ProblemTable, constant
from .study import Study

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
                if callable(value):
                    on_cells = key == "forcing" or _projects(study)
                    trees[key] = _function(value, float(end), on_cells)
                else:
                    trees[key] = parse(str(value), VARIABLES, constants)
    if "exact" in trees:
        return Problem(float(end), trees["exact"], exact=trees["exact"])
    return Problem(float(end), trees["initial"], trees.get("forcing", ZERO))


def _projects(study: Study) -> bool:
    """Whether u₀ is integrated over cells, and not only taken at the nodes."""
    refined = study._tables.options.reference in (None, "refined")
    return refined or study._tables.matrix.projection != ["interpolate"]


def _function(function: Callable[..., Any], end: float, on_cells: bool) -> Node:
    parameters = signature(getattr(function, "pyfunc", function)).parameters.values()  # vectorized
    names = [p.name for p in parameters if p.default is p.empty or p.name in VARIABLES]
    if not set(names) <= set(VARIABLES):
        raise InputError(f"a function's arguments must be named x, y, z or t, not {names}")
    if isinstance(function, np.vectorize) and function.otypes is None:
        function = copy(function)
        function.otypes = "d"  # or a 0 at the first point makes every value a whole number
    if names != [p.name for p in parameters if p.kind != p.KEYWORD_ONLY][: len(names)]:
        function = _by_keyword(function, names)
    if not is_pointwise(_spare(function), names, end, on_cells):
        raise InputError(
            "the function's value at one point depends on the other points. Each argument is an "
            "array of one coordinate at many points: write lambda x, y: x * y and not "
            "x[0] * x[1], use no len, max, sum or norm of an array, and give np.vectorize "
            "otypes=[float]"
        )
    return python_function(function, names)


def _spare(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy to try. Calls may change a function: np.vectorize can then no longer be pickled."""
    try:
        return pickle.loads(identity.pack(function))
    except Exception:
        return function


def _by_keyword(function: Callable[..., Any], names: list[str]) -> Callable[..., Any]:
    """For f(x, k=2, t=0), whose second value is t and not k."""

    @wraps(function)
    def by_position(*args: Any) -> Any:
        return function(**dict(zip(names, args, strict=True)))

    return by_position
