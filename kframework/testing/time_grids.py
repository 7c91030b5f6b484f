"""Checks of a time grid."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..common.arrays import Array
from ..plugin.guarded import grid_times
from ..plugin.interfaces import TimeGrid
from .findings import Finding, Verdict, gather

BDF2_LIMIT = 1 + 2**0.5  # the ratio of steps up to which it is zero-stable


def examine(grid: TimeGrid) -> Iterator[Finding]:
    def steps(count: int, end: float = 1) -> Array:
        return np.diff(grid_times(grid, end, count))

    def times() -> Verdict:
        for count, end in product((1, 2, 7, 64), (1, 0.3, 50)):
            if not np.array_equal(steps(count, end), steps(count, end)):
                return False, "they change between calls, so runs could not be compared"
        return True, "they rise from 0 to the end, for 1 to 64 steps"

    def refinement() -> Verdict:
        coarse, fine = steps(64).max(), steps(256).max()
        return bool(fine < coarse / 2), f"the largest of 64 is {coarse:.3g}, and of 256 {fine:.3g}"

    def ratios() -> Verdict:
        sizes = steps(64)
        largest = (sizes[1:] / sizes[:-1]).max()
        risk = "; multistep schemes may be unstable if that recurs" * bool(largest > BDF2_LIMIT)
        return None, f"one of 64 steps is at most {largest:.3g} times the last{risk}"

    return gather({"times": times, "steps": refinement, "ratios": ratios})
