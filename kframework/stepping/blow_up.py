"""Whether steps have collapsed because the solution blows up.

Near a blow-up the steps are a fixed part of the time that is left. Each time they shrink by a
given factor, a solution like (T − t)⁻ᵖ or −ln(T − t) gains at least as much as the time before. One
that stays bounded, however steep, gains ever less.

Growth may also stop at a size that the steps cannot reach in the digits of t. So either the data
must be singular, or the equation must make all larger multiples of U grow ever faster.
"""

from __future__ import annotations

from math import inf, isfinite

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from .system import BaseSystem

SPAN = 100  # the factor
KEPT_UP = 0.7  # of the earlier gain; steps come in rungs, so the spans differ a little
SUBSTANTIAL = 0.02  # of the size: a logarithm gains about 0.15
LARGER = 4  # from one multiple of U to the next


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

    def is_unbounded(self, system: BaseSystem, u: Array, t: float) -> bool:
        """Where the steps have collapsed at this state."""
        if not self._sizes or self._sizes[0][0] < SPAN**2 * self._sizes[-1][0]:
            return False
        last, middle, first = (
            next(size for dt, size in reversed(self._sizes) if dt >= factor * self._sizes[-1][0])
            for factor in (1, SPAN, SPAN**2)
        )
        least = max(KEPT_UP * (middle - first), SUBSTANTIAL * last)
        if not (middle > first and last - middle > least):
            return False
        earlier = max(t - SPAN**2 * self._sizes[-1][0], 0)
        now = _rate(system, u, t)
        return not abs(now - _rate(system, u, earlier)) < abs(now) / 2 or _runs_away(system, u, t)


def _runs_away(system: BaseSystem, u: Array, t: float) -> bool:
    """Whether the rate rises with the size for as long as it is finite."""
    rate = 0.0
    while isfinite(faster := _rate(system, u := LARGER * u, t)):
        if not faster > rate:
            return False
        rate = faster
    return True


def _rate(system: BaseSystem, u: Array, t: float) -> float:
    """d ln‖U‖/dt at this state; inf if it overflows."""
    size = np.abs(u).max()
    try:
        return float(system.slope(u, t) @ (u / size) / ((u / size) @ system.mass(u / size)) / size)
    except CellFailure:
        return inf
