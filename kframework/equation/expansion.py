"""Fields of space and time as short sums Σ wᵢ(t) φᵢ(x), right at every time.

A field that separates is such a sum already. Any other is interpolated in time at Chebyshev
points, on intervals where an error bound is proven; elsewhere it is a snapshot: its own
one-term sum at the time asked for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from math import ceil, log
from operator import itemgetter

import numpy as np

from ..common.arrays import Array
from ..formulas.calculus import separate, switches
from ..formulas.enclosure import enclose
from ..formulas.evaluate import Sampler
from ..formulas.regrouping import regrouped
from ..formulas.scalar import scalar_function
from ..formulas.tree import Node
from .features import Features
from .profiles import Profiles

TOLERANCE = 1e-13  # relative to the field's smallest size on an interval
WIDEST_RANGE = 1e3  # of its sizes there; beyond, rounding of the large would swamp the small
RHO = 4  # the Bernstein ellipse on which a field must be analytic
MOST_NODES = 40  # beyond, two intervals are cheaper


Terms = tuple[Profiles, list[list[float]]]  # and for each field, the weights of its profiles


class ChebyshevInterpolant:
    """Barycentric interpolation at the Chebyshev points of an interval."""

    def __init__(self, fields: Sequence[Node], centre: float, half: float, count: int) -> None:
        angles = np.pi * (np.arange(count) + 0.5) / count
        self.nodes = centre + half * np.cos(angles)
        self._factors = (-1) ** np.arange(count) * np.sin(angles)
        self._times = times = self.nodes.tolist()
        self.profiles = Profiles(tuple((field, t) for field in fields for t in times))

    def weights(self, t: float) -> list[float]:
        if t in self._times:
            return [float(t == node) for node in self._times]
        weights = self._factors / (t - self.nodes)
        return (weights / weights.sum()).tolist()


def _separated(
    profiles: Profiles, factors: list[list[Callable[[float], float]]], t: float
) -> Terms:
    weights: list[list[float]] = []
    for field in factors:  # in every step, where comprehensions would take twice as long
        weights.append([])
        for g in field:
            weights[-1].append(g(t))
    return profiles, weights


class Expansion:
    """`points` yields where fields with given features will be evaluated.

    The trees in `also` must interpolate as well.
    """

    doubt = 0.0  # its error is proven to be rounding

    def __init__(
        self,
        fields: Sequence[Node],
        end: float,
        points: Callable[[Features], Iterable[Array]],
        also: Sequence[Node] = (),
    ) -> None:
        self._fields, self._end, self._points = fields, end, points
        self._proven = [*fields, *also]
        self._moving = [s for field in fields for s in switches(field) if "t" in s.variables]
        self._interpolants: dict[tuple[int, int], ChebyshevInterpolant | None] = {}
        self._sums = [terms for terms in map(separate, fields) if terms is not None]
        self.separable = len(self._sums) == len(fields)

    def reader(self, spacing: float) -> Callable[[float], Terms]:
        """The terms as a function of t, for a caller whose times are about `spacing` apart."""
        if self.separable:
            profiles = Profiles(tuple((phi, 0.0) for terms in self._sums for phi in terms.values()))
            factors = [[scalar_function(g) for g in terms] for terms in self._sums]
            return partial(_separated, profiles, factors)

        def read(t: float) -> Terms:
            if interpolant := self._interpolant_at(t, self._end / spacing):
                return interpolant.profiles, [interpolant.weights(t)] * len(self._fields)
            profiles = Profiles(tuple((field, t) for field in self._fields), snapshot=True)
            return profiles, [[1.0]] * len(self._fields)

        return read

    def at(self, times: Array, spacing: float) -> Iterator[tuple[Profiles, Array]]:
        """The first field's terms at many times: weights (times, profiles) for each run of them."""
        read = self.reader(spacing)
        if self.separable:
            sample = Sampler(np.empty((0, len(times))))
            yield read(0)[0], np.transpose([sample(g, times) for g in self._sums[0]])
            return
        for profiles, group in groupby(map(read, times.tolist()), key=itemgetter(0)):
            yield profiles, np.array([weights[0] for _, weights in group])

    def cover(self, spacing: float) -> Iterator[Profiles | None]:
        """The interpolants' profiles from start to end, with repeats; None where there is none."""
        uses = self._end / spacing
        parts = 2 ** ceil(log(max(uses / MOST_NODES, 1), 2))
        for part in range(parts):
            interpolant = self._interpolant_at((part + 0.5) / parts * self._end, uses)
            yield interpolant.profiles if interpolant else None

    def _interpolant_at(self, t: float, uses: float) -> ChebyshevInterpolant | None:
        """The longest proven interpolant around t that is used more often than it has nodes."""
        parts = 1
        while uses > MOST_NODES * parts and 0 <= t <= self._end * (1 + 1e-12):
            key = parts, min(int(t / self._end * parts), parts - 1)
            if key not in self._interpolants:
                half = self._end / parts / 2
                self._interpolants.setdefault(key, self._prove((2 * key[1] + 1) * half, half))
            if interpolant := self._interpolants[key]:
                return interpolant
            parts *= 2
        return None

    def _prove(self, centre: float, half: float) -> ChebyshevInterpolant | None:
        """An interpolant on centre ± half that provably meets the tolerance, if there is one.

        If |f − f(centre)| ≤ B on the Bernstein ellipse, degree n errs by at most 4B·ρ⁻ⁿ/(ρ − 1).
        """
        found = self._bounds(centre, half)
        if found is None:
            return None
        bounds, sizes = found
        changing = bounds > 0
        least, most = sizes.min(axis=0)[changing], sizes.max(axis=0)[changing]
        if (most >= WIDEST_RANGE * least).any():
            return None
        rho_to_the_n = np.max(4 * bounds[changing] / least / (RHO - 1) / TOLERANCE, initial=1)
        if rho_to_the_n > RHO ** (MOST_NODES - 1):
            return None
        return ChebyshevInterpolant(self._fields, centre, half, 1 + ceil(log(rho_to_the_n, RHO)))

    def _bounds(self, centre: float, half: float) -> tuple[Array, Array] | None:
        """For each tree, summed over the points: B, and |f| near both ends and in the middle.

        None if a tree is not analytic on the ellipse, or a jump moves through the domain.
        """
        disc = {"t": half * (RHO + 1 / RHO) / 2}  # around the ellipse
        times = [centre - 0.99 * half, centre + 0.99 * half, centre]
        bounds, sizes = np.zeros(len(self._proven)), np.zeros((len(times), len(self._proven)))
        ranges: list[list[float]] = [[] for _ in self._moving]  # of each jump's argument
        for points in self._points(Features((tree, centre) for tree in self._proven)):
            sample = Sampler(points)
            for size, t in zip(sizes, times, strict=True):
                size += [np.abs(sample(regrouped(tree), t)).sum() for tree in self._proven]
            radii = (enclose(tree, sample, centre, disc) for tree in self._proven)
            bounds += [np.broadcast_to(radius, sample.shape).sum() for radius in radii]
            for switch, extremes in zip(self._moving, ranges, strict=True):
                # The jump may pass between the points, or lie just beyond the outermost.
                values = sample(switch, centre)
                reach = np.max(enclose(switch, sample, centre, disc)) + np.ptp(values) / 2
                extremes += [values.min() - reach, values.max() + reach]
            may_jump = any(min(extremes) < 0 < max(extremes) for extremes in ranges)
            if may_jump or not np.isfinite(bounds.sum() + sizes.sum()):
                return None
        return bounds, sizes
