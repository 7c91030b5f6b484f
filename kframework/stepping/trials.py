"""Whether a scheme can take a feature that it may not have been written for.

A scheme with the weights of equal steps still runs on unequal ones, and gives plausible numbers. So
before it meets such a feature it solves a five-unknown problem with a known solution, with and
without it. It passes if the feature costs it no order.
"""

from __future__ import annotations

from itertools import cycle, islice
from math import log2
from typing import NamedTuple

import numpy as np

from ..common.errors import CellFailure
from ..plugin.interfaces import Integrator
from .schedule import GivenTimes, Schedule
from .time_loop import march, records
from .trial_problem import manufactured_system

STEPS = 384  # so that an error of one order less stands out
# Steps in turn. Schemes that look further back than BDF3 are stable only on the milder ones.
UNEQUAL, MILDLY_UNEQUAL = (1, 2, 1.5, 0.75), (1, 1.25, 0.8)
HARMLESS = 3  # times the error without the feature
ROUNDING = 1e-9
ORDER_LOST = 0.4


class Feature(NamedTuple):
    name: str
    remedy: str


UNEQUAL_STEPS = Feature("unequal steps", "take its weights from history.times")
FEATURES = (UNEQUAL_STEPS,)


def obstacle(scheme: Integrator, feature: Feature) -> str:
    """Why the scheme cannot take the feature, or ""."""
    if scheme.skip_trial is True:
        return ""
    waiver = "To run it as it is, set skip_trial = True on its class"
    try:
        with np.errstate(all="ignore"):
            loss = _loss_of_order(scheme, feature)
    except CellFailure as failure:
        return (
            f"'{scheme.name}' could not be tried on {feature.name}, since on a small test problem "
            f"it fails {failure}. {waiver}"
        )
    if not loss:
        return ""
    return (
        f"'{scheme.name}' is not written for {feature.name}: on a small test problem its order "
        f"falls from {loss[0]:.1f} to {loss[1]:.1f}. It must {feature.remedy}. {waiver}"
    )


def _loss_of_order(scheme: Integrator, feature: Feature) -> tuple[float, float] | None:
    """The orders without and with the feature, if it lowers them."""
    plain, featured = _error(scheme, None, STEPS), _error(scheme, feature, STEPS)
    if featured <= HARMLESS * plain + ROUNDING:
        return None
    orders = (
        log2((_error(scheme, None, STEPS // 2) + 1e-16) / (plain + 1e-16)),
        max(0.0, log2(_error(scheme, feature, STEPS // 2) / featured)),
    )
    return orders if orders[1] < orders[0] - ORDER_LOST else None


def _error(scheme: Integrator, feature: Feature | None, steps: int) -> float:
    """The largest at any step."""
    schedule = Schedule(1, steps, steps + 1)
    if feature is UNEQUAL_STEPS:
        times = np.cumsum(
            [0, *islice(cycle(UNEQUAL if scheme.memory <= 3 else MILDLY_UNEQUAL), steps)]
        )
        schedule = GivenTimes(1, steps, steps + 1, times=(times / times[-1]).tolist())
    system = manufactured_system()
    states = records(march(system, scheme, schedule))
    return max(float(np.abs(state - system.exact(t)).max()) for t, _, _, state in states)
