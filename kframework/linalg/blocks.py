"""Products of a few long rows, on the cell's threads. Their bits depend on the shapes alone."""

from __future__ import annotations

import numpy as np

from ..common.arrays import Array
from ..kernels.kernel import TASKS, in_threads

PIECE = 10_000_000  # multiplications, that are worth a thread's start


def inner(first: Array, second: Array) -> Array:
    """Of each row in the first with each in the second."""
    pieces = in_threads(lambda at: second[:, at] @ first[:, at].T, _columns(len(first), second))
    return sum(pieces[1:], pieces[0]).T


def combined(weights: Array, rows: Array) -> Array:
    """The sums of the rows with each row of weights."""
    sums = np.empty((len(weights), rows.shape[1]))
    in_threads(lambda at: np.matmul(weights, rows[:, at], sums[:, at]), _columns(len(sums), rows))
    return sums


def _columns(uses: int, rows: Array) -> list[slice]:
    count, length = min(1 + uses * rows.size // PIECE, TASKS), rows.shape[1]
    return [slice(i * length // count, (i + 1) * length // count) for i in range(count)]
