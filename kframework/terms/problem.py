"""A problem: u₀ and some terms. It is all of the equation but a and s, which a study compares."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, get_args

from ..common.digests import digest
from ..equation.boundary import Boundary
from ..equation.past.kernel import caputo_kernel
from ..formulas.calculus import flux
from ..formulas.conditions import Condition
from ..formulas.substitution import SOME_VALUE, substitute
from ..formulas.tree import ZERO, Node, add
from ..plugin import identity
from . import BoundaryValues, Caputo, Diffusion, Diffusivity, Memory, Rate, Reaction
from .term import Parts, Place, Role, Term

BASIC = Rate(), Diffusion()


class LoadData(NamedTuple):
    """One of the `Parts` of the right-hand side: the sum of its fields."""

    part: str
    fields: tuple[Node, ...]
    diffusive: bool  # whether a(s(u)) multiplies the last; the fields then serve any coefficient
    kernel: Node | None = None  # with which its one field is convolved


@dataclass(frozen=True)
class Problem:
    end_time: float
    initial: Node  # evaluated at t = 0
    exact: Node | None = None
    terms: tuple[Term, ...] = BASIC
    neumann: tuple[Condition, ...] = ()
    # With `exact`, the true s and integrals of the reaction, once the domain is known.
    numbers: tuple[tuple[str, Node], ...] = ()

    def formulas(self) -> Iterator[tuple[str, Node]]:
        """Each with its key in the study."""
        yield "exact" if self.exact else "initial", self.initial
        yield from ((term.key, term.formula) for term in self.terms if term.key)
        yield from (("neumann", c.difference) for part in self.neumann for c in part.comparisons)

    @cached_property
    def key(self) -> str:
        """Equal keys pose equal problems on one space, which knows Γ_N."""
        return digest(self.end_time, [(key, identity.of_tree(f)) for key, f in self.formulas()])

    def formula(self, kind: type[Term]) -> Node:
        return next((term.formula for term in self.terms if type(term) is kind), kind.neutral)

    @property
    def boundary_values(self) -> Node:
        return self.formula(BoundaryValues)

    @property
    def kappa(self) -> Node:
        return self.formula(Diffusivity)

    @property
    def caputo(self) -> float:
        return float(self.formula(Caputo).value)

    @property
    def kernel(self) -> Node:
        return self.formula(Memory)

    @property
    def is_hereditary(self) -> bool:
        """Whether a step needs the whole past."""
        return self.caputo < 1 or self.kernel is not ZERO

    @property
    def rate_kernel(self) -> Node | None:
        """What a rate is convolved with, to give the Caputo derivative."""
        return caputo_kernel(self.caputo) if self.caputo < 1 else None

    @property
    def reaction(self) -> Reaction | None:
        return next((term for term in self.terms if isinstance(term, Reaction)), None)

    @property
    def reacts(self) -> bool:
        return self.reaction is not None

    def operator(self, u: Node) -> Parts:
        """Au, and on Γ_N Bu."""
        return reduce(lambda parts, term: term.operator(u, parts), self.terms, Parts())

    def _share(self, term: Term) -> Parts:
        if not (u := self.exact):
            return term.load()
        parts = term.applied_to(u, self.operator(u))
        for name in term.numbers if isinstance(term, Reaction) else ():
            value = dict(self.numbers).get(name, SOME_VALUE)
            parts = parts._replace(inside=substitute(parts.inside, name, value))
        return parts

    @property
    def boundary(self) -> Boundary:
        return Boundary(self.neumann, self.boundary_values is not ZERO)

    @property
    def pencil_terms(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term.shapes_the_pencil)

    @cached_property
    def loads(self) -> list[LoadData]:
        """f first, and then all others that are not zero: as given, or derived from `exact`."""
        shares: dict[Role, list[Parts]] = defaultdict(list)
        for term in self.terms:
            is_plain = term.role == "inertial" and not self.rate_kernel
            shares["plain" if is_plain else term.role].append(self._share(term))
        loads: list[LoadData] = []
        for i, part in enumerate(Parts._fields if self.neumann else ["inside"]):
            plain, scaled, rate, past = (add(*(p[i] for p in shares[r])) for r in get_args(Role))
            if fields := [f for f in (plain, scaled) if f is not ZERO] or [ZERO] * (not loads):
                loads.append(LoadData(part, tuple(fields), scaled is not ZERO))
            for field, kernel in ((rate, self.rate_kernel), (past, self.kernel)):
                loads += [LoadData(part, (field,), False, kernel)] * (field is not ZERO)
        return loads

    @property
    def data(self) -> list[Node]:
        """All formulas that the solution depends on after t = 0."""
        return [
            *(f for load in self.loads for f in load.fields),
            *(e for t in self.terms for e in t.entries),
        ]

    def signals(self, dimension: int) -> dict[Place, list[Node]]:
        """The formulas in x and t whose jumps and pulses adaptive steps must land on."""
        signals: dict[Place, list[Node]] = defaultdict(list)
        for part, fields, *_ in self.loads:
            slopes = (
                [slope for field in fields for slope in flux(self.kappa, field, dimension)]
                if part == "outward"
                else fields
            )
            signals["inside" if part == "inside" else "neumann"] += slopes
        for term in self.terms:
            signals[term.place] += term.signals()
        return {place: formulas for place, formulas in signals.items() if formulas}

    @property
    def homogeneous(self) -> bool:
        """Whether it is the basic equation, with boundary data that are zero."""
        return all(term.basic for term in self.terms) and len(self.loads) == 1

    @property
    def unforced(self) -> bool:
        """Whether f, b and q are zero."""
        given = self.boundary_values, *(field for load in self.loads for field in load.fields)
        return not self.exact and all(field is ZERO for field in given)

    @property
    def steady(self) -> bool:
        """Whether the data are constant in time."""
        return self.kernel is ZERO and not any("t" in field.variables for field in self.data)
