"""A problem on a mesh: all that schemes, steps and coefficients share."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..equation.problem import Problem
from ..equation.profiles import Profiles
from ..equation.true_energy import TrueEnergy
from ..formulas.evaluate import Sampler
from ..formulas.tree import Node
from ..linalg.pencil import Pencil
from .discretization import Discretization
from .error_norms import ErrorNorms
from .load import LoadVectors
from .load_rule import LoadRule, Moments

SAMPLE_TIMES = (0.29, 0.71, 1)  # parts of the run, unlikely all to be zeros of a load


class DiscreteProblem:
    def __init__(
        self, space: Discretization, pencil: Pencil, problem: Problem, energy: TrueEnergy | None
    ) -> None:
        self.space, self.pencil, self.problem = space, pencil, problem
        self.loads = LoadVectors(space, problem, energy)
        self.error_norms = (
            ErrorNorms(space, problem.exact, problem.end_time) if problem.exact else None
        )
        self._initial: dict[str, Array] = {}
        self._projection_errors: dict[str, float] = {}

    def prepare(self, spacing: float, errors: bool) -> None:
        """Do the first quadratures now; errors will be asked for at times `spacing` apart."""
        if self.loads.expansion.separable:
            self.loads.vectors(self.loads.expansion.reader(spacing)(0)[0])
        if errors and self.error_norms:
            self.error_norms.errors(np.zeros(1), np.zeros((1, self.space.size)), spacing, None)

    def initial(self, projection: str) -> Array:
        """U⁰ by "interpolate", "l2" or "ritz"."""
        if projection not in self._initial:
            self._initial[projection] = self.projected(projection, 0.0)
        return self._initial[projection]

    def projected(self, projection: str, t: float) -> Array:
        """u₀ in the space, or for t > 0 the exact solution."""
        space, u = self.space, self.problem.initial
        what = f"the exact solution at t = {t:.6g}" if t else "at t = 0: the initial value"
        if projection == "interpolate":
            return space.functions.interpolate(partial(_finite_values, u, t, what))[:, 0]
        order = int(projection == "ritz")
        moments = (
            LoadRule(space).moments(Profiles(((u, t),)), order, what)
            if t or order
            else self._initial_moments
        )
        if not t:
            self._projection_errors[projection] = moments.errors[0] / (moments.sizes[0] + 1e-300)
        return self.pencil.solve_like(space.gram(order), moments.vectors[0], stiff=bool(order))

    def nodal_errors(self, t: float, state: Array) -> Array:
        """Against the exact solution; nan if that has no value at a node."""
        u = self.problem.exact
        assert u
        try:
            return self.space.nodal_errors(partial(_finite_values, u, t, "u"), state)
        except CellFailure:
            return np.full(2, np.nan)

    def projection_error(self, projection: str) -> float:
        """The relative quadrature error left in U⁰, once it has been computed."""
        return self._projection_errors.get(projection, 0)

    @cached_property
    def missed(self) -> Array:
        """‖φ − Pφ‖²/‖φ‖² for u₀ and each profile of the load, with P the L² projection."""
        problem, mass = self.problem, self.space.gram(0)
        read = self.loads.expansion.reader(problem.end_time)
        profile_sets = dict.fromkeys(read(part * problem.end_time)[0] for part in SAMPLE_TIMES)
        parts = []
        for vectors, gram, *_ in [self._initial_moments, *map(self.loads.vectors, profile_sets)]:
            for vector, whole in zip(vectors, np.diag(gram), strict=True):
                kept = vector @ self.pencil.solve_like(mass, vector, stiff=False)
                parts.append(1 - kept / whole if whole > 1e-280 else 0)
        return np.where(np.array(parts) > 1e-10, parts, 0)  # the rest is rounding

    @cached_property
    def _initial_moments(self) -> Moments:
        profiles = Profiles(((self.problem.initial, 0.0),))
        return LoadRule(self.space).moments(profiles, 0, "at t = 0: the initial value")


def _finite_values(u: Node, t: float, what: str, points: Array) -> Array:
    values = np.array(Sampler(points.T)(u, t), dtype=float)
    if not (finite := np.isfinite(values)).all():
        where = ", ".join(f"{x:.6g}" for x in points[finite.argmin()])
        raise CellFailure(f"{what} is not finite at the node ({where})")
    return values[:, None]
