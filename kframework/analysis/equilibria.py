"""Equilibria under a constant load. With Kφ = F they are φ/a(s), where s·a(s)² = φᵀKφ."""

from collections.abc import Callable
from math import log

import numpy as np

from ..common.arrays import Array

DECADES = 12  # searched on either side of 1 and of φᵀKφ


def equilibria(a: Callable[[float], float], energy: float, norm: float) -> list[dict[str, float]]:
    """One row each, given ‖∇φ‖² and ‖φ‖. `a` gives nan where it is not positive."""
    low, high = min(1, energy or 1) / 10**DECADES, max(1, energy) * 10**DECADES
    roots = (
        _roots(lambda s: log(s / energy) + 2 * log(a(s)), low, high) if energy else [(0.0, True)]
    )
    return [
        {
            "energy": s,
            "a": a(s),
            "l2_norm": norm / a(s) if norm else 0.0,
            "stable": rising,  # (s·a²)′ = a·(a + 2s·a′)
            "searched_from": low if energy else 0.0,
            "searched_to": high,
        }
        for s, rising in roots
    ]


def _roots(g: Callable[[float], float], low: float, high: float) -> list[tuple[float, bool]]:
    """Each zero of g, and whether g rises through it."""

    def values(s: Array) -> Array:
        return np.array([g(point) for point in s.tolist()])

    s = np.geomspace(low, high, 2000)
    coarse = values(s)
    if not (np.diff(coarse) > 0).all():
        from scipy.optimize import minimize_scalar

        # Look closely wherever g is near zero or ends, then at each turn, which may hide a pair.
        near = np.flatnonzero(
            (np.abs(coarse) < 3)[1:] | np.diff(np.isnan(coarse)) | np.diff(coarse > 0)
        )
        if len(near):
            parts = min(60_000 // len(near), 2000)
            s = np.union1d(s, np.linspace(s[near], s[near + 1], parts))
        fine = values(s)
        rise = np.diff(fine)
        shallow = np.abs(fine[1:-1]) < np.abs(rise[:-1]) + np.abs(rise[1:])
        turns = [
            minimize_scalar(
                lambda x, sign: sign * g(x),
                args=(np.sign(rise[i + 1]),),
                bounds=(s[i], s[i + 2]),
                options={"xatol": 1e-12 * s[i]},
            ).x
            for i in np.flatnonzero((rise[:-1] * rise[1:] < 0) & shallow)
        ]
        coarse = values(s := np.union1d(s, turns))
    crossings = np.flatnonzero(np.diff(coarse > 0) & np.isfinite(np.diff(coarse)))
    found = [(_bisect(g, float(s[i]), float(s[i + 1])), bool(coarse[i + 1] > 0)) for i in crossings]
    return [(root, rising) for root, rising in found if abs(g(root)) < 1e-6]  # not a jump of a


def _bisect(g: Callable[[float], float], low: float, high: float) -> float:
    positive = g(high) > 0
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if (g(middle) > 0) == positive else (middle, high)
    return middle
