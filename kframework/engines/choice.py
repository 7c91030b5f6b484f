"""Which engine solves an initial value problem."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..common.errors import CellFailure, RuleTooCoarse
from ..stepping.nodes import NeedsMesh
from .ivp import InitialValueProblem
from .modal.declined import ModalDeclined, ReadsCoordinates
from .modal.engine import ModalEngine
from .sparse import run_sparse
from .trajectory import Trajectory

FEWEST_MODAL_STEPS = 8  # a basis costs about as much as this many sparse steps


def integrate(ivp: InitialValueProblem, engine: str, modal: ModalEngine) -> Trajectory:
    """Solve it on "sparse", "modal" or, for "auto", the faster one that can vouch for it."""
    if engine == "sparse":
        return _by(run_sparse, ivp)
    try:
        if engine == "auto" and ivp.schedule.effective_steps < FEWEST_MODAL_STEPS:
            raise ModalDeclined(f"a basis does not pay for fewer than {FEWEST_MODAL_STEPS} steps")
        return _by(partial(modal.run, only_if_faster=engine == "auto"), ivp)
    except ReadsCoordinates as declined:
        reason = str(declined)
        if engine == "modal" and (trajectory := _confirmed_by_sparse(ivp, modal)):
            return trajectory
    except (ModalDeclined, NeedsMesh) as declined:
        reason = str(declined)
    if engine == "modal":
        raise CellFailure(
            f"the modal engine cannot vouch for this cell: {reason}. "
            "Use the engine 'auto' or 'sparse'."
        )
    return replace(_by(run_sparse, ivp), engine_reason=reason)


def _by(run: Callable[[InitialValueProblem], Trajectory], ivp: InitialValueProblem) -> Trajectory:
    """Again from the start whenever s or g has had to take a finer rule."""
    while True:
        with suppress(RuleTooCoarse):
            return run(ivp)


def _confirmed_by_sparse(ivp: InitialValueProblem, modal: ModalEngine) -> Trajectory | None:
    """The modal result of a scheme that reads coordinates. Only nodal values can vouch for it."""
    try:
        ours = _by(partial(modal.run, only_if_faster=False), replace(ivp, guard=False))
    except (ModalDeclined, NeedsMesh):
        return None
    theirs = _by(run_sparse, ivp).columns
    norms = ours.columns.keys() & {"l2_norm", "energy", "l2_error", "h1_error"}
    same = all(np.allclose(ours.columns[k], theirs[k], rtol=1e-7, atol=0) for k in norms)
    return ours if same else None
