"""Derivatives of trees, and their separation in space and time.

A computer algebra system would rewrite what the user typed: exp(500 − 1000t) becomes
1e217·exp(−1000t), which underflows, and some short inputs never finish. The chain rule on shared
subtrees does neither. The tests compare it with SymPy.
"""

from collections.abc import Callable
from functools import lru_cache
from math import isqrt, pi, sqrt

from .tree import (
    AXES,
    ONE,
    ZERO,
    Node,
    add,
    apply,
    divide,
    multiply,
    negate,
    number,
    power,
    subtract,
)

MOST_TERMS = 24  # beyond this, separating costs more than it saves


def _erf_slope(u: Node) -> Node:
    return multiply(number(2 / sqrt(pi)), apply("exp", negate(power(u, 2))))


# The partial derivatives of each operation. Those of jumps and kinks hold almost everywhere.
PARTIALS: dict[str, Callable[..., list[Node]]] = {
    "sin": lambda u: [apply("cos", u)],
    "cos": lambda u: [negate(apply("sin", u))],
    "tan": lambda u: [power(apply("cos", u), -2)],
    "sinh": lambda u: [apply("cosh", u)],
    "cosh": lambda u: [apply("sinh", u)],
    "tanh": lambda u: [subtract(ONE, power(apply("tanh", u), 2))],
    "sech": lambda u: [negate(multiply(apply("sech", u), apply("tanh", u)))],
    "erf": lambda u: [_erf_slope(u)],
    "erfc": lambda u: [negate(_erf_slope(u))],
    "gamma": lambda u: [multiply(apply("gamma", u), apply("polygamma", ZERO, u))],
    "polygamma": lambda order, u: [ZERO, apply("polygamma", add(order, ONE), u)],
    "asin": lambda u: [power(subtract(ONE, power(u, 2)), -0.5)],
    "acos": lambda u: [negate(power(subtract(ONE, power(u, 2)), -0.5))],
    "atan": lambda u: [power(add(ONE, power(u, 2)), -1)],
    "atan2": lambda v, u: [divide(w, add(power(u, 2), power(v, 2))) for w in (u, negate(v))],
    "exp": lambda u: [apply("exp", u)],
    "log": lambda u: [power(u, -1)],
    "expm1": lambda u: [apply("exp", u)],
    "log1p": lambda u: [power(add(ONE, u), -1)],
    "abs": lambda u: [apply("sign", u)],
    "sign": lambda u: [ZERO],
    "heaviside": lambda u: [ZERO],
    "max": lambda u, v: [apply("heaviside", subtract(u, v)), apply("heaviside", subtract(v, u))],
    "min": lambda u, v: [apply("heaviside", subtract(v, u)), apply("heaviside", subtract(u, v))],
    "+": lambda *terms: [ONE] * len(terms),
    "^": lambda u, p: [
        multiply(p, power(u, subtract(p, ONE))),
        multiply(power(u, p), apply("log", u)),
    ],
}


@lru_cache(maxsize=1 << 16)
def derivative(node: Node, name: str) -> Node:
    if name not in node.variables:
        return ZERO
    if node.op == "variable":
        return ONE
    if node.op == "*":  # by halves, which keeps second derivatives of long products small
        half = len(node.args) // 2
        args: tuple[Node, ...] = (multiply(*node.args[:half]), multiply(*node.args[half:]))
        partials = list(args[::-1])
    else:
        args, partials = node.args, PARTIALS[node.op](*node.args)
    return add(*(multiply(p, derivative(u, name)) for p, u in zip(partials, args, strict=True)))


def gradient(node: Node, dimension: int) -> list[Node]:
    return [derivative(node, axis) for axis in AXES[:dimension]]


def tensor(kappa: Node, dimension: int) -> dict[tuple[int, int], Node]:
    """The entries of κ that are not zero. It is a scalar, or the list of a matrix's entries."""
    if kappa.op != "list":
        return {(i, i): kappa for i in range(dimension)}
    size = isqrt(len(kappa.args))
    return {divmod(k, size): entry for k, entry in enumerate(kappa.args) if entry is not ZERO}


def flux(kappa: Node, u: Node, dimension: int) -> list[Node]:
    """κ∇u."""
    if kappa is ONE:
        return gradient(u, dimension)
    entries, slopes = tensor(kappa, dimension).items(), gradient(u, len(AXES))
    return [
        add(*(multiply(entry, slopes[j]) for (i, j), entry in entries if i == row))
        for row in range(dimension)
    ]


def laplacian(u: Node, kappa: Node = ONE) -> Node:
    """∇·(κ∇u)."""
    return add(*map(derivative, flux(kappa, u, len(AXES)), AXES))


@lru_cache(maxsize=1 << 12)
def switches(node: Node) -> list[Node]:
    """The functions of space across whose zeros the node may jump."""
    jumps = (part for part in node.walk() if part.op in ("heaviside", "sign"))
    return [jump.args[0] for jump in jumps if jump.variables - {"t"}]


@lru_cache(maxsize=1 << 12)
def separate(node: Node) -> dict[Node, Node] | None:
    """{g: φ} with node = Σ g(t) φ(x), or None if its form does not show one."""
    if "t" not in node.variables:
        return {ONE: node}
    if node.variables == {"t"}:
        return {node: ONE}
    if node.op not in "+*^":
        return None
    parts = [part for part in map(separate, node.args) if part is not None]
    if len(parts) < len(node.args):
        return None
    if node.op == "+":
        return _collect([term for part in parts for term in part.items()])
    if node.op == "^":
        exponent = node.args[1]
        if len(parts[0]) > 1 or exponent.op != "number" or not exponent.value.is_integer():
            return None
        return {power(g, exponent): power(phi, exponent) for g, phi in parts[0].items()}
    product: dict[Node, Node] | None = {ONE: ONE}
    for part in parts:
        if product is not None:
            pairs = [(p, q) for p in product.items() for q in part.items()]
            product = _collect([(multiply(g, h), multiply(u, v)) for (g, u), (h, v) in pairs])
    return product


def _collect(terms: list[tuple[Node, Node]]) -> dict[Node, Node] | None:
    shapes: dict[Node, list[Node]] = {}
    for g, phi in terms:
        shapes.setdefault(g, []).append(phi)
    return {g: add(*phis) for g, phis in shapes.items()} if len(shapes) <= MOST_TERMS else None
