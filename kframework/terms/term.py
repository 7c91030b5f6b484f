"""What a part of the equation declares. Every member has a default, which is to do nothing.

In Ω and on Γ_N, the terms on the left applied to u equal the loads on the right. In a space,

    M U′ + a(s) K U = F(t) + G(U, t),

where each of M, K and F is made up by the terms.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from ..common.arrays import Sparse
from ..discrete.discretization import Discretization
from ..discrete.reaction import DiscreteReaction
from ..formulas.conditions import Condition
from ..formulas.parser import parse
from ..formulas.tree import AXES, ZERO, Node
from ..stepping.trial_problem import Feature

VARIABLES = (*AXES, "t")
Place = Literal["inside", "neumann", "dirichlet"]


class Parts(NamedTuple):
    """A term's share of the equation in Ω, and of the condition on Γ_N."""

    inside: Node = ZERO
    neumann: Node = ZERO
    outward: Node = ZERO  # on Γ_N, the outward derivative of this


@dataclass(frozen=True)
class Term:
    formula: Node = ZERO  # what the study gives for its key. A term that is zero is left out

    # In a study.
    key: ClassVar[str] = ""  # of [problem]. A term without one is in every problem
    variables: ClassVar[tuple[str, ...]] = VARIABLES
    place: ClassVar[Place] = "inside"  # where the formula is evaluated

    # In labels, captions and the report, in the notation of `typeset.atoms.symbols`.
    symbol: ClassVar[str] = ""  # of the formula
    left: ClassVar[str] = ""  # what it adds to the left of the equation,
    right: ClassVar[str] = ""  # to its right,
    in_flux: ClassVar[str] = ""  # and to the left of the condition on Γ_N

    # In computing.
    diffusive: ClassVar[bool] = False  # whether a(s) multiplies it
    basic: ClassVar[bool] = False  # whether the a priori bounds are proved with it
    # What schemes are tried on, if one could go wrong with it: steady, and then depending on t.
    trials: ClassVar[tuple[Feature, ...]] = ()

    @classmethod
    def read(cls, text: str, constants: Mapping[str, float], exact: Node | None) -> Node:
        """The formula, from the study's text."""
        return parse(text, cls.variables, constants)

    def check(self, exact: Node | None, neumann: Sequence[Condition]) -> None:
        """Raise `InputError` if it makes no sense in a problem with these, or would be ignored."""

    def load(self) -> Parts:
        """What it adds to the right, unless there is an exact solution."""
        return Parts()

    def applied_to(self, u: Node) -> Parts:
        """What it adds to the left for this u, without a(s). From these, f and q are derived."""
        return Parts()

    def signals(self) -> list[Node]:
        """Formulas in x and t whose jumps adaptive steps must land on, besides its `load`."""
        return []

    def details(self) -> list[Node]:
        """Formulas in x and t that the meshes of references must resolve, besides its `load`."""
        return [self.formula] if self.shapes_the_pencil else []

    def trial(self, space: Discretization) -> Feature | None:
        """The one of its `trials` that is of its own kind."""
        return self.trials[-1 if self.moves(space) else 0] if self.trials else None

    def moves(self, space: Discretization) -> bool:
        """Whether it may depend on t, where it is evaluated."""
        return "t" in self.formula.variables

    def mass(self, space: Discretization, without: Sparse) -> Sparse:
        """M with this term, given M without it, which starts as the space's own."""
        return without

    def stiffness(self, space: Discretization, without: Sparse) -> Sparse:
        """The same for K, which must stay symmetric, semidefinite and constant in time."""
        return without

    def force(self, space: Discretization) -> DiscreteReaction | None:
        """G and its derivative, for the one term that may be nonlinear in u."""
        return None

    @property
    def shapes_the_pencil(self) -> bool:
        """Whether it has a part in M or K, so that problems share those only if they share it."""
        return type(self).mass is not Term.mass or type(self).stiffness is not Term.stiffness
