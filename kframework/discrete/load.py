"""The load F(t), from vectors that are assembled once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import isfinite

import numpy as np

from ..common.arrays import TINY, Array
from ..common.cache import Cached
from ..common.errors import CellFailure
from ..equation.expansion import Expansion
from ..equation.past.convolved import Convolved
from ..equation.profiles import Profiles
from .load_rule import Moments

REMEMBERED = 8192  # times: the stages of one batch of steps, which a control run asks for again
UNMEASURED = 1000  # weights gathered before their norms are taken, all at once


class Source:
    """One term of the load, with what all coefficients and schemes on a mesh have in common.

    If it is `diffusive`, its last field is multiplied by a(s) of the exact solution.
    """

    def __init__(
        self,
        name: str,
        expansion: Expansion | Convolved,
        moments: Callable[[Profiles], Moments],
        size: int,
        diffusive: bool = False,
    ) -> None:
        self.name, self.expansion, self.diffusive = name, expansion, diffusive
        self.moments = Cached(moments, lambda profiles: 8 * size * len(profiles.fields))

    def vectors(self, profiles: Profiles) -> Array:
        return self.moments(profiles).vectors


Express = Callable[[Source, Profiles], Array]  # the profiles' vectors, in some coordinates


class Load:
    """F(t) for one coefficient. `true_a` gives a(s(u(t))), if there is an exact solution."""

    def __init__(
        self, sources: Sequence[Source], true_a: Callable[[float], float] | None, spacing: float
    ) -> None:
        self.terms = [Weighted(source, true_a, spacing) for source in sources]

    def vectors(self, express: Express) -> Callable[[float], Array]:
        first, *others = (term.vectors(express) for term in self.terms)
        return (lambda t: sum((other(t) for other in others), first(t))) if others else first

    def peak(self) -> float:
        """The largest ‖f(t)‖ at the times asked for so far."""
        return self.terms[0].peak()

    def quadrature_error(self) -> float:
        """The largest at those times, relative to the largest load; inf if unknown."""
        sizes, errors = np.sum([term.size_and_error() for term in self.terms], axis=0)
        return float(errors and errors / (sizes + TINY))


class Weighted:
    """A source as weights of its profiles' vectors."""

    def __init__(
        self, source: Source, true_a: Callable[[float], float] | None, spacing: float
    ) -> None:
        self._source, self._a = source, true_a if source.diffusive else None
        self._terms = source.expansion.reader(spacing)
        self._weights = lru_cache(maxsize=REMEMBERED)(self._weigh)
        self._profiles: Profiles | None = None
        self._moments: Moments | None = None
        self._unmeasured: list[Array] = []
        self._peak = self._size = self._error = 0.0

    def vectors(self, express: Express) -> Callable[[float], Array]:
        weights, current, rows = self._weights, None, np.empty(0)

        def load(t: float) -> Array:
            nonlocal current, rows
            profiles, w = weights(t)
            if profiles is not current:
                rows, current = express(self._source, profiles), profiles
            return w.dot(rows)

        return load

    def _weigh(self, t: float) -> tuple[Profiles, Array]:
        profiles, fields = self._terms(t)
        weights = fields[0]
        if self._a:
            a = self._a(t)
            scaled = [a * w for w in fields[-1]]
            weights = weights + scaled if len(fields) > 1 else scaled
        if not isfinite(sum(weights)):
            raise CellFailure(f"{self._source.name} is infinite or undefined at t = {t:.6g}")
        if profiles is not self._profiles or len(self._unmeasured) > UNMEASURED:
            self._measure()
            self._moments, self._profiles = self._source.moments(profiles), profiles
        self._unmeasured.append(w := np.array(weights))
        return profiles, w

    def peak(self) -> float:
        self._measure()
        return self._peak**0.5

    def size_and_error(self) -> tuple[float, float]:
        self._measure()
        return self._size, self._error

    def _measure(self) -> None:
        if self._unmeasured and self._moments:
            w, self._unmeasured = np.array(self._unmeasured), []
            _, gram, sizes, errors = self._moments
            self._peak = max(self._peak, float(((w @ gram) * w).sum(axis=1).max()))
            largest = np.abs(w).max(axis=0)
            self._size = max(self._size, float(largest @ sizes))
            self._error = max(self._error, float(largest[largest > 0] @ errors[largest > 0]))
