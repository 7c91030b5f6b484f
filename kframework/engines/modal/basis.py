"""The reduced basis of a discrete problem, and its load in that basis."""

from __future__ import annotations

from collections.abc import Sequence

from ...common.arrays import Array
from ...common.cache import Cached
from ...discrete.load import Source
from ...equation.past.convolved import Convolved
from ...equation.profiles import Profiles
from ...linalg.blocks import inner
from ...stepping.step_control import AdaptiveSteps
from ..ivp import InitialValueProblem
from .admission import times_of_load
from .declined import ModalDeclined
from .krylov import Krylov, Modes, compress

Loads = tuple[Source, Profiles]  # some vectors of the load


class ReducedBasis:
    """A Krylov basis from U⁰, and from the load and exact solution wherever a scheme asks."""

    def __init__(
        self,
        ivp: InitialValueProblem,
        profile_sets: Sequence[Loads],
        exact_times: Sequence[float],
        most: int,
    ) -> None:
        """The load may take up to `most` independent vectors."""
        self._profile_sets, vectors = set(profile_sets), ivp.discrete.load_vectors
        spanning = compress((vectors(*loads) for loads in profile_sets), ivp.pencil.size, most)
        states = [ivp.initial, *map(ivp.exact, exact_times)]
        self.krylov = Krylov(ivp.pencil, states, spanning, 2 * most)
        self._loads: Cached[tuple[Source, Profiles, Modes], Array] = Cached(
            lambda key: inner(vectors(*key[:2]), key[2].vectors),
            lambda key: 8 * len(key[1].fields) * len(key[2].vectors),
        )

    def load_vectors(self, source: Source, profiles: Profiles, modes: Modes) -> Array:
        """(φᵢ, vⱼ) for these profiles and the basis vectors of `modes`."""
        return self._loads((source, profiles, modes))

    def spans(self, source: Source, profiles: Profiles) -> bool:
        return (source, profiles) in self._profile_sets


def profiles_needed(ivp: InitialValueProblem) -> tuple[Loads, ...]:
    """Those of the load at all times that the scheme asks for."""
    sources = ivp.sources
    return tuple((source, profiles) for source in sources for profiles in _needed(ivp, source))


def _needed(ivp: InitialValueProblem, source: Source) -> list[Profiles]:
    expansion, schedule = source.expansion, ivp.schedule
    terms_at = expansion.reader(schedule.spacing)
    if isinstance(expansion, Convolved) or expansion.separable:
        return [terms_at(0)[0]]
    needed = dict.fromkeys(expansion.cover(schedule.spacing))
    if None in needed:  # some times have a snapshot of their own
        if isinstance(schedule, AdaptiveSteps):
            raise ModalDeclined("the load must be assembled at times that depend on the state")
        needed = {}
        times_of_load(ivp, lambda t: needed.setdefault(terms_at(t)[0]))
        if ivp.discrete.lift and source is ivp.discrete.lift.inertia:  # also at each step's ends
            ends = [0.0, *(arrival for *_, arrival in schedule.intervals())]
            needed |= dict.fromkeys(terms_at(t)[0] for t in ends)
    return [profiles for profiles in needed if profiles]
