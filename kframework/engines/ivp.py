"""What an engine is asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..discrete.discrete_problem import DiscreteProblem
from ..discrete.load import Load
from ..linalg.pencil import Pencil
from ..plugin.interfaces import Integrator
from ..stepping.schedule import Schedule
from ..stepping.system import Equation


@dataclass(frozen=True)
class InitialValueProblem:
    """A discrete problem with its coefficient and U⁰, and the scheme and steps to solve it by."""

    discrete: DiscreteProblem
    projection: str
    scheme: Integrator
    a: Callable[[float], float]
    da: Callable[[float], float]
    h: float
    schedule: Schedule
    exact_errors: bool = False  # measure against the exact solution
    keep_states: bool = False  # all of them, rather than the last
    accuracy: float = 1e-8  # of the states, relative, for an engine that approximates
    guard: bool = True  # let the modal engine stop a scheme that reads coordinates

    @property
    def pencil(self) -> Pencil:
        return self.discrete.pencil

    @property
    def initial(self) -> Array:
        return self.discrete.initial(self.projection)

    @cached_property
    def load(self) -> Load:
        return Load(self.discrete.loads, self.a, self.schedule.spacing)

    def exact(self, t: float) -> Array:
        """Nodal values of the exact solution, by the projection of U⁰."""
        if self.discrete.problem.exact is None:
            raise CellFailure("system.exact needs a problem with an exact solution")
        return self.discrete.projected(self.projection, float(t))

    def equation(self, load: Callable[[float], Array], exact: Callable[[float], Array]) -> Equation:
        """With an engine's own forms of these two."""
        space = self.discrete.space
        return Equation(self.a, load, self.da, exact, self.h, space.size, space.dimension)
