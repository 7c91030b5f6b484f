"""∫ p(U) v for a polynomial p and linear elements, in closed form.

On a simplex T of dimension d, where U has the values u₀, …, u_d at the vertices,

    ∫ Uᵏ λᵢ = |T| · d! k! / (d + k + 1)! · Σⱼ uᵢʲ hₖ₋ⱼ(u₀, …, u_d),

with hₘ the sum of all monomials of degree m. That needs no quadrature points.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import factorial

import numpy as np
from scipy import sparse

from ..common.arrays import Array
from ..geometry.shapes import Simplex
from .discretization import Discretization


class LinearPowers:
    def __init__(self, dofs: Array, volumes: Array, size: int) -> None:
        """`dofs` is (cells, vertices), with `size` for a function that is left out."""
        self._dofs, (cells, vertices) = dofs.T.astype(np.intp, order="C"), dofs.shape
        columns = np.arange(cells, dtype=dofs.dtype).repeat(vertices)
        entries = volumes.repeat(vertices), (dofs.ravel(), columns)
        self._around = sparse.csr_array(entries, (size + 1, cells))[:size]  # Σ |T| about a vertex
        self._supports = self._around.sum(axis=1)

    @classmethod
    def of(cls, space: Discretization) -> LinearPowers | None:
        """If the shape functions are the barycentric coordinates λ."""
        elements, shape = space.affine_elements, space.grid.shape
        if not (elements and isinstance(shape, Simplex) and space.resolution.degree == 1):
            return None
        points = shape.rule(3).barycentric
        values = elements.shape(shape.local(points))[0].T
        if values.shape != points.shape or np.abs(values - points).max() > 1e-14:
            return None
        return cls(elements.dofs, space.grid.volumes, space.size)

    def moments(self, coefficients: Sequence[float], u: Array) -> Array:
        """For p(u) = Σ coefficientsₖ uᵏ."""
        degree, d = len(coefficients) - 1, len(self._dofs) - 1
        sums = [self._supports, *map(self._around.dot, self._monomial_sums(u, degree))]
        total, series = np.zeros(len(u)), np.zeros(len(u))
        for k, (coefficient, h) in enumerate(zip(coefficients, sums, strict=True)):
            series *= u
            series += h
            if coefficient:
                total += coefficient * factorial(d) * factorial(k) / factorial(d + k + 1) * series
        return total

    def _monomial_sums(self, u: Array, degree: int) -> list[Array]:
        """h₁, h₂, … on each cell. Each vertex in turn joins by hₘ ← hₘ + uᵢ hₘ₋₁."""
        first, *others = np.append(u, 0).take(self._dofs, mode="clip")
        h = [first]
        while len(h) < degree:
            h.append(h[-1] * first)
        for values in others:
            h[0] += values
            for m in range(1, degree):
                h[m] += values * h[m - 1]
        return h[:degree]
