"""A tree as a Python function of one number, or of that and t.

These run several times in every time step, where NumPy's overhead, or a call for each node, would
dominate. So the tree becomes straight-line code. No text of the user's gets into that: only our own
names for values, the signs + and *, and calls of functions that are passed in as objects.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .tree import OPERATIONS, Node

_TEMPLATE = """
def function({parameters}):
    try:
        {body}
    except (ArithmeticError, ValueError):
        return careful({parameters})
"""


@lru_cache(maxsize=256)  # compiling takes as long as twenty steps
def scalar_function(tree: Node, and_t: bool = False) -> Callable[..., float]:
    """It gives inf or nan where `math` raises."""
    names: dict[Node, str] = {}
    known: dict[str, Any] = {"careful": partial(_by_numpy, tree)}
    known["__name__"] = __name__  # or pickling would search every module for the function
    lines = []

    def name_of(node: Node) -> str:
        if node not in names:
            args = list(map(name_of, node.args))
            name = names[node] = f"v{len(names)}"
            if node.op == "number":
                known[name] = node.value
            elif node.op == "variable":
                lines.append(f"{name} = float({'t' if and_t and node.value == 't' else 'value'})")
            elif node.op in ("+", "*"):
                lines.extend(_chain(name, node.op, args))
            else:
                known[f"{name}_of"] = _operation(node)
                lines.append(f"{name} = {name}_of({', '.join(args)})")
        return names[node]

    lines.append(f"return {name_of(tree)}")
    exec(
        _TEMPLATE.format(body="; ".join(lines), parameters="value, t" if and_t else "value"), known
    )
    return known["function"]


def _chain(name: str, sign: str, args: list[str]) -> list[str]:
    """A term at a time, since Python cannot compile a long expression."""
    return [f"{name} = {args[0]} {sign} {args[1]}", *(f"{name} {sign}= {arg}" for arg in args[2:])]


def _operation(node: Node) -> Callable[..., float]:
    if quick := getattr(math, {"^": "pow", "abs": "fabs"}.get(node.op, node.op), None):
        return quick
    general = node.value or OPERATIONS[node.op]
    return lambda *args: float(general(*args))


def _by_numpy(tree: Node, value: float, t: float | None = None) -> float:
    def of(node: Node) -> float:
        if node.op == "number":
            return node.value
        if node.op == "variable":
            return float(t if t is not None and node.value == "t" else value)
        return float((node.value or OPERATIONS[node.op])(*map(of, node.args)))

    with np.errstate(all="ignore"):
        return of(tree)
