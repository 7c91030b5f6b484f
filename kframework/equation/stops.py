"""The instants at which the data jump or peak, lest adaptive steps pass them unseen.

Step-size control notices any change of the load between the two ends of a step, but not a pulse
that comes and goes within it. So time is halved until an enclosure shows the load to be analytic
and moderate on every part. That closes in on jumps and kinks, and samples each pulse densely.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import EPSILON, Array
from ..formulas.calculus import separate
from ..formulas.enclosure import enclose
from ..formulas.evaluate import Sampler, at_times
from ..formulas.tree import Node

FIRST_PARTS = 64  # of the whole time; a reference's stages lie closer than that
MOST_PARTS = 2**14  # at one level. A Python function has no enclosure, so this is its sampling
MOST_LEVELS = 56  # to the last digit of all but the earliest times
MODERATE = 10  # times the largest value seen
LEAST_TURN = 1e-12  # of the largest value: a smaller turn is no peak


class Stops(NamedTuple):
    times: tuple[float, ...]  # the singular ones, and the narrow peaks
    unseen: float  # the longest pulse that a formula's enclosure could not rule out
    singular: tuple[float, ...]  # jumps and kinks
    turns: tuple[float, ...]  # all peaks and troughs


def find_stops(data: Iterable[tuple[Sequence[Node], Array]], end: float) -> Stops:
    """The data are fields, with points (d, m) that stand for where they live."""
    narrow, singular, turns, unseen = list[float](), list[float](), list[float](), 0.0
    for signal, points in ((s, points) for fields, points in data for s in _signals(fields)):
        in_space = bool(signal.variables - {"t"})
        samples, values, found, width = _scan(signal, points if in_space else points[:, :1], end)
        for peaks, are_narrow in (_peaks(samples, row) for row in values):
            turns += peaks.tolist()
            narrow += peaks[are_narrow].tolist()
        # A front that crosses the domain meets each point at another time, and none is special.
        singular += [] if in_space else found.tolist()
        unseen = max(unseen, 0 if _is_python(signal) else width)
    times, jumps, extremes = (tuple(sorted({*s})) for s in (singular + narrow, singular, turns))
    return Stops(times, unseen, jumps, extremes)


def _signals(fields: Sequence[Node]) -> list[Node]:
    """The factors in t of fields that separate; the others whole, and their parts in t alone."""
    signals: list[Node] = []
    for field in fields:
        if (terms := separate(field)) is not None:
            signals += terms
        else:
            mixed = (part for part in field.walk() if part.variables > {"t"})
            signals += [field, *(a for part in mixed for a in part.args if a.variables == {"t"})]
    return [signal for signal in dict.fromkeys(signals) if signal.args]


def _is_python(signal: Node) -> bool:
    return any(part.op == "function" for part in signal.walk())


def _scan(signal: Node, points: Array, end: float) -> tuple[Array, Array, Array, float]:
    """Halve the parts of time on which the signal may be singular or large.

    Gives the times sampled, in order; the sums of the values and of their magnitudes there; the
    singular times; and the width of the parts given up on, if any.
    """
    parts = MOST_PARTS if _is_python(signal) else FIRST_PARTS
    width, largest, given_up = end / parts, 0.0, 0.0
    centres = (np.arange(parts) + 0.5) * width
    times, sums, singular = [], [], [np.empty(0)]
    for _ in range(MOST_LEVELS):
        values, bounds = _enclose(signal, points, centres, width)
        times.append(centres)
        sums.append([values.sum(axis=1), np.abs(values).sum(axis=1)])
        largest = max(largest, np.abs(values).max())
        centres = centres[~(bounds <= MODERATE * largest)]
        found = width <= 2 * EPSILON * centres
        singular.append(centres[found])
        centres = centres[~found]
        if not len(centres) or 2 * len(centres) > MOST_PARTS:
            given_up = width if len(centres) else 0
            break
        width /= 2
        centres = np.concatenate([centres - width / 2, centres + width / 2])
    order = np.argsort(samples := np.concatenate(times))
    return samples[order], np.hstack(sums)[:, order], _clustered(np.concatenate(singular)), given_up


def _enclose(signal: Node, points: Array, centres: Array, width: float) -> tuple[Array, Array]:
    """The values (times, points), and for each time a bound on how far they move around it."""
    if _is_python(signal):
        if signal.op == "function" and all(arg.op == "variable" for arg in signal.args):
            values = at_times(signal, points, centres)  # the quicker way
        else:
            sample = Sampler(points)
            values = np.array([sample(signal, t) for t in centres.tolist()])
        bounds = np.full(len(centres), np.inf)
    else:
        sample = Sampler(points[:, None])
        sample.shape, times = (len(centres), points.shape[1]), centres[:, None]
        bounds = np.broadcast_to(enclose(signal, sample, times, {"t": width}), sample.shape)
        values, bounds = sample(signal, times), bounds.max(axis=1)
    return np.where(np.isfinite(values), values, 0), bounds


def _clustered(times: Array) -> Array:
    """One time for each run of neighbours in the last digits."""
    times = np.sort(times)
    runs = np.split(times, 1 + np.flatnonzero(np.diff(times) > 8 * EPSILON * times[1:]))
    return np.array([run.mean() for run in runs if len(run)])


def _peaks(times: Array, values: Array) -> tuple[Array, Array]:
    """The times at which the values turn, and whether each turn is narrow."""
    changes = np.diff(values)
    moving = np.flatnonzero(np.abs(changes) > LEAST_TURN * np.abs(values).max())
    turns = np.flatnonzero(np.diff(np.sign(changes[moving])))
    before, after = moving[turns], moving[turns + 1] + 1
    narrow = times[after] - times[before] < 1.9 * (times[-1] - times[0]) / FIRST_PARTS
    return times[(before + after) // 2], narrow
