"""The modal engine: steps in a small basis, which grows until the evidence supports a result.

Every step solves with M + cK. On a rational Krylov basis (`krylov`) both matrices are diagonalised,
so that a step costs microseconds on any mesh. A scheme is admitted if it does not depend on the
coordinates (`admission`, `guard`), and its result stands if a control run agrees (`evidence`).
"""

from __future__ import annotations

import numpy as np

from ...common.cache import Section
from ...common.errors import CellFailure
from ...measuring.by_quadrature import ByQuadrature
from ...plugin.identity import is_built_in
from ..ivp import InitialValueProblem
from ..trajectory import Trajectory
from .admission import require_coordinate_free
from .basis import Loads, ReducedBasis, profiles_needed
from .declined import ExactMissing, ModalDeclined
from .evidence import verified_run
from .sentinels import Unstable

# A basis vector costs about a third of a sparse step, until orthogonalising takes over.
VECTORS_A_STEP, VECTORS_ALWAYS_TRIED, MOST_VECTORS_TRIED = 3, 100, 700
ITERATED_VECTORS_A_STEP = 1 / 4  # a step's iterations start from a good guess, unlike a vector's
GENERATIONS = 16  # that a basis seldom does without, each with a vector for each profile
STATES_ALWAYS_TRIED, UNKNOWNS_A_STATE = 12, 200  # for the states of a history
MOST_VECTORS = 2500  # where the modal engine is demanded
MOST_BYTES = 2**32  # of a basis
MOST_EXACT_TIMES = 8  # starting values; each makes a new basis
BEYOND = 100  # how far outside the sizes of a run its scheme is tried


class ModalEngine:
    """For the problems on one mesh, whose bases it keeps in the cache."""

    def __init__(self) -> None:
        self._bases = Section()

    def run(self, ivp: InitialValueProblem, only_if_faster: bool) -> Trajectory:
        """Raises `ModalDeclined` without evidence; if asked, also where sparse is the faster."""
        if ivp.discrete.reaction:
            raise ModalDeclined("a reaction leads out of any small basis")
        if not ivp.discrete.unknowns.is_symmetric:
            raise ModalDeclined("the space's K is not symmetric")
        if only_if_faster and isinstance(ivp.s, ByQuadrature):
            raise ModalDeclined("the functional needs all values of U in every step")
        kept = min(ivp.memory or 0, ivp.schedule.effective_steps)  # a whole one is not checked
        if only_if_faster and kept > STATES_ALWAYS_TRIED + ivp.pencil.size / UNKNOWNS_A_STATE:
            raise ModalDeclined("checking so long a history costs more than the solves")
        if ivp.pencil.lambda_bound == np.inf:
            raise ModalDeclined("the mass matrix is singular, or nearly")
        _admit(ivp, amplitude=1.0)
        profile_sets = profiles_needed(ivp)
        snapshots = sum(profiles.snapshot for _, profiles in profile_sets)
        if only_if_faster and snapshots > ivp.schedule.steps / 2:
            raise ModalDeclined("assembling the load at every step costs more than the solves")
        most = _most_vectors(ivp, only_if_faster)
        vectors = GENERATIONS * sum(len(profiles.fields) for _, profiles in profile_sets)
        if only_if_faster and ivp.pencil.must_iterate and vectors > most:
            raise ModalDeclined("a basis for so varied a load costs more than the solves")
        exact_times: tuple[float, ...] = ()
        while True:
            try:
                trajectory = self._run(ivp, profile_sets, exact_times, most)
                break
            except ExactMissing as missing:
                if len(exact_times) == MOST_EXACT_TIMES:
                    raise ModalDeclined(
                        "the scheme asks for the exact solution too often"
                    ) from None
                exact_times += (missing.t,)
        _admit_beyond_both_extremes(ivp, trajectory)
        return trajectory

    def _run(
        self,
        ivp: InitialValueProblem,
        profile_sets: tuple[Loads, ...],
        exact_times: tuple[float, ...],
        most: int,
    ) -> Trajectory:
        key = ivp.discrete, ivp.projection, profile_sets, exact_times
        try:
            basis = self._bases.get(
                key, lambda: ReducedBasis(ivp, profile_sets, exact_times, most // 2), 0
            )
        except CellFailure as failure:  # the sparse engine tells when it happens
            raise ModalDeclined(str(failure)) from None
        try:
            return _in_ever_larger_bases(ivp, basis, most)
        finally:
            self._bases.resize(key, basis.krylov.bytes)


def _most_vectors(ivp: InitialValueProblem, only_if_faster: bool) -> int:
    rate = ITERATED_VECTORS_A_STEP if ivp.pencil.must_iterate else VECTORS_A_STEP
    worth = min(max(VECTORS_ALWAYS_TRIED, rate * ivp.schedule.effective_steps), MOST_VECTORS_TRIED)
    return min(int(worth) if only_if_faster else MOST_VECTORS, MOST_BYTES // (8 * ivp.pencil.size))


def _in_ever_larger_bases(ivp: InitialValueProblem, basis: ReducedBasis, most: int) -> Trajectory:
    """The top of the spectrum is first only bounded; it is computed if instability shows."""
    top_is_exact, reason = False, f"its data need a basis of more than {most} vectors"
    for smaller, larger in basis.krylov.nested_pairs(most):
        while True:
            top = ivp.pencil.lambda_max if top_is_exact else ivp.pencil.lambda_bound
            try:
                trajectory = verified_run(ivp, basis, smaller, larger, top)
                break
            except Unstable as growth:
                if top_is_exact:
                    raise ModalDeclined(str(growth)) from None
                top_is_exact = True
        if trajectory:
            return trajectory
        if smaller is larger:
            raise ModalDeclined("two runs that differ only in coordinates and rounding disagree")
        reason = f"runs in two bases of up to {len(larger.vectors)} vectors disagree"
    raise ModalDeclined(reason)


def _admit_beyond_both_extremes(ivp: InitialValueProblem, trajectory: Trajectory) -> None:
    """A scheme may touch only entries that are large, or only small ones."""
    sizes = trajectory.columns["l2_norm"] / np.sqrt(ivp.discrete.space.measure)
    if len(sizes := sizes[sizes > 0]):
        for amplitude in (BEYOND * sizes.max(), sizes.min() / BEYOND):
            _admit(ivp, float(np.clip(amplitude, 1e-100, 1e100)))  # its square must be a double


def _admit(ivp: InitialValueProblem, amplitude: float) -> None:
    if not is_built_in(ivp.scheme):
        require_coordinate_free(ivp, amplitude)
