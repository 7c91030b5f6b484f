"""One try at a job in two nested bases.

The larger one's result stands if the two agree at every recorded time and the sentinels see
nothing hidden.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.cache import Cached
from ...common.errors import CellFailure
from ...equation.expansion import Profiles
from ...stepping.energy_watch import EnergyWatch
from ...stepping.small_systems import DiagonalSystem
from ...stepping.time_loop import march
from ..ivp import InitialValueProblem
from ..trajectory import Observer, Trajectory, norms
from .declined import ModalDeclined
from .guard import Guarded, is_built_in
from .krylov import Krylov, Modes, compress
from .sentinels import Sentinels

ERROR_ACCURACY = 1e-7  # the two bases' distance, as a part of the error measured
UNEVEN = 4.0  # nodal values weigh a mode by 1 to 2.3 in P1, and by up to 4 in P2


class Basis:
    """A Krylov basis with the load blocks it was built from."""

    def __init__(
        self, ivp: InitialValueProblem, profile_sets: tuple[Profiles, ...], most: int
    ) -> None:
        self.profile_sets, discrete = set(profile_sets), ivp.discrete
        vectors = discrete.loads.vectors
        loads = compress(
            (vectors(profiles)[0] for profiles in profile_sets), discrete.pencil.size, most
        )
        self.krylov = Krylov(discrete.pencil, discrete.initial(ivp.projection), loads)
        self.loads: Cached[tuple[Profiles, Modes], Array] = Cached(
            lambda key: vectors(key[0])[0] @ key[1].vectors.T,
            lambda key: 8 * len(key[0].fields) * len(key[1].vectors),
        )


def _control_scales(ivp: InitialValueProblem, count: int) -> Any:
    """The lengths and signs of the control run's basis vectors.

    Opposite signs and other rounding expose a result that depends on either. A Euclidean norm is
    the L² norm in the main run. Here it is at least that of the nodal values, and weighs the modes
    more unevenly than they do. So a scheme that acts on such a norm acts differently in the two
    runs if it would on nodal values.
    """
    diagonal = ivp.discrete.pencil.mass.diagonal()
    if is_built_in(ivp.scheme):
        return -np.sqrt(float(diagonal.mean()))
    return (
        -np.sqrt(diagonal.min())
        / 2
        / UNEVEN ** np.minimum(np.arange(count), 1 + np.arange(count) % 2)
    )


class _Run:
    """The job in one basis. States come out in the basis's coordinates, `size` long."""

    def __init__(
        self,
        ivp: InitialValueProblem,
        basis: Basis,
        modes: Modes,
        size: int,
        sentinels: Sentinels | None,
    ) -> None:
        eigenvalues, vectors = modes.spectrum
        # Without sentinels this is the control run.
        scales = 1.0 if sentinels else _control_scales(ivp, len(eigenvalues))
        vectors, m = vectors * scales, np.square(scales)
        start = modes.coordinates(ivp.discrete.initial(ivp.projection)[None])[0]
        initial, spare = start @ modes.mass @ vectors / m, 0
        if sentinels:
            eigenvalues = np.append(eigenvalues, sentinels.eigenvalues)
            initial, spare = np.append(initial, sentinels.initial), len(sentinels.initial)
        self._to_basis = np.pad(vectors.T, ((0, spare), (0, size - len(vectors))))

        def express(profiles: Profiles) -> Array:
            if profiles not in basis.profile_sets:
                raise ModalDeclined(
                    "the times at which the scheme needs the load depend on the state"
                )
            return basis.loads((profiles, modes)) @ self._to_basis[:, : len(vectors)].T

        load, self.watch = ivp.load.vectors(express), EnergyWatch()
        self.system = DiagonalSystem(eigenvalues, ivp.a, load, initial, m, len(vectors))
        self._states = self._recorded(ivp, sentinels)
        self.failure: CellFailure | None = None

    def _recorded(self, ivp: InitialValueProblem, sentinels: Sentinels | None) -> Iterator[Array]:
        system, scheme = self.system, ivp.scheme
        if not sentinels and ivp.guard and not is_built_in(scheme):
            scheme = Guarded(scheme)
        try:
            for checkpoint in march(system, scheme, system.initial, ivp.schedule, self.watch.add):
                if sentinels:
                    sentinels.update(checkpoint)
                if checkpoint.recorded:
                    yield checkpoint.history[-1].copy()
        except CellFailure as failure:
            self.failure = failure

    def take(self, count: int) -> Array:
        """The next recorded states; fewer if the run fails."""
        states = np.array(list(islice(self._states, count)))
        return states.reshape(-1, len(self._to_basis)) @ self._to_basis


def attempt(
    ivp: InitialValueProblem, basis: Basis, smaller: Modes, larger: Modes, sharp: bool
) -> Trajectory | None:
    """The job's result in the larger basis, or None if the evidence does not support it."""
    pencil, times, size = (
        ivp.discrete.pencil,
        ivp.schedule.times,
        len(larger.vectors),
    )
    eigenvalues = larger.spectrum[0]
    sentinels = Sentinels(
        eigenvalues, eigenvalues[0], pencil.lambda_max if sharp else pencil.lambda_bound
    )
    main, control = (
        _Run(ivp, basis, larger, size, sentinels),
        _Run(ivp, basis, smaller, size, None),
    )
    observe = Observer(ivp, larger, lambda profiles: basis.loads((profiles, larger)))
    states, parts, done = [], [], 0
    batch = 1 + 2000 * len(times) // ivp.schedule.steps  # so that the control reuses the load
    while done < len(times):  # in growing batches: too small a basis usually shows at once
        rows = slice(done, min(8 * done + 3, done + batch, len(times)))
        ours, theirs = main.take(rows.stop - done), control.take(rows.stop - done)
        if main.failure or control.failure:
            if str(main.failure) == str(control.failure):
                raise CellFailure(str(main.failure))
            if smaller is larger or (main.failure and control.failure and size > 60):
                raise ModalDeclined(f"its run failed {main.failure or control.failure}")
            return None
        distance, sizes = (
            np.array([norms(larger.mass, u), norms(larger.stiffness, u)])
            for u in (ours - theirs, ours)
        )
        hidden, rounding = sentinels.doubts(rows)
        doubt = distance + (0 if smaller is larger else hidden)
        doubt -= np.minimum(rounding, 1e-6 * sizes) + 1e-280  # below that, doubles lose digits
        if not (doubt <= ivp.accuracy * sizes).all():
            return None
        parts.append(part := observe(times[rows], ours))
        if "l2_error" in part:
            errors = np.array([part["l2_error"], part["h1_error"]])
            if (doubt > ERROR_ACCURACY * errors + 1e-11 * sizes).any():
                return None
        states.append(ours)
        done = rows.stop
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Trajectory("modal", columns, np.vstack(states), larger, main.system.solves, main.watch)
