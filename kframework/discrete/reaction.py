"""The reaction G(U, t) = ∫ g(U, x, t) v, its derivative and its potential, by quadrature.

A polynomial g is integrated exactly. Any other gets the load's rule, refined where its parts in x
need that, and `quadrature_error` compares it with a finer one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..common.arrays import TINY, Array, Sparse
from ..common.errors import NOT_FINITE, CellFailure
from ..equation.profiles import Profiles
from ..formulas.calculus import derivative
from ..formulas.evaluate import Sampler
from ..formulas.substitution import (
    parts_in_space,
    polynomial_degree,
    substitute,
    with_solution,
)
from ..formulas.tree import AXES, Node, number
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
Rule = Callable[[], Iterable[tuple[Patch, Sampler]]]  # gives its patches, which need not be kept


class DiscreteReaction:
    def __init__(self, space: Discretization, g: Node, integrands: Sequence[Node] = ()) -> None:
        """The rule must also suit the `integrands` of any integrals in g."""
        self._space, self._g, p = space, g, space.resolution.degree
        self._slope, self._integrands = (
            None if g.op == "function" else derivative(g, "u"),
            integrands,
        )
        degrees = {"u": p, **dict.fromkeys(AXES, 1)}
        exact = max(
            [
                p + polynomial_degree(g, degrees),
                *(polynomial_degree(h, degrees) for h in integrands),
            ]
        )
        self._ample = space.degree + p + 5 + space.finer
        affordable = space.affine_elements and exact <= self._ample + 2 * p
        self.is_exact = bool(affordable) or space.reaction_rule is not None  # or else as named
        self._rule = int(exact) if affordable else self._ample
        # How far U may lie beyond its coefficients, as a part of their range.
        self._reach = p - 1 if space.affine_elements and p <= 3 else np.inf
        self.is_steady = not any("t" in formula.variables for formula in (g, *integrands))
        self._pieces = None if self.is_exact else self._refined()

    def _refined(self) -> CompositeRule | None:
        parts = (part for tree in (self._g, *self._integrands) for part in parts_in_space(tree))
        steady = [
            (part, 0.0)
            for part in parts
            if part.args and part.variables and "t" not in part.variables
        ]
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
        gammas = (part.variables for part in self._g.walk() if part.op.endswith("gamma"))
        if any(names - {"t"} and names - set(AXES) for names in gammas):
            return False
        return bool(self._slope and self._space.affine_elements and not self._pieces)

    def vector(self, state: Array, t: float) -> Array:
        return self._vector(state, t, lambda: self._sampled)

    def _numbers(self, state: Array, t: float, sampled: Rule) -> Mapping[Node, float]:
        """The values of g's further variables."""
        return {}

    def _vector(self, state: Array, t: float, sampled: Rule) -> Array:
        numbers, padded = self._numbers(state, t, sampled), np.append(state, 0)[None]
        vector = moments(partial(with_solution, self._g, t=t, numbers=numbers), padded, sampled)
        if not np.isfinite(vector).all():
            raise CellFailure(self._where_undefined(padded, t, numbers))
        return vector

    def _where_undefined(self, padded: Array, t: float, numbers: Mapping[Node, float]) -> str:
        for patch, sample in self._sampled:
            u = patch.expand(padded, 0)[0, 0]
            g = with_solution(self._g, sample, t, u, numbers)
            if (bad := np.isnan(g) & (np.abs(u) < 1e30)).any():
                return f"the reaction is undefined at u = {u[bad][0]:.6g}"
            if (bad := np.isinf(g) & (np.abs(u) < 1e30)).any():
                return f"overflow: the reaction is infinite at u = {u[bad][0]:.6g}"
        return NOT_FINITE

    def derivative(self, state: Array, t: float, unknowns: Unknowns) -> Derivative:
        padded, slopes = np.append(state, 0)[None], []
        numbers = self._numbers(state, t, lambda: self._sampled)
        for patch, sample in self._sampled:
            u = patch.expand(padded, 0)[0, 0]
            if self._slope:
                slopes.append(with_solution(self._slope, sample, t, u, numbers))
            else:
                g = partial(with_solution, self._g, sample, t, numbers=numbers)
                slopes.append(slopes_by_differences(g, u))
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
        padded, g = np.pad([state, other], ((0, 0), (0, 1))), self._g
        for name, value in self._numbers(state, t, lambda: self._sampled).items():
            g = substitute(g, name.value, number(value))
        found = (jumps_near(g, s, t, *p.expand(padded, 0)[:, 0]) for p, s in self._sampled)
        return np.concatenate(list(found), axis=None)

    def quadrature_error(self, state: Array, t: float) -> tuple[float, float]:
        """The sums of the magnitudes of G's errors, and of its entries."""
        if self.is_exact:
            return 0.0, 0.0
        finer = self._vector(state, t, lambda: with_samplers(self._patches(FINER)))
        error, size = np.abs(finer - self.vector(state, t)).sum(), np.abs(finer).sum()
        if self._pieces:
            error += size * (self._pieces.errors / (self._pieces.sizes + TINY)).max()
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


def moments(values: Callable[..., Array], padded: Array, sampled: Rule) -> Array:
    """∫ values·v for each basis function v. `values` gets a sampler, and U at its points as u."""
    total = np.zeros_like(padded)
    for patch, sample in sampled():
        patch.add_moments(total, values(sample, u=patch.expand(padded, 0)[0, 0])[None, None], 0)
    return total[0, :-1]


class Derivative:
    """∂G/∂W: the mass matrix of the unknowns, with the density ∂g/∂u."""

    is_local = True

    def __init__(
        self, space: Discretization, unknowns: Unknowns, patches: list[Patch], slopes: list[Array]
    ) -> None:
        self._size, self._unknowns, self.exists = space.size, unknowns, True
        if not np.isfinite(sum(slope.sum() for slope in slopes)):
            # That of |u|^½·u is 0·∞ at u = 0. Only that of a root is really infinite.
            self.exists = not any(np.isinf(slope).any() for slope in slopes)
            slopes = [np.where(np.isfinite(slope), slope, 0) for slope in slopes]
        self._parts = parts = list(zip(patches, slopes, strict=True))
        self.least = min(float(slope.min()) for slope in slopes)
        self.largest = max(float(slope.max()) for slope in slopes)
        self.mean = sum(float(p.integrals(slope).sum()) for p, slope in parts) / space.measure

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
