"""Warnings that rounding has reached a cell's digits. Each function gives a sentence, or ""."""

from __future__ import annotations

from collections.abc import Callable
from math import log10

import numpy as np

from ..common.arrays import EPSILON, TINY, UNDERFLOW
from ..common.errors import CellFailure
from ..engines.ivp import InitialValueProblem
from ..engines.resting_part import AMPLIFIED
from ..engines.trajectory import Trajectory
from ..plugin.coefficients import lenient
from .long_time import Behaviour, lost_in_memory

SEED, LARGEST_SEED = 1e-11, 1e-6  # of U: what rounding puts into each mode; on the finest meshes
DROWNED = 1e-7  # of ‖U‖
SMALL = 1e-7, 1e-8  # sizes at which a smooth function is linear, and has not yet cancelled
SMOOTH = 1e-4  # the most that its quotient changes between them
CANCELLED = 1e-5  # of the energy
IN_MEMORY = "U ends thirteen orders below the terms of the memory, so its late values may be noise"


def rounding_warnings(
    ivp: InitialValueProblem, trajectory: Trajectory, behaviour: Behaviour
) -> list[str]:
    problem = ivp.discrete.problem
    is_free = (problem.homogeneous or problem.unforced) and not problem.is_hereditary
    return [
        _noise(ivp, trajectory, behaviour) if is_free and not behaviour.extinction else "",
        IN_MEMORY if lost_in_memory(ivp, trajectory) else "",
        _seeded(trajectory, behaviour, problem.caputo) if ivp.discrete.reaction else "",
        _cancelled_reaction(ivp, trajectory) if not ivp.lift else "",
        _cancelled_coefficient(ivp, trajectory),
        _cancelled_energy(ivp, trajectory),
        _drowned_mean(ivp, trajectory, behaviour) if ivp.pencil.constants else "",
    ]


def _noise(ivp: InitialValueProblem, trajectory: Trajectory, behaviour: Behaviour) -> str:
    """Some mode grows at least at the rate min ∂g/∂u − aλ₁, and rounding excites it."""
    t, norm = trajectory.columns["t"], trajectory.columns["l2_norm"]
    lambda_1, slopes = behaviour.values["lambda_1"], trajectory.columns.get("least_slope", 0 * t)
    if not ((known := np.isfinite(slopes)).any() and norm[-1] > 0):
        return ""
    rates = np.interp(t, t[known], slopes[known]) - lambda_1 * behaviour.history["a"]
    if epsilon := ivp.discrete.unknowns.epsilon:  # a sink hardly reaches the highest modes
        rates = np.maximum(rates, -behaviour.history["a"] / epsilon)
    # The lesser of each two, since a quick change may lie between them.
    slowest = np.append(0, np.cumsum(np.diff(t) * np.minimum(rates[1:], rates[:-1])))
    # Growth that a scheme does not resolve is no noise, so only a fall of ‖U‖ counts.
    smallest = slice(0, norm.argmin() + 1) if (rates > 0).any() and norm.min() > 0 else slice(None)
    ahead = (np.log(norm) - slowest)[smallest]
    fallen = np.exp(ahead[-1] - ahead.max())
    if not (fallen < LARGEST_SEED and fallen < _seed(ivp)):
        return ""
    return (
        f"the solution has fallen {-log10(fallen + TINY):.0f} orders below its slowest mode, "
        "which rounding excites, so its late values and decay rate may be noise"
    )


def _seeded(trajectory: Trajectory, behaviour: Behaviour, caputo: float) -> str:
    """A solution of D^α u = λu grows like exp(λ^(1/α)·t)."""
    t, damping = trajectory.columns["t"], behaviour.values["lambda_1"] * behaviour.history["a"]
    folds = np.nan_to_num(
        t * np.maximum(trajectory.columns["resting_rate"] - damping, 0) ** (1 / caputo)
    )
    if not folds.max() > AMPLIFIED:
        return ""
    return (
        f"until t = {t[folds.argmax()]:.4g}, U rests in part of the domain at an unstable state of "
        f"the reaction, which makes rounding there grow by {np.exp(min(folds.max(), 700)):.0e}: "
        "later values may come from that"
    )


def _seed(ivp: InitialValueProblem) -> float:
    """A solve rounds by the condition of K."""
    pencil = ivp.pencil
    stiffest = np.median(pencil.stiffness.diagonal() / (pencil.mass.diagonal() + TINY))
    return max(SEED, float(100 * EPSILON * stiffest / (pencil.lambda_min or 1 / pencil.shift)))


def _cancelled_reaction(ivp: InitialValueProblem, trajectory: Trajectory) -> str:
    ((u, t),), reaction = trajectory.states[-1:].each(), ivp.reaction
    if not reaction:
        return ""
    size = np.abs(u).max()
    try:
        ratio = _drift(lambda at: np.abs(reaction.vector(u / size * at, t)).sum() / at, size)
    except CellFailure:
        return ""
    return ratio and (
        f"at the last state, of size {size:.0e}, g(u)/u is {ratio}: g may have cancelled, and the "
        "late values with it"
    )


def _cancelled_coefficient(ivp: InitialValueProblem, trajectory: Trajectory) -> str:
    s, t = (trajectory.columns[name][-1] for name in "st")
    ratio = _drift(lambda at: lenient(ivp.a)(float(np.copysign(at, s)), t), abs(s))
    return ratio and (
        f"at the last s, of size {abs(s):.0e}, a(s) is {ratio}: it may have cancelled, and the "
        "late values with it"
    )


def _drift(quotient: Callable[[float], float], size: float) -> str:
    """One that has settled at small arguments must keep its value at this smaller one."""
    if not UNDERFLOW < size < SMALL[-1]:
        return ""
    larger, smaller, last = map(quotient, (*SMALL, size))
    if not abs(larger - smaller) < SMOOTH * smaller < abs(last - smaller):
        return ""
    return f"{last / smaller:.5g} times what it is at {SMALL[0]:.0e} and {SMALL[1]:.0e}"


def _cancelled_energy(ivp: InitialValueProblem, trajectory: Trajectory) -> str:
    """The terms of UᵀKU are rounded like the largest of them, as are those of KU."""
    ((u, _),), energy = trajectory.states[-1:].each(), ivp.discrete.forms.energy
    terms = energy.matrix.diagonal() @ energy.varying(u) ** 2
    if not EPSILON * terms > CANCELLED * (left := trajectory.columns["energy"][-1]) > UNDERFLOW:
        return ""
    return (
        f"the terms of UᵀKU cancel to {left / terms:.0e} of their size, as they do on very thin "
        f"cells: rounding may be {EPSILON * terms / left:.0e} of the energy, of λ₁ and of each step"
    )


def _drowned_mean(ivp: InitialValueProblem, trajectory: Trajectory, behaviour: Behaviour) -> str:
    """The entries of aKU sum to zero only up to rounding, and no diffusion damps what is left."""
    columns = trajectory.columns
    diffusion = np.nan_to_num(behaviour.history["a"] * np.sqrt(columns["energy"]) / ivp.h)
    drift = EPSILON * np.diff(columns["t"]) @ diffusion[:-1]
    if trajectory.engine == "modal" or not drift > DROWNED * columns["l2_norm"].max():
        return ""
    return (
        f"a(s) reaches {behaviour.history['a'].max():.1e} with no Dirichlet boundary: in a scheme "
        "that evaluates aKU, rounding may then move the mean of U"
    )
