"""The kernel of the memory term, as a scheme gets it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...common.arrays import Array
from ...formulas.evaluate import Sampler
from ...formulas.tree import ONE, ZERO, Node
from .kernel import T, convolution, signal_in_t

EQUAL = 1e-10  # of two steps
TABULATED = 1e-13  # of ∫|kernel|: about the error of its integrals from 0
SHORT = 1e-8  # of its distance: over such a step, their differences have cancelled
# On (0, 1), Gauss's nodes for four points and then for three. From the values there come the
# integrals of 1 − x and of x by the first rule, and the difference between the two rules.
(_X4, _W4), (_X3, _W3) = (((1 + x) / 2, w / 2) for x, w in map(leggauss, (4, 3)))
NODES = np.append(_X4, _X3)
RULES = np.array([[*_W4 * (1 - _X4), 0, 0, 0], [*_W4 * _X4, 0, 0, 0], [*_W4, *-_W3]])


class MemoryKernel:
    """The kernel of the memory term. It is zero and false if there is none."""

    def __init__(self, formula: Node = ZERO, end: float = 1.0) -> None:
        self.formula, self._end = formula, end
        self._equal = 0.0, np.empty((2, 0))  # a step, and the `_shares` of many such

    def __bool__(self) -> bool:
        return self.formula is not ZERO

    def __call__(self, t: Any) -> Any:
        """At a time, or an array of them."""
        t = np.asarray(t, dtype=float)
        return Sampler(np.empty((0, *t.shape)))(self.formula, t).copy()[()]

    @property
    def doubt(self) -> float:
        """The relative error of its integrals so far."""
        return max(convolution(self.formula, g, self._end).doubt for g in (ONE, T)) if self else 0.0

    def weights(self, times: Sequence[float]) -> Array:
        """The wⱼ with ∫ kernel(t − τ) U(τ) dτ = Σ wⱼ U(tⱼ), if U is linear between these times.

        The integral runs from the first of them to the last, which is t.
        """
        t = np.array(times)
        weights, lags, steps = np.zeros(len(t)), t[-1] - t[::-1], np.diff(t)[::-1]
        if self and len(steps):
            is_even = np.ptp(steps) <= EQUAL * steps[0]
            newer, older = self._of_equal(steps) if is_even else self._shares(lags[:-1], steps)
            weights[:-1] += newer
            weights[1:] += older
        return weights[::-1]

    def _of_equal(self, steps: Array) -> Array:
        step, shares = self._equal
        if abs(steps[0] - step) > EQUAL * step or shares.shape[1] < len(steps):
            step = steps.mean()
            count = min(max(int(self._end / step * (1 + EQUAL)), len(steps)), 2 * len(steps))
            self._equal = _, shares = (
                step,
                self._shares(step * np.arange(count), np.full(count, step)),
            )
        return shares[:, : len(steps)]

    def _shares(self, lags: Array, steps: Array) -> Array:
        """(2, steps): the kernel's integrals against the hats of each step's newer and older end.

        Gauss's rule keeps the digits of a kernel that has decayed. Where it is not enough, as next
        to a singularity, the kernel's first and second integral from 0 serve.
        """
        with np.errstate(all="ignore"):
            found = steps * (RULES @ self(lags + np.outer(NODES, steps)))
        shares, sizes = found[:2], np.cumsum(np.abs(found[0] + found[1]))
        rough = ~(np.abs(found[2]) <= TABULATED * sizes) | (lags == 0)
        rough[np.searchsorted(lags, self._breaks[self._breaks < lags[-1] + steps[-1]]) - 1] = True
        rough &= steps > SHORT * lags
        ends = np.append(lags[rough], lags[rough] + steps[rough])
        once, twice = (self._integral(g, ends).reshape(2, -1) for g in (ONE, T))
        mean = (twice[1] - twice[0]) / steps[rough]
        shares[:, rough] = mean - once[0], once[1] - mean
        return shares

    def _integral(self, g: Node, ends: Array) -> Array:
        values = np.zeros(len(ends))
        values[ends > 0] = convolution(self.formula, g, self._end).first(ends[ends > 0])
        return values

    @cached_property
    def _breaks(self) -> Array:
        return np.array(signal_in_t(self.formula, self._end).breaks)
