"""Products with sparse matrices in compressed rows, and conjugate gradients.

Indices are unsigned, which spares each the test for a negative one.
"""

from __future__ import annotations

import numpy as np
from numba import prange

from ..common.arrays import Array
from .compiling import TASKS, Kernel, part

Rows = tuple[Array, Array]  # where each starts, and the columns of the entries


@part
def _range(task: int, size: int) -> range:
    return range(np.uint32(task * size // TASKS), np.uint32((task + 1) * size // TASKS))


@part
def _multiply(task: int, rows: Rows, entries: Array, x: Array, y: Array) -> None:
    starts, columns = rows
    for i in _range(task, len(y)):
        total = 0.0
        for j in range(starts[i], starts[i + 1]):
            total += entries[j] * x[columns[j]]
        y[i] = total


@Kernel
def multiply(rows: Rows, entries: Array, x: Array, y: Array) -> None:
    """y = Ax."""
    for task in prange(TASKS):
        _multiply(task, rows, entries, x, y)


@part
def _add_up(task: int, rows: Rows, x: Array, y: Array) -> None:
    starts, columns = rows
    for i in _range(task, len(y)):
        total = 0.0
        for j in range(starts[i], starts[i + 1]):
            total += x[columns[j]]
        y[i] = total


@Kernel
def add_up(rows: Rows, x: Array, y: Array) -> None:
    """The same where all entries are 1."""
    for task in prange(TASKS):
        _add_up(task, rows, x, y)


@part
def _multiply_both(task: int, rows: Rows, m: Array, k: Array, x: Array, y: Array) -> None:
    starts, columns = rows
    for i in _range(task, len(x)):
        first = second = 0.0
        for j in range(starts[i], starts[i + 1]):
            first += m[j] * x[columns[j]]
            second += k[j] * x[columns[j]]
        y[0, i], y[1, i] = first, second


@Kernel
def multiply_both(rows: Rows, m: Array, k: Array, x: Array, y: Array) -> None:
    """y = (Mx, Kx)."""
    for task in prange(TASKS):
        _multiply_both(task, rows, m, k, x, y)


@part
def _begin(
    task: int, rows: Rows, m: Array, k: Array, c: float, b: Array, x: Array, a: Array, work: Array
) -> tuple[float, float]:
    """A = M + cK, r = b − Ax and p = D⁻¹r; gives r·D⁻¹r and b·D⁻¹b."""
    (starts, columns), inverse, r, p = rows, work[0], work[1], work[2]
    left = whole = 0.0
    for i in _range(task, len(x)):
        rest = b[i]
        for j in range(starts[i], starts[i + 1]):
            a[j] = m[j] + c * k[j]
            rest -= a[j] * x[columns[j]]
        inverse[i] = 1 / a[starts[i]]
        r[i], p[i] = rest, inverse[i] * rest
        left += rest * p[i]
        whole += b[i] * b[i] * inverse[i]
    return left, whole


@part
def _image(task: int, rows: Rows, a: Array, v: Array, work: Array) -> tuple[float, float]:
    """w = Ap; gives p·w and p·v."""
    (starts, columns), p, w = rows, work[2], work[3]
    curvature = along = 0.0
    for i in _range(task, len(p)):
        total = 0.0
        for j in range(starts[i], starts[i + 1]):
            total += a[j] * p[columns[j]]
        w[i] = total
        curvature += total * p[i]
        along += v[i] * p[i]
    return curvature, along


@part
def _advance(task: int, step: float, pull: float, v: Array, x: Array, work: Array) -> float:
    """Along p; gives r·D⁻¹r."""
    inverse, r, p, w = work[0], work[1], work[2], work[3]
    left = 0.0
    for i in _range(task, len(x)):
        x[i] += step * p[i]
        r[i] -= step * (w[i] + pull * v[i])
        left += r[i] * r[i] * inverse[i]
    return left


@part
def _turn(task: int, ratio: float, work: Array) -> None:
    inverse, r, p = work[0], work[1], work[2]
    for i in _range(task, len(p)):
        p[i] = inverse[i] * r[i] + ratio * p[i]


@part
def _total(parts: Array) -> float:
    total = 0.0
    for value in parts:
        total += value
    return total


@Kernel
def conjugate_gradients(
    rows: Rows,
    m: Array,
    k: Array,
    c: float,
    beta: float,
    v: Array,
    b: Array,
    x: Array,
    tolerance: float,
    most: int,
    a: Array,
    work: Array,
    sums: Array,
) -> int:
    """Improves x towards (M + cK + βvvᵀ)x = b, with the diagonal D as preconditioner.

    Each row begins with its diagonal entry. If β is not zero, x must be. The last three are room to
    work in. Gives the iterations; or −1 less those, if more are needed or the matrix is indefinite.
    """
    for task in prange(TASKS):
        sums[0, task], sums[1, task] = _begin(task, rows, m, k, c, b, x, a, work)
    left, goal = _total(sums[0]), tolerance**2 * _total(sums[1])
    if 0 <= left <= goal:
        return 0
    for iteration in range(most):
        for task in prange(TASKS):
            sums[0, task], sums[1, task] = _image(task, rows, a, v, work)
        along = _total(sums[1])
        curvature = _total(sums[0]) + beta * along * along
        if not (curvature > 0 and left > 0):
            return -1 - iteration
        step, pull = left / curvature, beta * along
        for task in prange(TASKS):
            sums[0, task] = _advance(task, step, pull, v, x, work)
        ratio, left = _total(sums[0]) / left, _total(sums[0])
        if 0 <= left <= goal:
            return iteration + 1
        for task in prange(TASKS):
            _turn(task, ratio, work)
    return -1 - most
