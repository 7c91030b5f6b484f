"""Long-time behaviour of one cell: decay, the Lyapunov energy, and the a priori bounds."""

from collections.abc import Callable
from itertools import pairwise
from math import nan

import numpy as np

from ..arrays import Array

_GAUSS = [
    ((1 + x) / 2, w / 2)
    for x, w in zip(*map(np.ndarray.tolist, np.polynomial.legendre.leggauss(4)), strict=True)
]


def decay_rate(times: Array, norms: Array) -> float:
    """The fitted −d ln‖U‖/dt over the second half of the run."""
    late = (times >= times[-1] / 2 * (1 - 1e-12)) & (norms > 1e-290)
    if late.sum() < 2:
        return nan
    t, logs = times[late] - times[late].mean(), np.log(norms[late])
    return float(-t @ (logs - logs.mean()) / (t @ t))


def antiderivative(a: Callable[[float], float], s: Array) -> Array:
    """∫₀ˢ a for each s, summed over the gaps between the sorted values."""
    order = np.argsort(s)
    gaps = [_integral(a, low, high) for low, high in pairwise([0.0, *s[order].tolist()])]
    result = np.empty_like(s)
    result[order] = np.cumsum(gaps)
    return result


def _integral(a: Callable[[float], float], start: float, stop: float) -> float:
    # Adaptive Gauss; importing scipy.integrate would take longer than a small study.
    def gauss(low: float, high: float) -> float:
        return (high - low) * sum(w * a(low + x * (high - low)) for x, w in _GAUSS)

    total, waiting = 0.0, [(start, stop, gauss(start, stop))] if stop > start else []
    for _ in range(5000):
        if not waiting:
            return total
        low, high, whole = waiting.pop()
        middle = (low + high) / 2
        left, right = gauss(low, middle), gauss(middle, high)
        if (
            abs(left + right - whole) > 1e-10 * max(abs(whole), 1e-3 * total)
            and high - low > 1e-12 * stop
        ):
            waiting += [(low, middle, left), (middle, high, right)]
        else:
            total += left + right
    return nan


def scan(a: Callable[[float], float], low: float, high: float) -> tuple[Array, Array]:
    """(s, a(s)) across a range, at even steps in s and in ln s."""
    s = np.linspace(low, high, 193)
    if high > 0:
        s = np.union1d(s, np.geomspace(max(low, 1e-9 * high), high, 64))
    return s, np.array([a(value) for value in s.tolist()])


def at_least_one(a: Callable[[float], float]) -> bool:
    """The bounds' hypothesis. It must hold beyond one run's energies for a ball to absorb."""
    for s in np.append(0, np.geomspace(1e-9, 1e12, 200)).tolist():
        if not 1 <= (value := a(s)) < 1e50:
            return value >= 1  # go no further towards overflow
    return True


def bounds(
    times: Array, l2: float, energy: float, load: float, lowest: float
) -> tuple[Array, Array]:
    """Bounds on ‖U‖ and ‖∇U‖² for a ≥ 1, from their initial values and sup ‖f‖.

    Lemmas 2.1 and 2.2 of the paper, in the limit α = λ₁/2, where they are sharpest.
    """
    left = np.exp(-lowest * times)
    return (
        np.sqrt(left * l2 * l2 + (1 - left) * (load / lowest) ** 2),
        left * energy + (1 - left) * load * load / lowest,
    )


def absorbing_radii(load: float, lowest: float) -> tuple[float, float]:
    """The paper's ρ₀ = ‖f‖/√(αλ₁) for ‖U‖ and ρ₁ = ‖f‖/√α for ‖∇U‖, at α = λ₁/2."""
    return load * 2**0.5 / lowest, load * (2 / lowest) ** 0.5
