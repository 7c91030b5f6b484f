"""Whether a solution with no load dies out in finite time, and whether the scheme has followed."""

from __future__ import annotations

from dataclasses import replace
from math import inf, log

import numpy as np

from ..common.arrays import TINY, Array
from ..common.errors import CellFailure
from ..engines.ivp import InitialValueProblem
from ..engines.trajectory import Trajectory
from ..plugin.coefficients import is_infinite_at_rest

DEAD = 1e-30  # of a state's size
QUICKER = 1e3  # times the rate of decay at a state: that of a dead multiple, if it is to die out
MARGIN = 2  # on a lifetime, which is taken along the multiples of one state


def extinction(ivp: InitialValueProblem, trajectory: Trajectory) -> str | None:
    """None if the solution is alive at the end; otherwise what there is to say of that."""
    t, norm = trajectory.columns["t"], trajectory.columns["l2_norm"]
    singular, dead = is_infinite_at_rest(ivp.a), norm <= DEAD * norm[0]
    if singular and dead[-1]:
        when = t[dead.argmax()]  # unless it was zero from the start
        return f"a(0) is infinite, and the solution has died out by t = {when:.4g}" if when else ""
    if not (ivp.discrete.problem.unforced and (singular or ivp.discrete.reaction)):
        return None
    if not norm[-1]:
        return ""
    # A lifetime follows from one rate only if that is ‖U‖'s, and stays as it is.
    is_known = not (
        ivp.a_moves or ivp.discrete.unknowns.epsilon or ivp.discrete.problem.is_hereditary
    )
    if trajectory.blow_up_time is not None or not (is_known and _dies_out(ivp, trajectory)):
        return None
    # Halving a state takes at most ln 2 over its rate.
    halvings = np.arange(np.log2(norm.max() / norm[-1]), np.log2(DEAD), -1)[::-1]
    rates = np.array([_rate(ivp, trajectory, 2**power) for power in halvings.tolist()])
    lifetimes = np.cumsum(log(2) / np.where(rates > 0, rates, TINY))
    deadlines = t + MARGIN * np.interp(np.log2(norm / norm[-1] + DEAD), halvings, lifetimes)
    if not (deadline := deadlines.min()) < t[-1]:
        return None
    return (
        f"the equation takes the state of t = {t[deadlines.argmin()]:.4g} to zero before "
        f"t = {deadline:.4g}, yet ‖U‖ ends at {norm[-1]:.1e}: the scheme has missed the "
        "extinction, and there is no decay rate"
    )


def _dies_out(ivp: InitialValueProblem, trajectory: Trajectory) -> bool:
    """Whether the decay grows ever quicker as the last state shrinks, from a size that matters."""
    norm = trajectory.columns["l2_norm"]
    rate, of_dead = (_rate(ivp, trajectory, factor) for factor in (1, DEAD))
    return bool(norm[-1] > 1e-250 and of_dead > QUICKER * abs(rate))


def _rate(ivp: InitialValueProblem, trajectory: Trajectory, factor: float) -> float:
    """A bound below −d ln‖U‖/dt at this multiple of the last state: aλ₁ − (G, U)/‖U‖²."""
    last, reaction = trajectory.states[-1:], ivp.reaction
    ((u, t),), norm = last.each(), trajectory.columns["l2_norm"][-1]
    try:
        s: Array = ivp.s.values(replace(last, rows=factor * last.rows))
        growth = reaction.vector(factor * u, t) @ (u / norm) / (factor * norm) if reaction else 0
        return float(ivp.a(float(s[0])) * ivp.pencil.lambda_min - growth)
    except CellFailure:
        return -inf
