"""The modal engine: steps in a small basis, which grows until the evidence supports a result."""

from __future__ import annotations

import numpy as np

from ...common.errors import CellFailure
from ...equation.expansion import Profiles
from ..ivp import InitialValueProblem
from ..trajectory import Trajectory
from .admission import require_coordinate_free, times_of_load
from .declined import ModalDeclined
from .evidence import Basis, attempt
from .guard import is_built_in
from .krylov import Modes
from .sentinels import Unstable

MOST_BYTES = 2**32  # of a basis


class ModalEngine:
    """Runs jobs on one mesh, keeping the latest bases."""

    def __init__(self) -> None:
        self._bases: dict[object, Basis] = {}

    def run(self, ivp: InitialValueProblem, only_if_faster: bool) -> Trajectory:
        """If `only_if_faster`, also decline where the sparse engine would be the faster."""
        pencil, steps = ivp.discrete.pencil, ivp.schedule.effective_steps
        if pencil.lambda_bound == np.inf:
            raise ModalDeclined("the mass matrix is singular, or nearly")
        _try_on_a_small_problem(ivp, 1.0)
        most = int(min(max(100, 3 * steps), 700) if only_if_faster else 2500)
        most = min(most, MOST_BYTES // (8 * pencil.size))
        basis, sharp = self._basis(ivp, only_if_faster, most), False
        for smaller, larger in basis.krylov.ladder(most):
            try:
                trajectory = attempt(ivp, basis, smaller, larger, sharp)
            except Unstable as growth:
                if sharp:
                    raise ModalDeclined(str(growth)) from None
                trajectory, sharp = _attempt_sharply(ivp, basis, smaller, larger), True
            if trajectory:
                _probe_amplitudes(ivp, trajectory)
                return trajectory
            if smaller is larger:
                raise ModalDeclined(
                    "two runs that differ only in coordinates and rounding disagree"
                )
        raise ModalDeclined(f"runs in two bases of up to {most} vectors disagree")

    def _basis(self, ivp: InitialValueProblem, only_if_faster: bool, most: int) -> Basis:
        profile_sets = _profiles_needed(ivp)
        if (
            only_if_faster
            and sum(profiles.snapshot for profiles in profile_sets) > ivp.schedule.steps / 2
        ):
            raise ModalDeclined("assembling the load at every step costs more than the solves")
        key = ivp.discrete, ivp.projection, profile_sets
        if key not in self._bases:
            while len(self._bases) > (ivp.discrete.pencil.size < 100_000) * 3:
                del self._bases[next(iter(self._bases))]
            try:
                self._bases[key] = Basis(ivp, profile_sets, most // 2)
            except CellFailure as failure:  # the sparse engine tells when it happens
                raise ModalDeclined(str(failure)) from None
        return self._bases[key]


def _profiles_needed(ivp: InitialValueProblem) -> tuple[Profiles, ...]:
    expansion, schedule = ivp.discrete.loads.expansion, ivp.schedule
    read = expansion.reader(schedule.spacing)
    if expansion.separable:
        return (read(0)[0],)
    profile_sets = dict.fromkeys(expansion.cover(schedule.spacing))
    if None in profile_sets:  # some times have a load of their own: find those the scheme asks for
        profile_sets = {}
        times_of_load(ivp.scheme, schedule, lambda t: profile_sets.setdefault(read(t)[0]))
    return tuple(profiles for profiles in profile_sets if profiles)


def _attempt_sharply(
    ivp: InitialValueProblem, basis: Basis, smaller: Modes, larger: Modes
) -> Trajectory | None:
    """Try again with the true top of the spectrum: the instability may lie above it."""
    try:
        return attempt(ivp, basis, smaller, larger, sharp=True)
    except Unstable as growth:
        raise ModalDeclined(str(growth)) from None


def _probe_amplitudes(ivp: InitialValueProblem, trajectory: Trajectory) -> None:
    """A scheme may touch only entries that are large, or small: try it beyond both extremes."""
    sizes = trajectory.columns["l2_norm"] / np.sqrt(ivp.discrete.space.grid.volumes.sum())
    if len(sizes := sizes[sizes > 0]):
        for amplitude in (100 * sizes.max(), sizes.min() / 100):
            _try_on_a_small_problem(ivp, float(np.clip(amplitude, 1e-100, 1e100)))


def _try_on_a_small_problem(ivp: InitialValueProblem, amplitude: float) -> None:
    if not is_built_in(ivp.scheme):
        length = ivp.discrete.pencil.size if ivp.guard else None
        require_coordinate_free(ivp.scheme, ivp.schedule, amplitude, length)
