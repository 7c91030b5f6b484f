"""A problem on a mesh: all that schemes, steps and coefficients share."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..equation.expansion import Block
from ..equation.problem import Problem
from ..equation.true_energy import TrueEnergy
from ..formulas.evaluate import Sampler
from ..linalg.pencil import Pencil
from .discretization import Discretization
from .error_norms import Meter
from .load import Source
from .load_rule import LoadRule, Moments


class Model:
    def __init__(
        self, space: Discretization, pencil: Pencil, problem: Problem, energy: TrueEnergy | None
    ) -> None:
        self.space, self.pencil, self.problem = space, pencil, problem
        self.source = Source(space, problem, energy)
        self.meter = Meter(space, problem.exact, problem.end_time) if problem.exact else None
        self._initial: dict[str, Array] = {}
        self.projection_errors: dict[str, float] = {}  # of quadrature, relative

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

    @cached_property
    def missed(self) -> Array:
        """‖φ − Pφ‖²/‖φ‖² for u₀ and each shape of the load, with P the L² projection."""
        problem, mass = self.problem, self.space.gram(0)
        read = self.source.expansion.reader(problem.end_time)
        blocks = dict.fromkeys(read(part * problem.end_time)[0] for part in (0.29, 0.71, 1))
        parts = []
        for vectors, gram, *_ in [self._initial_moments, *map(self.source.vectors, blocks)]:
            for vector, whole in zip(vectors, np.diag(gram), strict=True):
                kept = vector @ self.pencil.solve_like(mass, vector, stiff=False)
                parts.append(1 - kept / whole if whole > 1e-280 else 0)
        return np.where(np.array(parts) > 1e-10, parts, 0)  # the rest is rounding

    @cached_property
    def _initial_moments(self) -> Moments:
        return self._moments_of_initial(order=0)

    def _moments_of_initial(self, order: int) -> Moments:
        block = Block(((self.problem.initial, 0.0),))
        return LoadRule(self.space).moments(block, order, "at t = 0: the initial value")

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
        moments = self._moments_of_initial(order) if order else self._initial_moments
        self.projection_errors[projection] = moments.errors[0] / (moments.sizes[0] + 1e-300)
        return self.pencil.solve_like(space.gram(order), moments.vectors[0], stiff=bool(order))
