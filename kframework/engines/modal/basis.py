"""The reduced basis of a discrete problem, and its load in that basis."""

from __future__ import annotations

from collections.abc import Sequence

from ...common.arrays import Array
from ...common.cache import Cached
from ...equation.profiles import Profiles
from ...stepping.step_control import AdaptiveSteps
from ..ivp import InitialValueProblem
from .admission import times_of_load
from .declined import ModalDeclined
from .krylov import Krylov, Modes, compress


class Basis:
    """A Krylov basis from U⁰, and from the load and exact solution wherever a scheme asks."""

    def __init__(
        self,
        ivp: InitialValueProblem,
        profile_sets: Sequence[Profiles],
        exact_times: Sequence[float],
        most: int,
    ) -> None:
        """The load may take up to `most` independent vectors."""
        self._profile_sets, moments = set(profile_sets), ivp.discrete.loads.vectors
        spanning = compress((moments(p).vectors for p in profile_sets), ivp.pencil.size, most)
        self.krylov = Krylov(ivp.pencil, [ivp.initial, *map(ivp.exact, exact_times)], spanning)
        self._loads: Cached[tuple[Profiles, Modes], Array] = Cached(
            lambda key: moments(key[0]).vectors @ key[1].vectors.T,
            lambda key: 8 * len(key[0].fields) * len(key[1].vectors),
        )

    def load_vectors(self, profiles: Profiles, modes: Modes) -> Array:
        """(φᵢ, vⱼ) for these profiles and the basis vectors of `modes`."""
        return self._loads((profiles, modes))

    def spans(self, profiles: Profiles) -> bool:
        return profiles in self._profile_sets


def profiles_needed(ivp: InitialValueProblem) -> tuple[Profiles, ...]:
    """Those of the load at all times that the scheme asks for."""
    expansion, schedule = ivp.discrete.loads.expansion, ivp.schedule
    terms_at = expansion.reader(schedule.spacing)
    if expansion.separable:
        return (terms_at(0)[0],)
    needed = dict.fromkeys(expansion.cover(schedule.spacing))
    if None in needed:  # some times have a snapshot of their own
        if isinstance(schedule, AdaptiveSteps):
            raise ModalDeclined("the load must be assembled at times that depend on the state")
        needed = {}
        times_of_load(ivp, lambda t: needed.setdefault(terms_at(t)[0]))
    return tuple(profiles for profiles in needed if profiles)
