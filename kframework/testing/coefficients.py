"""Checks of a coefficient."""

from __future__ import annotations

from collections.abc import Iterator
from math import isclose

import numpy as np

from ..plugin.coefficients import checked, derivative_of, lenient, takes_time
from ..plugin.differences import differentiate
from ..plugin.interfaces import Coefficient
from .findings import Finding, Verdict, gather

SOME_TIME = 0.37


def examine(coefficient: Coefficient) -> Iterator[Finding]:
    s, law = np.append(0, np.geomspace(1e-6, 100, 4000)), checked(coefficient)
    when = f" at t = {SOME_TIME}" * takes_time(coefficient.__call__)

    def a(s: float) -> float:
        return law(s, SOME_TIME)

    def values() -> Verdict:
        found = [a(value) for value in s.tolist()]
        if found != [a(value) for value in s[::-1].tolist()][::-1]:
            return False, "a(s) changes between calls; it must depend on s alone"
        return True, f"from {min(found):.3g} to {max(found):.3g}, for s from 0 to 100{when}"

    def uniqueness() -> Verdict:
        falling = np.diff(s * np.array([lenient(a)(value) for value in s.tolist()]) ** 2) <= 0
        if falling.any():
            return (
                None,
                f"a + 2s·a′ ≤ 0 near s = {s[falling.argmax()]:.3g}: several solutions are possible",
            )
        return None, f"a + 2s·a′ > 0 for s up to 100{when}: each has one solution"

    def slopes() -> Verdict:
        da = derivative_of(coefficient)
        for point in (0.013, 0.37, 1.9, 41.3):
            given, found = da(point, SOME_TIME), differentiate(lenient(a), point)
            if not isclose(given, found, rel_tol=1e-5, abs_tol=1e-5 * a(point) / (1 + point)):
                return False, f"da({point}) is {given:.6g}, but differences give {found:.6g}"
        return True, "da agrees with differences of a"

    own = {"derivative": slopes} if callable(getattr(coefficient, "da", None)) else {}
    return gather({"values": values, **own, "implicit steps": uniqueness})
