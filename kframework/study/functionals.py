"""From the entries of `matrix.functional` to choices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ..common.digests import digest
from ..common.errors import InputError
from ..equation.problem import Functional
from ..formulas.parser import parse
from ..formulas.tree import AXES, ONE
from ..plugin import identity
from .choices import Choice, distinct
from .problems import as_tree, text_of
from .schema import listed, one_of

NAMES = ("energy", "l2", "integral")


def functionals(entries: list[Any], constants: Mapping[str, float]) -> list[Choice]:
    return distinct(choice for entry in entries for choice in _expand(entry, constants))


def _expand(entry: Any, constants: Mapping[str, float]) -> Iterator[Choice]:
    given = entry if isinstance(entry, Mapping) else {"name": entry}
    table = {str(key).casefold(): value for key, value in given.items()}
    if "name" not in table:
        raise InputError(f'a table here needs a name, as in {{ name = "integral" }}: {entry}')
    name = one_of(table.pop("name"), NAMES)
    if unknown := sorted(table.keys() - ({"weight"} if name == "integral" else set())):
        hint = "It has only 'weight'." if name == "integral" else "It has none."
        raise InputError(f"'{name}' has no parameter '{unknown[0]}'. {hint}")
    if not table:
        yield _choice(name, Functional(name, ONE if name == "integral" else None))
        return
    for weight in listed(table["weight"]):
        if callable(weight):
            tree = as_tree(weight, AXES, end=1, on_cells=True)
        else:
            tree = parse(str(weight), AXES, constants)
        yield _choice(f"integral(weight={text_of(weight)})", Functional(name, tree))


def _choice(label: str, functional: Functional) -> Choice:
    return Choice(
        label, functional, digest(functional.name, identity.of_tree(functional.weight)), ""
    )
