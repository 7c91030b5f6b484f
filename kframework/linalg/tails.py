"""Digits for the smallest entries of a solution.

An iterative solver's errors are small beside the largest entry. But ahead of a front U may be
smaller still, and a reaction makes it grow until it is all that matters. A residual is rounded
entry by entry, so iterative refinement can restore those, one range of sizes after another.
"""

from __future__ import annotations

from collections.abc import Callable
from math import exp

import numpy as np

from ..common.arrays import Array

SOUND = 1e-5  # of the largest entry: those above it have seven digits
GAIN = 1e-10  # in depth, of each refinement
FEW = 0.02  # of the entries: so many may lie on the lines where a solution changes sign


def with_tails(
    u: Array, residual: Callable[[Array], Array], solve: Callable[[Array], Array], growth: float
) -> Array:
    """Refined as far down as matters, where small entries may grow by e to this power."""
    depth, least = SOUND, exp(-min(max(growth, 0), 600))
    while depth > least:
        sizes = np.abs(u)
        if np.count_nonzero(small := sizes < depth * sizes.max()) <= FEW * small.size:
            break
        u, depth = u + solve(np.where(small, residual(u), 0)), GAIN * depth
    return u
