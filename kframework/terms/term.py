"""What a part of the equation declares. Every member has a default, which is to do nothing.

In Ω and on Γ_N, the terms on the left applied to u equal the loads on the right. All of them share
one operator, A = −∇·(κ∇·) in Ω and B = κ∇·n + β on Γ_N. In a space,

    M U′ + a(s) K U = F(t) + G(U, t),

where each of M, K and F is made up by the terms.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

from ..common.arrays import Sparse
from ..common.errors import InputError
from ..discrete.discretization import Discretization
from ..discrete.reaction import DiscreteReaction
from ..formulas.conditions import Condition
from ..formulas.parser import parse
from ..formulas.tree import AXES, ZERO, Node
from ..plugin.formula import as_tree
from ..stepping.trial_problem import Feature

VARIABLES = (*AXES, "t")
Place = Literal["inside", "neumann", "dirichlet"]
# What becomes of `applied_to`: nothing; a(s) multiplies it; it is a rate, of which D^α is a
# convolution; or it is convolved with the term's formula.
Role = Literal["plain", "diffusive", "inertial", "remembered"]


class Parts(NamedTuple):
    """A term's share of the equation in Ω, and of the condition on Γ_N."""

    inside: Node = ZERO
    neumann: Node = ZERO
    outward: Node = ZERO  # on Γ_N, κ∇·n of this

    def map(self, function: Callable[[Node], Node]) -> Parts:
        return Parts(*map(function, self))


@dataclass(frozen=True)
class Term:
    formula: Node = ZERO  # what the study gives for its key

    # In a study.
    key: ClassVar[str] = ""  # of [problem]. A term without one is in every problem
    variables: ClassVar[tuple[str, ...]] = VARIABLES
    place: ClassVar[Place] = "inside"  # where the formula is evaluated
    neutral: ClassVar[Node] = ZERO  # the formula with which the term is left out

    # In labels, captions and the report, in the notation of `typeset.atoms.symbols`.
    symbol: ClassVar[str] = ""  # of the formula
    writes: ClassVar[tuple[tuple[str, str], ...]] = ()  # in place of `PIECES` in report/equation.py

    # In computing.
    role: ClassVar[Role] = "plain"
    basic: ClassVar[bool] = False  # whether the a priori bounds are proved with it
    # What schemes are tried on, if one could go wrong with it: steady, and then depending on t.
    trials: ClassVar[tuple[Feature, ...]] = ()

    @classmethod
    def read(cls, text: str, constants: Mapping[str, float], exact: Node | None) -> Node:
        """The formula, from the study's text."""
        return parse(text, cls.variables, constants)

    @classmethod
    def read_list(cls, rows: Sequence[Any], constants: Mapping[str, float]) -> Node:
        raise InputError(
            "expected one value; to compare several, write several [[problem]] "
            "tables, or use a name that has a list under [parameters]"
        )

    @classmethod
    def adopt(cls, function: Callable[..., Any], end: float) -> Node:
        """The formula, from a Python function."""
        return as_tree(function, cls.variables, end, on_cells=cls.place != "dirichlet")

    @property
    def entries(self) -> tuple[Node, ...]:
        return self.formula.args if self.formula.op == "list" else (self.formula,)

    def check(self, end: float, exact: Node | None, neumann: Sequence[Condition]) -> None:
        """Raise `InputError` if it makes no sense in a problem with these, or would be ignored."""

    def check_on(self, space: Discretization) -> None:
        """The same on a mesh, as far as that is cheap. `stiffness` may raise it too."""

    def load(self) -> Parts:
        """What it adds to the right, unless there is an exact solution."""
        return Parts()

    def operator(self, u: Node, without: Parts) -> Parts:
        """Au and Bu with this term, given them without it."""
        return without

    def applied_to(self, u: Node, au: Parts) -> Parts:
        """What it adds to the left for this u, but for its `role`. From these come f and q."""
        return Parts()

    def signals(self) -> list[Node]:
        """Formulas in x and t whose jumps adaptive steps must land on, besides its `load`."""
        return []

    def details(self) -> list[Node]:
        """Formulas in x and t that the meshes of references must resolve, besides its `load`."""
        return list(self.entries) if self.shapes_the_pencil else []

    def trial(self, space: Discretization) -> Feature | None:
        """The one of its `trials` that is of its own kind."""
        return self.trials[-1 if self.moves(space) else 0] if self.trials else None

    def moves(self, space: Discretization) -> bool:
        """Whether it may depend on t, where it is evaluated."""
        return "t" in self.formula.variables

    @property
    def epsilon(self) -> float:
        """The multiple of K that it adds to M."""
        return 0.0

    def stiffness(self, space: Discretization, without: Sparse) -> Sparse:
        """K with this term, given K without it. It must stay symmetric and semidefinite."""
        return without

    def force(self, space: Discretization) -> DiscreteReaction | None:
        """G and its derivative, for the one term that may be nonlinear in u."""
        return None

    @property
    def shapes_the_pencil(self) -> bool:
        """Whether it has a part in M or K, so that problems share those only if they share it."""
        return bool(self.epsilon) or type(self).stiffness is not Term.stiffness


class Number(Term):
    variables = ()

    @classmethod
    def adopt(cls, function: Callable[..., Any], end: float) -> Node:
        raise InputError("expected a number, not a function")
