"""The convolution in time of a field g(x, t), as a short sum Σ wᵢ(t) φᵢ(x).

If g separates, each of its factors in t is convolved. Otherwise the φᵢ are snapshots of g, chosen
by cross approximation: a combination of them meets g at as many points, and so everywhere. The
convolution is then the combination that meets its values at those points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from ...common.arrays import Array
from ...common.errors import CellFailure
from ...formulas.calculus import separate
from ...formulas.tree import Node, multiply, number
from ..expansion import Expansion, Terms
from ..features import Features
from ..profiles import Profiles
from .kernel import at_points_and_times, convolution, signal_in_t, signal_of
from .tabulated import Tabulated

TOLERANCE = 3e-13  # of the field's size
MOST_SNAPSHOTS = 200
PLACES, EVEN_TIMES, EARLY_TIMES = 1500, 400, 200  # in each of two samples
EARLIEST = 1e-40  # of the run


class Convolved:
    """It serves as an `Expansion` does, and its arguments mean the same."""

    separable = True

    def __init__(
        self,
        kernel: Node,
        field: Node,
        end: float,
        points: Callable[[Features], Iterable[Array]],
        also: Sequence[Node] = (),
    ) -> None:
        self._kernel, self._field, self._end = kernel, field, end
        self._points, self._trees, self._missed = points, [field, *also], 0.0
        self._tables: list[Tabulated] = []

    @property
    def doubt(self) -> float:
        """The relative error, at the times asked for so far."""
        return max([self._missed, *(table.doubt for table in self._tables)])

    def reader(self, spacing: float) -> Callable[[float], Terms]:
        profiles, weights = self._sum
        return lambda t: (profiles, [weights(t)])

    @cached_property
    def _sum(self) -> tuple[Profiles, Callable[[float], list[float]]]:
        if (terms := separate(self._field)) is None:
            return self._by_snapshots()
        tables = self._tables = [convolution(self._kernel, g, self._end) for g in terms]
        profiles = Profiles(tuple((phi, 0.0) for phi in terms.values()))
        return profiles, lambda t: [table.at(t).item() for table in tables]

    def _by_snapshots(self) -> tuple[Profiles, Callable[[float], list[float]]]:
        end, random = self._end, np.random.default_rng(0)
        (points, times), (others, other_times) = self._sample(random), self._sample(random)
        values, scales = self._values(points, times)
        rows, columns = _cross(values / scales)
        trees = [self._trees[row // points.shape[1]] for row in rows]
        signal = signal_of(trees, points[:, np.remainder(rows, points.shape[1])], end)
        times, scales = times[columns], scales[columns]
        factors = linalg.lu_factor(signal.values(times) / scales)

        # Both at other points and at other times.
        true, sizes = self._values(others, other_times)
        snapshots = self._values(others, times)[0] / scales
        missed = snapshots @ linalg.lu_solve(factors, signal.values(other_times)) - true
        self._missed = float(np.abs(missed / sizes).max())

        table = Tabulated(signal_in_t(self._kernel, end), signal, end)
        self._tables = [table]
        fields = (multiply(number(1 / scale), self._field) for scale in scales)
        profiles = Profiles(tuple(zip(fields, times.tolist(), strict=True)))
        return profiles, lambda t: linalg.lu_solve(
            factors, table.at(t), check_finite=False
        ).tolist()

    def _sample(self, random: np.random.Generator) -> tuple[Array, Array]:
        """Points and rising times."""
        even = (np.arange(EVEN_TIMES) + random.random(EVEN_TIMES)) / EVEN_TIMES
        early = EARLIEST ** (random.random(EARLY_TIMES) ** 2)
        features = Features((self._field, part * self._end) for part in (0.1, 0.5, 0.9))
        points = np.hstack([x.reshape(len(x), -1) for x in self._points(features)])
        some = random.permutation(points.shape[1])[:PLACES]
        return points[:, some], self._end * np.sort([EARLIEST, *early, *even, 1])

    def _values(self, points: Array, times: Array) -> tuple[Array, Array]:
        """(trees × points, times); and for each time the size that counts beside the past's."""
        values = np.vstack([at_points_and_times(tree, points, times) for tree in self._trees])
        if not (finite := np.isfinite(values).all(axis=0)).all():
            t = times[~finite][-1]
            raise CellFailure(f"what is integrated over the past is not finite at t = {t:.6g}")
        shares = np.maximum.accumulate(times * np.abs(values).max(axis=0))
        return values, np.maximum(shares, EARLIEST**3 * shares[-1] + 1e-250) / times


def expand(
    kernel: Node | None,
    fields: Sequence[Node],
    end: float,
    points: Callable[[Features], Iterable[Array]],
    also: Sequence[Node] = (),
) -> Expansion | Convolved:
    """The fields themselves; or with a kernel, the convolution of the one field."""
    if kernel:
        return Convolved(kernel, fields[0], end, points, also)
    return Expansion(fields, end, points, also)


def _cross(matrix: Array) -> tuple[list[int], list[int]]:
    """The rows and columns of the pivots of Gauss's elimination, until the rest is negligible."""
    rest, pivots = np.asfortranarray(matrix), list[tuple[int, int]]()
    while len(pivots) < MOST_SNAPSHOTS:
        column, row = divmod(int(linalg.blas.idamax(rest.ravel("F"))), len(rest))
        if abs(pivot := rest[row, column]) <= (TOLERANCE if pivots else 0):
            break
        pivots.append((row, column))
        vectors = rest[:, column].copy(), rest[row].copy()
        rest = linalg.blas.dger(-1 / pivot, *vectors, a=rest, overwrite_a=True)
    return [row for row, _ in pivots], [column for _, column in pivots]
