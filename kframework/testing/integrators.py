"""Checks of a scheme in time.

The order is measured on five coupled equations of the same form, against SciPy's DOP853. They have
no space error, are not stiff, and stay far from any scheme's step limit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from functools import partial
from math import inf, log2

import numpy as np
from scipy.integrate import solve_ivp

from ..arrays import Array
from ..engines.toy import INITIAL, MASS, STIFFNESS, DenseSystem
from ..errors import CellFailure
from ..interfaces import Integrator, System
from ..running.runner import run
from ..study.model import Study
from ..timeloop import Schedule, march
from .findings import ORDER_TOLERANCE, Finding, Verdict, gather


def examine(scheme: Integrator) -> Iterator[Finding]:
    checks = {
        "order": _order,
        "engines": _engines,
        "inputs": _inputs,
        "stiff modes": _damping,
        "energy": _energy,
    }
    return gather({topic: partial(check, scheme) for topic, check in checks.items()})


def _a(s: float) -> float:
    return 0.5 + s / 2


def _load(t: float) -> Array:
    return 0.3 + 0.25 * np.sin(3 * t + np.arange(5) / 3)


def _states(system: DenseSystem, scheme: Integrator, schedule: Schedule) -> Array:
    steps = march(system, scheme, system.initial, schedule)
    return np.array([pause.history[-1].copy() for pause in steps if pause.recorded])


def _observed(scheme: Integrator, mass: Array, load: Callable[[float], Array]) -> tuple[float, str]:
    """The order between the two smallest steps whose errors are clear of rounding."""
    initial = np.abs(INITIAL)  # the solution stays positive, for schemes that insist on that

    def slope(t: float, u: Array) -> Array:
        return np.linalg.solve(mass, load(t) - _a(float(u @ STIFFNESS @ u)) * (STIFFNESS @ u))

    times = Schedule(1, 4, 5).times
    exact = solve_ivp(slope, (0, 1), initial, "DOP853", times, rtol=3e-14, atol=1e-15).y.T
    errors: list[float] = []
    for steps in (2**level for level in range(3, 12)):
        system = DenseSystem(mass, STIFFNESS, _a, load, initial)
        try:
            error = float(np.abs(_states(system, scheme, Schedule(1, steps, 5)) - exact).max())
        except CellFailure:
            if steps > 64:  # an explicit scheme may well fail at the largest steps
                raise
            error = inf
        if error < 3e-11 and len(errors) > 1:
            break
        errors.append(error)
    steps = 2 ** (len(errors) + 2)
    return log2(
        errors[-2] / errors[-1]
    ), f"{errors[-2]:.1e} and {errors[-1]:.1e} with {steps // 2} and {steps} steps"


def _order(scheme: Integrator) -> Verdict:
    observed, errors = _observed(scheme, MASS, _load)
    declared = scheme.order
    seen = f"observed {observed:.2f}, declared {declared} (errors {errors})"
    if declared is None:
        return False, f"{seen}. Give the class an attribute `order`."

    def matches(order: float) -> bool:
        return abs(order - declared) <= ORDER_TOLERANCE

    if matches(observed):
        return True, seen
    hint = "Is the declared order right?"
    if observed < declared:
        if matches(_observed(scheme, MASS, lambda _: _load(0))[0]):
            hint = "With a constant load it has its order: the load is taken at the wrong time."
        elif matches(_observed(scheme, np.eye(5), _load)[0]):
            hint = (
                "With M = I it has its order: a mass matrix is missing, or there is one too many."
            )
        elif observed < 0.3:
            hint = "It does not converge to the solution: check the signs and the factors of dt."
    return False, f"{seen}. {hint}"


def _engines(scheme: Integrator) -> Verdict:
    study = Study(
        initial="sin(2 pi x) + x(1 - x)",
        forcing="40 x cos(500 t)",
        end_time=0.004,
        mesh="unit-interval",
        n=32,
        dt=2e-5,  # small enough for explicit schemes
        integrator=scheme,
        coefficient="1 + s/40",
        reference="none",
    )
    sparse, modal = (run(study, engine=engine) for engine in ("sparse", "modal"))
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
    """Fails a scheme that writes to the states it is given."""

    def __init__(self, scheme: Integrator) -> None:
        self.scheme, self.name, self.memory = scheme, scheme.name, scheme.memory

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        before = deepcopy(history)
        u = self.scheme.step(system, history, t, dt)
        if not np.array_equal(history, before):
            raise CellFailure("step modified its history in place; write u = u + v, not u += v")
        return u


def _inputs(scheme: Integrator) -> Verdict:
    system = DenseSystem(MASS, STIFFNESS, _a, _load, INITIAL)
    _states(system, _Witness(scheme), Schedule(0.2, 20, 2))
    return True, "left unmodified"


def _factor(scheme: Integrator, z: float) -> float:
    """By how much a mode with k·a·λ = z shrinks in a step, once the scheme has started."""
    system = DenseSystem(np.eye(1), np.eye(1) * z, lambda _: 1.0, lambda _: np.zeros(1), np.ones(1))
    try:
        sizes = np.abs(_states(system, scheme, Schedule(24, 24, 25)))[:, 0]
    except CellFailure:
        return inf
    early, late = sizes[11:13].max(), sizes[23:25].max()
    return float((late / early) ** (1 / 12)) if early else 0.0


def _damping(scheme: Integrator) -> Verdict:
    factor = _factor(scheme, 1e6)
    if factor <= 1.0001:
        kind = "strongly damped" if factor < 0.01 else "damped" if factor < 0.99 else "not damped"
        return None, f"{kind}, by a factor {factor:.2g} a step at k·a·λ = 1e6"
    stable, unstable = 1e-3, 1e6
    for _ in range(25):
        middle = (stable * unstable) ** 0.5
        stable, unstable = (middle, unstable) if _factor(scheme, middle) <= 1 else (stable, middle)
    return None, f"amplified; it is stable up to about k·a·λ = {stable:.3g}"


def _energy(scheme: Integrator) -> Verdict:
    for dt in (0.01, 0.1, 1, 10, 100):
        system = DenseSystem(MASS, STIFFNESS, lambda s: 1 + s, lambda _: np.zeros(5), 3 * INITIAL)
        try:
            s = np.array(
                [system.energy(u) for u in _states(system, scheme, Schedule(20 * dt, 20, 21))]
            )
            decays = (np.diff(s) <= 1e-12 * s[:-1]).all()
        except CellFailure:
            decays = False
        if not decays:
            return None, f"with f = 0 and a = 1 + s, ‖∇U‖² rises in some step at dt = {dt}"
    return None, "with f = 0 and a = 1 + s, ‖∇U‖² decays in every step, for dt from 0.01 to 100"
