"""Whether steps have collapsed because the solution blows up.

Near a blow-up the steps are a fixed part of the time that is left. Each time they shrink by a
given factor, a solution like (T − t)⁻ᵖ or −ln(T − t) gains at least as much as the time before. One
that stays bounded, however steep, gains ever less.
"""

from __future__ import annotations

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure

SPAN = 100  # the factor
KEPT_UP = 0.7  # of the earlier gain; steps come in rungs, so the spans differ a little
SUBSTANTIAL = 0.02  # of the size: a logarithm gains about 0.15


class BlowUp(CellFailure):
    def __init__(self, t: float) -> None:
        super().__init__(f"the solution blows up at t = {t:.6g}")
        self.t = t


class Growth:
    def __init__(self) -> None:
        self._sizes: list[tuple[float, float]] = []  # (dt, size): the latest of each, dt falling

    def add(self, dt: float, u: Array) -> None:
        while self._sizes and self._sizes[-1][0] <= dt:
            self._sizes.pop()
        self._sizes.append((dt, float(np.abs(u).max())))

    def is_unbounded(self) -> bool:
        if not self._sizes or self._sizes[0][0] < SPAN**2 * self._sizes[-1][0]:
            return False
        last, middle, first = (
            next(size for dt, size in reversed(self._sizes) if dt >= factor * self._sizes[-1][0])
            for factor in (1, SPAN, SPAN**2)
        )
        return middle > first and last - middle > max(
            KEPT_UP * (middle - first), SUBSTANTIAL * last
        )
