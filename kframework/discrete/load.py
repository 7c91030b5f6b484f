"""The load F(t), from vectors that are assembled once."""

from __future__ import annotations

from collections.abc import Callable
from math import isfinite

import numpy as np

from ..arrays import Array
from ..errors import CellFailure
from ..formulas.evaluate import Sampler
from ..problem import Problem
from .caching import Recent
from .discretization import Discretization
from .expansion import Block, Expansion
from .true_energy import TrueEnergy


def moments(space: Discretization, block: Block, order: int, what: str) -> tuple[Array, Array]:
    """(φᵢ, v) for each basis function v, and (φᵢ, φⱼ); of the gradients if `order` is 1."""
    count = len(block.shapes)
    vectors, gram = np.zeros((count, space.size + 1)), np.zeros((count, count))
    for patch in space.patches(space.load_rule):
        fields = block.sample(Sampler(patch.points), order)
        patch.add_moments(vectors, fields, order)
        gram += patch.gram(fields)
    if not np.isfinite(vectors[:, :-1]).all():
        raise CellFailure(f"{what} is infinite or undefined in part of the domain")
    return np.ascontiguousarray(vectors[:, :-1]), gram


class Source:
    """What the loads of all coefficients and schemes on one mesh have in common."""

    def __init__(self, space: Discretization, problem: Problem, energy: TrueEnergy | None) -> None:
        self.energy = energy
        self.expansion = Expansion(
            problem.load_fields,
            problem.end_time,
            lambda: (patch.points for patch in space.patches(space.load_rule)),
        )
        self.vectors: Callable[[Block], tuple[Array, Array]] = Recent(
            lambda block: moments(space, block, 0, "the forcing"),
            lambda block: 8 * space.size * len(block.shapes),
        )


class Load:
    """F(t) for one run. `express` gives a block's vectors in the engine's coordinates."""

    def __init__(
        self,
        source: Source,
        a: Callable[[float], float],
        spacing: float,
        express: Callable[[Block], Array] | None = None,
    ) -> None:
        self._source, self._a = source, a
        self._express = express or (lambda block: source.vectors(block)[0])
        self._terms = source.expansion.reader(spacing)
        self._energy = source.energy.reader(spacing) if source.energy else None
        self._block: Block | None = None
        self._rows = self._gram = np.empty(0)
        self._unmeasured: list[list[float]] = []
        self._peak = 0.0

    def __call__(self, t: float) -> Array:
        block, fields = self._terms(t)
        weights = fields[0]
        if self._energy:
            a = self._a(self._energy(t))
            weights = weights + [a * w for w in fields[1]]
        if not isfinite(sum(weights)):
            raise CellFailure(f"the forcing is infinite or undefined at t = {t:.6g}")
        if block is not self._block:
            self.peak()
            self._rows, self._gram = self._express(block), self._source.vectors(block)[1]
            self._block = block
        elif len(self._unmeasured) > 1000:
            self.peak()
        self._unmeasured.append(weights)
        return np.dot(weights, self._rows)

    def peak(self) -> float:
        """The largest ‖f(t)‖ at the times asked for so far."""
        if self._unmeasured:
            w, self._unmeasured = np.array(self._unmeasured), []
            self._peak = max(self._peak, float(((w @ self._gram) * w).sum(axis=1).max()))
        return self._peak**0.5
