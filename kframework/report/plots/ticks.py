"""Limits and numbers of axes, in plain text and as many as there is room for."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil, floor, log10
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, Formatter, FuncFormatter, MaxNLocator, NullLocator

from .canvas import inches, text_width

ROUND_STEPS = [1, 2, 5, 10]
ROOM = {"x": 0.45, "y": 0.28}  # inches for each number along an axis
DIGIT = 0.08  # its width in inches
MOST_TICKS = 8
SMALLEST, LARGEST = 1e-280, 1e280  # margins and ticks beyond these would overflow
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Numbers(Formatter):
    """Decimals, or for very small and large values powers of ten, alike along one axis."""

    def __init__(self, powers: bool | None = None) -> None:
        self._powers = powers

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        powers, largest = self._powers, max(map(abs, values), default=0)
        if powers is None:  # evenly spaced, where −0.6 + 3·0.2 must be written as 0
            powers = not 1e-3 <= largest < 1e5
            values = [x if abs(x) > 1e-12 * largest else 0 for x in values]
        return [(power(x) if powers and x else f"{x + 0:.9g}").replace("-", "−") for x in values]


def linear(axis: Axis) -> None:
    """Ticks for an axis that has its limits. Along x, long numbers make them fewer."""
    low, high = axis.get_view_interval()
    for intervals in range(MOST_TICKS if letter(axis) == "x" else _most_ticks(axis), 0, -1):
        locator = MaxNLocator(intervals, steps=ROUND_STEPS)
        ticks = locator.tick_values(low, high)
        apart = (ticks[1] - ticks[0]) / (high - low) * _length(axis)
        longest = max(map(len, Numbers().format_ticks(ticks)))
        if letter(axis) == "y" or apart >= DIGIT * (longest + 2):
            break
    axis.set_major_locator(locator)
    axis.set_major_formatter(Numbers())


def logarithmic(axis: Axis) -> None:
    """Ticks for an axis that has its logarithmic scale and its limits."""
    low, high = axis.get_view_interval()
    first, last = floor(log10(low)), ceil(log10(high))
    stride = ceil((log10(high) - log10(low)) / _most_ticks(axis))
    exponents = range(first - first % stride, last + 1, stride)
    for factors in ((1,), (1, 3), (1, 2, 5)):
        ticks = [tick for e in exponents for f in factors if low <= (tick := f * 10.0**e) <= high]
        if len(ticks) >= 3 or stride > 1:
            break
    else:  # so short a stretch is nearly linear
        ticks = list(MaxNLocator(4, steps=ROUND_STEPS).tick_values(low, high))
    _fix(axis, [tick for tick in ticks if low <= tick <= high], powers=low < 1e-3 or high > 1e5)


def signed_logarithmic(axis: Axis, threshold: float) -> None:
    """Ticks at zero and ± powers of ten, for an axis that is linear within ± `threshold`."""
    low, high = axis.get_view_interval()
    decades = [max(0, log10(max(end, threshold) / threshold)) for end in (-low, high)]
    stride = ceil((sum(decades) + 2) / _most_ticks(axis))
    first = round(log10(threshold)) + stride - 1
    sizes = [10.0**e for e in range(first, ceil(log10(max(-low, high))) + 1, stride)]
    ticks = sorted([0.0, *sizes, *(-size for size in sizes)])
    _fix(
        axis,
        [tick for tick in ticks if low <= tick <= high],
        powers=threshold < 1e-3 or max(-low, high) > 1e5,
    )


def at_sizes(axis: Axis, sizes: Sequence[float]) -> None:
    """Ticks at the values of h or Δt themselves, or at every second or third if they crowd."""
    low, high = np.log(axis.get_view_interval())
    room = max(text_width(_fraction(size)) for size in sizes) + 0.06
    for stride in (1, 2, 3):
        ticks = sizes[::stride]
        apart = np.diff(np.log(ticks)) / (high - low) * _length(axis)
        if (apart >= room).all() and len(ticks) >= min(len(sizes), 2):
            axis.set_major_locator(FixedLocator(ticks))
            axis.set_major_formatter(FuncFormatter(lambda size, _: _fraction(size)))
            return


def log_limits(values: Any, margin: float = 0.06) -> tuple[float, float]:
    """Around the positive values, with this share of their range to spare at each end."""
    values = np.asarray(values, dtype=float)
    values = values[values > 0].clip(SMALLEST, LARGEST)
    low, high = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
    pad = min(10 ** (margin * (log10(high) - log10(low))), 1e5) * (1.3 if high < 2 * low else 1)
    return low / pad, high * pad


def letter(axis: Axis) -> str:
    return "x" if axis is axis.axes.xaxis else "y"


def _length(axis: Axis) -> float:
    return inches(axis.axes)["xy".index(letter(axis))]


def _most_ticks(axis: Axis) -> int:
    return int(np.clip(_length(axis) / ROOM[letter(axis)], 1, MOST_TICKS))


def _fix(axis: Axis, ticks: Sequence[float], powers: bool) -> None:
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(Numbers(powers))


def power(value: float) -> str:
    digits, exponent = f"{abs(value):.7e}".split("e")
    factor = f"{float(digits):.8g}·".removeprefix("1·")
    return f"{'-' * int(value < 0)}{factor}10{str(int(exponent)).translate(_RAISED)}"


def _fraction(size: float) -> str:
    if size < 1 and abs(round(1 / size) * size - 1) < 1e-9:
        return f"1/{1 / size:.0f}"
    return Numbers()(float(f"{size:.3g}"))
