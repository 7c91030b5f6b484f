"""Trees in the solution u: a tree put in its place, or values."""

from collections.abc import Mapping, Sequence
from functools import cache
from math import inf
from typing import Any

import numpy as np

from ..common.arrays import Array
from .evaluate import TIME, Sampler, operate
from .tree import AXES, Node, _node, add, apply, multiply, number, power, variable

SOLUTION = variable("u")
SOME_VALUE = number(0.37)  # for a variable, while others are looked at: unlikely to be special
_SAMPLED = frozenset((*AXES, "t"))
_BUILDERS: dict[str, Any] = {"+": add, "*": multiply, "^": power}


def rebuilt(node: Node, args: Sequence[Node]) -> Node:
    """Its operation, on other arguments."""
    if node.op in ("function", "integral", "list"):
        return _node(node.op, tuple(args), node.value)
    return _BUILDERS[node.op](*args) if node.op in _BUILDERS else apply(node.op, *args)


def substitute(tree: Node, name: str, replacement: Node) -> Node:
    @cache
    def of(node: Node) -> Node:
        if name not in node.variables:
            return node
        return replacement if node.op == "variable" else rebuilt(node, list(map(of, node.args)))

    return of(tree)


def with_solution(
    tree: Node,
    sample: Sampler,
    t: float | Array,
    u: Array,
    numbers: Mapping[Node, float] | None = None,
) -> Array:
    """The values at the sampler's points, where the solution has the values u, and any further
    variables are these `numbers`."""
    values = _value(tree, sample, t, {SOLUTION: u, TIME: t, **(numbers or {})})
    return values if np.shape(values) == u.shape else np.broadcast_to(values, u.shape)


def _value(node: Node, sample: Sampler, t: float | Array, known: dict[Node, Any]) -> Any:
    if node.op == "number":
        return node.value
    if node in known:
        return known[node]
    if node.variables <= _SAMPLED:
        return sample(node, t)
    known[node] = operate(node, [_value(arg, sample, t, known) for arg in node.args], sample.shape)
    return known[node]


def parts_without(tree: Node, name: str) -> list[Node]:
    """The largest subtrees in which this variable does not occur."""
    if name not in tree.variables:
        return [tree]
    holders = (node for node in tree.walk() if name in node.variables)
    return list(dict.fromkeys(a for node in holders for a in node.args if name not in a.variables))


def parts_in_space(tree: Node) -> list[Node]:
    """The largest subtrees that have no variables but x, y, z and t."""
    if tree.variables <= _SAMPLED:
        return [tree]
    holders = (node for node in tree.walk() if not node.variables <= _SAMPLED)
    return list(dict.fromkeys(a for node in holders for a in node.args if a.variables <= _SAMPLED))


def polynomial_degree(tree: Node, degrees: Mapping[str, int]) -> float:
    """Given those of some variables; inf if it is no polynomial in them."""
    if tree.variables.isdisjoint(degrees):
        return 0
    if tree.op == "variable":
        return degrees[tree.value]
    if tree.op in ("+", "*"):
        parts = [polynomial_degree(arg, degrees) for arg in tree.args]
        return max(parts) if tree.op == "+" else sum(parts)
    if tree.op == "^" and (exponent := tree.args[1]).op == "number":
        whole = exponent.value > 0 and exponent.value.is_integer()
        return exponent.value * polynomial_degree(tree.args[0], degrees) if whole else inf
    return inf
