"""The exact solution, as what a run is measured against."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..formulas.evaluate import Sampler
from ..formulas.tree import Node
from .error_norms import ErrorNorms
from .fields import ExactField, Sites
from .ladder import Points
from .states import States


@dataclass
class ExactTarget:
    """Implements `Target`, for a caller whose times are about `spacing` apart."""

    u: Node
    norms: ErrorNorms
    sites: Sites
    spacing: float
    resolution: tuple[int, int] = (0, 0)
    is_rough: bool = False

    def errors(self, states: States) -> Array:
        return self.norms.errors(states, self.spacing)

    def nodal_errors(self, u: Array, t: float) -> Array:
        """nan if the exact solution has no value at a node."""
        try:
            return self.sites.space.nodal_errors(partial(finite_values, self.u, t, "u"), u)
        except CellFailure:
            return np.full(2, np.nan)

    def field(self, on: Points, t: float) -> ExactField:
        return ExactField(on, self.sites, self.u, t)


def finite_values(u: Node, t: float, what: str, points: Array) -> Array:
    """(points, 1), at nodes."""
    values = np.array(Sampler(points.T)(u, t), dtype=float)
    if not (finite := np.isfinite(values)).all():
        where = ", ".join(f"{x:.6g}" for x in points[finite.argmin()])
        raise CellFailure(f"{what} is not finite at the node ({where})")
    return values[:, None]
