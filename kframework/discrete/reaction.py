"""The reaction G(U, t) = ∫ g(U, x, t) v, its derivative and its potential, by quadrature.

A polynomial g is integrated exactly. Any other gets the load's rule, refined where its parts in x
need that, and `quadrature_error` compares it with a finer one.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..common.arrays import Array, Sparse
from ..common.errors import NOT_FINITE, CellFailure
from ..equation.profiles import Profiles
from ..formulas.calculus import derivative
from ..formulas.evaluate import Sampler
from ..formulas.substitution import (
    parts_without,
    polynomial_degree,
    with_solution,
)
from ..formulas.tree import AXES, Node
from ..plugin.differences import slopes_by_differences
from .adaptive_quadrature import CompositeRule
from .discretization import Discretization
from .load_rule import LoadRule
from .patches import Patch
from .potential import near_potential, potential_by_quadrature
from .samples import with_samplers
from .singularities import Poles, jumps_near, may_jump
from .unknowns import Unknowns

FINER = 6  # degrees more, in the rule that checks the default one

Sampled = list[tuple[Patch, Sampler]]


class DiscreteReaction:
    def __init__(self, space: Discretization, g: Node) -> None:
        self._space, self._g, p = space, g, space.resolution.degree
        self._slope = None if g.op == "function" else derivative(g, "u")
        exact = p + polynomial_degree(g, {"u": p, **dict.fromkeys(AXES, 1)})
        self._ample = space.degree + p + 5 + space.finer
        affordable = space.affine_elements and exact <= self._ample + 2 * p
        self.is_exact = bool(affordable) or space.reaction_rule is not None  # or else as named
        self._rule = int(exact) if affordable else self._ample
        # How far U may lie beyond its coefficients, as a part of their range.
        self._reach = p - 1 if space.affine_elements and p <= 3 else np.inf
        self.is_steady = "t" not in g.variables
        self._pieces = None if self.is_exact else self._refined()

    def _refined(self) -> CompositeRule | None:
        parts = [part for part in parts_without(self._g, "u") if part.args and part.variables]
        steady = [(part, 0.0) for part in parts if "t" not in part.variables]
        if not (steady and self._space.adapts_load):
            return None
        return LoadRule(self._space).refined_for(Profiles(tuple(steady), snapshot=True))

    def _patches(self, more: int = 0) -> Iterable[Patch]:
        space, pieces = self._space, self._pieces
        if space.reaction_rule is not None:
            return space.patches(space.reaction_rule)
        if pieces:
            return replace(pieces, degree=pieces.degree + more).patches(space, self._rule + more)
        return space.patches(self._rule + more)

    @cached_property
    def _sampled(self) -> Sampled:
        return list(with_samplers(self._patches()))

    @property
    def can_be_compiled(self) -> bool:
        # The kernels lack Γ. Of t alone or of space alone, it is evaluated outside them.
        gammas = (part.variables for part in self._g.walk() if part.op == "gamma")
        if any(names - {"t"} and names - set(AXES) for names in gammas):
            return False
        return bool(self._slope and self._space.affine_elements and not self._pieces)

    def vector(self, state: Array, t: float) -> Array:
        return self._vector(state, t, self._sampled)

    def _vector(self, state: Array, t: float, sampled: Iterable[tuple[Patch, Sampler]]) -> Array:
        padded, total = np.zeros((2, 1, len(state) + 1))
        padded[0, :-1] = state
        for patch, sample in sampled:
            u = patch.expand(padded, 0)[0, 0]
            patch.add_moments(total, with_solution(self._g, sample, t, u)[None, None], 0)
        if not np.isfinite(total[0, :-1]).all():
            raise CellFailure(self._where_undefined(padded, t))
        return total[0, :-1]

    def _where_undefined(self, padded: Array, t: float) -> str:
        for patch, sample in self._sampled:
            u = patch.expand(padded, 0)[0, 0]
            g = with_solution(self._g, sample, t, u)
            if (bad := np.isnan(g) & (np.abs(u) < 1e30)).any():
                return f"the reaction is undefined at u = {u[bad][0]:.6g}"
            if (bad := np.isinf(g) & (np.abs(u) < 1e30)).any():
                return f"overflow: the reaction is infinite at u = {u[bad][0]:.6g}"
        return NOT_FINITE

    def derivative(self, state: Array, t: float, unknowns: Unknowns) -> Derivative:
        padded, slopes = np.append(state, 0)[None], []
        for patch, sample in self._sampled:
            u = patch.expand(padded, 0)[0, 0]
            if self._slope:
                slopes.append(with_solution(self._slope, sample, t, u))
            else:
                slopes.append(slopes_by_differences(partial(with_solution, self._g, sample, t), u))
        patches = [patch for patch, _ in self._sampled]
        return Derivative(self._space, unknowns, patches, slopes)

    def slopes(self, state: Array, t: float, unknowns: Unknowns) -> tuple[float, float]:
        """The least and the largest ∂g/∂u."""
        derivative = self.derivative(state, t, unknowns)
        return derivative.least, derivative.largest

    def poles(self) -> Poles:
        """A watch for one run."""
        return Poles(self._g, lambda: self._sampled, self._reach)

    def jumps(self, state: Array, t: float, other: Array) -> Array:
        """At each quadrature point, a jump of g no further from U than `other` is, or nan."""
        if not may_jump(self._g):
            return np.empty(0)
        padded = np.pad([state, other], ((0, 0), (0, 1)))
        found = (jumps_near(self._g, s, t, *p.expand(padded, 0)[:, 0]) for p, s in self._sampled)
        return np.concatenate(list(found), axis=None)

    def quadrature_error(self, state: Array, t: float) -> tuple[float, float]:
        """The sums of the magnitudes of G's errors, and of its entries."""
        if self.is_exact:
            return 0.0, 0.0
        finer = self._vector(state, t, with_samplers(self._patches(FINER)))
        error, size = np.abs(finer - self.vector(state, t)).sum(), np.abs(finer).sum()
        if self._pieces:
            error += size * (self._pieces.errors / (self._pieces.sizes + 1e-300)).max()
        return float(error), float(size)

    def potential(self, state: Array, t: float, finer: int = 0) -> float:
        """∫ P(U) with P(u) = ∫₀ᵘ g. It is nan where g is undefined."""
        if self._reach < np.inf and (near := near_potential(self._g, state, self._reach)):
            return self._integral(near, state, t)
        return self._integral(potential_by_quadrature(self._g, finer), state, t)

    def _integral(self, formula: Node, state: Array, t: float) -> float:
        padded, total = np.append(state, 0)[None], 0.0
        for patch, sample in self._sampled:
            values = with_solution(formula, sample, t, patch.expand(padded, 0)[0, 0])
            total += float(patch.integrals(values).sum())
        return total


