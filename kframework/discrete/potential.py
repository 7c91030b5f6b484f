"""The potential P(u) = ∫₀ᵘ g of a reaction, as a formula."""

from __future__ import annotations

from functools import lru_cache, reduce
from math import ceil, floor, log2

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev, legendre

from ..common.arrays import UNDERFLOW, Array
from ..formulas.evaluate import Sampler
from ..formulas.substitution import SOLUTION, polynomial_degree, substitute, with_solution
from ..formulas.tree import Node, add, multiply, number

ALONG_U, MORE = 10, 6  # Gauss points; and further ones, in the rule that checks them
NODES, MOST_DEGREE = 32, 20  # of an interpolant of P(u)/u
NEGLIGIBLE = 1e-14  # of its largest coefficient


@lru_cache(maxsize=16)
def potential_by_quadrature(g: Node, finer: int) -> Node:
    """u·∫₀¹ g(θu) dθ."""
    if (degree := polynomial_degree(g, {"u": 1})) < 2 * ALONG_U:
        points, weights = legendre.leggauss(int(degree) // 2 + 1)
        thetas, weights = (1 + points) / 2, weights / 2
    else:  # in √θ, since powers of u are not smooth at zero
        points, weights = legendre.leggauss(ALONG_U + MORE * finer)
        thetas, weights = (1 + points) ** 2 / 4, weights * (1 + points) / 2
    along = (substitute(g, "u", multiply(number(theta), SOLUTION)) for theta in thetas)
    return multiply(SOLUTION, add(*map(multiply, map(number, weights), along)))


def near_potential(g: Node, values: Array, reach: float) -> Node | None:
    """A polynomial that is P from zero to these values, and so many times their range beyond.

    It costs less than the many values of g in a quadrature. None if g depends on more than u, or is
    not smooth enough.
    """
    if g.variables != {"u"}:
        return None
    size = np.abs(values).max()
    if not UNDERFLOW < size < np.inf:
        return None
    unit = 2.0 ** floor(log2(size) - 2)  # the range is rounded, so that one serves many states
    low, high = floor(min(values.min(), 0) / unit), ceil(max(values.max(), 0) / unit)
    return _interpolant(g, (low + high) * unit / 2, (high - low) * unit * (0.5 + reach))


@lru_cache(maxsize=16)
def _interpolant(g: Node, centre: float, half: float) -> Node | None:
    def mean(x: Array) -> Array:
        points, weights = legendre.leggauss(NODES)
        u = np.outer(centre + half * x, (1 + points) / 2)
        return np.asarray(with_solution(g, Sampler(u[None]), 0.0, u) @ weights / 2)

    series = Chebyshev.interpolate(mean, NODES - 1)
    if not np.isfinite(size := np.abs(series.coef).max()):
        return None
    if (series := series.trim(NEGLIGIBLE * size)).degree() > MOST_DEGREE:
        return None
    x = multiply(add(SOLUTION, number(-centre)), number(1 / half))
    powers = map(number, chebyshev.cheb2poly(series.coef)[::-1])
    return multiply(SOLUTION, reduce(lambda total, c: add(multiply(total, x), c), powers))
