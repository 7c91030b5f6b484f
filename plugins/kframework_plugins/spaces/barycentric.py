"""Polynomials and quadrature on a simplex of any dimension, in barycentric coordinates λ."""

from itertools import product

import numpy as np
from numpy.polynomial.legendre import leggauss

from kframework import Array


class Polynomials:
    """The Lagrange basis of a degree p, with even nodes α/p: φ_α = Πᵢ binomial(pλᵢ, αᵢ)."""

    def __init__(self, dimension: int, degree: int) -> None:
        indices = product(range(degree, -1, -1), repeat=dimension + 1)
        self._alpha = np.array([alpha for alpha in indices if sum(alpha) == degree])
        self.size, self.nodes, self._degree = len(self._alpha), self._alpha / degree, degree

    def values(self, coordinates: Array) -> Array:
        """(q, size), at points (q, vertices)."""
        return np.asarray(self._factors(coordinates)[0].prod(axis=0).T)

    def slopes(self, coordinates: Array) -> Array:
        """∂φ/∂λᵢ as (q, size, vertices)."""
        factors, derived = self._factors(coordinates)
        slopes = [d * np.delete(factors, i, 0).prod(axis=0) for i, d in enumerate(derived)]
        return np.array(slopes).T

    def _factors(self, coordinates: Array) -> Array:
        """The binomials and their derivatives, each as (vertices, size, q)."""
        p, x = self._degree, coordinates.T
        value, slope = table = np.zeros((2, p + 1, *x.shape))
        value[0] = 1
        for j in range(p):
            value[j + 1] = value[j] * (p * x - j) / (j + 1)
            slope[j + 1] = (slope[j] * (p * x - j) + p * value[j]) / (j + 1)
        return table[:, self._alpha.T, np.arange(len(x))[:, None]]


def gauss(dimension: int, degree: int) -> tuple[Array, Array]:
    """Points (q, vertices), and weights that sum to 1: a simplex is a cone over its facet."""
    if not dimension:
        return np.ones((1, 1)), np.ones(1)
    base, base_weights = gauss(dimension - 1, degree)
    x, weights = leggauss((degree + dimension + 1) // 2)
    r = (1 + x) / 2
    points = np.column_stack([(1 - r).repeat(len(base)), np.kron(r[:, None], base)])
    return points, np.kron(weights / 2 * dimension * r ** (dimension - 1), base_weights)
