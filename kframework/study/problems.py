"""From a [problem] table to a `Problem`."""

from collections.abc import Mapping
from typing import Any

from ..common.errors import InputError
from ..equation.boundary import EVERYWHERE
from ..formulas.conditions import Condition, condition_or_group
from ..formulas.tree import Node
from ..plugin.formula import as_tree, text_of
from ..terms import TERMS
from ..terms.problem import Problem
from ..terms.term import Term
from .schema import ProblemTable, constant
from .study import Study


def problem_label(table: ProblemTable) -> str:
    if table.name is not None or table.exact is not None:
        return table.name if table.name is not None else text_of(table.exact)
    data = {kind: getattr(table, kind.key) for kind in TERMS if kind.key}
    texts = {kind: text_of(value) for kind, value in data.items() if value is not None}
    given = [f"{k.symbol} = {text}" for k, text in texts.items() if text != f"{k.neutral.value:g}"]
    initial = text_of(table.initial)
    return ", ".join([f"u0 = {initial}", *given]) if given else initial


def build_problem(study: Study, index: int, constants: Mapping[str, float]) -> Problem:
    table = study._tables.problem[index]
    with study._at("problem", index):
        if table.exact is None and table.initial is None:
            raise InputError("give either exact, or initial (and forcing, which defaults to 0)")
        if table.exact is not None and (table.initial, dict(table)["forcing"]) != (None, None):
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

    def read(kind: type[Term], value: Any, exact: Node | None) -> Node:
        if callable(value):
            return kind.adopt(value, float(end))
        if isinstance(value, list | tuple | dict):
            return kind.read_list(list(value), constants)
        return kind.read(str(value), constants, exact)

    with study._at("problem", index, key := "initial" if table.exact is None else "exact"):
        if callable(table.exact):
            raise InputError("it must be a formula, since f is derived from it")
        if callable(table.initial):
            initial = as_tree(table.initial, Term.variables, float(end), _projects(study))
        else:
            initial = read(Term, getattr(table, key), None)
    exact, terms = None if table.exact is None else initial, []
    for kind in TERMS:
        if not kind.key:
            terms.append(kind())
        elif (value := getattr(table, kind.key)) is not None:
            with study._at("problem", index, kind.key):
                term = kind(read(kind, value, exact))
                term.check(float(end), exact, neumann)
            terms += [term] * (term.formula is not kind.neutral)
    return Problem(float(end), initial, exact, tuple(terms), neumann)


def _condition(text: str, constants: Mapping[str, float]) -> Condition:
    return EVERYWHERE if text.strip().casefold() == "all" else condition_or_group(text, constants)


def _projects(study: Study) -> bool:
    """Whether u₀ is integrated over cells, and not only taken at the nodes."""
    refined = study._tables.options.reference in (None, "refined")
    return refined or study._tables.matrix.projection != ["interpolate"]
