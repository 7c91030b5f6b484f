"""Expression trees. Equal subtrees are one object, so each is evaluated or differentiated once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

AXES = ("x", "y", "z")


def _sech(u: Any) -> Any:
    decay = np.exp(-np.abs(u))  # 1/cosh overflows in the tails
    return 2 * decay / (1 + decay * decay)


def _special(name: str, u: Any) -> Any:
    from scipy import special  # slow to import, and seldom needed

    return getattr(special, name)(u)


def _polygamma(order: Any, u: Any) -> Any:
    """Far to the left, where Γ has underflowed, SciPy would take |u| steps for it."""
    from scipy import special

    u = np.where(np.greater(u, -200), u, np.nan)
    return special.polygamma(int(order), u) if order else special.digamma(u)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "atan2", "exp", "log")},
    **{name: partial(_special, name) for name in ("erf", "erfc", "gamma")},
    "sech": _sech,
    "abs": np.abs,
    "sign": np.sign,
    "heaviside": lambda value: np.heaviside(value, 0.5),
    "min": np.minimum,
    "max": np.maximum,
}


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float) and exponent in (3, 4):  # far quicker than pow
        return base * base * (base if exponent == 3 else base * base)
    if isinstance(exponent, float) and exponent in (-2, -3, -4) and np.ndim(base):
        return _power(1 / base, -exponent)  # as in the derivatives of a quotient
    return np.asarray(base) ** exponent


OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "expm1": np.expm1,  # only `cancellation.py` writes these two
    "log1p": np.log1p,
    "polygamma": _polygamma,  # in the derivatives of Γ; its order is a number
    "+": lambda *terms: reduce(np.add, terms),
    "*": lambda *factors: reduce(np.multiply, factors),
    "^": _power,
}


@dataclass(frozen=True, eq=False)
class Node:
    """An operation on `args`; or a "number", a "variable" or a Python "function" in `value`."""

    op: str
    args: tuple[Node, ...]
    value: Any
    variables: frozenset[str]

    def __reduce__(self) -> tuple[Any, ...]:
        return _node, (self.op, self.args, self.value)

    def walk(self) -> Iterator[Node]:
        """Each distinct subtree."""
        seen, waiting = {self}, [self]
        while waiting:
            yield (node := waiting.pop())
            waiting.extend(arg for arg in dict.fromkeys(node.args) if arg not in seen)
            seen.update(node.args)


_nodes: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def _node(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    names = [value] if op == "variable" else [name for arg in args for name in arg.variables]
    return _nodes.setdefault((op, args, value), Node(op, args, value, frozenset(names)))


def number(value: float) -> Node:
    return _node("number", value=float(value) + 0.0)


def variable(name: str) -> Node:
    return _node("variable", value=name)


def python_function(function: Callable[..., Any], names: list[str]) -> Node:
    """An opaque function of the named variables."""
    return _node("function", tuple(map(variable, names)), function)


def holding(op: str, *args: Node) -> Node:
    """An "integral" of its argument, or a "list" of them. Neither has a value at a point."""
    return _node(op, args)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)


def apply(op: str, *args: Node) -> Node:
    """An operation, folded if its arguments are numbers. Overflow gives inf, never a hang."""
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(arg.value for arg in args)))
    return _node(op, args)


def add(*terms: Node) -> Node:
    terms = tuple(term for term in terms if term is not ZERO) or (ZERO,)
    return terms[0] if len(terms) == 1 else apply("+", *terms)


def multiply(*factors: Node) -> Node:
    if ZERO in factors:
        return ZERO
    factors = tuple(factor for factor in factors if factor is not ONE) or (ONE,)
    return factors[0] if len(factors) == 1 else apply("*", *factors)


def power(base: Node, exponent: Node | float) -> Node:
    if not isinstance(exponent, Node):
        exponent = number(exponent)
    if exponent is ZERO:
        return ONE
    if base is number(np.e):
        return apply("exp", exponent)
    return base if exponent is ONE else apply("^", base, exponent)


def negate(node: Node) -> Node:
    return multiply(MINUS_ONE, node)


def subtract(left: Node, right: Node) -> Node:
    return add(left, negate(right))


def divide(top: Node, bottom: Node) -> Node:
    if top.op == bottom.op == "number":  # 3/10 is 0.3, and 3 * (1/10) is not
        with np.errstate(all="ignore"):
            return number(np.divide(top.value, bottom.value))
    return multiply(top, power(bottom, -1))
