"""The scale and limits of an axis on which curves may decay, change sign or blow up."""

from __future__ import annotations

from collections.abc import Sequence
from math import floor, log10
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axis import Axis

from ...common.arrays import Array
from . import ticks

WIDE = 25  # from this ratio on, a linear axis presses the lower curve flat
WIDE_SIGNED = 300  # the same for curves of both signs, whose logarithmic axis is harder to read
# A curve that blows up is followed to this multiple of its size at nine tenths of its life.
RISE_SHOWN = 1e3
FALL_SHOWN = 1e-6  # and curves beside it are followed down to this share of their size
DIP_SHOWN = 1e-3  # a dip, as where an error changes sign, is cut off so far under the rest
RISE_FROM_ZERO = 0.1  # and the rise in the first tenth of the time, so far
NOISE = 1e-10  # a curve that is this much smaller than another starts is zero but for rounding
FLAT = 1e-3  # relative changes below this are not magnified to fill the panel
MARGIN = 0.05


class Curve(NamedTuple):
    x: Array  # increasing
    y: Array  # finite
    blows_up: bool = False

    def part(self, start: float, end: float) -> Array:
        """The values between these shares of the range of x."""
        first, last = self.x[0] + np.array([start, end]) * (self.x[-1] - self.x[0])
        inside = self.y[(first <= self.x) & (self.x <= last)]
        return inside if len(inside) else self.y[-1:]

    @property
    def size(self) -> float:
        """The largest value, short of a blow-up."""
        return float(np.abs(self.part(0, 0.9) if self.blows_up else self.y).max())


def fit(axis: Axis, curves: Sequence[Curve]) -> None:
    """To the curves' y: linear, unless the curves are far apart, decay far or blow up."""
    reach = min(RISE_SHOWN * max(curve.size for curve in curves) or np.inf, ticks.LARGEST)
    values = np.concatenate([curve.y for curve in curves]).clip(-reach, reach)
    low, high = float(values.min()), float(values.max())
    if low >= 0:
        blows_up = any(curve.blows_up for curve in curves)
        levels = [level for curve in curves if (level := curve.part(0.75, 1).max()) > 0]
        levels += [curve.size for curve in curves if blows_up and curve.size > 0]
        if levels and high > WIDE * min(levels):
            return logarithmic(axis, _lowest_shown(curves), high)
    else:
        noise = NOISE * max(abs(curve.y[0]) for curve in curves)
        early = [size for curve in curves if (size := np.abs(curve.part(0, 0.5)).max()) > noise]
        if early and max(-low, high) > WIDE_SIGNED * min(early):
            return signed_logarithmic(axis, low, high, min(early))
    return linear(axis, low, high)


def linear(axis: Axis, low: float, high: float, flat: float = FLAT) -> None:
    size = max(abs(low), abs(high)) or 1.0
    margin = MARGIN * (high - low) if high - low > flat * size else flat * size
    _set_limits(axis, low - margin, high + margin)
    ticks.linear(axis)


def logarithmic(axis: Axis, low: float, high: float) -> None:
    _set_scale(axis, "log", nonpositive="mask")
    _set_limits(axis, *ticks.log_limits([low, high]))
    ticks.logarithmic(axis)


def signed_logarithmic(axis: Axis, low: float, high: float, smallest: float) -> None:
    """Linear up to about `smallest`, and logarithmic beyond it on both sides."""
    threshold = 10.0 ** floor(log10(max(smallest, ticks.SMALLEST)))
    _set_scale(axis, "symlog", linthresh=threshold)
    scale = axis.get_transform()
    bottom, top = scale.transform(np.array([low, high]))
    margin = MARGIN * (top - bottom)
    _set_limits(axis, *scale.inverted().transform(np.array([bottom - margin, top + margin])))
    ticks.signed_logarithmic(axis, threshold)


def _lowest_shown(curves: Sequence[Curve]) -> float:
    """Without dips and the rise from a start at zero, which would take most of the axis."""
    later = np.concatenate([curve.part(0.1, 1) for curve in curves])
    later = later[later > 0]
    lowest = max(later.min(), DIP_SHOWN * np.quantile(later, 0.02))
    starts = [curve.y[0] for curve in curves if curve.y[0] > DIP_SHOWN * lowest]
    early = np.concatenate([curve.part(0, 0.1) for curve in curves])
    lowest = min([lowest, *starts, *early[early > RISE_FROM_ZERO * lowest]])
    if any(curve.blows_up for curve in curves):
        sizes = [curve.size for curve in curves if curve.size > 0]
        lowest = max(lowest, FALL_SHOWN * min(sizes, default=0))
    return float(lowest)


def _set_scale(axis: Axis, scale: str, **options: Any) -> None:
    getattr(axis.axes, f"set_{ticks.letter(axis)}scale")(scale, **options)


def _set_limits(axis: Axis, low: float, high: float) -> None:
    getattr(axis.axes, f"set_{ticks.letter(axis)}lim")(low, high)
