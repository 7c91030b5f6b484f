"""Which engine runs a job."""

from ..errors import CellFailure
from .modal import ModalEngine
from .record import Job, Trajectory
from .sparse import run_sparse
from .system import Unvouched

FEWEST_MODAL_STEPS = 8  # a basis costs about as much as this many sparse steps


def simulate(job: Job, engine: str, modal: ModalEngine) -> Trajectory:
    """Run a job on "sparse", "modal" or, for "auto", the faster one that can vouch for it."""
    steps = job.schedule.effective_steps
    if engine == "modal" or (engine == "auto" and steps >= FEWEST_MODAL_STEPS):
        try:
            return modal.run(job, thrifty=engine == "auto")
        except Unvouched as reason:
            if engine == "modal":
                raise CellFailure(
                    f"the modal engine cannot vouch for this cell: {reason}. "
                    "Use the engine 'auto' or 'sparse'."
                ) from None
    return run_sparse(job)
