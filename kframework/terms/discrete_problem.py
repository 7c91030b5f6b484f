"""A problem on a mesh: all that schemes, steps and coefficients share."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from ..common.arrays import TINY, Array
from ..discrete.discretization import Discretization
from ..discrete.facets import Facets
from ..discrete.lift import Lift, LiftInTime
from ..discrete.load import Source
from ..discrete.load_rule import LoadRule, Moments
from ..discrete.unknowns import Unknowns
from ..equation.features import Features
from ..equation.past.convolved import expand
from ..equation.past.memory import MemoryKernel
from ..equation.profiles import Profiles
from ..formulas.calculus import flux, separate
from ..formulas.tree import ZERO, Node
from ..linalg.pencil import Pencil
from ..measuring.error_norms import ErrorNorms
from ..measuring.exact_target import finite_values
from ..measuring.fields import Sites
from ..measuring.forms import Forms
from ..measuring.states import Frame, States
from .problem import LoadData, Problem


class DiscreteProblem:
    """U = W + L lives in `space`. The states W, and `pencil`, have only the `unknowns`."""

    def __init__(self, unknowns: Unknowns, pencil: Pencil, problem: Problem) -> None:
        space, u, end = unknowns.space, problem.exact, problem.end_time
        self.space, self.unknowns, self.pencil, self.problem = space, unknowns, pencil, problem
        self.lift, self.forms = None, Forms(unknowns, Sites(space))
        self.sources = [
            _forcing(space, load, end)
            if load.part == "inside"
            else _flux(space, load, end, problem.kappa)
            for load in problem.loads
        ]
        self.forcing, self.kernel = self.sources[0], MemoryKernel(problem.kernel, end)
        if unknowns.size < space.size:
            self.lift = Lift(
                unknowns, pencil, problem.boundary_values, end, bool(u), problem.rate_kernel
            )
        self.reaction = next(filter(None, (term.force(space) for term in problem.terms)), None)
        self.error_norms = ErrorNorms(unknowns, u, end, self.lift) if u else None
        self._initial: dict[str, Array] = {}
        self._projection_errors: dict[str, float] = {}

    def load_vectors(self, source: Source, profiles: Profiles) -> Array:
        """Those of the profiles, in the rows of the unknowns."""
        return source.vectors(profiles)[:, self.unknowns.free]

    def prepare(self, spacing: float, errors: bool) -> None:
        """Do the first quadratures now; errors will be asked for at times `spacing` apart."""
        if self.forcing.expansion.separable:
            self.forcing.moments(self.forcing.expansion.reader(spacing)(0)[0])
        if errors and self.error_norms:
            zero = States.given(Frame(), np.zeros((1, self.space.size)), np.zeros(1))
            self.error_norms.errors(zero, spacing)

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
            values = partial(finite_values, u, t, what)
            return (space.functions.interpolate(values)[:, 0] - lifted)[free]

        profiles, rule = (
            Profiles(((u, t),), kappa=self.problem.kappa),
            LoadRule(space.for_projections),
        )

        def rhs(order: int) -> Array:
            moments = rule.moments(profiles, order, what) if t or order else self.initial_moments
            if not t:
                error = moments.errors[0] / (moments.sizes[0] + TINY)
                self._projection_errors[projection] = max(error, self.projection_error(projection))
            return moments.vectors[0, free].copy()

        def in_l2() -> Array:
            return rhs(0) - (space.gram(0) @ lifted)[free]

        if projection == "l2":
            return self.pencil.solve_like(self.forms.l2.of_unknowns, in_l2(), stiff=False)
        # Ritz's projection is that of A: K W = (κ∇u, ∇v) + (βu, v) on Γ_N, since K L is zero.
        pencil, unknowns, moments = self.pencil, self.unknowns, rhs(1)
        unknowns.require_invertible(pencil, "Ritz's projection")
        if (robin := self.problem.operator(u).neumann) is not ZERO:
            on_neumann = Facets(space.for_projections, space.neumann)
            moments += on_neumann.moments(Profiles(((robin, t),)), 0, what).vectors[0, free]
        if space.has_facet_terms:  # (Au, v) + (Bu, v), integrated by parts in each cell
            others = Facets(space.for_projections, ~space.neumann)
            state = pencil.solve_stiffness(
                moments - others.moments(profiles, 1, what).vectors[0, free]
            )
        else:
            matrix = space.gram(1) if unknowns.is_laplacian else unknowns.whole_stiffness
            moments -= (matrix @ lifted)[free]
            state = pencil.solve_like(unknowns.restrict(matrix), moments, stiff=True)
        if constants := pencil.constants:  # the gradient leaves the mean open: keep that of u
            state += (constants.vectors @ in_l2()) @ constants.vectors
        return state

    def projection_error(self, projection: str) -> float:
        """The relative quadrature error left in U⁰, once it has been computed."""
        return self._projection_errors.get(projection, 0)

    @cached_property
    def initial_moments(self) -> Moments:
        profiles = Profiles(((self.problem.initial, 0.0),))
        return LoadRule(self.space.for_projections).moments(
            profiles, 0, "at t = 0: the initial value"
        )


def _forcing(space: Discretization, load: LoadData, end: float) -> Source:
    rule = LoadRule(space, end, moving=() if all(map(separate, load.fields)) else load.fields)

    def points(features: Features) -> Iterator[Array]:
        return space.sample_points([rule.plain], features if space.adapts_load else None)

    expansion = expand(load.kernel, load.fields, end, points)
    moments = partial(rule.moments, order=0, what="the forcing")
    return Source("the forcing", expansion, moments, space.size, load.diffusive)


def _flux(space: Discretization, load: LoadData, end: float, kappa: Node) -> Source:
    neumann, order = Facets(space, space.neumann), int(load.part == "outward")

    def here_and_inside(features: Features) -> Iterator[Array]:  # u or ∇u may vanish on Γ_N
        yield from neumann.sample_points(features)
        if load.diffusive or load.kernel:
            yield space.grid.points[:: len(space.grid.points) // 200 + 1].T

    slopes = [
        slope for field in load.fields * order for slope in flux(kappa, field, space.dimension)
    ]
    expansion = expand(load.kernel, load.fields, end, here_and_inside, slopes)

    def moments(profiles: Profiles) -> Moments:
        return neumann.moments(
            profiles._replace(kappa=kappa) if order else profiles, order, "the flux"
        )

    return Source("the flux", expansion, moments, space.size, load.diffusive)
