"""States at any times, from those after the steps of a run.

Each comes from the polynomial through up to six steps. They are chosen one by one, on the side
where the solution is smoother (the ENO rule), and never across an instant where the data are not.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array, noise
from ..common.polynomials import lagrange

DEGREE = 5  # one more than the order of the steps
PROBES = 4  # random combinations of the entries, by which smoothness is judged


class DenseOutput:
    """`states` (in rows) are those at the times `steps`, which include the `breaks`."""

    def __init__(self, steps: Array, states: Array, breaks: Sequence[float]) -> None:
        self._steps, self._states = steps, states
        self._roughness = _roughness(steps, states, breaks)

    def __call__(self, times: Array) -> Array:
        steps, found = self._steps, np.empty((len(times), self._states.shape[1]))
        intervals = np.searchsorted(steps[1:-1], times, side="right")
        for interval in np.unique(intervals).tolist():
            first, last = _stencil(self._roughness, interval)
            nodes, t = steps[first : last + 1].tolist(), times[within := intervals == interval]
            weights = [lagrange(nodes, x, t) for x in nodes]
            found[within] = np.transpose(weights) @ self._states[first : last + 1]
        return found


def _roughness(steps: Array, states: Array, breaks: Sequence[float]) -> list[Array]:
    """For each degree, the size of the divided difference from each step on; inf over a break."""
    differences = states @ noise(PROBES * states.shape[1]).reshape(-1, PROBES)
    piece, sizes = np.searchsorted(breaks, steps[1:]), [np.empty(0)]  # of each interval
    for degree in range(1, min(DEGREE, len(steps) - 1) + 1):
        differences = np.diff(differences, axis=0) / (steps[degree:] - steps[:-degree])[:, None]
        unbroken = piece[degree - 1 :] == piece[: len(differences)]
        sizes.append(np.where(unbroken, np.abs(differences).max(axis=1), np.inf))
    return sizes


def _stencil(roughness: list[Array], first: int) -> tuple[int, int]:
    """The first and the last step to use for the interval that starts at this one."""
    last = first + 1
    for sizes in roughness[2:]:
        before = sizes[first - 1] if first else np.inf
        after = sizes[first] if first < len(sizes) else np.inf
        if not min(before, after) < np.inf:
            break
        first, last = (first - 1, last) if before < after else (first, last + 1)
    return first, last
