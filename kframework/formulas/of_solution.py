"""Reading formulas in which the solution u is a variable."""

import re
from collections.abc import Mapping, Sequence
from functools import cache

from ..common.errors import InputError
from .cancellation import without_cancellation
from .parser import INTEGRAL, parse
from .substitution import rebuilt, substitute
from .tree import OPERATIONS, ZERO, Node, add, apply, number, variable

TINY = number(1e-300)  # it changes no digit of a number above 1e-284
_OF_SOLUTION = re.compile(r"\b[uU](?:_?[xyzt]+\b|\s*\(\s*[xyzt]\s*[,)])")  # ux, u_x, u(x)


def parse_in_u(text: str, others: Sequence[str], constants: Mapping[str, float]) -> Node:
    return _careful(_read_in_u(text, others, constants))


def parse_with_integrals(
    text: str, others: Sequence[str], constants: Mapping[str, float]
) -> tuple[Node, list[Node]]:
    """With the variable `integral_name(k)` for each integral(…); and their integrands."""
    whole, integrands = _read_in_u(text, (*others, INTEGRAL), constants), dict[Node, int]()

    @cache
    def named(node: Node) -> Node:
        if node.op != INTEGRAL:
            return rebuilt(node, list(map(named, node.args))) if node.args else node
        (inside,) = node.args
        if "s" in inside.variables or any(part.op == INTEGRAL for part in inside.walk()):
            raise InputError(
                "an integral cannot hold s or another integral: write those outside it"
            )
        return variable(integral_name(integrands.setdefault(inside, len(integrands))))

    outside = named(whole) if any(part.op == INTEGRAL for part in whole.walk()) else whole
    return _careful(outside), list(map(_careful, integrands))


def integral_name(k: int) -> str:
    return f"∫{k}"


def _careful(tree: Node) -> Node:
    return without_cancellation(continued_to_zero(tree, "u"), "u")


def _read_in_u(text: str, others: Sequence[str], constants: Mapping[str, float]) -> Node:
    """U stands for the solution too, since a parameter may have taken the name u."""
    found = _OF_SOLUTION.search(text.rpartition("=")[2])
    if found and found[0][0] not in constants and found[0] not in constants:
        raise InputError(
            f"'{found[0]}' reads two ways. This formula holds u alone, with no arguments and no "
            "derivatives; for a product, write *"
        )
    names = [name for name in ("u", "U") if name not in constants]
    return substitute(parse(text, (*names, *others), constants), "U", variable("u"))


def continued_to_zero(tree: Node, name: str, tamed: bool = False) -> Node:
    """The tree with log(X + TINY) for each log(X) that a vanishing factor has `tamed`.

    A product such as u·log|u| tends to 0 with u, but would evaluate to 0·∞ there.
    """

    def vanishes(node: Node) -> bool:
        return substitute(node, name, ZERO) is ZERO

    if name not in tree.variables or tree.op not in OPERATIONS:
        return tree
    if tamed and tree.op == "log" and vanishes(tree.args[0]):
        return apply("log", add(tree.args[0], TINY))
    tamed = tamed or (tree.op == "*" and vanishes(tree))
    return apply(tree.op, *(continued_to_zero(arg, name, tamed) for arg in tree.args))
