"""Fields of space and time as short sums Σ wᵢ(t) φᵢ(x), right at every time.

A field that separates is such a sum already. Any other is interpolated in time at Chebyshev
points, on pieces where an error bound is proven; elsewhere it is its own one-term sum at the time
asked for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import ceil, log
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..formulas.calculus import gradient, separate, switches
from ..formulas.enclosure import enclose
from ..formulas.evaluate import Sampler, scalar_function
from ..formulas.tree import Node
from .features import Features, Field

TOLERANCE = 1e-13  # relative to the field's smallest size on a piece
RHO = 4  # the Bernstein ellipse on which a field must be analytic
MOST_NODES = 40
SPANS = (2, 8, 32)  # into how many parts the run is cut, in turn


class Profiles(NamedTuple):
    """The φᵢ: each a tree, frozen at a time."""

    fields: tuple[tuple[Node, float], ...]
    snapshot: bool = False  # serves a single time

    def components(self, dimension: int, order: int) -> list[Field]:
        """The shapes, or if `order` is 1 the components of their gradients."""
        if not order:
            return list(self.fields)
        return [(slope, t) for tree, t in self.fields for slope in gradient(tree, dimension)]

    def sample(self, sample: Sampler, order: int = 0) -> Array:
        """Values (order 0) or gradients (order 1), as (shapes, components, *points)."""
        fields = np.empty((len(self.fields), sample.dimension if order else 1, *sample.shape))
        by_time = sorted(enumerate(self.fields), key=lambda item: item[1][1])
        for i, (tree, t) in by_time:  # shapes at one time share their subtrees
            for j, part in enumerate(gradient(tree, sample.dimension) if order else [tree]):
                fields[i, j] = sample(part, t)
        return fields


Terms = tuple[Profiles, list[list[float]]]  # and for each field, the weights of its shapes


class SmoothSpans:
    """Spares data that change in time from being examined anew at every time.

    `is_smooth` gets the data at some time, and answers for all times within a radius of it.
    """

    def __init__(self, end: float, is_smooth: Callable[[Profiles, float], bool]) -> None:
        self._end, self._is_smooth = end, is_smooth
        self._verdicts: dict[tuple[int, int], bool] = {}

    def cover(self, profiles: Profiles) -> bool:
        trees = list(dict.fromkeys(tree for tree, _ in profiles.fields))
        if not (self._end and any("t" in tree.variables for tree in trees)):
            return False
        return all(0 <= t <= self._end and self._cover(trees, t) for _, t in profiles.fields)

    def _cover(self, trees: list[Node], t: float) -> bool:
        for parts in SPANS:
            key = parts, min(int(t / self._end * parts), parts - 1)
            if key not in self._verdicts:
                half = self._end / parts / 2
                fields = tuple((tree, (2 * key[1] + 1) * half) for tree in trees)
                self._verdicts[key] = self._is_smooth(Profiles(fields), half)
            if self._verdicts[key]:
                return True
        return False


class ChebyshevInterpolant:
    """Barycentric interpolation at the Chebyshev points of an interval."""

    def __init__(self, fields: Sequence[Node], centre: float, half: float, count: int) -> None:
        angles = np.pi * (np.arange(count) + 0.5) / count
        self.nodes = centre + half * np.cos(angles)
        self._factors = (-1) ** np.arange(count) * np.sin(angles)
        times = self.nodes.tolist()
        self.profiles = Profiles(tuple((field, t) for field in fields for t in times))

    def weights(self, t: float) -> list[float]:
        gaps = t - self.nodes
        weights = self._factors / gaps if gaps.all() else (gaps == 0).astype(float)
        return (weights / weights.sum()).tolist()


class Expansion:
    """`points` yields where fields with given features will be evaluated.

    The trees in `also` must interpolate as well.
    """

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
        self._pieces: dict[tuple[int, int], ChebyshevInterpolant | None] = {}
        self._sums = [terms for terms in map(separate, fields) if terms is not None]
        self.separable = len(self._sums) == len(fields)

    def reader(self, spacing: float) -> Callable[[float], Terms]:
        """The terms as a function of t, for a caller whose times are about `spacing` apart."""
        if self.separable:
            profiles = Profiles(tuple((phi, 0.0) for terms in self._sums for phi in terms.values()))
            factors = [[scalar_function(g) for g in terms] for terms in self._sums]
            return lambda t: (profiles, [[g(t) for g in field] for field in factors])

        def read(t: float) -> Terms:
            if piece := self._piece_at(t, self._end / spacing):
                return piece.profiles, [piece.weights(t)] * len(self._fields)
            profiles = Profiles(tuple((field, t) for field in self._fields), snapshot=True)
            return profiles, [[1.0]] * len(self._fields)

        return read

    def cover(self, spacing: float) -> Iterator[Profiles | None]:
        """The pieces' blocks from start to end, with repeats; None where there is no piece."""
        uses = self._end / spacing
        parts = 2 ** ceil(log(max(uses / MOST_NODES, 1), 2))
        for part in range(parts):
            piece = self._piece_at((part + 0.5) / parts * self._end, uses)
            yield piece.profiles if piece else None

    def _piece_at(self, t: float, uses: float) -> ChebyshevInterpolant | None:
        """The longest proven piece around t that is used more often than it has nodes."""
        parts = 1
        while uses > MOST_NODES * parts and 0 <= t <= self._end * (1 + 1e-12):
            key = parts, min(int(t / self._end * parts), parts - 1)
            if key not in self._pieces:
                half = self._end / parts / 2
                self._pieces.setdefault(key, self._prove((2 * key[1] + 1) * half, half))
            if piece := self._pieces[key]:
                return piece
            parts *= 2
        return None

    def _prove(self, centre: float, half: float) -> ChebyshevInterpolant | None:
        """If |f − f(centre)| ≤ B on the ellipse, degree n errs by at most 4B·ρ⁻ⁿ/(ρ − 1)."""
        disc = {"t": half * (RHO + 1 / RHO) / 2}
        times = [centre - 0.99 * half, centre + 0.99 * half, centre]
        bounds, sizes = np.zeros(len(self._proven)), np.zeros((len(times), len(self._proven)))
        extremes: list[list[float]] = [[] for _ in self._moving]
        for points in self._points(Features((tree, centre) for tree in self._proven)):
            sample = Sampler(points)
            for size, t in zip(sizes, times, strict=True):
                size += [np.abs(sample(tree, t)).sum() for tree in self._proven]
            radii = (enclose(tree, sample, centre, disc) for tree in self._proven)
            bounds += [np.broadcast_to(radius, sample.shape).sum() for radius in radii]
            for i, switch in enumerate(self._moving):
                # A moving jump may pass between the points, or lie just beyond the outermost.
                values = sample(switch, centre)
                reach = np.max(enclose(switch, sample, centre, disc)) + np.ptp(values) / 2
                extremes[i] += [values.min() - reach, values.max() + reach]
            if not np.isfinite(bounds.sum() + sizes.sum()) or any(
                min(e) < 0 < max(e) for e in extremes
            ):
                return None
        moving = bounds > 0
        bounds, least, most = bounds[moving], sizes.min(axis=0)[moving], sizes.max(axis=0)[moving]
        if (most >= 1e3 * least).any():  # rounding of the large values would swamp the small
            return None
        needed = np.max(4 * bounds / least / (RHO - 1) / TOLERANCE, initial=1)
        if needed > RHO ** (MOST_NODES - 1):
            return None
        return ChebyshevInterpolant(self._fields, centre, half, 1 + ceil(log(needed, RHO)))
