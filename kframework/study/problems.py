"""From a [problem] table to a `Problem`."""

import pickle
import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import wraps
from typing import Any

import numpy as np

from ..common.digests import digest
from ..common.errors import InputError
from ..equation.problem import EVERYWHERE, Problem
from ..formulas.conditions import Condition, parse_condition
from ..formulas.logarithms import continued_to_zero
from ..formulas.parser import parse
from ..formulas.pointwise import is_pointwise
from ..formulas.substitution import substitute
from ..formulas.tree import AXES, ZERO, Node, python_function, variable
from ..plugin import identity
from ..plugin.signatures import signature
from .choices import name_of
from .schema import ProblemTable, constant
from .study import Study

VARIABLES = (*AXES, "t")
DATA = {"initial": "u0", "forcing": "f", "reaction": "g", "boundary": "b", "flux": "q"}
_OF_SOLUTION = re.compile(r"\b[uU](?:_?[xyzt]+\b|\s*\(\s*[xyzt]\s*[,)])")  # ux, u_x, u(x)


def text_of(value: Any) -> str:
    return name_of(value) if callable(value) else str(value).strip()


def problem_label(table: ProblemTable) -> str:
    if table.name is not None or table.exact is not None:
        return table.name if table.name is not None else text_of(table.exact)
    data = {DATA[key]: text_of(value) for key, value in table if key in DATA and value is not None}
    given = [f"{symbol} = {text}" for symbol, text in data.items() if symbol == "u0" or text != "0"]
    return ", ".join(given) if len(given) > 1 else text_of(table.initial)


def problem_key(problem: Problem) -> str:
    """Equal keys pose equal problems on one space, which knows Γ_N."""
    data = problem.forcing, problem.exact, problem.reaction, problem.boundary_values, problem.flux
    return digest(problem.end_time, *map(identity.of_tree, (problem.initial, *data)))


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
    with study._at("problem", index, "neumann"):
        neumann = tuple(_condition(text, constants) for text in table.neumann or ())
    trees: dict[str, Node] = {}
    for key in ("exact", *DATA):
        if (value := getattr(table, key)) is not None:
            with study._at("problem", index, key):
                if key in ("boundary", "flux") and str(value).strip().casefold() == "exact":
                    if "exact" not in trees:
                        raise InputError('"exact" needs an exact solution; give a formula')
                    trees[key] = trees["exact"] if key == "boundary" else ZERO
                    continue
                on_cells = key != "boundary" and (key != "initial" or _projects(study))
                trees[key] = _tree(key, value, constants, float(end), on_cells)
                _require_use(key, trees, neumann)
    return Problem(
        float(end),
        trees.get("exact") or trees["initial"],
        None if "exact" in trees else trees.get("forcing", ZERO),
        trees.get("exact"),
        None if trees.get("reaction") is ZERO else trees.get("reaction"),
        trees.get("boundary", ZERO),
        neumann,
        trees.get("flux", ZERO),
    )


def _condition(text: str, constants: Mapping[str, float]) -> Condition:
    return EVERYWHERE if text.strip().casefold() == "all" else parse_condition(text, constants)


def _tree(key: str, value: Any, constants: Mapping[str, float], end: float, on_cells: bool) -> Node:
    if not callable(value):
        _refuse_misplaced(key, str(value), constants)
        return (
            _reaction(str(value), constants)
            if key == "reaction"
            else parse(str(value), VARIABLES, constants)
        )
    if key == "exact":
        raise InputError("it must be a formula, since f is derived from it")
    tree = as_tree(value, ("u", *VARIABLES) if key == "reaction" else VARIABLES, end, on_cells)
    if key == "boundary" and "t" in tree.variables:
        raise InputError("values that change in time must be a formula, since their rate is needed")
    return tree


def _refuse_misplaced(key: str, text: str, constants: Mapping[str, float]) -> None:
    """For which the parser would only advise to define a parameter."""
    names = set(re.findall(r"[A-Za-z_]\w*", text.rpartition("=")[2])) - constants.keys()
    if "u" in names and key == "forcing":
        raise InputError("it cannot depend on u: give such terms as reaction = ...")
    if "u" in names and key in ("boundary", "flux"):
        raise InputError("it cannot depend on u: Robin conditions are not covered")
    if key == "boundary" and names & {"neumann", "Neumann", "dirichlet", "Dirichlet"}:
        raise InputError('it gives Dirichlet values; a Neumann boundary is as in neumann = "all"')


def _reaction(text: str, constants: Mapping[str, float]) -> Node:
    """U stands for the solution too, since a parameter may have taken the name u."""
    found = _OF_SOLUTION.search(text.rpartition("=")[2])
    if found and found[0][0] not in constants and found[0] not in constants:
        raise InputError(
            f"'{found[0]}' reads two ways. A reaction holds u alone, with no arguments and no "
            "derivatives; for a product, write *"
        )
    names = [name for name in ("u", "U") if name not in constants]
    tree = substitute(parse(text, (*names, *VARIABLES), constants), "U", variable("u"))
    return continued_to_zero(tree, "u")


def _require_use(key: str, trees: dict[str, Node], neumann: Sequence[Condition]) -> None:
    """Refuse boundary data that would be ignored."""
    if key == "flux" and "exact" in trees:
        raise InputError("it is derived from exact, so leave it out")
    if trees[key] is ZERO:
        return
    if key == "flux" and not neumann:
        raise InputError('it needs a Neumann boundary, such as neumann = "x = 1" or "all"')
    if key == "boundary" and EVERYWHERE in neumann:
        raise InputError('with neumann = "all" no boundary is left for it; did you mean flux?')
    if key == "boundary" and trees.get("exact", trees[key]) is not trees[key]:
        raise InputError('with an exact solution it must be "exact", or be left out')


def _projects(study: Study) -> bool:
    """Whether u₀ is integrated over cells, and not only taken at the nodes."""
    refined = study._tables.options.reference in (None, "refined")
    return refined or study._tables.matrix.projection != ["interpolate"]


def as_tree(
    function: Callable[..., Any], variables: Sequence[str], end: float, on_cells: bool
) -> Node:
    parameters = signature(getattr(function, "pyfunc", function)).parameters.values()  # vectorized
    names = [p.name for p in parameters if p.default is p.empty or p.name in variables]
    if not set(names) <= set(variables):
        allowed = f"{', '.join(variables[:-1])} or {variables[-1]}"
        raise InputError(f"a function's arguments must be named {allowed}, not {names}")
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


def to_try(tree: Node) -> Node:
    """The tree, or if it is a Python function a copy of it."""
    if tree.op != "function":
        return tree
    return python_function(_spare(tree.value), [arg.value for arg in tree.args])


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
