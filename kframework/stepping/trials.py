"""Whether a scheme can take features that it may not have been written for.

One that forgets the reaction, or has the weights of equal steps, still runs, and gives plausible
numbers. So before it meets such features it solves a five-unknown problem that has them, and a
known solution. On a wider equation it must converge, though perhaps with a lower order, as a scheme
that takes G explicitly may. Unequal steps must cost it no order.
"""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from itertools import cycle, islice
from math import log2

import numpy as np

from ..common.errors import CellFailure
from ..plugin.interfaces import Integrator
from .schedule import GivenTimes, Schedule
from .time_loop import march, records
from .trial_problem import UNEQUAL_STEPS, Feature, manufactured_system

STEPS = 384  # so that an error of one order less stands out
# Steps in turn. Schemes that look further back than BDF3 are stable only on the milder ones.
UNEQUAL, MILDLY_UNEQUAL = (1, 2, 1.5, 0.75), (1, 1.25, 0.8)
HARMLESS = 3  # times the error without the feature
ROUNDING = 1e-9
ORDER_LOST = 0.4
CONVERGING = 0.7  # the least order
FEW_STEPS, PLAINLY_RIGHT = 24, 1e-3  # a scheme that lacks a term errs by over twenty times that
UNSTABLE = 0.3  # an error as large as the solution
WAIVER = "To run it as it is, set skip_trial = True on its class"


def obstacle(scheme: Integrator, *features: Feature) -> str:
    """Why the scheme cannot take these features, or ""."""
    if scheme.skip_trial is True:
        return ""
    wider = [feature for feature in features if feature != UNEQUAL_STEPS]
    try:
        with np.errstate(all="ignore"):
            found = _inconsistency(scheme, wider) if wider else ""
            found = found or (_loss_of_order(scheme) if UNEQUAL_STEPS in features else "")
    except CellFailure as failure:
        found = f"could not be tried on {_names(features)}, since on a small test problem it fails "
        found += str(failure)
    return found and f"'{scheme.name}' {found}. {WAIVER}"


def _inconsistency(scheme: Integrator, features: list[Feature]) -> str:
    if _converges(scheme, features):
        return ""
    if not _converges(scheme, []):
        return f"could not be tried on {_names(features)}: it does not converge without them either"
    lacking = [f for f in features if len(features) == 1 or not _converges(scheme, [f])] or features
    remedies = "; and it must ".join(dict.fromkeys(feature.remedy for feature in lacking))
    return (
        f"is not written for {_names(lacking)}: on a small test problem it converges to something "
        f"else. It must {remedies}"
    )


def _converges(scheme: Integrator, features: list[Feature]) -> bool:
    with suppress(CellFailure):  # an explicit scheme may need more
        if _error(scheme, features, FEW_STEPS) < PLAINLY_RIGHT:
            return True
    coarse, fine = (_error(scheme, features, steps) for steps in (STEPS // 4, STEPS // 2))
    if not coarse < UNSTABLE:  # anything would look good beside it
        coarse, fine = fine, _error(scheme, features, STEPS)
    return fine <= 2**-CONVERGING * coarse < UNSTABLE


def _loss_of_order(scheme: Integrator) -> str:
    equal, unequal = _error(scheme, [], STEPS), _error(scheme, [UNEQUAL_STEPS], STEPS)
    if unequal <= HARMLESS * equal + ROUNDING:
        return ""
    before = log2((_error(scheme, [], STEPS // 2) + 1e-16) / (equal + 1e-16))
    after = max(0.0, log2(_error(scheme, [UNEQUAL_STEPS], STEPS // 2) / unequal))
    if after >= before - ORDER_LOST:
        return ""
    return (
        f"is not written for {UNEQUAL_STEPS.name}: on a small test problem its order falls from "
        f"{before:.1f} to {after:.1f}. It must {UNEQUAL_STEPS.remedy}"
    )


def _error(scheme: Integrator, features: Collection[Feature], steps: int) -> float:
    """The largest at any step."""
    schedule = Schedule(1, steps, steps + 1)
    if UNEQUAL_STEPS in features:
        times = np.cumsum(
            [0, *islice(cycle(UNEQUAL if scheme.memory <= 3 else MILDLY_UNEQUAL), steps)]
        )
        schedule = GivenTimes(1, steps, steps + 1, times=(times / times[-1]).tolist())
    system = manufactured_system(features)
    states = records(march(system, scheme, schedule))
    return max(float(np.abs(state - system.exact(t)).max()) for t, state in states)


def _names(features: Collection[Feature]) -> str:
    return " or ".join(feature.name for feature in features)
