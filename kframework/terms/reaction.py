"""The reaction g(u, x, t), which is added to f."""

from collections.abc import Mapping

import numpy as np

from ..discrete.discretization import Discretization
from ..discrete.reaction import DiscreteReaction
from ..formulas.of_solution import parse_in_u
from ..formulas.substitution import parts_without, substitute
from ..formulas.tree import Node, negate, number
from ..stepping.remedies import ADD_G
from ..stepping.trial_problem import Feature
from .term import VARIABLES, Parts, Term

SOME_U = 0.37  # at which g is searched for pulses: unlikely to be one of its zeros


class Reaction(Term):
    key, symbol, right, variables = "reaction", "g", "g", ("u", *VARIABLES)
    trials = (
        Feature("reactions", {"reaction": lambda t: 2}, (ADD_G,)),
        Feature("reactions that depend on t", {"reaction": lambda t: 3 * np.cos(2 * t)}, (ADD_G,)),
    )

    @classmethod
    def read(cls, text: str, constants: Mapping[str, float], exact: Node | None) -> Node:
        return parse_in_u(text, VARIABLES, constants)

    def applied_to(self, u: Node) -> Parts:
        return Parts(inside=negate(substitute(self.formula, "u", u)))

    def signals(self) -> list[Node]:
        return [substitute(self.formula, "u", number(SOME_U))]

    def details(self) -> list[Node]:
        return list(dict.fromkeys([*parts_without(self.formula, "u"), *self.signals()]))

    def force(self, space: Discretization) -> DiscreteReaction:
        return DiscreteReaction(space, self.formula)
