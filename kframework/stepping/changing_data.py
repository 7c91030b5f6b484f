"""What a step would miss of data that change in time.

An error estimate knows the data only at the scheme's own times, where a periodic load may vanish
and a pulse be absent. It can be trusted if the data are a polynomial over the step, of the degree
that the estimate sees. So the slope at the present state is compared with such a polynomial.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator, Sequence
from functools import cache
from math import cos, floor, log, pi, prod

import numpy as np

from ..common.arrays import EPSILON, Array
from .system import BaseSystem

ASIDE = 16 * EPSILON  # of t: the load is taken this far inside a step, clear of a jump's instant
INSIDE = 1e-9  # of the step, at its start: the load may be infinite at t = 0
OFF_BEAT = 2**0.5 - 1  # between two nodes, where no period of the data will fit
RUNG = 8  # the factor between the c of the solves, so that few solvers serve all steps


def missed_changes(
    system: BaseSystem, u: Array, t: float, arrival: float, degree: int, turns: Sequence[float]
) -> Iterator[Array]:
    """The change in U that the data's distance from the polynomial would make over the step: at one
    time between its nodes, and at each of the `turns` at which the data peak."""
    dt = arrival - t
    start = t + max(2 * ASIDE * t, INSIDE * dt)
    *nodes, between = _places(degree)
    slopes = np.array([system.slope(u, arrival - (1 - x) * (arrival - start)) for x in nodes])
    c = dt * system.a(system.s(u, arrival), arrival)
    c = float(RUNG) ** floor(log(c, RUNG)) if c else 0.0
    peaks = turns[bisect(turns, start) : bisect(turns, arrival)]
    for time in (start + between * (arrival - start), *peaks):
        x = (time - start) / (arrival - start)
        weights = [prod((x - b) / (a - b) for b in nodes if b != a) for a in nodes]
        # The solve damps what diffusion would.
        yield dt * system.solve_pencil(c, system.slope(u, time) - weights @ slopes)


@cache
def _places(degree: int) -> list[float]:
    """Lobatto's Chebyshev points of [0, 1], and one more."""
    return [(1 - cos(pi * j / degree)) / 2 for j in (*range(degree + 1), degree // 2 + OFF_BEAT)]
