"""Boundary values: U = W + L(t), with W zero on Γ_D.

L interpolates b at the nodes of Γ_D, and K L = 0 in every other row. So UᵀKU = WᵀKW + LᵀKL, and
the only trace of L in the linear part of W's equation is the load −M L′(t).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from math import isfinite

import numpy as np

from ..common.arrays import Array
from ..common.cache import Cached
from ..common.errors import CellFailure
from ..equation.expansion import Expansion
from ..equation.features import Features
from ..equation.past.convolved import expand
from ..equation.profiles import Profiles
from ..formulas.calculus import derivative
from ..formulas.evaluate import Sampler
from ..formulas.tree import Node
from ..linalg.pencil import Pencil
from .facets import Facets
from .functions import NodalFunctions
from .load import REMEMBERED, Source
from .load_rule import Moments
from .unknowns import Unknowns

NOT_FINITE = "the boundary values or their rate of change are infinite or undefined"


class Lift:
    """Of the values b. `from_exact` says that they are those of an exact solution."""

    def __init__(
        self,
        unknowns: Unknowns,
        pencil: Pencil,
        b: Node,
        end: float,
        from_exact: bool,
        rate_kernel: Node | None,
    ) -> None:
        unknowns.require_invertible(pencil, "the lift of the boundary values")
        self._unknowns, self._pencil, self._from_exact = unknowns, pencil, from_exact
        self._space = space = unknowns.space
        self.expansion = Expansion([b], end, self._points)
        # The harmonic extensions Lᵢ of some profiles, in rows.
        self.extensions = Cached(self._harmonic, lambda p: 8 * space.size * len(p.fields))
        # The loads −M L(t) and −M L′(t), or −M D^α L(t).
        self.inertia = Source("the boundary value", self.expansion, self._inertia, space.size)
        self.rate = None
        if "t" in b.variables:
            rate = expand(rate_kernel, [derivative(b, "t")], end, self._points)
            self.rate = Source("the boundary values' rate", rate, self._inertia, space.size)

    def _points(self, features: Features) -> Iterator[Array]:
        yield self._space.boundary_nodes
        if self._space.functions.knows_boundary:  # weak values count between the nodes too
            yield from Facets(self._space, self._space.dirichlet).sample_points(features)
        if self._from_exact:  # it may be zero on Γ_D but for rounding: its size is that inside
            points = self._space.grid.points
            yield points[:: len(points) // 200 + 1].T

    def _harmonic(self, profiles: Profiles) -> Array:
        space, fixed = self._space, self._space.functions.fixed
        values = np.zeros((len(profiles.fields), space.size))
        if isinstance(space.functions, NodalFunctions):
            values[:, fixed] = profiles.sample(Sampler(space.boundary_nodes))[:, 0]
        else:
            whole = space.functions.interpolate(lambda x: profiles.sample(Sampler(x.T))[:, 0].T)
            values[:, fixed] = whole[fixed].T
        if not np.isfinite(values).all():
            raise CellFailure(f"{NOT_FINITE} at a node")
        free, stiffness = self._unknowns.free, self._unknowns.whole_stiffness
        for row in values:
            row[free] = self._pencil.solve_stiffness(-(stiffness @ row)[free])
        return values

    def _inertia(self, profiles: Profiles) -> Moments:
        vectors = -(self._unknowns.whole_mass @ self._harmonic(profiles).T).T
        count = len(profiles.fields)
        sizes = np.abs(vectors).sum(axis=1)
        return Moments(np.ascontiguousarray(vectors), np.zeros((count, count)), sizes, 0 * sizes)


class LiftInTime:
    """L(t), for a caller whose times are about `spacing` apart."""

    def __init__(self, lift: Lift, spacing: float) -> None:
        self._lift, self._terms = lift, lift.expansion.reader(spacing)
        self._weights: Callable[[float], tuple[Profiles, Array]] = lru_cache(REMEMBERED)(
            self._weigh
        )
        self.values = self.linear(lambda extensions: extensions)

    def linear(self, rows: Callable[[Array], Array]) -> Callable[[float], Array]:
        """Something linear in L as a function of t, given its value for each extension."""
        terms = self._per_profiles(rows)
        return lambda t: np.dot(*terms(t))

    def quadratic(self, gram: Callable[[Array], Array]) -> Callable[[float], float]:
        """The same for a quadratic form, given its matrix on the extensions."""
        terms = self._per_profiles(gram)

        def value(t: float) -> float:
            w, matrix = terms(t)
            return float(matrix.dot(w).dot(w))

        return value

    def _per_profiles(
        self, make: Callable[[Array], Array]
    ) -> Callable[[float], tuple[Array, Array]]:
        current, made = None, np.empty(0)

        def terms(t: float) -> tuple[Array, Array]:
            nonlocal current, made
            profiles, w = self._weights(t)
            if profiles is not current:
                made, current = make(self._lift.extensions(profiles)), profiles
            return w, made

        return terms

    def _weigh(self, t: float) -> tuple[Profiles, Array]:
        profiles, (weights,) = self._terms(t)
        if not isfinite(sum(weights)):
            raise CellFailure(f"{NOT_FINITE} at t = {t:.6g}")
        return profiles, np.array(weights)


class MixedLift(LiftInTime):
    """Σ weight·L(time) in place of L(t), for the pairs that `mix` gives."""

    def __init__(
        self, lift: Lift, spacing: float, mix: Callable[[float], list[tuple[float, float]]]
    ) -> None:
        super().__init__(lift, spacing)
        self._true, self._mix, self._weights = self._weights, mix, self._mixed

    def _mixed(self, t: float) -> tuple[Profiles, Array]:
        sums: dict[Profiles, Array] = {}
        for weight, time in self._mix(t):
            profiles, w = self._true(time)
            sums[profiles] = sums.get(profiles, 0) + weight * w
        if len(sums) > 1:
            profiles = Profiles(tuple(field for part in sums for field in part.fields), True)
        return profiles, np.concatenate([*sums.values()])
