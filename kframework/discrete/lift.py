"""Boundary values: U = W + L(t), with W zero on Γ_D.

L interpolates b at the nodes of Γ_D, and K L = 0 in every other row. So ‖∇U‖² = WᵀKW + LᵀKL, and
the only trace of L in the linear part of W's equation is the load −M L′(t).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from math import isfinite
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.cache import Cached
from ..common.errors import CellFailure
from ..equation.expansion import Expansion
from ..equation.features import Features
from ..equation.problem import Problem
from ..equation.profiles import Profiles
from ..formulas.calculus import derivative
from ..formulas.evaluate import Sampler
from ..linalg.pencil import Pencil
from .discretization import Discretization
from .functions import NodalFunctions
from .load import REMEMBERED, Source
from .load_rule import Moments
from .unknowns import Unknowns

NOT_FINITE = "the boundary values or their rate of change are infinite or undefined"


class Extensions(NamedTuple):
    """The harmonic extensions Lᵢ of some profiles."""

    values: Array  # in rows
    moments: Array  # (Lᵢ, v) for each basis function v
    grams: Array  # (Lᵢ, Lⱼ) and (∇Lᵢ, ∇Lⱼ)


class Lift:
    def __init__(
        self, space: Discretization, unknowns: Unknowns, pencil: Pencil, problem: Problem
    ) -> None:
        self._space, self._free, self._pencil = space, unknowns.free, pencil
        self._from_exact, b, end = bool(problem.exact), problem.boundary_values, problem.end_time
        self.expansion = Expansion([b], end, self._points)
        self.extensions = Cached(self._extend, lambda p: 16 * space.size * len(p.fields))
        self.sources = []
        if "t" in b.variables:
            rate = Expansion([derivative(b, "t")], end, self._points)
            self.sources = [Source("the boundary values' rate", rate, self._inertia, space.size)]

    def _points(self, features: Features) -> Iterator[Array]:
        yield self._space.boundary_nodes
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
        for row in values:
            row[self._free] = self._pencil.solve_stiffness(-(space.stiffness @ row)[self._free])
        return values

    def _extend(self, profiles: Profiles) -> Extensions:
        space, values = self._space, self._harmonic(profiles)
        moments, varying = (space.gram(0) @ values.T).T, space.without_constants(values)
        grams = np.array([moments @ values.T, varying @ (space.stiffness @ varying.T)])
        return Extensions(values, moments, grams)

    def _inertia(self, profiles: Profiles) -> Moments:
        vectors, count = -(self._space.mass @ self._harmonic(profiles).T).T, len(profiles.fields)
        sizes = np.abs(vectors).sum(axis=1)
        return Moments(np.ascontiguousarray(vectors), np.zeros((count, count)), sizes, 0 * sizes)


class LiftInTime:
    """L(t), for a caller whose times are about `spacing` apart."""

    def __init__(self, lift: Lift, spacing: float) -> None:
        self._lift, self._terms = lift, lift.expansion.reader(spacing)
        self._weights = lru_cache(maxsize=REMEMBERED)(self._weigh)
        self.values = self.linear(lambda extensions: extensions.values)
        self._grams = self._per_profiles(lambda extensions: extensions.grams)

    def linear(self, rows: Callable[[Extensions], Array]) -> Callable[[float], Array]:
        """Something linear in L as a function of t, given its value for each extension."""
        terms = self._per_profiles(rows)
        return lambda t: np.dot(*terms(t))

    def square(self, order: int, t: float) -> float:
        """‖L‖², or if `order` is 1 ‖∇L‖²."""
        w, grams = self._grams(t)
        return max(0.0, float(grams[order].dot(w).dot(w)))

    def _per_profiles(
        self, make: Callable[[Extensions], Array]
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
