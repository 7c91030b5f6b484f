"""What a history holds of the reaction: its potential, its growth rate and its quadrature error."""

from __future__ import annotations

from math import nan

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..measuring.states import States
from .ivp import InitialValueProblem
from .resting_part import RestingPart

COLUMNS = "potential", "potential_doubt", "reaction_doubt", "reaction_size"
SLOPES = "least_slope", "growth_rate"  # the extremes of ∂g/∂u
MOVED = 0.1  # of U's largest size so far: after such a change ∂g/∂u is measured again


class ReactionWatch:
    def __init__(self, ivp: InitialValueProblem) -> None:
        assert ivp.reaction
        self._reaction, self._unknowns = ivp.reaction, ivp.discrete.unknowns
        self._share = ivp.slowest_share
        self._resting = RestingPart(ivp)
        self._fastest = 0.0  # ∂g/∂u so far
        self._has_energy = ivp.is_steady and ivp.s_is_energy
        self._last_measured, self._largest = np.zeros(1), 0.0  # U, for ∂g/∂u; and its size

    def __call__(self, records: States, examined: Array) -> dict[str, Array]:
        """The quadrature is checked at those that are `examined`."""
        found = [self._at(u, t, one) for (u, t), one in zip(records.each(), examined, strict=True)]
        columns = dict(zip(COLUMNS + SLOPES, np.transpose(found), strict=True))
        for name in SLOPES:
            columns[name] *= self._share
        self._fastest = np.nanmax(columns["growth_rate"], initial=self._fastest)
        resting = [self._resting.growth(u, t, self._fastest) for u, t in records.each()]
        return columns | {"resting_rate": self._share * np.array(resting)}

    def _at(self, u: Array, t: float, examined: bool) -> tuple[float, ...]:
        reaction, wanted = self._reaction, self._has_energy
        potential = reaction.potential(u, t) if wanted else nan
        slopes = self._slopes(u, t, examined)
        if not examined:
            return potential, 0, 0, 0, *slopes
        doubt = abs(reaction.potential(u, t, finer=True) - potential) if wanted else 0
        try:
            error, size = reaction.quadrature_error(u, t)
        except CellFailure:  # no scheme need take G at this very state
            return potential, doubt, 0, 0, nan, nan
        return potential, doubt, error, size, *slopes

    def _slopes(self, u: Array, t: float, examined: bool) -> tuple[float, float]:
        """They are nan at a state close to one that has been measured."""
        self._largest = max(self._largest, np.abs(u).max())
        if not (examined or np.abs(u - self._last_measured).max() > MOVED * self._largest):
            return nan, nan
        self._last_measured = u.copy()
        try:
            return self._reaction.slopes(u, t, self._unknowns)
        except CellFailure:
            return nan, nan
