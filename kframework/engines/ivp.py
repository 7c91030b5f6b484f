"""What an engine is asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..discrete.discrete_problem import DiscreteProblem
from ..discrete.lift import LiftInTime
from ..discrete.load import Load
from ..equation.problem import ENERGY, Functional
from ..equation.true_functional import TrueFunctional
from ..linalg.pencil import Pencil
from ..plugin.interfaces import Integrator
from ..stepping.equation import Equation
from ..stepping.schedule import Schedule


@dataclass(frozen=True)
class InitialValueProblem:
    """A discrete problem with its a, s and U⁰, and the scheme and steps to solve it by."""

    discrete: DiscreteProblem
    projection: str
    scheme: Integrator
    a: Callable[[float], float]
    da: Callable[[float], float]
    h: float
    schedule: Schedule
    functional: Functional = ENERGY
    true_s: TrueFunctional | None = None  # of the exact solution
    exact_errors: bool = False  # measure against the exact solution
    keep_states: bool = False  # all of them, rather than the last
    histories: bool = True  # measure every recorded state, rather than a few
    accuracy: float = 1e-8  # of the states, relative, for an engine that approximates
    newton_tolerance: float = Equation.tolerance
    guard: bool = True  # let the modal engine stop a scheme that reads coordinates

    @property
    def pencil(self) -> Pencil:
        return self.discrete.pencil

    @property
    def initial(self) -> Array:
        return self.discrete.initial(self.projection)

    @cached_property
    def load(self) -> Load:
        a, spacing = self.a, self.schedule.spacing
        s = self.true_s.reader(spacing) if self.true_s else None
        return Load(self.discrete.sources, (lambda t: a(s(t))) if s else None, spacing)

    @cached_property
    def lift(self) -> LiftInTime | None:
        lift = self.discrete.lift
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
        """With an engine's own forms of these two, s = ‖∇U‖², and nothing else."""
        return Equation(
            self.a, load, self.da, exact, self.h, self.pencil.size, self.discrete.space.dimension
        )
