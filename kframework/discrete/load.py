"""The load F(t), from vectors that are assembled once."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from math import isfinite

import numpy as np

from ..arrays import Array
from ..errors import CellFailure
from ..formulas.evaluate import Sampler
from ..problem import Problem
from ..quadrature import rule
from .caching import Recent
from .discretization import Discretization
from .expansion import Block, Expansion
from .jumps import Jumps
from .true_energy import TrueEnergy


def moments(space: Discretization, block: Block, order: int, what: str) -> tuple[Array, Array]:
    """(φᵢ, v) for each basis function v, and (φᵢ, φⱼ); of the gradients if `order` is 1."""
    count = len(block.shapes)
    vectors, gram = np.zeros((count, space.size + 1)), np.zeros((count, count))
    using, jumps, crossed = rule(space.dimension, space.load_rule), Jumps(block), []
    for patch in space.patches(space.load_rule):
        fields = block.sample(Sampler(patch.points), order)
        gram += patch.gram(fields)
        if jumps and space.follows_jumps and order == 0:
            fields[:, :, cut := jumps.cross(patch.corners, using)] = 0
            crossed += (patch.cells.start + np.flatnonzero(cut)).tolist()
        patch.add_moments(vectors, fields, order)
    if crossed:
        _add_across_jumps(vectors, space, block, jumps, np.array(crossed))
    if not np.isfinite(vectors[:, :-1]).all():
        raise CellFailure(f"{what} is infinite or undefined in part of the domain")
    return np.ascontiguousarray(vectors[:, :-1]), gram


def _add_across_jumps(
    padded: Array, space: Discretization, block: Block, jumps: Jumps, cells: Array
) -> None:
    using, corners = (
        rule(space.dimension, space.load_rule),
        space.grid.points[space.grid.cells[cells]],
    )
    for owners, pieces, share in jumps.pieces(corners, using):
        for chunk in using.chunks(len(owners)):
            barycentric, cell = using.barycentric @ pieces[chunk], cells[owners[chunk]]
            points = (barycentric @ corners[owners[chunk]]).transpose(2, 0, 1)
            weights = share * space.grid.volumes[cell, None] * using.weights
            fields = block.sample(Sampler(points))[:, 0] * weights
            local = np.einsum("fcq,cqk->fck", fields, space.values(barycentric))
            for total, part in zip(padded, local, strict=True):
                np.add.at(total, space.dofs[cell], part)


class Source:
    """What the loads of all coefficients and schemes on one mesh have in common."""

    def __init__(self, space: Discretization, problem: Problem, energy: TrueEnergy | None) -> None:
        self.energy = energy
        self.expansion = Expansion(
            problem.load_fields,
            problem.end_time,
            lambda: (patch.points for patch in space.patches(space.load_rule)),
        )
        self.vectors: Recent[Block, tuple[Array, Array]] = Recent(
            lambda block: moments(space, block, 0, "the forcing"),
            lambda block: 8 * space.size * len(block.shapes),
        )


class Load:
    """F(t) for one coefficient, as weights of a block's vectors."""

    def __init__(self, source: Source, a: Callable[[float], float], spacing: float) -> None:
        self._source, self._a = source, a
        self._terms = source.expansion.reader(spacing)
        self._energy = source.energy.reader(spacing) if source.energy else None
        self._weights = lru_cache(maxsize=8192)(self._weigh)  # a control run asks again
        self._block: Block | None = None
        self._gram = np.empty(0)
        self._unmeasured: list[Array] = []
        self._peak = 0.0

    def vectors(self, express: Callable[[Block], Array] | None = None) -> Callable[[float], Array]:
        """F as a function. `express` gives a block's vectors in other coordinates than nodal."""
        weights, current, rows = self._weights, None, np.empty(0)

        def load(t: float) -> Array:
            nonlocal current, rows
            block, w = weights(t)
            if block is not current:
                rows = express(block) if express else self._source.vectors(block)[0]
                current = block
            return w.dot(rows)

        return load

    def _weigh(self, t: float) -> tuple[Block, Array]:
        block, fields = self._terms(t)
        weights = fields[0]
        if self._energy:
            a = self._a(self._energy(t))
            weights = weights + [a * w for w in fields[1]]
        if not isfinite(sum(weights)):
            raise CellFailure(f"the forcing is infinite or undefined at t = {t:.6g}")
        if block is not self._block or len(self._unmeasured) > 1000:
            self.peak()
            self._gram, self._block = self._source.vectors(block)[1], block
        self._unmeasured.append(w := np.array(weights))
        return block, w

    def peak(self) -> float:
        """The largest ‖f(t)‖ at the times asked for so far."""
        if self._unmeasured:
            w, self._unmeasured = np.array(self._unmeasured), []
            self._peak = max(self._peak, float(((w @ self._gram) * w).sum(axis=1).max()))
        return self._peak**0.5
