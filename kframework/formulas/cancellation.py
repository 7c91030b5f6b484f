"""Formulas rewritten to keep their digits as a variable v tends to 0.

A solution that decays takes u and s through hundreds of decades. exp(u) − 1 and log(1 + s) become
exactly 0 on the way, and the decay rate is then another. So where the values at v = 0 cancel, each
term is replaced by its change from there, which identities give without a subtraction.
"""

from __future__ import annotations

from functools import cache

from .substitution import rebuilt, substitute
from .tree import ONE, OPERATIONS, ZERO, Node, add, apply, divide, multiply, negate, number, power

HALF, MOST_FACTORS = number(0.5), 8
# f(a + d) − f(a) = 2·f′(a + d/2)·g(d/2), as the sign and name of f′, and the name of g.
WAVES = {
    "sin": (1, "cos", "sin"),
    "cos": (-1, "sin", "sin"),
    "sinh": (1, "cosh", "sinh"),
    "cosh": (1, "sinh", "sinh"),
}


class _NoIdentity(Exception):
    """None is known for this operation."""


def without_cancellation(tree: Node, v: str) -> Node:
    @cache
    def at_zero(node: Node) -> Node:
        return substitute(node, v, ZERO)

    @cache
    def steady(node: Node) -> Node:
        if v not in node.variables or node.op not in OPERATIONS:
            return node
        try:
            if node.op == "+" and at_zero(node) is ZERO:
                return change(node)
            if node.op == "log" and at_zero(node.args[0]) is ONE:
                return apply("log1p", change(node.args[0]))
        except _NoIdentity:
            pass
        return rebuilt(node, list(map(steady, node.args)))

    @cache
    def change(node: Node) -> Node:
        """Its value, less that at 0."""
        if v not in node.variables:
            return ZERO
        if node.op == "+":
            return add(*map(change, node.args))
        if at_zero(node) is ZERO:
            return steady(node)
        first, *rest = node.args
        if node.op == "*":
            others = multiply(*rest)
            return add(
                multiply(change(first), steady(others)), multiply(at_zero(first), change(others))
            )
        a, d = at_zero(first), change(first)
        if node.op == "exp":
            return multiply(at_zero(node), apply("expm1", d))
        if node.op in WAVES:
            sign, slope, odd = WAVES[node.op]
            half = multiply(HALF, d)
            return multiply(number(2 * sign), apply(slope, add(a, half)), apply(odd, half))
        if a.op != "number" or not a.value > 0 or any(p.op != "number" for p in rest):
            raise _NoIdentity
        logarithm = apply("log1p", divide(d, a))
        if node.op == "log":
            return logarithm
        if node.op == "^" and not rest[0].value.is_integer():
            return multiply(at_zero(node), apply("expm1", multiply(rest[0], logarithm)))
        if node.op == "^" and rest[0].value == -1:
            return negate(divide(d, multiply(a, steady(first))))
        if node.op == "^" and abs(p := int(rest[0].value)) <= MOST_FACTORS:  # of either sign
            return change(multiply(*[first if p > 0 else power(first, -1)] * abs(p)))
        raise _NoIdentity

    return steady(tree)
