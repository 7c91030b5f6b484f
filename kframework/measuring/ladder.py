"""Quadrature for a number whose integrands are unknown, since a plugin computes it.

The number is found by a Gauss and by a Lobatto rule, on one rung of a ladder after another, until
the two agree. The rungs first raise the degree, and then halve the cells.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import TINY, Array
from ..common.cache import Section
from ..discrete.adaptive_quadrature import ENOUGH
from ..formulas.evaluate import Sampler
from ..geometry.quadrature import Rule
from ..geometry.shapes import Shape

MORE_DEGREES, WHEN_HALVED = (0, 2, 4, 8, 12), 4
DEEPEST = 14  # halvings
CHEAP, MOST = 5e4, 8e6  # points that are always spent, and that are if degrees gain digits quickly


Patches = Callable[[Rule], Iterable[Any]]  # with `points` and `weights`, and in a space `expand`


class Effort(NamedTuple):
    aim: float  # relative
    points: float  # the most, for an integrand that is not smooth
    digits: int = 5  # with fewer, the row says so


FOR_S, ONCE = Effort(1e-9, 3e5), Effort(1e-9, 3e6)
EVERY_STEP, ROUGHLY = Effort(1e-6, 3e5), Effort(1e-4, 3e5, digits=3)


class Points:
    """Those of one rule over the whole domain. Nothing is computed before it is asked for."""

    def __init__(self, using: Rule, dimension: int, patches: Patches) -> None:
        self.using, self.dimension, self._patches = using, dimension, patches

    @cached_property
    def patches(self) -> list[Any]:
        return list(self._patches(self.using))

    @cached_property
    def points(self) -> Array:
        """(q, d)."""
        points = np.hstack([p.points.reshape(len(p.points), -1) for p in self.patches]).T
        points.flags.writeable = False
        return points

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([patch.weights.ravel() for patch in self.patches])

    @cached_property
    def sample(self) -> Sampler:
        return Sampler(self.points.T)

    def expand(self, coefficients: Array, order: int) -> Array:
        """(components, q): the values (order 0) or gradients (order 1) of a space's function."""
        padded = np.append(coefficients, 0)[None]
        fields = (patch.expand(padded, order)[0] for patch in self.patches)
        return np.hstack([field.reshape(len(field), -1) for field in fields])


class Settled(NamedTuple):
    value: float
    doubt: float  # relative
    rung: int


class Ladder:
    """For so many `cells`, which `patches` covers with a rule. It starts at a degree and depth."""

    def __init__(
        self,
        shape: Shape,
        cells: int,
        patches: Patches,
        degree: int,
        depth: int = 0,
    ) -> None:
        self._shape, self._cells, self._patches, self._kept = shape, cells, patches, Section(2)
        stride = 2 if shape.dimension == 1 else 1
        self._rungs = [(degree + more, depth) for more in MORE_DEGREES]
        self._rungs += [
            (degree + WHEN_HALVED, deeper) for deeper in range(depth + stride, DEEPEST + 1, stride)
        ]

    def size(self, rung: int) -> float:
        """Its number of points."""
        if rung == len(self._rungs):
            return inf
        (degree, depth), shape = self._rungs[rung], self._shape
        return self._cells * len(shape.rule(degree).weights) << shape.dimension * depth

    def points(self, rung: int, lobatto: bool = False) -> Points:
        def make() -> Points:
            (degree, depth), shape = self._rungs[rung], self._shape
            using = shape.lobatto(degree) if lobatto else shape.rule(degree)
            return Points(_on_parts(using, shape, depth), shape.dimension, self._patches)

        return self._kept.get((rung, lobatto), make, 100 * self.size(rung))

    def settle(
        self, number: Callable[[Points], float], effort: Effort, noise: Callable[[Points], float]
    ) -> Settled:
        """`noise` gives the change in the number that is only rounding."""
        rung, last = 0, inf
        while True:
            value = number(points := self.points(rung))
            change = abs(number(self.points(rung, lobatto=True)) - value)
            if change > effort.aim * abs(value):
                change = max(change - noise(points), 0.0)
            if value != value:  # it has none
                return Settled(value, 0.0, rung)
            doubt, size = change / (abs(value) + TINY), self.size(rung + 1)
            gains_digits = doubt < last / 10 and rung + 1 < len(MORE_DEGREES)
            if size <= (MOST if gains_digits else CHEAP):
                is_done = doubt <= effort.aim
            else:
                is_done = doubt <= max(effort.aim, ENOUGH) or size > effort.points
            if is_done:
                return Settled(value, doubt, rung)
            rung, last = rung + 1, doubt


def _on_parts(using: Rule, shape: Shape, depth: int) -> Rule:
    """The rule on each part of a cell that is halved so often."""
    parts = np.eye(len(shape.vertices))[None]
    for _ in range(depth):
        parts = shape.split(parts)
    weights = np.tile(using.weights, len(parts)) / len(parts)
    return Rule(np.concatenate(using.barycentric @ parts), weights)
