"""A formula as data: a list of operations on registers, each of which holds a block of values.

So one kernel serves all formulas, and each operation is a plain loop that the processor does
several values at a time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..formulas.tree import ONE, Node
from .kernel import part

BLOCK = 192  # cells, whose registers fit the first cache
OPERATIONS = (
    *("+", "*", "/", "sqrt", "abs", "min", "max", "sign", "heaviside", "^", "sin", "cos", "exp"),
    *("log", "tanh", "expm1", "log1p", "tan", "sinh", "cosh", "sech", "asin", "acos", "atan"),
    *("atan2", "erf", "erfc"),
)
(
    ADD, MULTIPLY, DIVIDE, SQRT, ABS, MIN, MAX, SIGN, HEAVISIDE, POWER, SIN, COS, EXP,
    LOG, TANH, EXPM1, LOG1P, TAN, SINH, COSH, SECH, ASIN, ACOS, ATAN,
    ATAN2, ERF, ERFC,
) = range(len(OPERATIONS))  # fmt: skip
MOST_MULTIPLIED = 32  # half-whole exponents up to this need no `pow`
# As sums whose first terms are so short that their multiples are exact.
PI = 3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21
LN_2 = 0.6931471803691238, 1.9082149292705877e-10
SINE = tuple((-1) ** j / math.factorial(2 * j + 1) for j in range(10, 0, -1))
EXPONENTIAL = tuple(1 / math.factorial(j) for j in range(13, -1, -1))


class Program(NamedTuple):
    """Its registers are U, the scalars, the fields, and then one for each operation."""

    scalars: list[Node]  # numbers, and parts in t alone
    fields: list[Node]  # parts in space alone
    code: Array  # for each operation, its number and the registers of its arguments
    result: int

    @classmethod
    def of(cls, formula: Node) -> Program:
        leaves = dict.fromkeys([ONE, *_leaves(formula)])
        scalars = [leaf for leaf in leaves if leaf.variables <= {"t"}]
        fields = [leaf for leaf in leaves if leaf.variables - {"t", "u"}]
        known = {leaf: i for i, leaf in enumerate([*scalars, *fields], 1)}
        first, code = 1 + len(known), list[tuple[int, int, int]]()

        def emit(operation: str, a: int, b: int = 0) -> int:
            code.append((OPERATIONS.index(operation), a, b))
            return first + len(code) - 1

        def raised(base: int, p: float) -> int:
            if p < 0:
                return emit("/", known[ONE], raised(base, -p))
            if p in (0.5, 1):
                return base if p == 1 else emit("sqrt", base)
            if p % 2 == 0:
                return emit("*", half := raised(base, p / 2), half)
            return emit("*", raised(base, p - (p % 1 or 1)), raised(base, p % 1 or 1))

        def register(node: Node) -> int:
            if node not in known and node.args:
                a, *others = map(register, node.args)
                p = node.args[1].value if node.op == "^" and node.args[1].op == "number" else 0
                if p and p % 0.5 == 0 and abs(p) <= MOST_MULTIPLIED:
                    a = raised(a, p)
                else:
                    for b in others or [0]:
                        a = emit(node.op, a, b)
                known[node] = a
            return known.get(node, 0)

        result = register(formula)
        return cls(scalars, fields, np.array(code, np.uint32).reshape(-1, 3), result)


def _leaves(node: Node) -> list[Node]:
    """The largest parts in t alone or in space alone."""

    def is_leaf(part: Node) -> bool:
        return part.variables <= {"t"} or part.variables.isdisjoint("tu")

    inner = [part for part in node.walk() if not is_leaf(part)]
    return list(filter(is_leaf, [node, *(arg for part in inner for arg in part.args)]))


@part
def operate(operation: int, r: Array, to: np.uint32, a: np.uint32, b: np.uint32) -> None:
    """The commonest have loops of their own, which are vectorised."""
    if operation == ADD:
        for i in range(BLOCK):
            r[to + i] = r[a + i] + r[b + i]
    elif operation == MULTIPLY:
        for i in range(BLOCK):
            r[to + i] = r[a + i] * r[b + i]
    elif operation == DIVIDE:
        for i in range(BLOCK):
            r[to + i] = r[a + i] / r[b + i]
    elif operation == SQRT:
        for i in range(BLOCK):
            r[to + i] = np.sqrt(r[a + i])
    elif operation == ABS:
        for i in range(BLOCK):
            r[to + i] = abs(r[a + i])
    elif operation in (SIN, COS) and _are_below(r, a, 1e5):
        for i in range(BLOCK):
            r[to + i] = _sine(r[a + i], 0.5 * (operation == COS))
    elif operation == EXP and _are_below(r, a, 700):
        for i in range(BLOCK):
            r[to + i] = _exponential(r[a + i])
    else:
        for i in range(BLOCK):
            r[to + i] = _value(operation, r[a + i], r[b + i])


@part
def _are_below(r: Array, a: np.uint32, bound: float) -> bool:
    count = 0
    for i in range(BLOCK):
        count += abs(r[a + i]) < bound
    return count == BLOCK


# The C library's sine and exponential take one value at a time, and ten times as long as these.
@part
def _sine(x: float, phase: float) -> float:
    """sin(x + phase·π), by Taylor's series about the nearest zero."""
    k = np.rint(x * (1 / math.pi) + phase)
    y = x - (k - phase) * PI[0] - (k - phase) * PI[1] - (k - phase) * PI[2]
    total = 0.0
    for coefficient in SINE:
        total = total * (y * y) + coefficient
    return (y + y * (y * y) * total) * (1 - 4 * (k / 2 - np.floor(k / 2)))


@part
def _exponential(x: float) -> float:
    """2ᵏ·eʸ, with |y| ≤ ½ ln 2."""
    k = np.rint(x * (1 / math.log(2)))
    y, total = x - k * LN_2[0] - k * LN_2[1], 0.0
    for coefficient in EXPONENTIAL:
        total = total * y + coefficient
    return total * np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)


@part
def _value(operation: int, a: float, b: float) -> float:
    # fmt: off
    if operation == MIN: return np.minimum(a, b)
    if operation == MAX: return np.maximum(a, b)
    if operation == SIGN: return np.sign(a)
    if operation == HEAVISIDE: return (1 + np.sign(a)) / 2
    if operation == POWER: return a**b
    if operation == SIN: return math.sin(a)
    if operation == COS: return math.cos(a)
    if operation == EXP: return math.exp(a)
    if operation == LOG: return np.log(a)
    if operation == TANH: return math.tanh(a)
    if operation == EXPM1: return math.expm1(a)
    if operation == LOG1P: return np.log1p(a)
    if operation == TAN: return math.tan(a)
    if operation == SINH: return math.sinh(a)
    if operation == COSH: return math.cosh(a)
    if operation == SECH: return 1 / math.cosh(a)
    if operation == ASIN: return np.arcsin(a)
    if operation == ACOS: return np.arccos(a)
    if operation == ATAN: return math.atan(a)
    if operation == ATAN2: return math.atan2(a, b)
    return math.erf(a) if operation == ERF else math.erfc(a)
    # fmt: on
