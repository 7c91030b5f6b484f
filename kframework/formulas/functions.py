"""The names that a formula may use, and the tree that each call makes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial

from ..common.errors import InputError
from ..legacy.names import LATER_CALLS
from . import tree
from .tree import Node

VARIABLES = ("x", "y", "z", "t", "s", "h")
CONSTANTS = {"pi": math.pi, "e": math.e}


def _extreme(op: str, *args: Node) -> Node:
    half = len(args) // 2
    return (
        tree.apply(op, _extreme(op, *args[:half]), _extreme(op, *args[half:])) if half else args[0]
    )


def _logarithm(base: float, u: Node) -> Node:
    return tree.divide(tree.apply("log", u), tree.number(math.log(base)))


def _heaviside(u: Node, at_zero: Node | None = None) -> Node:
    step = tree.apply("heaviside", u)
    if at_zero is None:
        return step
    if at_zero.op != "number" or not 0 <= at_zero.value <= 1:
        raise InputError("the second argument of heaviside is its value at 0, a number in [0, 1]")
    is_zero = tree.subtract(tree.ONE, tree.power(tree.apply("sign", u), 2))
    return tree.add(step, tree.multiply(tree.number(at_zero.value - 0.5), is_zero))


CALLS: dict[str, Callable[..., Node]] = {
    **{name: partial(tree.apply, name) for name in tree.FUNCTIONS},
    "sqrt": lambda u: tree.power(u, 0.5),
    "pow": tree.power,
    "cot": lambda u: tree.divide(tree.apply("cos", u), tree.apply("sin", u)),
    "sec": lambda u: tree.divide(tree.ONE, tree.apply("cos", u)),
    "csc": lambda u: tree.divide(tree.ONE, tree.apply("sin", u)),
    "heaviside": _heaviside,
    "log10": partial(_logarithm, 10),
    "log2": partial(_logarithm, 2),
    "min": partial(_extreme, "min"),
    "max": partial(_extreme, "max"),
}
SYNONYMS = {
    **{f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2")},
    "ln": "log",
    "tgamma": "gamma",
    "Γ": "gamma",
    "fabs": "abs",
    "minimum": "min",
    "maximum": "max",
    "power": "pow",
    "fmin": "min",
    "fmax": "max",
    "m_pi": "pi",
    "dolfin_pi": "pi",
    "m_e": "e",
}
ARITY = {
    "atan2": (2, 2),
    "pow": (2, 2),
    "heaviside": (1, 2),
    "min": (2, math.inf),
    "max": (2, math.inf),
}


def is_reserved(name: str) -> bool:
    """Whether no parameter may have this name."""
    return name in (*VARIABLES, *CONSTANTS, *CALLS, *SYNONYMS, "π") and name not in LATER_CALLS


def hiding_notices(parameters: Iterable[str]) -> list[str]:
    """A notice for each parameter that takes the name of a function.

    So many are called gamma that the parser doubts those only before a bracket.
    """
    return [
        f"the parameter '{name}' hides the function of that name, so {name}(x) is {name}*x; "
        f"write {name.swapcase()}(x) for the function"
        for name in parameters
        if name.casefold() in CALLS and name.casefold() in LATER_CALLS - {"gamma"}
    ]
