"""The reaction g(u, x, t), which is added to f. It may also use s, and integrals of u."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ..discrete.discretization import Discretization
from ..discrete.nonlocal_reaction import NonlocalReaction
from ..discrete.reaction import DiscreteReaction
from ..formulas.of_solution import integral_name, parse_with_integrals
from ..formulas.parser import INTEGRAL
from ..formulas.substitution import SOME_VALUE, parts_in_space, substitute
from ..formulas.tree import Node, holding, negate
from ..plugin.formula import as_tree, requires
from ..stepping.remedies import ADD_G
from ..stepping.trial_problem import Feature
from .term import VARIABLES, Parts, Term


class Reaction(Term):
    """With integrals, its formula is a list: of g, which has variables for them, and their
    integrands."""

    key, symbol, writes = "reaction", "g", (("g", "+ g"),)
    variables = "u", *VARIABLES, "s", INTEGRAL
    trials = (
        Feature("reactions", {"reaction": lambda t: 2}, (ADD_G,)),
        Feature("reactions that depend on t", {"reaction": lambda t: 3 * np.cos(2 * t)}, (ADD_G,)),
    )

    @classmethod
    def read(cls, text: str, constants: Mapping[str, float], exact: Node | None) -> Node:
        g, integrands = parse_with_integrals(text, (*VARIABLES, "s"), constants)
        return holding("list", g, *integrands) if g.variables - {*cls.variables} else g

    @classmethod
    def adopt(cls, function: Callable[..., Any], end: float) -> Node:
        """An argument s that has a default is the function's own affair."""
        return as_tree(function, ["u", *VARIABLES, *["s"] * requires(function, "s")], end, True)

    @property
    def g(self) -> Node:
        return self.entries[0]

    @property
    def integrals(self) -> dict[str, Node]:
        """Their variables, and their integrands."""
        return {integral_name(k): h for k, h in enumerate(self.entries[1:])}

    @property
    def numbers(self) -> list[str]:
        return [*self.integrals, *["s"] * ("s" in self.g.variables)]

    def applied_to(self, u: Node, au: Parts) -> Parts:
        return Parts(inside=negate(substitute(self.g, "u", u)))

    def signals(self) -> list[Node]:
        def fixed(tree: Node, name: str) -> Node:
            return substitute(tree, name, SOME_VALUE)

        return [reduce(fixed, ["u", *self.numbers], entry) for entry in self.entries]

    def details(self) -> list[Node]:
        parts = (part for entry in self.entries for part in parts_in_space(entry))
        return list(dict.fromkeys([*parts, *self.signals()]))

    def force(self, space: Discretization) -> DiscreteReaction:
        if self.numbers:
            return NonlocalReaction(space, self.g, self.entries[1:])
        return DiscreteReaction(space, self.g)
