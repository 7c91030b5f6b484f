"""A functional that has declared no form, and so is called on a field at every use."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..common.arrays import TINY, Array
from ..common.errors import NOT_FINITE, CellFailure, RuleTooCoarse
from ..plugin.fields import Functional
from ..plugin.formula import formulas_of
from .fields import DiscreteField, Sites, number_from, settle
from .ladder import FOR_S, Points
from .states import States

DIFFERENCE = 1e-4  # of U's size


class ByQuadrature:
    """For one run. All its steps share one rule, so that s is a smooth function of U."""

    def __init__(self, functional: Functional, sites: Sites) -> None:
        self._functional, self._sites = functional, sites
        self._ladder, self._rung = sites.ladder(formulas_of(functional)), 0
        self._on = self._ladder.points(0)
        self.doubt = self.kink = 0.0  # relative: of its values, and of its derivatives
        self.is_signed = False  # as far as has been seen

    def _number(self, t: float, on: Points, u: Array) -> float:
        if not np.isfinite(u).all():
            raise CellFailure(NOT_FINITE)
        culprit = f"functional '{self._functional.name}'"
        return number_from(culprit, t, self._functional, DiscreteField(on, self._sites, u))

    def __call__(self, u: Array, t: float) -> float:
        s = self._number(t, self._on, u)
        self.is_signed |= s < 0
        return s

    def values(self, states: States) -> Array:
        return np.array([self(u, t) for u, t in states.each()])

    def examine(self, states: States) -> None:
        for u, t in states.each():
            _, doubt, rung = settle(self._ladder, partial(self._number, t), u, FOR_S)
            if rung > self._rung:
                self._rung, self._on = rung, self._ladder.points(rung)
                raise RuleTooCoarse
            self.doubt = max(self.doubt, doubt)

    def along(self, u: Array, t: float, v: Array) -> float:
        """s′(U)·V, by central differences of order four."""
        if not v.any():
            return 0.0
        h = DIFFERENCE * (np.abs(u).max() or DIFFERENCE) / np.abs(v).max()
        ends = [(self(u + k * h * v, t), self(u - k * h * v, t)) for k in (1, 2)]
        near, far = ((ahead - behind) / (2 * k * h) for k, (ahead, behind) in enumerate(ends, 1))
        if u.any():
            size = abs(near) + DIFFERENCE * abs(ends[0][0]) / h + TINY
            self.kink = max(self.kink, abs(near - far) / size)
        return (4 * near - far) / 3


class OfStates:
    """It as a function of an engine's states. `whole` gives U, and `change` its linear part."""

    def __init__(
        self,
        s: ByQuadrature,
        whole: Callable[[Array, float], Array],
        change: Callable[[Array], Array],
    ) -> None:
        self._s, self._whole, self._change = s, whole, change

    def __call__(self, state: Array, t: float) -> float:
        return self._s(self._whole(state, t), t)

    def derivative(self, state: Array, t: float) -> Callable[[Array], complex]:
        u = self._whole(state, t)

        def along(v: Array) -> complex:
            if np.iscomplexobj(v):
                return along(v.real) + 1j * along(v.imag)
            return self._s.along(u, t, self._change(v))

        return along
