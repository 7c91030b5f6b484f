"""Checks of a scheme in time.

The order is measured on five coupled equations of the same form, against SciPy's DOP853. They have
no space error, are not stiff, and stay far from any scheme's step limit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import inf, log2, nan
from typing import Any, cast

import numpy as np
from scipy import linalg
from scipy.integrate import solve_ivp

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..plugin.interfaces import History, Integrator, System, order_of
from ..running.from_python import run
from ..stepping.equation import Equation
from ..stepping.schedule import Schedule
from ..stepping.small_systems import DenseSystem
from ..stepping.time_loop import march, records
from ..stepping.trial_problem import INITIAL, MASS, STIFFNESS, Feature
from ..stepping.trials import Trial
from ..study.study import Study
from ..terms import FEATURES
from .findings import ORDER_TOLERANCE, Finding, Verdict, gather
from .hereditary import fractional_order, takes_kernel
from .stability import amplifies_at_small_steps, stiff_modes


def examine(scheme: Integrator) -> Iterator[Finding]:
    trial = Trial(scheme)
    checks: dict[str, Callable[[Integrator], Verdict]] = {
        "order": _order,
        "engines": _engines,
        "inputs": _inputs,
        "stiff modes": stiff_modes,
        "energy": _energy,
        **{feature.name: partial(_takes, trial=trial, feature=feature) for feature in FEATURES},
        "caputo": fractional_order,
        "kernel": takes_kernel,
    }
    return gather({topic: partial(check, scheme) for topic, check in checks.items()})


def _a(s: float) -> float:
    return 0.5 + s / 2


def _load(t: float) -> Array:
    return 0.3 + 0.25 * np.sin(3 * t + np.arange(5) / 3)


def _takes(scheme: Integrator, trial: Trial, feature: Feature) -> Verdict:
    if scheme.skip_trial is True:
        return None, "it will run untried, since skip_trial is set"
    refusal, warning = trial.judge(feature)
    if refusal:
        return None, f"such cells will fail: {refusal}"
    return None, f"such cells will get a warning: {warning}" if warning else "it can take them"


def _states(system: DenseSystem, scheme: Integrator, schedule: Schedule) -> Iterator[Array]:
    return (state for _, state in records(march(system, scheme, schedule)))


@dataclass(frozen=True)
class _Equations:
    """M U′ + a(UᵀKU) K U = F(t). The scheme, but not the solution, gets F `shift` steps later."""

    mass: Array
    stiffness: Array
    a: Callable[[float], float]
    load: Callable[[float], Array]
    initial: Array
    shift: float = 0.0

    def slope(self, t: float, u: Array) -> Array:
        pull = self.stiffness @ u
        return np.linalg.solve(self.mass, self.load(t) - self.a(float(u @ pull)) * pull)

    def system(self, dt: float) -> DenseSystem:
        def load(t: float) -> Array:
            return self.load(t + self.shift * dt)

        equation = Equation(lambda s, t=None: self.a(s), load, exact=self.solution)
        return DenseSystem(self.mass, self.stiffness, equation, self.initial)

    def solution(self, t: float) -> Array:
        span, tolerances = (0, t), {"rtol": 3e-14, "atol": 1e-15}
        return solve_ivp(self.slope, span, self.initial, "DOP853", **tolerances).y[:, -1]

    def with_mass(self, diagonal: Array) -> _Equations:
        """The same equations in coordinates V, with U = BV, in which M is this diagonal."""
        basis = linalg.inv(linalg.sqrtm(self.mass).real) * np.sqrt(diagonal)
        return _Equations(
            np.diag(diagonal),
            basis.T @ self.stiffness @ basis,
            self.a,
            lambda t: basis.T @ self.load(t),
            np.linalg.solve(basis, self.initial),
        )


# The solution stays in (0, 1), for schemes that insist on that.
_EQUATIONS = _Equations(16 * MASS, 16 * STIFFNESS, _a, lambda t: 4 * _load(t), abs(INITIAL) / 4)


def _observed(scheme: Integrator, equations: _Equations) -> tuple[float, str]:
    """The order between the two smallest steps whose errors are clear of rounding."""
    times = np.linspace(0, 1, 5)
    exact = solve_ivp(
        equations.slope, (0, 1), equations.initial, "DOP853", times, rtol=3e-14, atol=1e-15
    ).y.T
    errors: list[float] = []
    first = 2 if (order_of(scheme) or 0) > 4 else 3  # high orders soon reach rounding
    for steps in (2**level for level in range(first, 12)):
        try:
            states = list(_states(equations.system(1 / steps), scheme, Schedule(1, steps, 5)))
            error = float(np.abs(states - exact).max())
        except CellFailure:
            if steps > 64:  # an explicit scheme may well fail at the largest steps
                raise
            error = inf
        if error < 7.5e-12 and len(errors) > 1:
            break
        errors.append(error)
    steps, (coarse, fine) = 2 ** (len(errors) + first - 1), errors[-2:]
    order = log2(coarse / fine) if 0 < min(coarse, fine) <= max(coarse, fine) < inf else nan
    return order, f"{coarse:.1e} and {fine:.1e} with {steps // 2} and {steps} steps"


def _order(scheme: Integrator) -> Verdict:
    observed, errors = _observed(scheme, _EQUATIONS)
    declared = order_of(scheme)
    seen = f"observed {observed:.2f}, declared {declared} (errors {errors})"
    if declared is None:
        return False, f"{seen}. Give the class an attribute `order`."
    if abs(observed - declared) <= ORDER_TOLERANCE:
        return True, seen
    if amplifies_at_small_steps(scheme):
        return False, f"{seen}. It amplifies a decaying mode even at small steps."
    hint = "Is the declared order right?"
    if observed < -ORDER_TOLERANCE:
        hint = "Its error grows as the step shrinks."
    elif observed < 0.3:
        hint = "It does not converge to the solution."
    if observed < declared:
        hint = _what_restores(scheme, declared) or hint
    return False, f"{seen}. {hint}"


def _what_restores(scheme: Integrator, order: float) -> str:
    """Change one thing in the equations at a time, and say which gives the scheme its order."""

    def restores(equations: _Equations) -> bool:
        try:
            return _observed(scheme, equations)[0] >= order - ORDER_TOLERANCE
        except CellFailure:
            return False

    if restores(replace(_EQUATIONS, load=lambda _: _load(0))):
        for shift in (1, -1, 1 / 2, -1 / 2):
            if restores(replace(_EQUATIONS, shift=shift)):
                moved = f"{abs(shift):g}·dt {'later' if shift > 0 else 'earlier'}"
                return f"With F {moved} it has its order: the load is taken at the wrong time."
        return "With a constant load it has its order, but not with one that varies."
    if restores(replace(_EQUATIONS, a=lambda _: 1.0)):
        return "With a = 1 it has its order, but not with an a(s) that varies."
    if not restores(_EQUATIONS.with_mass(np.ones(5))):
        return ""
    if not restores(_EQUATIONS.with_mass(np.full(5, 2.0))):
        return (
            "In coordinates with M = I it has its order, but not with M = 2I: "
            "a mass matrix is missing, or there is one too many."
        )
    if restores(_EQUATIONS.with_mass(np.diag(_EQUATIONS.mass))):
        return "In coordinates where M is diagonal it has its order, but not with a full M."
    return "In coordinates where M is a multiple of I it has its order, but not in others."


def _engines(scheme: Integrator) -> Verdict:
    settings: dict[str, Any] = {
        "end_time": 0.004,
        "mesh": "unit-interval",
        "n": 32,
        "reference": "none",
    }
    settings |= {"integrator": scheme, "coefficient": "1 + s/40"}
    settings["dt"] = 2e-5  # small enough for explicit schemes
    study = Study(initial="sin(2 pi x) + x(1 - x)", forcing="40 x cos(500 t)", **settings)
    sparse = run(study, engine="sparse")
    if "system.exact needs" in sparse.frame["message"][0]:
        study = Study(exact="sin(2 pi x) cos(500 t) + x(1 - x)", **settings)
        sparse = run(study, engine="sparse")
    modal = run(study, engine="modal")
    for results in (sparse, modal):
        row = results.frame.iloc[0]
        if row["status"] != "ok":
            declined = results is modal and "cannot vouch" in row["message"]
            if not declined:
                return False, row["message"]
            reason = row["message"].partition(": ")[2].partition(". Use")[0]
            return None, f"it will run on the sparse engine only: {reason}"
    ours, theirs = (r.history[["l2_norm", "energy"]].to_numpy() for r in (modal, sparse))
    distance = np.abs(ours / theirs - 1).max()
    return bool(distance < 1e-6), f"modal and sparse differ by {distance:.0e}"


class _Witness(Integrator):
    """Notes whether a scheme writes to the states it is given."""

    def __init__(self, scheme: Integrator) -> None:
        self.scheme, self.name, self.memory = scheme, scheme.name, scheme.memory
        self.modified = False

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        before = deepcopy(list(history))
        u = self.scheme.step(system, history, t, dt)
        self.modified |= not np.array_equal(list(history), before)
        return u


def _inputs(scheme: Integrator) -> Verdict:
    system = replace(_EQUATIONS, initial=INITIAL).system(0.01)
    try:
        for checkpoint in march(system, _Witness(scheme), Schedule(0.2, 20, 21)):
            if cast(_Witness, checkpoint.scheme).modified:
                return False, "step modified its history in place; write u = u + v, not u += v"
    except CellFailure as failure:
        return False, f"not tested, since it fails {failure}"
    return True, "left unmodified"


def _energy(scheme: Integrator) -> Verdict:
    setting = "with f = 0 and a = 1 + s"
    decay = _Equations(MASS, STIFFNESS, lambda s: 1 + s, lambda _: np.zeros(5), 3 * INITIAL)
    for dt in (0.01, 0.1, 1, 10, 100):
        system = decay.system(dt)
        energies = map(system.energy, _states(system, scheme, Schedule(20 * dt, 20, 21)))
        try:
            if any(after > (1 + 1e-12) * before for before, after in pairwise(energies)):
                return None, f"{setting}, ‖∇U‖² rises in some step at dt = {dt}"
        except CellFailure as failure:
            return None, f"not measured, since {setting} and dt = {dt} it fails {failure}"
    return None, f"{setting}, ‖∇U‖² decays in every step, for dt from 0.01 to 100"
