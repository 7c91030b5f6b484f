"""A problem on a mesh: all that schemes, steps and coefficients share."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..errors import CellFailure
from ..formulas.evaluate import Sampler
from ..problem import Problem
from .discretization import Discretization
from .expansion import Block
from .load import Source, moments
from .meter import Meter
from .pencil import Pencil
from .true_energy import TrueEnergy


class Model:
    def __init__(
        self, space: Discretization, pencil: Pencil, problem: Problem, energy: TrueEnergy | None
    ) -> None:
        self.space, self.pencil, self.problem = space, pencil, problem
        self.source = Source(space, problem, energy)
        self.meter = Meter(space, problem.exact, problem.end_time) if problem.exact else None
        self._initial: dict[str, Array] = {}

    def prepare(self, spacing: float, errors: bool) -> None:
        """Do the first quadratures now; errors will be asked for at times `spacing` apart."""
        if self.source.expansion.separable:
            self.source.vectors(self.source.expansion.reader(spacing)(0)[0])
        if errors and self.meter:
            self.meter.errors(np.zeros(1), np.zeros((1, self.space.size)), spacing, None)

    def initial(self, projection: str) -> Array:
        """U⁰ by "interpolate", "l2" or "ritz"."""
        if projection not in self._initial:
            self._initial[projection] = self._project(projection)
        return self._initial[projection]

    def _project(self, projection: str) -> Array:
        space, u0 = self.space, self.problem.initial
        if projection == "interpolate":
            values = np.array(Sampler(space.nodes)(u0), dtype=float)
            if not np.isfinite(values).all():
                where = ", ".join(f"{x:.6g}" for x in space.nodes[:, np.isfinite(values).argmin()])
                raise CellFailure(
                    f"at t = 0: the initial value is not finite at the node ({where})"
                )
            return values
        order = int(projection == "ritz")
        (rhs,), _ = moments(space, Block(((u0, 0.0),)), order, "at t = 0: the initial value")
        return self.pencil.solve_like(space.gram(order), rhs, stiff=bool(order))
