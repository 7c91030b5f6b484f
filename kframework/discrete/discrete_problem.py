"""A problem on a mesh: all that schemes, steps and coefficients share."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from ..common.arrays import Array
from ..common.cache import Cached
from ..common.errors import CellFailure
from ..equation.expansion import Expansion
from ..equation.features import Features
from ..equation.problem import Problem
from ..equation.profiles import Profiles
from ..formulas.calculus import gradient, separate
from ..formulas.evaluate import Sampler
from ..formulas.tree import Node
from ..linalg.pencil import Pencil
from .discretization import Discretization
from .error_norms import ErrorNorms
from .facets import Facets
from .lift import Lift, LiftInTime
from .load import Source
from .load_rule import LoadRule, Moments
from .reaction import Reaction
from .unknowns import Unknowns

SAMPLE_TIMES = (0.29, 0.71, 1)  # parts of the run, unlikely all to be zeros of a load


class DiscreteProblem:
    """U = W + L lives in `space`. The states W, and `pencil`, have only the `unknowns`."""

    def __init__(
        self, space: Discretization, unknowns: Unknowns, pencil: Pencil, problem: Problem
    ) -> None:
        self.space, self.unknowns, self.pencil, self.problem = space, unknowns, pencil, problem
        self.lift = Lift(space, unknowns, pencil, problem) if unknowns.size < space.size else None
        self.forcing = _forcing(space, problem)
        self.fluxes = [_flux(space, problem)] if problem.has_flux else []
        self.sources = [self.forcing, *self.fluxes, *(self.lift.sources if self.lift else [])]
        self.reaction = Reaction(space, problem.reaction) if problem.reaction else None
        self.error_norms = (
            ErrorNorms(space, problem.exact, problem.end_time) if problem.exact else None
        )
        self.weight_moments = Cached(self._weigh, lambda _: 8 * space.size)
        self._initial: dict[str, Array] = {}
        self._projection_errors: dict[str, float] = {}

    def load_vectors(self, source: Source, profiles: Profiles) -> Array:
        """Those of the profiles, in the rows of the unknowns."""
        return source.vectors(profiles)[:, self.unknowns.free]

    def _weigh(self, weight: Node) -> Moments:
        return LoadRule(self.space).moments(Profiles(((weight, 0.0),)), 0, "the weight")

    def prepare(self, spacing: float, errors: bool) -> None:
        """Do the first quadratures now; errors will be asked for at times `spacing` apart."""
        if self.forcing.expansion.separable:
            self.forcing.moments(self.forcing.expansion.reader(spacing)(0)[0])
        if errors and self.error_norms:
            self.error_norms.errors(np.zeros(1), np.zeros((1, self.space.size)), spacing, None)

    def initial(self, projection: str) -> Array:
        """W⁰ by "interpolate", "l2" or "ritz"."""
        if projection not in self._initial:
            self._initial[projection] = self.projected(projection, 0.0)
        return self._initial[projection]

    def projected(self, projection: str, t: float) -> Array:
        """The state for u₀, or for t > 0 the exact solution. On Γ_D, U is b."""
        space, u, free = self.space, self.problem.initial, self.unknowns.free
        what = f"the exact solution at t = {t:.6g}" if t else "at t = 0: the initial value"
        lifted = np.zeros(space.size)
        if self.lift:
            lifted = LiftInTime(self.lift, self.problem.end_time).values(t)
        if projection == "interpolate":
            values = partial(_finite_values, u, t, what)
            return (space.functions.interpolate(values)[:, 0] - lifted)[free]

        def rhs(order: int) -> Array:
            moments = (
                LoadRule(space).moments(Profiles(((u, t),)), order, what)
                if t or order
                else self._initial_moments
            )
            if not t:
                error = moments.errors[0] / (moments.sizes[0] + 1e-300)
                self._projection_errors[projection] = max(error, self.projection_error(projection))
            return (moments.vectors[0] - space.gram(order) @ lifted)[free]

        if projection == "l2":
            return self.pencil.solve_like(self.unknowns.true_mass, rhs(0), stiff=False)
        state = self.pencil.solve_like(self.unknowns.restrict(space.gram(1)), rhs(1), stiff=True)
        if constants := self.pencil.constants:  # the gradient leaves the mean open: keep that of u
            state += (constants.vectors @ rhs(0)) @ constants.vectors
        return state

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
        """‖φ − Pφ‖²/‖φ‖² for u₀ and each profile of f, with P the L² projection; and the same on
        Γ_D for b and its interpolant."""
        mass, parts = self.space.gram(0), []
        forcing = map(self.forcing.moments, self._some_profiles(self.forcing.expansion))
        for vectors, gram, *_ in [self._initial_moments, *forcing]:
            for vector, whole in zip(vectors, np.diag(gram), strict=True):
                kept = vector @ self.pencil.solve_like(mass, vector, stiff=False)
                parts.append(1 - kept / whole if whole > 1e-280 else 0)
        if self.lift:
            dirichlet = Facets(self.space, self.space.dirichlet)
            for profiles in self._some_profiles(self.lift.expansion):
                parts.extend(dirichlet.missed(profiles, self.lift.extensions(profiles).values))
        return np.where(np.array(parts) > 1e-10, parts, 0)  # the rest is rounding

    def _some_profiles(self, expansion: Expansion) -> list[Profiles]:
        read = expansion.reader(end := self.problem.end_time)
        return list(dict.fromkeys(read(part * end)[0] for part in SAMPLE_TIMES))

    @cached_property
    def _initial_moments(self) -> Moments:
        profiles = Profiles(((self.problem.initial, 0.0),))
        return LoadRule(self.space).moments(profiles, 0, "at t = 0: the initial value")


def _forcing(space: Discretization, problem: Problem) -> Source:
    fields, end = problem.load_fields, problem.end_time
    rule = LoadRule(space, end, moving=() if all(map(separate, fields)) else fields)

    def points(features: Features) -> Iterator[Array]:
        return space.sample_points([rule.plain], features if space.adapts_load else None)

    expansion = Expansion(fields, end, points)
    moments = partial(rule.moments, order=0, what="the forcing")
    return Source("the forcing", expansion, moments, space.size, diffusive=bool(problem.exact))


def _flux(space: Discretization, problem: Problem) -> Source:
    """q, or a·∂u/∂n of the exact solution."""
    neumann, u, end = Facets(space, space.neumann), problem.exact, problem.end_time

    def here_and_inside(features: Features) -> Iterator[Array]:  # ∇u may vanish on Γ_N
        yield from neumann.sample_points(features)
        yield space.grid.points[:: len(space.grid.points) // 200 + 1].T

    if u:
        expansion = Expansion([u], end, here_and_inside, also=gradient(u, space.dimension))
    else:
        expansion = Expansion([problem.flux], end, neumann.sample_points)
    moments = partial(neumann.moments, order=int(bool(u)), what="the flux")
    return Source("the flux", expansion, moments, space.size, diffusive=bool(u))


def _finite_values(u: Node, t: float, what: str, points: Array) -> Array:
    values = np.array(Sampler(points.T)(u, t), dtype=float)
    if not (finite := np.isfinite(values)).all():
        where = ", ".join(f"{x:.6g}" for x in points[finite.argmin()])
        raise CellFailure(f"{what} is not finite at the node ({where})")
    return values[:, None]
