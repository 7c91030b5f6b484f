"""The part of the domain where U rests at an unstable state, so that rounding may seed it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from .ivp import InitialValueProblem

AMPLIFIED = 16  # e-folds, which take rounding to the ninth digit
STILL, A_PART = 1e-6, 0.05  # of the size of U; and of the nodes


class RestingPart:
    def __init__(self, ivp: InitialValueProblem) -> None:
        assert ivp.reaction
        self._reaction, self._unknowns = ivp.reaction, ivp.discrete.unknowns
        self._keeps_zeros = not ivp.lift and ivp.projection != "ritz"  # with all their digits
        self._start = ivp.whole(ivp.initial, 0.0)

    def growth(self, u: Array, t: float, fastest: float) -> float:
        """∂g/∂u where U has not moved since the start; 0 while even the `fastest` is harmless."""
        if t * fastest < AMPLIFIED:
            return 0.0
        still = np.abs(u - self._start) < STILL * np.abs(u).max()
        if self._keeps_zeros:
            still &= np.abs(u) > 2 * STILL * np.abs(u).max()
        if still.mean() < A_PART:
            return 0.0
        return float(np.quantile(still[self._unknowns.free] * self._rates, 1 - A_PART))

    @cached_property
    def _rates(self) -> Array:
        """∂g/∂u at the start, near each node."""
        unknowns, one = self._unknowns, np.ones(self._unknowns.size)
        try:
            moments = self._reaction.derivative(self._start, 0.0, unknowns).apply(one)
        except CellFailure:
            return 0 * one
        masses = unknowns.restrict(unknowns.space.gram(0))
        is_sound = masses @ one > masses.diagonal() / 2  # P2's functions at vertices have no mean
        return np.where(is_sound & (unknowns.nodes is not None), moments / (masses @ one), 0)
