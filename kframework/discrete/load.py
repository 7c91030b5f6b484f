"""The load F(t), from vectors that are assembled once."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from math import isfinite

import numpy as np

from ..common.arrays import Array
from ..common.cache import Cached
from ..common.errors import CellFailure
from ..equation.expansion import Expansion
from ..equation.problem import Problem
from ..equation.profiles import Profiles
from ..equation.true_energy import TrueEnergy
from .discretization import Discretization
from .load_rule import LoadRule, Moments

REMEMBERED = 8192  # times: the stages of one batch of steps, which a control run asks for again
UNMEASURED = 1000  # weights gathered before their norms are taken, all at once


class LoadVectors:
    """What the loads of all coefficients and schemes on one mesh have in common."""

    def __init__(self, space: Discretization, problem: Problem, energy: TrueEnergy | None) -> None:
        self.energy = energy
        self.expansion = Expansion(
            problem.load_fields,
            problem.end_time,
            lambda features: space.sample_points(
                [space.load_rule], features if space.adapts_load else None
            ),
        )
        using = LoadRule(space, problem.end_time)
        self.vectors: Cached[Profiles, Moments] = Cached(
            lambda profiles: using.moments(profiles, 0, "the forcing"),
            lambda profiles: 8 * space.size * len(profiles.fields),
        )


class Load:
    """F(t) for one coefficient, as weights of its profiles' vectors."""

    def __init__(self, loads: LoadVectors, a: Callable[[float], float], spacing: float) -> None:
        self._loads, self._a = loads, a
        self._terms = loads.expansion.reader(spacing)
        self._energy = loads.energy.reader(spacing) if loads.energy else None
        self._weights = lru_cache(maxsize=REMEMBERED)(self._weigh)
        self._profiles: Profiles | None = None
        self._moments: Moments | None = None
        self._unmeasured: list[Array] = []
        self._peak = self._size = self._error = 0.0

    def vectors(
        self, express: Callable[[Profiles], Array] | None = None
    ) -> Callable[[float], Array]:
        """F as a function. `express` gives the profiles' vectors in other coordinates."""
        weights, current, rows = self._weights, None, np.empty(0)

        def load(t: float) -> Array:
            nonlocal current, rows
            profiles, w = weights(t)
            if profiles is not current:
                rows = express(profiles) if express else self._loads.vectors(profiles).vectors
                current = profiles
            return w.dot(rows)

        return load

    def _weigh(self, t: float) -> tuple[Profiles, Array]:
        profiles, fields = self._terms(t)
        weights = fields[0]
        if self._energy:
            a = self._a(self._energy(t))
            weights = weights + [a * w for w in fields[1]]
        if not isfinite(sum(weights)):
            raise CellFailure(f"the forcing is infinite or undefined at t = {t:.6g}")
        if profiles is not self._profiles or len(self._unmeasured) > UNMEASURED:
            self._measure()
            self._moments, self._profiles = self._loads.vectors(profiles), profiles
        self._unmeasured.append(w := np.array(weights))
        return profiles, w

    def peak(self) -> float:
        """The largest ‖f(t)‖ at the times asked for so far."""
        self._measure()
        return self._peak**0.5

    def quadrature_error(self) -> float:
        """The largest at those times, relative to the largest load; inf if unknown."""
        self._measure()
        return self._error and self._error / (self._size + 1e-300)

    def _measure(self) -> None:
        if self._unmeasured and self._moments:
            w, self._unmeasured = np.array(self._unmeasured), []
            _, gram, sizes, errors = self._moments
            self._peak = max(self._peak, float(((w @ gram) * w).sum(axis=1).max()))
            largest = np.abs(w).max(axis=0)
            self._size = max(self._size, float(largest @ sizes))
            self._error = max(self._error, float(largest[largest > 0] @ errors[largest > 0]))
