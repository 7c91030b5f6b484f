"""What an engine is asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf

from ..common.arrays import Array
from ..common.errors import CellFailure, blaming
from ..discrete.lift import LiftInTime, MixedLift
from ..discrete.load import Load, Source
from ..discrete.nonlocal_reaction import NonlocalReaction
from ..discrete.reaction import DiscreteReaction
from ..formulas.tree import ZERO
from ..linalg.pencil import Pencil
from ..measuring.by_quadrature import ByQuadrature, OfStates
from ..measuring.forms import Bilinear, Linear
from ..measuring.gauge import Wanted
from ..measuring.true_functional import Reader
from ..plugin.coefficients import Law
from ..plugin.fields import Form, Functional, form_of
from ..plugin.interfaces import Integrator, keeps_the_past, memory_of
from ..stepping.equation import Equation, Nonlocal, Quadratic
from ..stepping.imposed_values import StepTimes
from ..stepping.schedule import Schedule
from ..stepping.step_control import AdaptiveSteps
from ..terms.discrete_problem import DiscreteProblem
from ..terms.problem import Problem

FEWEST_COMPILED, WORTH_COMPILING = 1500, 8e6  # unknowns; and those times steps
BYTES_OF_A_VIEW = 250  # with its time and step
EXPONENTIALS = 150  # vectors of a Caputo derivative, with their copies during a step
# What kernels save on a step with a reaction, beside one without; and if they can evaluate g too.
WITH_REACTION, WITH_COMPILED_REACTION = 4, 16


@dataclass(frozen=True)
class InitialValueProblem:
    """A discrete problem with its a, s and U⁰, the scheme and steps to solve it by, and what to
    measure on the way."""

    discrete: DiscreteProblem
    projection: str
    scheme: Integrator
    a: Law
    da: Law
    h: float
    schedule: Schedule
    functional: Functional
    true_s: Reader | None  # of the exact solution
    measures: tuple[Wanted, ...]  # `l2_norm` and `energy` are always among them
    against_exact: bool = False  # whether they get the exact solution
    later: tuple[Wanted, ...] = ()  # measures that wait for a reference, and need the states kept
    keep_records: bool = False  # all recorded states, rather than the last
    histories: bool = True  # measure every recorded state, rather than a few
    accuracy: float = 1e-8  # of the states, relative, for an engine that approximates
    newton_tolerance: float = Equation.tolerance
    nudge: float = 0.0  # a scheme gets an a(s) this much larger, relatively, to change the rounding
    guard: bool = True  # let the modal engine stop a scheme that reads coordinates
    n: int = 1
    coarser: Callable[[int], InitialValueProblem] | None = None  # the same at another n
    is_watched: bool = True  # a timed or a coarse run is not, and so could not check a cheaper rule
    a_moves: bool = False  # whether it depends on t
    imposes_values: bool = False  # of a b that depends on t, rather than their derivative

    @property
    def is_steady(self) -> bool:
        """Whether nothing in the equation depends on t."""
        return self.discrete.problem.steady and not self.a_moves

    @property
    def memory(self) -> int | None:
        """How many states the scheme is given; None for all."""
        return memory_of(self.scheme, bool(self.discrete.kernel))

    @property
    def has_past(self) -> bool:
        """Whether a step may depend on every earlier state."""
        return self.memory is None or self.discrete.problem.is_hereditary

    @property
    def slowest_share(self) -> float:
        """Of ∂g/∂u, the slowest mode feels 1/(1 + ελ), and all others less."""
        epsilon = self.discrete.unknowns.epsilon
        return 1 - epsilon * self.pencil.lambda_min if epsilon else 1.0

    @property
    def is_long(self) -> bool:
        """Whether compiled kernels save a sparse run more than it takes to load them."""
        size, reaction = self.pencil.size, self.discrete.reaction
        work = size * self.schedule.effective_steps
        if reaction:
            work *= WITH_COMPILED_REACTION if reaction.can_be_compiled else WITH_REACTION
        can_be = self.is_watched and self.discrete.unknowns.is_symmetric
        return can_be and size >= FEWEST_COMPILED and work >= WORTH_COMPILING

    @cached_property
    def reaction(self) -> DiscreteReaction | None:
        discrete, general = self.discrete, self.discrete.reaction
        if isinstance(general, NonlocalReaction):
            return general.with_s(self._s_of_whole())
        if not (general and general.can_be_compiled and self.is_long):
            return general
        from ..discrete.compiled_reaction import CompiledReaction

        return CompiledReaction(general, discrete.unknowns, self.accuracy)

    @property
    def pencil(self) -> Pencil:
        return self.discrete.pencil

    @property
    def initial(self) -> Array:
        return self.discrete.initial(self.projection)

    @cached_property
    def s(self) -> Linear | Bilinear | ByQuadrature:
        forms, form = self.discrete.forms, form_of(self.functional)
        with blaming(f"functional '{self.functional.name}'"):
            return forms(form) if form else ByQuadrature(self.functional, forms.sites)

    def _s_of_whole(self) -> Nonlocal:
        s = self.s
        if isinstance(s, Bilinear):
            return Quadratic(s.matrix.dot, least=-inf if s.is_signed else 0.0)
        if isinstance(s, Linear):
            return Quadratic(linear=lambda t: s.vector)
        return OfStates(s, lambda u, t: u, lambda v: v)

    @property
    def s_is_energy(self) -> bool:
        """Whether s = UᵀKU, which makes the equation a gradient flow."""
        unknowns = self.discrete.unknowns
        is_plain = form_of(self.functional) == Form("energy")
        return is_plain and unknowns.whole_stiffness is unknowns.space.stiffness

    @property
    def s_is_l2(self) -> bool:
        return form_of(self.functional) == Form("l2")

    @property
    def is_monotone(self) -> bool:
        """Whether s falls as a rises in an implicit step, and no faster than 1/a²."""
        unknowns = self.discrete.unknowns
        return self.s_is_energy or (self.s_is_l2 and unknowns.has_true_mass and not self.lift)

    @cached_property
    def doubts_of_true_s(self) -> set[float]:
        """Relative, at the times asked for so far."""
        return {0.0}

    @cached_property
    def load(self) -> Load:
        a, spacing = self.a, self.schedule.spacing
        s = self.true_s(spacing, self.doubts_of_true_s.add) if self.true_s else None
        sources = self.discrete.sources if self.imposes_values else self.sources
        return Load(sources, (lambda t: a(s(t), t)) if s else None, spacing)

    @property
    def sources(self) -> list[Source]:
        """All that a run takes: f, q, and those of the boundary values."""
        lift, sources = self.discrete.lift, self.discrete.sources
        if not (lift and lift.rate):
            return sources
        needs_rate = not self.imposes_values or isinstance(self.schedule, AdaptiveSteps)
        return [*sources, *[lift.rate] * needs_rate, *[lift.inertia] * self.imposes_values]

    @cached_property
    def step_times(self) -> StepTimes:
        return StepTimes()

    @property
    def values_may_jump(self) -> bool:
        parts = self.discrete.problem.boundary_values.walk()
        return any(part.op in ("heaviside", "sign") and "t" in part.variables for part in parts)

    @cached_property
    def lift(self) -> LiftInTime | None:
        lift = self.discrete.lift
        if lift and self.imposes_values:
            return MixedLift(lift, self.schedule.spacing, self.step_times.value)
        return LiftInTime(lift, self.schedule.spacing) if lift else None

    def whole(self, state: Array, t: float) -> Array:
        """U, from the nodal values of W."""
        if not self.lift:
            return state
        whole = self.lift.values(t)
        whole[self.discrete.unknowns.free] += state
        return whole

    def exact(self, t: float) -> Array:
        """Nodal values of the exact solution's W, by the projection of U⁰."""
        if self.discrete.problem.exact is None:
            raise CellFailure("system.exact needs a problem with an exact solution")
        return self.discrete.projected(self.projection, float(t))

    def basic_equation(
        self, load: Callable[[float], Array], exact: Callable[[float], Array]
    ) -> Equation:
        """With an engine's own forms of these two, s = ‖∇U‖², and no lift or reaction."""
        a = (lambda s, t=None: (1 + self.nudge) * self.a(s, t)) if self.nudge else self.a
        return Equation(
            a,
            load,
            self.da,
            exact,
            h=self.h,
            dofs=self.pencil.size,
            dimension=self.discrete.space.dimension,
            n=self.n,
            nodes=None,
            a_moves=self.a_moves,
            caputo=self.discrete.problem.caputo,
            kernel=self.discrete.kernel,
            end_time=self.schedule.end,
        )


def bytes_of_past(scheme: Integrator, problem: Problem, steps: int, size: float) -> float:
    """What a scheme keeps of its past, for states with so many entries."""
    if memory_of(scheme, problem.kernel is not ZERO) is None:
        return (steps + 1) * (8 * size + BYTES_OF_A_VIEW)
    return 8 * size * EXPONENTIALS if keeps_the_past(scheme) and problem.caputo < 1 else 0
