"""Long-time behaviour of one cell: decay, the Lyapunov energy, and the a priori bounds."""

from collections.abc import Callable
from itertools import pairwise
from math import nan
from typing import NamedTuple

import numpy as np

from ..common.arrays import TINY, Array
from ..engines.ivp import InitialValueProblem
from ..engines.trajectory import Trajectory
from ..formulas.rounding import CANCELLED
from ..plugin.coefficients import CAP, lenient
from .extinction import extinction

SPAN = 1e6  # the ratio of the ends of a range of s that one quadrature can take

AT_REST = 1e-12  # a relative change of ‖U‖ that is only rounding
STRAIGHT = 0.05  # the most that a slope changes between two halves of a fit


class Behaviour(NamedTuple):
    history: dict[str, Array]  # further columns over the recorded times
    values: dict[str, float]  # columns of the row
    s: Array  # the values visited
    a: Array  # the coefficient there
    least_a: float  # from s = 0 to the largest visited; nan if the bounds' other hypotheses fail
    extinction: str  # a warning


def long_time_behaviour(ivp: InitialValueProblem, trajectory: Trajectory) -> Behaviour:
    a, lambda_1, load = lenient(ivp.a), ivp.pencil.lambda_min, ivp.load.peak()
    t, l2, energy, recorded = (trajectory.columns[k] for k in ("t", "l2_norm", "energy", "s"))
    history = {"a": np.array(list(map(a, recorded.tolist(), t.tolist())))}
    if has_lyapunov_energy(ivp):
        history["lyapunov"] = _lyapunov_energy(a, trajectory.columns)
    values = {"decay_rate": decay_rate(t, l2), "lambda_1": lambda_1, "load_norm": load}
    if (problem := ivp.discrete.problem).is_hereditary:
        values |= _hereditary_decay(t, l2, problem.caputo)
        if lost_in_memory(ivp, trajectory):
            values["decay_rate"] = values["decay_power"] = nan
        values["load_norm"] = nan if problem.exact else load  # f is then in several parts
    if (end := extinction(ivp, trajectory)) is not None or (ivp.discrete.reaction and not l2[-1]):
        values["decay_rate"] = nan  # it has died out, at no rate
    if ivp.a_moves:  # it is no curve over s, and what it is at one time bounds nothing
        return Behaviour(history, values, np.empty(0), np.empty(0), nan, end or "")
    signed = ivp.s.is_signed
    low, high = trajectory.watch.visited() if ivp.s_is_energy else (recorded.min(), recorded.max())
    s, visited = scan(a, low, high)
    # The bounds test the equation with U and with −Δ_h U, and ask of a only that it is at least 1.
    if not (ivp.discrete.problem.homogeneous and lambda_1):
        return Behaviour(history, values, s, visited, nan, end or "")
    below = scan(a, -max(-low, high), max(-low, high)) if signed else scan(a, 0, low)
    least_a = min(visited.min(), below[1].min()) if low or signed else visited.min()
    if least_a >= 1 and at_least_one(a) and (not signed or at_least_one(lambda s: a(-s))):
        history["l2_bound"], history["energy_bound"] = bounds(t, l2[0], energy[0], load, lambda_1)
        values["l2_radius"], values["h1_radius"] = absorbing_radii(load, lambda_1)
    return Behaviour(history, values, s, visited, least_a, end or "")


def lost_in_memory(ivp: InitialValueProblem, trajectory: Trajectory) -> bool:
    """Whether a·U ends below the rounding of the terms of kernel∗U, which must then cancel."""
    t, norm, s = (trajectory.columns[name] for name in ("t", "l2_norm", "s"))
    if not (ivp.discrete.kernel and ivp.discrete.problem.unforced):
        return False
    weights = np.diff(t) * np.abs(ivp.discrete.kernel(t[-1] - (t[1:] + t[:-1]) / 2))
    return bool(0 < lenient(ivp.a)(s[-1], t[-1]) * norm[-1] < CANCELLED * weights @ norm[1:])


def has_lyapunov_energy(ivp: InitialValueProblem) -> bool:
    """Only with s = ‖∇U‖² and no history is the equation a gradient flow."""
    problem = ivp.discrete.problem
    is_flow = ivp.s_is_energy and not (ivp.a_moves or problem.is_hereditary)
    return is_flow and (problem.steady or problem.homogeneous)


def _lyapunov_energy(a: Callable[[float], float], columns: dict[str, Array]) -> Array:
    """½∫₀ˢa − (F, U) − ∫P(U), with P′ = g."""
    potential, doubt = (columns.get(name, np.zeros(1)) for name in ("potential", "potential_doubt"))
    if not doubt.max() <= 1e-6 * np.abs(potential).max():
        potential = potential * nan
    return antiderivative(a, columns["energy"]) / 2 - columns["work"] - potential


