"""The spatial profiles φᵢ of a field Σ wᵢ(t) φᵢ(x)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..formulas.calculus import flux
from ..formulas.evaluate import Sampler
from ..formulas.regrouping import regrouped
from ..formulas.substitution import parts_without
from ..formulas.tree import ONE, Node
from .features import Field

SPANS = (2, 8, 32)  # into how many parts the run is cut, in turn


class Profiles(NamedTuple):
    """The φᵢ: each a tree, frozen at a time."""

    fields: tuple[tuple[Node, float], ...]
    snapshot: bool = False  # serves a single time
    kappa: Node = ONE  # their gradients stand for κ∇φ

    def components(self, dimension: int, order: int) -> list[Field]:
        """The profiles, or if `order` is 1 the components of their gradients."""
        if not order:
            return list(self.fields)
        return [
            (slope, t) for tree, t in self.fields for slope in flux(self.kappa, tree, dimension)
        ]

    def sample(self, sample: Sampler, order: int = 0) -> Array:
        """Values (order 0) or gradients (order 1), as (profiles, components, *points)."""
        fields = np.empty((len(self.fields), sample.dimension if order else 1, *sample.shape))
        by_time = sorted(enumerate(self.fields), key=lambda item: item[1][1])
        for i, (tree, t) in by_time:  # shapes at one time share their subtrees
            for j, part in enumerate(flux(self.kappa, tree, sample.dimension) if order else [tree]):
                fields[i, j] = sample(regrouped(part), t)
        return fields

    def steady_parts(self, dimension: int, order: int) -> tuple[Node, ...]:
        """The functions of space alone from which `sample` makes its values at any time."""
        trees = tuple(tree for tree, _ in self.components(dimension, order))
        return _steady_parts(trees)


@lru_cache(maxsize=256)
def _steady_parts(trees: tuple[Node, ...]) -> tuple[Node, ...]:
    parts = (part for tree in trees for part in parts_without(regrouped(tree), "t"))
    return tuple(dict.fromkeys(part for part in parts if part.op != "number"))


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

    def cover_the_run(self, trees: Sequence[Node]) -> bool:
        times = (np.arange(SPANS[-1]) + 0.5) / SPANS[-1] * self._end
        return self.cover(Profiles(tuple((tree, t) for tree in trees for t in times.tolist())))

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
