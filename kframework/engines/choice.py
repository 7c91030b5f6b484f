"""Which engine runs a job."""

from dataclasses import replace

import numpy as np

from ..common.errors import CellFailure
from .integration import Job
from .modal.declined import ReadsCoordinates, Unvouched
from .modal.engine import ModalEngine
from .sparse import run_sparse
from .trajectory import Trajectory

FEWEST_MODAL_STEPS = 8  # a basis costs about as much as this many sparse steps


def simulate(job: Job, engine: str, modal: ModalEngine) -> Trajectory:
    """Run a job on "sparse", "modal" or, for "auto", the faster one that can vouch for it."""
    if engine == "sparse":
        return run_sparse(job)
    try:
        if engine == "auto" and job.schedule.effective_steps < FEWEST_MODAL_STEPS:
            raise Unvouched(f"a basis does not pay for fewer than {FEWEST_MODAL_STEPS} steps")
        return modal.run(job, thrifty=engine == "auto")
    except ReadsCoordinates as declined:
        reason = str(declined)
        if engine == "modal" and (trajectory := _confirmed_by_sparse(job, modal)):
            return trajectory
    except Unvouched as declined:
        reason = str(declined)
    if engine == "modal":
        raise CellFailure(
            f"the modal engine cannot vouch for this cell: {reason}. "
            "Use the engine 'auto' or 'sparse'."
        )
    return replace(run_sparse(job), engine_reason=reason)


def _confirmed_by_sparse(job: Job, modal: ModalEngine) -> Trajectory | None:
    """The modal result of a scheme that reads coordinates. Only nodal values can vouch for it."""
    try:
        ours = modal.run(replace(job, blindfold=False), thrifty=False)
    except Unvouched:
        return None
    theirs = run_sparse(job).columns
    norms = ours.columns.keys() & {"l2_norm", "energy", "l2_error", "h1_error"}
    same = all(np.allclose(ours.columns[k], theirs[k], rtol=1e-7, atol=0) for k in norms)
    return ours if same else None
