"""Products with sparse matrices, and the passes of conjugate gradients.

Rows are stored in groups of four, entry by entry in turn, and filled up with zeros to the longest
of their group (sliced ELLPACK). That leaves the processor four sums to work on at once, and a
quarter of the rows' ends to mispredict. Indices are unsigned, which spares the test for their sign.
"""

from __future__ import annotations

import numpy as np

from ..common.arrays import Array
from .kernel import TASKS, Kernel, part

GROUP = np.uint64(4)
SECOND, THIRD, FOURTH = np.arange(1, GROUP, dtype=np.uint64)
Rows = tuple[Array, Array]  # where each group starts, in fours; and the columns of the entries


@part
def _groups(task: int, size: int) -> tuple[int, int]:
    count = (size + 3) // 4
    return task * count // TASKS, (task + 1) * count // TASKS


@part
def _own(task: int, size: int) -> range:
    first, last = _groups(task, size)
    return range(np.uint32(4 * first), np.uint32(min(4 * last, size)))


@part
def _multiply(task: int, rows: Rows, a: Array, x: Array, y: Array) -> None:
    """y has room for whole groups."""
    (starts, columns), (first, last) = rows, _groups(task, len(y))
    for group in range(np.uint32(first), np.uint32(last)):
        p = q = r = s = 0.0
        for place in range(starts[group], starts[group + 1]):
            j = GROUP * np.uint64(place)
            p += a[j] * x[columns[j]]
            q += a[j + SECOND] * x[columns[j + SECOND]]
            r += a[j + THIRD] * x[columns[j + THIRD]]
            s += a[j + FOURTH] * x[columns[j + FOURTH]]
        i = GROUP * np.uint64(group)
        y[i], y[i + SECOND], y[i + THIRD], y[i + FOURTH] = p, q, r, s


@Kernel
def multiply(task: int, rows: Rows, a: Array, x: Array, y: Array) -> None:
    """y = Ax."""
    _multiply(task, rows, a, x, y)


# Conjugate gradients for A + βvvᵀ, with A's diagonal D as preconditioner. The rows of `work` are
# D⁻¹, the residual r, the direction p and Ap. The `unit` of these keeps squares in range.
@Kernel
def begin(
    task: int,
    rows: Rows,
    a: Array,
    work: Array,
    diagonal: Array,
    m: Array,
    k: Array,
    c: float,
    local: Array,
    d: float,
    unit: float,
    b: Array,
    x: Array,
) -> tuple[float, float]:
    """A = M + cK − d·local, r = b − Ax and p = D⁻¹r; gives r·D⁻¹r and b·D⁻¹b. x may be empty."""
    (first, last), inverse, r, p, w = _groups(task, len(b)), work[0], work[1], work[2], work[3]
    for j in range(GROUP * np.uint64(rows[0][first]), GROUP * np.uint64(rows[0][last])):
        a[j] = m[j] + c * k[j] - d * local[j]
    if len(x):
        _multiply(task, rows, a, x, w)
    for i in _own(task, len(b)):
        inverse[i] = a[diagonal[i]]
    left = whole = 0.0
    for i in _own(task, len(b)):
        inverse[i], r[i] = 1 / inverse[i], (b[i] - w[i] if len(x) else b[i]) / unit
        p[i] = inverse[i] * r[i]
        left += r[i] * p[i]
        whole += (b[i] / unit) ** 2 * inverse[i]
    return left, whole


@Kernel
def image(task: int, rows: Rows, a: Array, work: Array, v: Array) -> tuple[float, float]:
    """Makes Ap; gives p·Ap and p·v."""
    p, w = work[2], work[3]
    _multiply(task, rows, a, p, w)
    curvature = along = 0.0
    for i in _own(task, len(v)):
        curvature += w[i] * p[i]
        along += v[i] * p[i]
    return curvature, along


@Kernel
def advance(
    task: int, work: Array, v: Array, x: Array, unit: float, step: float, pull: float
) -> tuple[float]:
    """Along p, where `pull` is βv·p; gives r·D⁻¹r."""
    inverse, r, p, w = work[0], work[1], work[2], work[3]
    left = 0.0
    for i in _own(task, len(x)):
        x[i] += unit * step * p[i]
        r[i] -= step * (w[i] + pull * v[i])
        left += r[i] * r[i] * inverse[i]
    return (left,)


@Kernel
def turn(task: int, work: Array, ratio: float) -> None:
    inverse, r, p = work[0], work[1], work[2]
    for i in _own(task, len(p)):
        p[i] = inverse[i] * r[i] + ratio * p[i]
