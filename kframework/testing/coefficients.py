"""Checks of a coefficient."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..plugin.guarded import checked, lenient
from ..plugin.interfaces import Coefficient
from .findings import Finding, Verdict, gather


def examine(coefficient: Coefficient) -> Iterator[Finding]:
    a, s = checked(coefficient), np.append(0, np.geomspace(1e-6, 100, 4000))

    def values() -> Verdict:
        found = [a(value) for value in s.tolist()]
        if found != [a(value) for value in s[::-1].tolist()][::-1]:
            return False, "a(s) changes between calls; it must depend on s alone"
        return True, f"positive, from {min(found):.3g} to {max(found):.3g}, for s from 0 to 100"

    def uniqueness() -> Verdict:
        falling = np.diff(s * np.array([lenient(a)(value) for value in s.tolist()]) ** 2) <= 0
        if falling.any():
            return (
                None,
                f"a + 2s·a′ ≤ 0 near s = {s[falling.argmax()]:.3g}: several solutions are possible",
            )
        return None, "a + 2s·a′ > 0 for s up to 100: each has one solution"

    return gather({"values": values, "implicit steps": uniqueness})
