"""The two runs behind each modal result: the main run, and the control run that checks it.

In eigenvectors scaled to the lengths σⱼ, M = diag(σ²) and K = diag(σ²λ). The main run has σ = 1,
the larger basis and the sentinels. The control run has the smaller basis and other σ.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ...common.arrays import Array, Sparse
from ...common.errors import CellFailure
from ...discrete.load import Source
from ...equation.profiles import Profiles
from ...measuring.states import Frame, States
from ...plugin.identity import is_built_in
from ...plugin.interfaces import Integrator
from ...stepping.energy_watch import EnergyWatch
from ...stepping.schedule import Schedule
from ...stepping.small_systems import DiagonalSystem
from ...stepping.time_loop import Checkpoint, march
from ..coordinates import Coordinates, equation_in
from ..ivp import InitialValueProblem
from .basis import ReducedBasis
from .declined import ExactMissing, ModalDeclined
from .guard import Guarded
from .krylov import Modes
from .sentinels import Sentinels

IN_BASIS = 1e-11  # the most that a basis may miss of a state
UNEVEN = 4.0  # nodal values weigh a mode by 1 to 2.3 in P1, and by up to 4 in P2


class Run:
    """The problem in some modes. States come out as coordinates in the first `size` vectors."""

    def __init__(
        self,
        ivp: InitialValueProblem,
        scheme: Integrator,
        schedule: Schedule,
        basis: ReducedBasis,
        modes: Modes,
        size: int,
        wanted: Callable[[int], object],
        lengths: float | Array = 1.0,
        sentinels: Sentinels | None = None,
    ) -> None:
        eigenvalues, vectors = modes.spectrum
        vectors, masses, count = vectors * lengths, np.square(lengths), len(eigenvalues)
        initial = modes.coordinates(ivp.initial[None])[0] @ modes.mass @ vectors / masses
        if sentinels:
            eigenvalues = np.append(eigenvalues, sentinels.eigenvalues)
            initial = np.append(initial, sentinels.initial)
        self._to_basis = np.pad(vectors.T, ((0, len(initial) - count), (0, size - count)))

        to_modes = self._to_basis[:, :count].T

        def load(source: Source, profiles: Profiles) -> Array:
            if not basis.spans(source, profiles):
                raise ModalDeclined(
                    "the times at which the scheme needs the load depend on the state"
                )
            return basis.load_vectors(source, profiles, modes) @ to_modes

        def exact(t: float) -> Array:
            nodal = ivp.exact(t)
            inside = modes.coordinates(nodal[None])[0]
            if np.abs(nodal - inside @ modes.vectors).max() > IN_BASIS * np.abs(nodal).max():
                raise ExactMissing(t)
            return np.pad(inside @ modes.mass @ vectors / masses, (0, len(initial) - count))

        def moments(rows: Array) -> Array:
            return rows @ modes.vectors.T @ to_modes

        def matrix(gram: Sparse) -> Callable[[Array], Array]:
            return (to_modes.T @ modes.restrict(gram) @ to_modes).dot

        def nodal(state: Array) -> Array:
            return to_modes @ np.asarray(state) @ modes.vectors

        equation = equation_in(Coordinates(load, exact, moments, matrix, nodal), ivp)
        self.system = DiagonalSystem(eigenvalues, equation, initial, masses, count)
        self.watch = EnergyWatch()
        self.failure: CellFailure | None = None
        self._passed = self._steps(scheme, schedule, wanted, sentinels)

    @classmethod
    def control(
        cls,
        ivp: InitialValueProblem,
        basis: ReducedBasis,
        modes: Modes,
        size: int,
        wanted: Callable[[int], object],
    ) -> Run:
        scheme = Guarded(ivp.scheme) if ivp.guard and not is_built_in(ivp.scheme) else ivp.scheme
        lengths = _control_lengths(ivp, len(modes.vectors))
        return cls(ivp, scheme, ivp.schedule.repeated(), basis, modes, size, wanted, lengths)

    def take(self, count: int, frame: Frame) -> tuple[list[int], States | None]:
        """The numbers of steps that the next checkpoints pass, fewer if the run ends or fails; and
        their states in the basis."""
        if not (batch := list(islice(self._passed, count))):
            return [], None
        steps, rows, *_ = zip(*batch, strict=True)
        states = States.passed(frame, [*chain(*steps)], np.concatenate(rows))
        return list(map(len, rows)), replace(states, rows=states.rows @ self._to_basis)

    def _steps(
        self,
        scheme: Integrator,
        schedule: Schedule,
        wanted: Callable[[int], object],
        sentinels: Sentinels | None,
    ) -> Iterator[Checkpoint]:
        try:
            for checkpoint in march(self.system, scheme, schedule, self.watch.add, wanted):
                if sentinels:
                    sentinels.update(checkpoint)
                if checkpoint.steps:
                    yield checkpoint
        except CellFailure as failure:
            self.failure = failure


def _control_lengths(ivp: InitialValueProblem, count: int) -> float | Array:
    """The σ of the control run.

    Opposite signs and other rounding expose a result that depends on either. A Euclidean norm is
    the L² norm in the main run. Here it is at least that of the nodal values, and weighs the modes
    more unevenly than they do. So a scheme that acts on such a norm acts differently in the two
    runs if it would on nodal values.
    """
    nodal_masses = ivp.pencil.mass.diagonal()
    if is_built_in(ivp.scheme):
        return -np.sqrt(float(nodal_masses.mean()))
    # A coordinate is a mode's amplitude over σ. The first is twice as large as the largest nodal
    # norm could be, and the others UNEVEN or UNEVEN² times that again.
    first, j = np.sqrt(nodal_masses.min()) / 2, np.arange(count)
    return -first / UNEVEN ** np.minimum(j, 1 + j % 2)
