"""The data on the boundary: u = b on Γ_D, and the flux q on Γ_N."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..common.errors import InputError
from ..discrete.discretization import Discretization
from ..equation.boundary import EVERYWHERE, are_steady
from ..formulas.calculus import derivative
from ..formulas.conditions import Condition
from ..formulas.tokens import names_in
from ..formulas.tree import ZERO, Node
from ..stepping.remedies import BY_S, GIVE_T, LEAVE_ENTRIES
from ..stepping.trial_problem import Feature
from .term import Parts, Term

DERIVED = "it is derived from exact, so leave it out"
# Of the trials: U − L then leaves (0, 1) on both sides.
LIFT = np.array([0.7, 0.6, 0.3, -0.2, -0.6])
STEADY_VALUES = Feature("boundary values", {"lift": lambda t: LIFT}, (BY_S, LEAVE_ENTRIES))
MOVING_VALUES = Feature(
    "boundary values that depend on t",
    {"lift": lambda t: LIFT * (1 - np.sin(2 * t) / 2)},
    (BY_S, LEAVE_ENTRIES, GIVE_T),
)


class _BoundaryData(Term):
    @classmethod
    def read(cls, text: str, constants: Mapping[str, float], exact: Node | None) -> Node:
        if text.strip().casefold() == "exact":
            if not exact:
                raise InputError('"exact" needs an exact solution; give a formula')
            return exact
        if "u" in names_in(text) - constants.keys():
            raise InputError("it cannot depend on u: for a Robin condition, give β as robin = ...")
        return super().read(text, constants, exact)


class BoundaryValues(_BoundaryData):
    """They are not a load, but are taken out of U: see `discrete/lift.py`."""

    key, symbol, place = "boundary", "b", "dirichlet"
    trials = STEADY_VALUES, MOVING_VALUES

    @classmethod
    def read(cls, text: str, constants: Mapping[str, float], exact: Node | None) -> Node:
        if (names_in(text) - constants.keys()) & {"neumann", "Neumann", "dirichlet", "Dirichlet"}:
            raise InputError(
                'it gives Dirichlet values; a Neumann boundary is as in neumann = "all"'
            )
        return super().read(text, constants, exact)

    def check(self, end: float, exact: Node | None, neumann: Sequence[Condition]) -> None:
        if (b := self.formula).op == "function" and "t" in b.variables:
            raise InputError(
                "values that change in time must be a formula, since their rate is needed"
            )
        if b is not ZERO and EVERYWHERE in neumann:
            raise InputError('with neumann = "all" no boundary is left for it; did you mean flux?')
        if exact and b not in (exact, ZERO):
            raise InputError('with an exact solution it must be "exact", or be left out')

    def signals(self) -> list[Node]:
        return [self.formula, derivative(self.formula, "t")]

    def moves(self, space: Discretization) -> bool:
        return not are_steady(self.formula, space.boundary_nodes, space.grid.points.T)


class Flux(_BoundaryData):
    key, symbol, place = "flux", "q", "neumann"

    @classmethod
    def read(cls, text: str, constants: Mapping[str, float], exact: Node | None) -> Node:
        if exact and text.strip().casefold() != "exact":
            raise InputError(DERIVED)
        return ZERO if exact else super().read(text, constants, exact)

    def check(self, end: float, exact: Node | None, neumann: Sequence[Condition]) -> None:
        if self.formula is not ZERO and (exact or not neumann):
            needs = 'it needs a Neumann boundary, such as neumann = "x = 1" or "all"'
            raise InputError(DERIVED if exact else needs)

    def load(self) -> Parts:
        return Parts(neumann=self.formula)
