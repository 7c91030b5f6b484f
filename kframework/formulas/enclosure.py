"""How far a formula can move while t stays in a complex disc (midpoint–radius arithmetic).

A finite radius proves that the formula is analytic in the disc and bounds it there. No sampling
can do that: a short pulse hides between any samples.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from .evaluate import Sampler
from .tree import FUNCTIONS, Node


def _product(a: Any, r: Any, b: Any, s: Any) -> Any:
    return abs(a) * s + (abs(b) + s) * r


def _exp(a: Any, r: Any) -> Any:
    return np.exp(a + r) * -np.expm1(-r)


def _unless_near(distance: Any, r: Any, radius: Any) -> Any:
    """`radius`, or inf where the disc reaches a singularity at that distance."""
    return np.where(r == 0, 0.0, np.where(r < distance, radius, np.inf))


def _log(a: Any, r: Any) -> Any:
    return _unless_near(a, r, -np.log1p(-r / a))


def _power(a: Any, r: Any, p: Any, s: Any) -> Any:
    if np.any(s) or np.ndim(p):
        return _exp(p * np.log(a), _product(np.log(a), _log(a, r), p, s))
    if p > 0 and p % 1 == 0:
        return p * (abs(a) + r) ** (p - 1) * r
    return _unless_near(abs(a), r, abs(a) ** p * ((1 - r / abs(a)) ** -abs(p) - 1))


def _tanh(a: Any, r: Any) -> Any:
    return np.where(r < np.pi / 4, 2 * r, _unless_near(abs(a), r, r / np.sinh(abs(a) - r) ** 2))


def _sech(a: Any, r: Any) -> Any:
    """|sech′(x + iy)| ≤ sech x / (1 − sech²x sin²y), which is largest at the least |x|."""
    peak = FUNCTIONS["sech"](np.maximum(abs(a) - r, 0))
    return r * peak / (1 - (peak * np.sin(np.minimum(r, np.pi / 2))) ** 2)


def _erf(a: Any, r: Any) -> Any:
    """|erf′(x + iy)| = 2/√π · exp(y² − x²)."""
    return r * 2 / np.sqrt(np.pi) * np.exp(np.square(r) - np.maximum(abs(a) - r, 0) ** 2)


def _wave(a: Any, r: Any) -> Any:
    return np.expm1(r)


def _hyperbolic(a: Any, r: Any) -> Any:
    return _exp(abs(a), r)


RADII: dict[str, Callable[..., Any]] = {
    "^": _power,
    "exp": _exp,
    "log": _log,
    "sin": _wave,
    "cos": _wave,
    "sinh": _hyperbolic,
    "cosh": _hyperbolic,
    "tanh": _tanh,
    "sech": _sech,
    "erf": _erf,
    "erfc": _erf,
    "atan": lambda a, r: _unless_near(np.hypot(1, a), r, r / (np.hypot(1, a) - r) ** 2),
    "abs": lambda a, r: _unless_near(abs(a), r, r),
    "sign": lambda a, r: _unless_near(abs(a), r, 0.0),
    "heaviside": lambda a, r: _unless_near(abs(a), r, 0.0),
    "max": lambda a, r, b, s: _unless_near(abs(a - b), r + s, np.where(a > b, r, s)),
    "min": lambda a, r, b, s: _unless_near(abs(a - b), r + s, np.where(a < b, r, s)),
}


def variation(tree: Node, sample: Sampler, centre: float, radius: float) -> Array:
    """A bound on |f(z) − f(centre)| for |z − centre| ≤ radius at each point, or inf or nan."""
    sample(tree, centre)
    radii: dict[Node, Any] = {}

    def enclose(node: Node) -> Any:
        if "t" not in node.variables:
            return 0.0
        if node.op == "variable":
            return radius
        if node not in radii:
            discs = [(np.asarray(sample.value(arg)), enclose(arg)) for arg in node.args]
            radii[node] = _combine(node.op, discs)
        return radii[node]

    with np.errstate(all="ignore"):
        return np.broadcast_to(enclose(tree), sample.shape)


def _combine(op: str, discs: list[tuple[Any, Any]]) -> Any:
    if op == "+":
        return sum(r for _, r in discs)
    if op == "*":
        a, r = discs[0]
        for b, s in discs[1:]:
            a, r = a * b, _product(a, r, b, s)
        return r
    return RADII[op](*(part for disc in discs for part in disc)) if op in RADII else np.inf
