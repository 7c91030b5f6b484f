"""Warnings about one cell that save a wrong conclusion. Each function gives a sentence, or ""."""

from __future__ import annotations

import numpy as np

from ..common.arrays import Array
from ..discrete.adaptive_quadrature import quadrature_warning
from ..engines.ivp import InitialValueProblem
from ..engines.trajectory import Trajectory
from ..stepping.energy_watch import EnergyWatch
from .long_time import Behaviour

UNSTABLE = 4  # times the energy that the equation allows: beyond any stable scheme's overshoot
NOISE = 1e-12  # of what the slowest mode would leave


def cell_warnings(
    ivp: InitialValueProblem, trajectory: Trajectory, behaviour: Behaviour
) -> list[str]:
    return [
        _oscillation(trajectory.watch),
        _several_solutions(behaviour.s, behaviour.a),
        _instability(trajectory, behaviour),
        _noise(trajectory, behaviour),
        quadrature_warning("the projection of u₀", ivp.discrete.projection_error(ivp.projection)),
        quadrature_warning("M and K", ivp.discrete.space.resolution.error),
        quadrature_warning("the load", ivp.load.quadrature_error()),
        quadrature_warning("the errors", np.max(trajectory.columns.get("error_doubt", 0))),
    ]


def _oscillation(watch: EnergyWatch) -> str:
    if (t := watch.oscillation()) is not None:
        return (
            f"the energy oscillates from step to step (seen at t = {t:.4g}): "
            "dt is too large for this scheme or load"
        )
    if times := watch.zigzag():
        return (
            f"the energy zigzags from step to step between t = {times[0]:.4g} and "
            f"{times[1]:.4g}, and then settles: dt does not resolve that part of the run"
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
    """For a ≥ m, s′ + mλ₁s ≤ ‖f‖²/m."""
    load, lambda_1 = behaviour.values["load_norm"], behaviour.values["lambda_1"]
    allowed = max(trajectory.columns["energy"][0], np.square(load / behaviour.least_a) / lambda_1)
    _, reached = trajectory.watch.visited()
    if not reached > UNSTABLE * allowed > 1e-280:
        return ""
    return (
        f"the energy reaches {reached:.3g}, and the equation allows at most {allowed:.3g}: "
        "the scheme is unstable at this dt"
    )


def _noise(trajectory: Trajectory, behaviour: Behaviour) -> str:
    t, norm = trajectory.columns["t"], trajectory.columns["l2_norm"]
    decay = np.exp(-behaviour.values["lambda_1"] * np.trapezoid(behaviour.history["a"], t))
    if not 0 < norm[-1] < NOISE * (norm[0] * decay):
        return ""
    return (
        "the solution has fallen twelve orders below its slowest mode, which rounding excites, "
        "so its late values and decay rate may be noise"
    )
