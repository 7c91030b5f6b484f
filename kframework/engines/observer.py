"""The measuring of recorded states."""

from __future__ import annotations

from collections.abc import Sequence
from math import nan

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..discrete.error_norms import Subspace
from ..discrete.load import Express, Source
from ..stepping.time_loop import Record
from .ivp import InitialValueProblem
from .trajectory import norms

FIRST_EXAMINED, EVERY = 3, 16  # the records at which a reaction's quadrature is checked
MOVED = 0.1  # of U's largest size so far: after such a change ∂g/∂u is measured again


class Observer:
    """Measures U, given W in nodal values, or in the coordinates of a subspace with its load."""

    def __init__(
        self,
        ivp: InitialValueProblem,
        subspace: Subspace | None = None,
        express: Express | None = None,
    ) -> None:
        self._ivp, self._basis, self._seen, discrete = ivp, subspace, 0, ivp.discrete
        self._subspace = subspace = None if ivp.lift else subspace  # L lies outside it
        self._load = ivp.load.vectors(express if subspace and express else Source.vectors)
        # The norm is the true one even where the scheme's mass matrix is lumped.
        self._grams = [discrete.space.gram(0), discrete.space.stiffness]
        weight = ivp.functional.weight
        self._weights = discrete.weight_moments(weight).vectors[0] if weight else None
        self._last_measured, self._largest = np.zeros(1), 0.0  # U, for ∂g/∂u; and its size
        if subspace:
            self._grams = [subspace.restrict(gram) for gram in self._grams]
            self._weights = subspace.vectors @ self._weights if weight else None

    def __call__(self, batch: Sequence[Record], states: Array) -> dict[str, Array]:
        """`states` are those of the batch, in rows."""
        ivp, first, self._seen = self._ivp, self._seen, self._seen + len(batch)
        columns = {
            "t": np.array([record.t for record in batch]),
            "steps": np.array([record.steps for record in batch]),
            "step_size": np.array([record.dt for record in batch]),
        }
        numbers, times = np.arange(first, self._seen), columns["t"]
        examined = (numbers < FIRST_EXAMINED) | (numbers % EVERY == 0) | (times == ivp.schedule.end)
        if not ivp.histories:
            times, states, examined = times[examined], states[examined], examined[examined]
        if not len(times):
            return columns
        if not ivp.lift:
            return columns | self._measure(times, states, examined)
        nodal = (state @ self._basis.vectors if self._basis else state for state in states)
        parts = [
            self._measure(times[[i]], ivp.whole(state, float(times[i]))[None], examined[[i]])
            for i, state in enumerate(nodal)
        ]
        return columns | {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}

    def _measure(self, times: Array, states: Array, examined: Array) -> dict[str, Array]:
        """`self.nodal` gives the nodal values of these states."""
        ivp = self._ivp
        varying = states if self._subspace else ivp.discrete.space.without_constants(states)
        columns = {
            "l2_norm": norms(self._grams[0], states),
            "energy": norms(self._grams[1], varying) ** 2,
            "work": np.array(list(map(self._power, times.tolist(), states))),
        }
        if self._weights is not None:
            columns["s"] = states @ self._weights
        else:
            by_mass = ivp.functional.name == "l2"
            columns["s"] = columns["l2_norm"] ** 2 if by_mass else columns["energy"]
        if ivp.exact_errors and ivp.discrete.error_norms:
            errors = ivp.discrete.error_norms.errors(
                times, states, ivp.schedule.record_spacing, self._subspace
            )
            columns["l2_error"], columns["h1_error"], columns["error_doubt"] = errors
        if ivp.discrete.reaction:
            found = np.array(list(map(self._of_reaction, times.tolist(), states, examined))).T
            names = "potential", "potential_doubt", "reaction_doubt", "reaction_size", "growth_rate"
            columns |= dict(zip(names, found, strict=True))
        return columns

    def nodal(self, states: Array) -> Array:
        """It costs a product with the whole basis, which quadratic norms do without."""
        return states @ self._subspace.vectors if self._subspace else states

    def _power(self, t: float, u: Array) -> float:
        """(F, U); the forcing may be undefined at a time for which no scheme asks."""
        try:
            return float(self._load(t).dot(u))
        except CellFailure:
            return nan

    def _of_reaction(self, t: float, u: Array, examined: bool) -> tuple[float, ...]:
        ivp, reaction = self._ivp, self._ivp.discrete.reaction
        assert reaction
        wanted = ivp.discrete.problem.steady and ivp.functional.name == "energy"
        potential = reaction.potential(u, t) if wanted else nan
        growth = self._growth_rate(t, u, examined)
        if not examined:
            return potential, 0, 0, 0, growth
        doubt = abs(reaction.potential(u, t, finer=True) - potential) if wanted else 0
        try:
            error, size = reaction.quadrature_error(u, t)
        except CellFailure:  # no scheme need take G at this very state
            return potential, doubt, 0, 0, nan
        return potential, doubt, error, size, growth

    def _growth_rate(self, t: float, u: Array, examined: bool) -> float:
        """The largest ∂g/∂u; nan at a state close to one that has been measured."""
        discrete, self._largest = self._ivp.discrete, max(self._largest, np.abs(u).max())
        assert discrete.reaction
        if not (examined or np.abs(u - self._last_measured).max() > MOVED * self._largest):
            return nan
        self._last_measured = u.copy()
        try:
            return discrete.reaction.derivative(u, t, discrete.unknowns).largest
        except CellFailure:
            return nan
