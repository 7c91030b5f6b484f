"""How far a formula can move while its variables stay in complex discs (ball arithmetic).

A finite radius proves that the formula is analytic in the discs and bounds it there. No sampling
can do that: a short pulse hides between any samples.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .evaluate import Sampler
from .tree import FUNCTIONS, OPERATIONS, Node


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
        # (|a| + r)^p − |a|^p without cancellation: the trapezoid rule overstates a convex slope.
        return p / 2 * ((abs(a) + r) ** (p - 1) + abs(a) ** (p - 1)) * r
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


def _polygamma(order: Any, _: Any, a: Any, r: Any) -> Any:
    """|ψ⁽ⁿ⁾(z)| ≤ n!·Σ|z + k|^(−n−1) for n ≥ 1. Left of 0, the poles lie on both sides."""
    to_pole = np.where(a > 0, a, abs(a - np.rint(a)))
    slope = abs(OPERATIONS["polygamma"](order + 1, to_pole - r)) * np.where(a > 0, 1, 2)
    return _unless_near(to_pole, r, r * slope)


def _gamma(a: Any, r: Any) -> Any:
    """It is the exponential of log Γ, whose slope is ψ."""
    slope = abs(OPERATIONS["polygamma"](0, a)) + _polygamma(0, 0, a, r)
    return abs(FUNCTIONS["gamma"](a)) * np.expm1(r * slope)


def _wave(a: Any, r: Any) -> Any:
    return np.expm1(r)


def _hyperbolic(a: Any, r: Any) -> Any:
    return _exp(abs(a), r)


def _tan(a: Any, r: Any) -> Any:
    to_pole = abs(a % np.pi - np.pi / 2)
    return _unless_near(to_pole, r, r / np.sin(to_pole - r) ** 2)


def _asin(a: Any, r: Any) -> Any:
    return _unless_near(1 - abs(a), r, r / np.sqrt(1 - (abs(a) + r) ** 2))


def _atan2(v: Any, r: Any, u: Any, s: Any) -> Any:
    """It is the mean of ∓i·log(u ± iv), cut along the negative u axis."""
    modulus = np.hypot(u, v)
    return _unless_near(np.where(u < 0, abs(v), modulus), r + s, -np.log1p(-(r + s) / modulus))


# For each operation, the radius of its value from the centre and radius of each argument.
Radii = Mapping[str, Callable[..., Any]]
ANALYTIC: Radii = {
    "^": _power,
    "exp": _exp,
    "log": _log,
    "expm1": _exp,
    "log1p": lambda a, r: _log(1 + a, r),
    "sin": _wave,
    "cos": _wave,
    "tan": _tan,
    "asin": _asin,
    "acos": _asin,
    "atan2": _atan2,
    "sinh": _hyperbolic,
    "cosh": _hyperbolic,
    "tanh": _tanh,
    "sech": _sech,
    "erf": _erf,
    "erfc": _erf,
    "gamma": _gamma,
    "polygamma": _polygamma,
    "atan": lambda a, r: _unless_near(np.hypot(1, a), r, r / (np.hypot(1, a) - r) ** 2),
    "abs": lambda a, r: _unless_near(abs(a), r, r),
    "sign": lambda a, r: _unless_near(abs(a), r, 0.0),
    "heaviside": lambda a, r: _unless_near(abs(a), r, 0.0),
    "max": lambda a, r, b, s: _unless_near(abs(a - b), r + s, np.where(a > b, r, s)),
    "min": lambda a, r, b, s: _unless_near(abs(a - b), r + s, np.where(a < b, r, s)),
}


def _root(a: Any, r: Any, p: Any, s: Any) -> Any:
    analytic = _power(a, r, p, s)
    return np.fmin(analytic, (abs(a) + r) ** p) if not np.ndim(p) and p > 0 else analytic


def _at_most(op: str, bound: float) -> Callable[..., Any]:
    return lambda *discs: np.fmin(ANALYTIC[op](*discs), bound)


# With these, jumps, kinks and branch points count only by their size. What then varies greatly over
# a disc has a peak or a layer that is narrower than the disc.
PIECEWISE: Radii = {
    **ANALYTIC,
    **{op: _at_most(op, 2 * np.pi) for op in ("asin", "acos", "atan2", "log")},
    **{op: _at_most(op, 2) for op in ("heaviside", "sign")},
    "^": _root,
    "abs": lambda a, r: r,
    **dict.fromkeys(("min", "max"), lambda a, r, b, s: np.maximum(r, s)),
}


def enclose(
    tree: Node, sample: Sampler, t: Any, discs: Mapping[str, Any], radii: Radii = ANALYTIC
) -> Any:
    """A bound on |f(z) − f(c)| while each variable stays within its radius in `discs` of c.

    The centres c are the sampler's points at the time t. Where there is no bound it gives inf.
    """
    sample(tree, t)
    known: dict[Node, Any] = {}

    def radius(node: Node) -> Any:
        if node.variables.isdisjoint(discs):
            return 0.0
        if node.op == "variable":
            return discs[node.value]
        if node not in known:
            arguments = [(np.asarray(sample.value(arg)), radius(arg)) for arg in node.args]
            known[node] = _combine(node.op, arguments, radii)
        return known[node]

    with np.errstate(all="ignore"):
        bound = radius(tree)
    return np.where(np.isnan(bound), np.inf, bound)


def _combine(op: str, discs: list[tuple[Any, Any]], radii: Radii) -> Any:
    if op == "+":
        return sum(r for _, r in discs)
    if op == "*":
        a, r = discs[0]
        for b, s in discs[1:]:
            a, r = a * b, _product(a, r, b, s)
        return r
    return radii[op](*(part for disc in discs for part in disc)) if op in radii else np.inf
