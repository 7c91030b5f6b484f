"""The modal engine: steps in a small basis, which grows until the evidence supports a result."""

from __future__ import annotations

import numpy as np

from ...common.errors import CellFailure
from ...equation.expansion import Block
from ..integration import Job
from ..trajectory import Trajectory
from .admission import rehearse, require_coordinate_free
from .declined import Unvouched
from .evidence import Basis, attempt
from .guard import is_ours
from .krylov import Modes
from .sentinels import Unstable

MOST_BYTES = 2**32  # of a basis


class ModalEngine:
    """Runs jobs on one mesh, keeping the latest bases."""

    def __init__(self) -> None:
        self._bases: dict[object, Basis] = {}

    def run(self, job: Job, thrifty: bool) -> Trajectory:
        """If `thrifty`, also decline where the sparse engine would be the faster."""
        pencil, steps = job.model.pencil, job.schedule.effective_steps
        if pencil.ceiling == np.inf:
            raise Unvouched("the mass matrix is singular, or nearly")
        _try_on_a_small_problem(job, 1.0)
        most = int(min(max(100, 3 * steps), 700) if thrifty else 2500)
        most = min(most, MOST_BYTES // (8 * pencil.size))
        basis, sharp = self._basis(job, thrifty, most), False
        for smaller, larger in basis.krylov.ladder(most):
            try:
                trajectory = attempt(job, basis, smaller, larger, sharp)
            except Unstable as growth:
                if sharp:
                    raise Unvouched(str(growth)) from None
                trajectory, sharp = _attempt_sharply(job, basis, smaller, larger), True
            if trajectory:
                _probe_amplitudes(job, trajectory)
                return trajectory
            if smaller is larger:
                raise Unvouched("two runs that differ only in coordinates and rounding disagree")
        raise Unvouched(f"runs in two bases of up to {most} vectors disagree")

    def _basis(self, job: Job, thrifty: bool, most: int) -> Basis:
        blocks = _blocks_needed(job)
        if thrifty and sum(block.momentary for block in blocks) > job.schedule.steps / 2:
            raise Unvouched("assembling the load at every step costs more than the solves")
        key = job.model, job.projection, blocks
        if key not in self._bases:
            while len(self._bases) > (job.model.pencil.size < 100_000) * 3:
                del self._bases[next(iter(self._bases))]
            try:
                self._bases[key] = Basis(job, blocks, most // 2)
            except CellFailure as failure:  # the sparse engine tells when it happens
                raise Unvouched(str(failure)) from None
        return self._bases[key]


def _blocks_needed(job: Job) -> tuple[Block, ...]:
    expansion, schedule = job.model.source.expansion, job.schedule
    read = expansion.reader(schedule.spacing)
    if expansion.separable:
        return (read(0)[0],)
    blocks = dict.fromkeys(expansion.cover(schedule.spacing))
    if None in blocks:  # some times have a load of their own: find those the scheme asks for
        blocks = {}
        rehearse(job.scheme, schedule, lambda t: blocks.setdefault(read(t)[0]))
    return tuple(block for block in blocks if block)


def _attempt_sharply(job: Job, basis: Basis, smaller: Modes, larger: Modes) -> Trajectory | None:
    """Try again with the true top of the spectrum: the instability may lie above it."""
    try:
        return attempt(job, basis, smaller, larger, sharp=True)
    except Unstable as growth:
        raise Unvouched(str(growth)) from None


def _probe_amplitudes(job: Job, trajectory: Trajectory) -> None:
    """A scheme may touch only entries that are large, or small: try it beyond both extremes."""
    sizes = trajectory.columns["l2_norm"] / np.sqrt(job.model.space.grid.volumes.sum())
    if len(sizes := sizes[sizes > 0]):
        for amplitude in (100 * sizes.max(), sizes.min() / 100):
            _try_on_a_small_problem(job, float(np.clip(amplitude, 1e-100, 1e100)))


def _try_on_a_small_problem(job: Job, amplitude: float) -> None:
    if not is_ours(job.scheme):
        length = job.model.pencil.size if job.blindfold else None
        require_coordinate_free(job.scheme, job.schedule, amplitude, length)