class Derivative:
    """∂G/∂W: the mass matrix of the unknowns, with the density ∂g/∂u."""

    def __init__(
        self, space: Discretization, unknowns: Unknowns, patches: list[Patch], slopes: list[Array]
    ) -> None:
        self._size, self._unknowns, self.exists = space.size, unknowns, True
        if not np.isfinite(sum(slope.sum() for slope in slopes)):
            # That of |u|^½·u is 0·∞ at u = 0. Only that of a root is really infinite.
            self.exists = not any(np.isinf(slope).any() for slope in slopes)
            slopes = [np.where(np.isfinite(slope), slope, 0) for slope in slopes]
        self._parts = parts = list(zip(patches, slopes, strict=True))
        self.largest = max(float(slope.max()) for slope in slopes)
        self.mean = sum(float(p.integrals(slope).sum()) for p, slope in parts) / space.measure

    @property
    def least(self) -> float:
        return min(float(slope.min()) for _, slope in self._parts)

    def apply(self, v: Array) -> Array:
        """By quadrature: assembly would cost about as much as the few products of a solve."""
        if np.iscomplexobj(v):
            return self.apply(v.real) + 1j * self.apply(v.imag)
        padded, total = np.zeros((2, 1, self._size + 1))
        padded[0, :-1][self._unknowns.free] = v
        for patch, slope in self._parts:
            patch.add_moments(total, slope * patch.expand(padded, 0), 0)
        return total[0, :-1][self._unknowns.free]

    def matrix(self) -> Sparse:
        masses = (patch.weighted_mass(slope, self._size) for patch, slope in self._parts)
        return self._unknowns.restrict(sum(masses))
