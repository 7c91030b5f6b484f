"""Whether a Python function's value at a point depends on that point alone.

It is called on whole arrays of coordinates, cut up as suits the mesh. One that indexes, counts or
normalises them gives plausible values that mean nothing. So it is tried on arrays of random
points, and then on each of those points alone.
"""

import warnings
from collections.abc import Callable, Sequence
from itertools import product
from math import isnan
from typing import Any

import numpy as np

from ..common.arrays import Array

BOXES = ((0.0, 1.0), (-1.0, 1.0), (-10.0, 10.0))  # the domain is not known yet
TIMES = (0.0, 0.13, 0.47, 0.81, 1.0)  # as parts of the end time
ROWS, COLUMNS = 8, 3  # few points, since the function may be slow
MORE_ROWS = 100  # one value for a whole array is suspect, and quick to compute
TOLERANCE = 1e-5  # forgives single precision, and an iteration that stops for all points at once


def is_pointwise(
    function: Callable[..., Any], names: Sequence[str], end: float, on_cells: bool
) -> bool:
    """The function gets a list of nodes or, `on_cells`, also a row of points for each cell."""
    if set(names) <= {"t"}:
        return True
    random = np.random.default_rng(0)
    times = [end * part for part in TIMES] if "t" in names else [0.0]
    layouts = [False, True] if on_cells else [False]
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for box, t, in_rows in product(BOXES, times, layouts):
            for rows in (ROWS, MORE_ROWS):
                shape = (rows, COLUMNS) if in_rows else (rows * COLUMNS,)
                trial = _Trial(function, names, t, random.uniform(*box, (len(names), *shape)))
                if trial.shows_dependence():
                    return False
                if not trial.gave_one_value:
                    break
    return True


class _Trial:
    """An error proves nothing here, since the points may lie outside the function's domain."""

    def __init__(
        self, function: Callable[..., Any], names: Sequence[str], t: float, points: Array
    ) -> None:
        self.function, self.names, self.t, self.points = function, names, t, points
        self.gave_one_value = False

    def values(self, points: Array) -> Array:
        pairs = zip(self.names, points, strict=True)
        args = [self.t if name == "t" else coordinate.copy() for name, coordinate in pairs]
        return np.array(self.function(*args), dtype=float)

    def shows_dependence(self) -> bool:
        shape = self.points.shape[1:]
        try:
            values, again = self.values(self.points), self.values(self.points)
            together = np.broadcast_to(values, shape)
        except (Exception, SystemExit):
            return False
        if not np.array_equal(values, again, equal_nan=True):
            return False  # noise, drawn afresh in each call
        self.gave_one_value = values.size == 1
        slack = TOLERANCE * np.abs(values[np.isfinite(values)]).max(initial=0)
        for place in np.ndindex(shape):
            point = self.points[:, *(slice(i, i + 1) for i in place)]
            try:
                alone = self.values(point).item()
            except IndexError as error:
                if "out of bounds" in str(error):  # as for x[1]
                    return True
            except (Exception, SystemExit):
                continue
            else:
                if _differ(alone, together[place].item(), slack):
                    return True
        return False


def _differ(one: float, other: float, slack: float) -> bool:
    return abs(one - other) > slack or isnan(one) != isnan(other)
