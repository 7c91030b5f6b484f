"""Coupled stages as a root problem: a(s(Yⱼ(α))) = αⱼ, where each Y(α) costs a solve.

With several unknowns there is no next root. The search starts from the last state's a(s) all the
same, and goes with the residual: by Newton's steps while they lead to a stable root, and else along
the flow y′ = residual. It works in yⱼ = ln(αⱼ + δ), in which the equations are nearly linear
however large a is; δ is a coefficient too small to matter, and lets α be zero.
"""

from __future__ import annotations

from functools import partial
from math import inf, log
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import NOT_FINITE, SHORTER_STEPS, CellFailure
from ...plugin.coefficients import lenient
from .equations import COUNTED, NOISE, TOLERANCE, Frozen, Map, Step, each, slope_of_a

NEGLIGIBLE_DIFFUSION = 1e-3  # dt·δ·λ, with λ the Rayleigh quotient of the stages
QUICK = 0.05  # while the residual falls by this factor, the Jacobian is only updated
LONGEST_STEP = 10  # in y
MOST_STEPS, MOST_HALVINGS = 40, 6
FLOW_STEP, MOST_FLOW_STEPS = 0.05, 3000


class StageFollower:
    """Starts each step from what the last one has shown of α and of the Jacobian."""

    def __init__(self) -> None:
        self._ratios = np.empty(0)  # of α to a(s(u))
        self._jacobian: Array | None = None

    def follow(self, step: Step, u: Array, frozen: Frozen) -> tuple[Array, int]:
        """The stages, and the solves with M + cK that they took."""
        if len(self._ratios) != len(step.times):
            self._ratios, self._jacobian = np.ones(len(step.times)), None
            # Conjugate eigenvalues share a solve.
            self._solves_each = int((np.linalg.eigvals(step.weights).imag >= 0).sum())
        a = step.a(t := step.times[0])(step.system.s(u, t))
        trials = _Trials(step, frozen, a * self._ratios)
        start = trials.where_defined()
        root, solves = self._newton(trials, start) or _along_the_flow(trials, start)
        ratios = trials.alpha(root.y) / (a or inf)
        self._ratios = ratios if (np.abs(ratios - 1) < 1 / 2).all() else np.ones(len(ratios))
        return root.stages, solves * self._solves_each

    def _newton(self, trials: _Trials, at: _Trial) -> tuple[_Trial, int] | None:
        """With Broyden's update while that converges quickly, and else the exact Jacobian."""
        counted = 0
        for _ in range(MOST_STEPS):
            if at.error <= COUNTED:
                counted = counted or trials.solves
            if at.error <= TOLERANCE:
                return at, counted
            exact = self._jacobian is None
            jacobian = trials.jacobian(at) if self._jacobian is None else self._jacobian
            better = _line_search(trials, at, jacobian, MOST_HALVINGS if exact else 0)
            if better is None and exact:  # what is left may be rounding
                return (at, counted) if at.error <= COUNTED else None
            quick = better and better.error < QUICK * at.error
            self._jacobian = _broyden(jacobian, at, better) if better and quick else None
            at = better or at
        return None


class _Trial(NamedTuple):
    y: Array
    stages: Array
    solve: Map  # with their Jacobian at this α
    s: list[float]
    residual: Array  # ln(a(s) + δ) − y
    error: float  # the largest residual, or inf


class _Trials:
    """Those of one step, as a function of y. `solves` counts linear systems of all stages."""

    def __init__(self, step: Step, frozen: Frozen, alpha: Array) -> None:
        self._step, self._frozen, self.solves = step, frozen, 1
        system, (stages, solve) = step.system, frozen(alpha)
        unit = stages / (np.abs(stages).max() or 1)
        inertia, energy = sum(v @ system.mass(v) for v in unit), sum(map(system.energy, unit))
        rate = np.abs(step.weights).max() * energy / inertia if energy else 1
        self._a, self._delta = lenient(system.equation.a), NEGLIGIBLE_DIFFUSION / rate
        self._first = self._trial(np.log(alpha + self._delta), stages, solve)

    def at(self, y: Array) -> _Trial:
        y, self.solves = np.maximum(y, log(self._delta)), self.solves + 1
        return self._trial(y, *self._frozen(self.alpha(y)))

    def alpha(self, y: Array) -> Array:
        return np.maximum(np.exp(y) - self._delta, 0)

    def where_defined(self) -> _Trial:
        """More diffusion makes the stages smaller, and so brings them to where a(s) is defined."""
        at = self._first
        for _ in range(MOST_STEPS):
            if at.error < inf:
                return at
            at = self.at(at.y + 1)
        self._step.alpha(self._first.stages)  # to fail with its message
        raise CellFailure(NOT_FINITE)

    def jacobian(self, at: _Trial) -> Array:
        """∂Y/∂αₘ solves the linearised equations with the right-hand sides −Wᵢₘ K Yₘ."""
        step, system, columns = self._step, self._step.system, []
        derivatives = list(map(system.ds, at.stages, step.times))
        for weights, stage in zip(step.weights.T, at.stages, strict=True):
            changes = at.solve(-np.outer(weights, system.stiffness(stage)))
            columns.append([ds(v) for ds, v in zip(derivatives, changes, strict=True)])
        self.solves += len(columns)
        rows = np.array(list(map(partial(slope_of_a, system), at.s, step.times)))
        rows = rows / np.exp(at.y + at.residual)
        return rows[:, None] * np.array(columns).T * np.exp(at.y) - np.eye(len(columns))

    def _trial(self, y: Array, stages: Array, solve: Map) -> _Trial:
        s = self._step.s(stages)
        residual = np.log(each(self._a, s, self._step.times) + self._delta) - y
        error = float(np.abs(residual).max())
        return _Trial(y, stages, solve, s, residual, error if error < inf else inf)


def _line_search(trials: _Trials, at: _Trial, jacobian: Array, halvings: int) -> _Trial | None:
    if not np.linalg.det(-jacobian) > 0:  # beyond a fold, Newton's step leads to an unstable root
        return None
    step = np.linalg.solve(-jacobian, at.residual)
    step *= min(1, LONGEST_STEP / np.abs(step).max())
    ahead = (trials.at(at.y + step / 2**i) for i in range(halvings + 1))
    return next((trial for trial in ahead if trial.error < 0.9 * at.error), None)


def _broyden(jacobian: Array, old: _Trial, new: _Trial) -> Array:
    step = new.y - old.y
    if np.abs(step).max() < COUNTED:
        return jacobian
    return jacobian + np.outer(new.residual - old.residual - jacobian @ step, step) / (step @ step)


def _along_the_flow(trials: _Trials, at: _Trial) -> tuple[_Trial, int]:
    """By short implicit steps. The flow passes the folds at which Newton's method stops."""
    for _ in range(MOST_FLOW_STEPS):
        if at.error <= NOISE:
            return at, trials.solves
        jacobian = trials.jacobian(at)
        growth = max(0, np.linalg.eigvals(jacobian).real.max())
        damping = 2 * growth + at.error / FLOW_STEP
        step = np.linalg.solve(damping * np.eye(len(at.y)) - jacobian, at.residual)
        if (at := trials.at(at.y + step)).error == inf:
            break
    raise CellFailure(f"the stage equations did not converge{SHORTER_STEPS}")
