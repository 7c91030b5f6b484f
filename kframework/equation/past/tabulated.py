"""A convolution at any time for a few microseconds, from polynomials that are made as needed.

Each octave of time is halved until Chebyshev's coefficients have decayed on every part. Where they
never do, as at a kink, the quadrature itself serves.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property
from math import ceil, inf, log2, nan
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...common.arrays import TINY, Array
from .convolution import Convolution, Signal, convolve

COUNT = 20  # enough for a power of t on an octave
POINTS, DEGREES = chebyshev.chebpts1(COUNT), np.arange(COUNT)
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(POINTS, COUNT - 1))
TO_POWERS = np.array([np.pad(chebyshev.cheb2poly(e), (0, COUNT))[:COUNT] for e in np.eye(COUNT)]).T
TOLERANCE = 3e-13  # of the largest ∫|ω||g| on a part
MOST_HALVINGS = 9
NEAR_ZERO = 1e-200, 1e-100  # of the run


class _Table(NamedTuple):
    octaves: frozenset[int]
    ends: list[float]  # of the parts, rising
    centres: Array
    halves: Array
    powers: Array  # (degrees, functions, parts); nan where there is no polynomial


class Tabulated:
    """(ω∗g)(t). `doubt` is the largest error of any quadrature so far, relative to ∫|ω||g| at that
    time or at the end."""

    def __init__(self, kernel: Signal, signal: Signal, end: float) -> None:
        self._kernel, self._signal, self._end, self.doubt = kernel, signal, end, 0.0
        none, count = np.empty(0), len(signal.values(np.full(1, end)))
        self._table = _Table(frozenset(), [], none, none, np.empty((COUNT, count, 0)))

    def at(self, t: float) -> Array:
        """At t = 0, its limit. After the end it is not tabulated, since g may not exist there."""
        if not 0 < t <= self._end * (1 + 1e-13):
            return self._by_quadrature(np.array([t]))[0][:, 0] if t > 0 else self._limit()
        t = min(t, self._end)
        table = self._covering({ceil(log2(t / self._end))})
        part = min(bisect_left(table.ends, t * (1 - 1e-13)), len(table.ends) - 1)
        x = (t - table.centres[part]) / table.halves[part]
        values = x**DEGREES @ table.powers[..., part]
        return values if values[0] == values[0] else self._by_quadrature(np.array([t]))[0][:, 0]

    def first(self, times: Array) -> Array:
        """The first function at many times, within (0, end] but for rounding."""
        low, high = (ceil(log2(t / self._end)) for t in (times.min(), min(times.max(), self._end)))
        table = self._covering({*range(min(low, high), high + 1)})
        parts = np.searchsorted(table.ends[:-1], times * (1 - 1e-13))
        x, values = (times - table.centres[parts]) / table.halves[parts], np.zeros(len(times))
        for coefficients in table.powers[::-1, 0]:  # Horner's rule
            values *= x
            values += coefficients.take(parts)
        if (missing := np.isnan(values)).any():
            values[missing] = self._by_quadrature(times[missing])[0][0]
        return values

    def _limit(self) -> Array:
        nearer, near = self._by_quadrature(self._end * np.array(NEAR_ZERO))[0].T
        return np.where(np.abs(nearer) > 2 * np.abs(near), inf, nearer)

    def _by_quadrature(self, times: Array) -> Convolution:
        found = convolve(self._kernel, self._signal, times)
        sizes = np.nan_to_num(np.maximum(found.sizes, self._size_at_end), posinf=1, nan=1)
        self.doubt = max(self.doubt, float((found.errors / (sizes + TINY)).max()))
        return found

    @cached_property
    def _size_at_end(self) -> float:
        return float(convolve(self._kernel, self._signal, np.array([self._end])).sizes[0])

    def _covering(self, octaves: set[int]) -> _Table:
        if octaves <= (table := self._table).octaves:
            return table
        parts = [*zip(table.ends, table.halves, np.moveaxis(table.powers, -1, 0), strict=True)]
        for octave in octaves - table.octaves:
            parts += self._parts(self._end * 2.0**octave, self._end * 2.0**octave / 4)
        ends, halves, powers = map(np.array, zip(*sorted(parts, key=lambda p: p[0]), strict=True))
        powers = np.ascontiguousarray(np.moveaxis(powers, 0, -1))
        self._table = table = _Table(
            table.octaves | octaves, ends.tolist(), ends - halves, halves, powers
        )
        return table

    def _parts(
        self, end: float, half: float, halvings: int = MOST_HALVINGS
    ) -> Iterator[tuple[float, float, Array]]:
        values, sizes, errors = self._by_quadrature(end - half + half * POINTS)
        series = TO_CHEBYSHEV @ values.T
        breaks = np.add.outer([0, *self._kernel.breaks], [0, *self._signal.breaks])
        # A break beyond the outermost point would not show.
        is_whole = not (np.abs(breaks - (end - half)) < half * (1 - 1e-12)).any()
        if is_whole and np.abs(series[-2:]).max() <= TOLERANCE * sizes.max() + errors.max() < inf:
            yield end, half, TO_POWERS @ series
        elif halvings and np.isfinite(values).all():
            for new_end in (end - half, end):
                yield from self._parts(new_end, half / 2, halvings - 1)
        else:
            yield end, half, series * nan