def decay_rate(times: Array, norms: Array) -> float:
    """The fitted −d ln‖U‖/dt over the second half of the run."""
    late = _late(times, norms)
    return _fall(times[late], np.log(norms[late]))


def _hereditary_decay(times: Array, norms: Array, caputo: float) -> dict[str, float]:
    """The rate of e^(−rate·t) and the power of t^(−power), each only if ‖U‖ follows it."""
    late = _late(times, norms)
    t, logs, half = times[late], np.log(norms[late]), late.sum() // 2

    def if_straight(x: Array) -> float:
        first, second = _fall(x[: half + 1], logs[: half + 1]), _fall(x[half:], logs[half:])
        return _fall(x, logs) if abs(first - second) <= STRAIGHT * abs(second) else nan

    rate = if_straight(t) if caputo == 1 else nan
    return {"decay_rate": rate, "decay_power": if_straight(np.log(t))}


def _late(times: Array, norms: Array) -> Array:
    return (times >= times[-1] / 2 * (1 - 1e-12)) & (norms > 1e-290)


def _fall(x: Array, logs: Array) -> float:
    """Minus the slope of the fitted line."""
    if len(x) < 2:
        return nan
    x = x - x.mean()
    return 0.0 if np.ptp(logs) < AT_REST else float(-x @ (logs - logs.mean()) / (x @ x))


def antiderivative(a: Callable[[float], float], s: Array) -> Array:
    """∫₀ˢ a for each s, summed over the gaps between the sorted values; nan if it diverges."""
    order = np.argsort(s)
    ends = [TINY, *np.maximum(s[order], TINY).tolist()]  # a(0) may vanish, as for a = s
    result = np.empty_like(s)
    result[order] = np.cumsum([_over_decades(a, low, high) for low, high in pairwise(ends)])
    if a(0.0) < CAP:
        return result
    small = max(1e-90 * ends[-1], ends[0])  # where s·a(s) must have vanished, and not by the cap
    return result if a(small) < min(CAP, 1e-7 * result.max() / small) else result * nan


def _over_decades(a: Callable[[float], float], low: float, high: float) -> float:
    """From the top, until the rest is negligible: a may be infinite at 0, as s^(−1/3) is."""
    total = 0.0
    while high > low:
        middle = max(low, high / SPAN)
        total, high = total + _integral(a, middle, high), middle
        if high * a(high) < 1e-16 * total:
            break
    return total


def _integral(a: Callable[[float], float], start: float, stop: float) -> float:
    # Adaptive Simpson; importing scipy.integrate would take longer than a small study.
    total, waiting = 0.0, [(start, stop, a(start), a((start + stop) / 2), a(stop))]
    for _ in range(50_000):
        if not waiting:
            return total
        low, high, first, centre, last = waiting.pop()
        width = high - low
        left, right = a(low + width / 4), a(high - width / 4)
        whole = width * (first + 4 * centre + last) / 6
        halves = width * (first + 4 * left + 2 * centre + 4 * right + last) / 12
        if abs(halves - whole) > 1e-9 * max(abs(whole), 1e-3 * total) and width > 1e-12 * stop:
            middle = low + width / 2
            waiting += [(middle, high, centre, right, last), (low, middle, first, left, centre)]
        else:
            total += halves + (halves - whole) / 15
    return nan


def scan(a: Callable[[float], float], low: float, high: float) -> tuple[Array, Array]:
    """(s, a(s)) across a range, at even steps in s and in ln s."""
    s = np.linspace(low, high, 193)
    if high > 0 and low >= 0:
        s = np.union1d(s, np.geomspace(max(low, 1e-9 * high), high, 64))
    return s, np.array([a(value) for value in s.tolist()])


def at_least_one(a: Callable[[float], float]) -> bool:
    """The bounds' hypothesis. It must hold beyond one run's energies for a ball to absorb."""
    for s in np.append(0, np.geomspace(1e-9, 1e12, 200)).tolist():
        if not 1 <= (value := a(s)) < 1e50:
            return value >= 1  # go no further towards overflow
    return True


def bounds(
    times: Array, l2: float, energy: float, load: float, lambda_1: float
) -> tuple[Array, Array]:
    """Bounds on ‖U‖ and ‖∇U‖² for a ≥ 1, from their initial values and sup ‖f‖.

    Lemmas 2.1 and 2.2 of the paper, in the limit α = λ₁/2, where they are sharpest.
    """
    left = np.exp(-lambda_1 * times)
    return (
        np.sqrt(left * l2 * l2 + (1 - left) * (load / lambda_1) ** 2),
        left * energy + (1 - left) * load * load / lambda_1,
    )


def absorbing_radii(load: float, lambda_1: float) -> tuple[float, float]:
    """The paper's ρ₀ = ‖f‖/√(αλ₁) for ‖U‖ and ρ₁ = ‖f‖/√α for ‖∇U‖, at α = λ₁/2."""
    return load * 2**0.5 / lambda_1, load * (2 / lambda_1) ** 0.5
