"""Warnings about one cell that save a wrong conclusion. Each function gives a sentence, or ""."""

from __future__ import annotations

from itertools import islice
from math import gamma

import numpy as np

from ..common.arrays import TINY, UNDERFLOW, Array
from ..discrete.adaptive_quadrature import quadrature_warning
from ..engines.ivp import InitialValueProblem
from ..engines.trajectory import Trajectory
from ..equation.boundary import unresolved_change
from ..measuring.by_quadrature import ByQuadrature
from ..stepping.energy_watch import EnergyWatch
from ..stepping.step_control import AdaptiveSteps
from .long_time import Behaviour
from .rounding import rounding_warnings

UNSTABLE = 4  # times the energy that the equation allows: beyond any stable scheme's overshoot
UNRESOLVED, STEPS_AT_ONCE = 0.02, 4096  # of the boundary values' size, missed in one step
KINKED = 1e-3  # of a derivative: the gap between two difference quotients


def cell_warnings(
    ivp: InitialValueProblem, trajectory: Trajectory, behaviour: Behaviour
) -> list[str]:
    monotone = ivp.s_is_energy or (ivp.s_is_l2 and not ivp.lift)
    fixed = not isinstance(ivp.schedule, AdaptiveSteps)
    return [
        _blow_up(trajectory),
        behaviour.extinction,
        _oscillation(trajectory.watch),
        _several_solutions(behaviour.s, behaviour.a) if monotone else "",
        _instability(trajectory, behaviour),
        _unresolved_growth(ivp, trajectory, behaviour) if ivp.discrete.reaction and fixed else "",
        _unresolved_boundary(ivp, trajectory)
        if ivp.lift and fixed and not ivp.imposes_values
        else "",
        *rounding_warnings(ivp, trajectory, behaviour),
        _kink(ivp.s) if isinstance(ivp.s, ByQuadrature) else "",
        *(
            quadrature_warning(what, *left)
            for what, left in quadrature_errors(ivp, trajectory).items()
        ),
    ]


def quadrature_errors(
    ivp: InitialValueProblem, trajectory: Trajectory
) -> dict[str, tuple[float, int]]:
    """For each thing that is integrated: the relative error left, and the digits that it needs."""
    discrete, columns = ivp.discrete, trajectory.columns
    errors = {
        "the projection of u₀": discrete.projection_error(ivp.projection),
        "M and K": discrete.space.resolution.error,
        **discrete.space.doubts,
        "the load": ivp.load.quadrature_error(),
        "s" if isinstance(ivp.s, ByQuadrature) else "the weight": ivp.s.doubt,
        "s of the exact solution": max(ivp.doubts_of_true_s),
    }
    if discrete.reaction:
        size = columns["reaction_size"].max() + TINY
        errors["the reaction"] = columns["reaction_doubt"].max() / size
    past = max(discrete.kernel.doubt, *(source.expansion.doubt for source in ivp.sources))
    found = {what: (error, 5) for what, error in errors.items()} | {"the past": (past, 10)}
    return found | trajectory.tally.doubts()


def _kink(s: ByQuadrature) -> str:
    if not s.kink > KINKED:
        return ""
    return (
        f"two difference quotients of s differ by {s.kink:.0e} of their size, and a scheme that "
        "calls solve_jacobian depends on them"
    )


def _blow_up(trajectory: Trajectory) -> str:
    if (t := trajectory.blow_up_time) is None:
        return ""
    return f"the solution blows up at t = {t:.6g}, where its history ends"


def _unresolved_growth(
    ivp: InitialValueProblem, trajectory: Trajectory, behaviour: Behaviour
) -> str:
    """M + c(aK − ∂G/∂U) is definite while c(∂g/∂u − aλ₁) < 1, with c = Γ(2 − α)·dt^α."""
    columns, alpha = trajectory.columns, ivp.discrete.problem.caputo
    rates = columns["growth_rate"] - behaviour.history["a"] * behaviour.values["lambda_1"]
    steps = np.append(columns["step_size"][1], columns["step_size"][1:])
    growth, diffusion = trajectory.work.stiffest  # also between the recorded times
    most = max(
        np.nan_to_num(gamma(2 - alpha) * steps**alpha * rates).max(),
        growth * ivp.slowest_share - diffusion * behaviour.values["lambda_1"],
    )
    if not most > 1:
        return ""
    step = "dt" if alpha == 1 else "Γ(2 − α)·dt^α"
    return (
        f"{step}·(∂g/∂u − aλ₁) reaches {most:.3g}: above 1, the step may not resolve the "
        "reaction's growth, and an implicit one may have several solutions"
    )


def _unresolved_boundary(ivp: InitialValueProblem, trajectory: Trajectory) -> str:
    """A scheme knows of a change in b only through ∂b/∂t, or D^α b, at its own times."""
    b, nodes = ivp.discrete.problem.boundary_values, ivp.discrete.space.boundary_nodes
    if "t" not in b.variables:
        return ""
    intervals, worst, largest = ivp.schedule.intervals(), (0.0, 0.0), 0.0
    if ivp.discrete.problem.caputo < 1:  # b may start like t^α, which D^α takes well
        next(intervals)
    while steps := [(t, arrival) for t, _, arrival in islice(intervals, STEPS_AT_ONCE)]:
        missed, size, t = unresolved_change(b, nodes, np.array(steps))
        worst, largest = max(worst, (missed, t)), max(largest, size)
    largest += 1e-9 * trajectory.columns["l2_norm"].max()  # b may be zero but for rounding
    if not worst[0] > UNRESOLVED * largest:
        return ""
    return (
        f"dt does not resolve the boundary values at t = {worst[1]:.4g}: their rate may misstate "
        f"their change in that step by {worst[0] / largest:.0%} of their size, and U with it"
    )


def _oscillation(watch: EnergyWatch) -> str:
    if (t := watch.oscillation()) is not None:
        return (
            f"the energy oscillates from step to step (seen at t = {t:.4g}): "
            "dt is too large for this scheme or load"
        )
    if times := watch.zigzag():
        return (
            f"the energy zigzags from step to step between t = {times[0]:.4g} and "
            f"{times[1]:.4g}: dt does not resolve that part of the run"
        )
    return ""


def _several_solutions(s: Array, a: Array) -> str:
    """a + 2s·a′ has the sign of (s·a²)′."""
    product = np.log(s) + 2 * np.log(a)
    clear_of_rounding = (np.diff(s) > 1e-9 * s[1:]) & (s[1:] > 1e-250) & (a[1:] > 0)
    falling = np.flatnonzero(clear_of_rounding & (product[1:] <= product[:-1]))
    if not len(falling):
        return ""
    return (
        f"a + 2s·a′ ≤ 0 within s = {s[falling[0]]:.3g} to {s[falling[-1] + 1]:.3g}, which the "
        "run visits, so an implicit step may have several solutions"
    )


def _instability(trajectory: Trajectory, behaviour: Behaviour) -> str:
    """For a ≥ m and E = ‖∇U‖², E′ + mλ₁E ≤ ‖f‖²/m."""
    if np.isnan(behaviour.least_a):
        return ""
    load, lambda_1 = behaviour.values["load_norm"], behaviour.values["lambda_1"]
    allowed = max(trajectory.columns["energy"][0], np.square(load / behaviour.least_a) / lambda_1)
    _, reached = trajectory.watch.visited()
    if not reached > UNSTABLE * allowed > UNDERFLOW:
        return ""
    return (
        f"the energy reaches {reached:.3g}, and the equation allows at most {allowed:.3g}: "
        "the scheme is unstable at this dt"
    )
