"""One combination from a study's matrix."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

from ..common.digests import digest
from ..discrete.discretization import Quadrature
from ..engines.ivp import bytes_of_past
from ..equation.boundary import Boundary
from ..formulas.substitution import SOME_VALUE, substitute
from ..formulas.tree import ZERO, Node, python_function
from ..measuring.gauge import Wanted
from ..plugin import identity
from ..plugin.coefficients import checked, lenient, takes_time
from ..plugin.formula import formulas_of
from ..plugin.identity import is_built_in
from ..plugin.interfaces import Integrator
from ..terms.problem import Problem
from ..terms.term import Term
from . import limits
from .choices import Choice
from .columns import HISTORY
from .measures import Measures

SMALL_BASIS = 100  # entries of the states of the modal engine's two runs


@dataclass(frozen=True)
class SpaceSpec:
    """A space on a mesh: what cells share their matrices, factorisation and basis by."""

    mesh: Choice
    n: int
    space: Choice
    quadrature: Quadrature
    boundary: Boundary
    dimension: int
    simplices: float  # an estimate, made without building the mesh
    crowding: float = 1.0  # its unknowns over those of a Lagrange space of its degree
    terms: tuple[Term, ...] = ()  # those that have a part in M or K

    @cached_property
    def key(self) -> str:
        neumann, *flags = self.boundary
        conditions = [[(identity.of_tree(f), sign) for f, sign in c.comparisons] for c in neumann]
        groups = [condition.group for condition in neumann]
        terms = [(term.key, identity.of_tree(term.formula)) for term in self.terms]
        plugins = self.mesh.digest, self.space.digest
        return digest(plugins, self.n, self.quadrature, conditions, groups, *flags, terms)

    @property
    def unknowns(self) -> float:
        return self.crowding * limits.unknowns(self.simplices, self.dimension, self._degree)

    @property
    def bytes(self) -> float:
        return limits.bytes_needed(self.simplices, self.dimension, self._degree, self.unknowns)

    @property
    def _degree(self) -> int:
        return self.space.plugin.degree or 1


class Adaptive(NamedTuple):
    tolerance: float
    longest: float  # step
    first: float = 1.0  # as a part of that


class Changes(NamedTuple):
    """What a cell that verifies another does otherwise."""

    nudge: float = 0.0  # a(s) is this much larger, relatively
    tighter: float = 1.0  # times, the modal basis and Newton's method
    further_references: int = 0


@dataclass(frozen=True)
class Cell:
    columns: dict[str, Any]  # what identifies its row; a parameter as "owner.name"
    problem: Problem
    spec: SpaceSpec
    integrator: Choice
    coefficient: Choice
    functional: Choice
    projection: str
    time_grid: Choice
    steps: int  # if adaptive, of the longest
    adaptive: Adaptive | None
    reference: str
    compare_at: float | None  # the time of the u in the final errors, if not the end time
    engine: str
    samples: int
    solutions: str
    measures: Measures
    picture: bool
    imposes_values: bool = False  # on Γ_D, rather than their derivative
    hereditary_scheme: Integrator | None = None  # that of its references
    verify: bool = False
    changes: Changes = field(default_factory=Changes)
    timed_on: str | None = None  # the machine, if only the time of its steps is wanted

    @property
    def plugins(self) -> list[tuple[str, Choice]]:
        """With their kinds. The standard measures, which every cell has, are left out."""
        axes = "integrator", "coefficient", "time_grid", "functional"
        return [
            *(("mesh", self.spec.mesh), ("space", self.spec.space)),
            *((kind, getattr(self, kind)) for kind in axes),
            *(("measure", choice) for choice in self.measures.further),
        ]

    @property
    def formulas(self) -> list[Node]:
        """Those of the problem, and of the plugins' parameters."""
        chosen = self.functional, *self.measures.further
        of_plugins = (tree for choice in chosen for tree in formulas_of(choice.plugin))
        return [*(tree for _, tree in self.problem.formulas()), *of_plugins]

    @property
    def wanted(self) -> list[Wanted]:
        return self.measures.wanted

    @property
    def history(self) -> list[str]:
        """Its columns."""
        return list(dict.fromkeys([*HISTORY, *(w.column for w in self.wanted if w.in_history)]))

    @property
    def has_reference(self) -> bool:
        """Whether its errors need a reference to be computed."""
        return self.reference in ("semidiscrete", "refined")

    @property
    def bytes_of_past(self) -> float:
        """Of what the scheme keeps, as far as that is known before an engine is chosen."""
        is_sparse = self.engine == "sparse" or self.problem.reacts
        size = self.spec.unknowns if is_sparse else min(self.spec.unknowns, SMALL_BASIS)
        return bytes_of_past(self.integrator.plugin, self.problem, self.steps, size)

    @property
    def bytes(self) -> float:
        return self.spec.bytes + self.bytes_of_past

    @property
    def a_is_free_of_s(self) -> bool:
        a = self.coefficient
        if a.tree:
            return "s" not in a.tree.variables
        return is_built_in(a.plugin) and a.plugin.name == "constant"

    @property
    def a_moves(self) -> bool:
        return takes_time(self.coefficient.plugin.__call__)

    @cached_property
    def a_in_time(self) -> Node:
        """a at some s, as a function of t, in which to search for jumps and pulses."""
        a = self.coefficient
        if not self.a_moves:
            return ZERO
        if a.tree:
            return substitute(a.tree, "s", SOME_VALUE)
        return python_function(partial(lenient(checked(a.plugin)), SOME_VALUE.value), ["t"])

    @property
    def has_equal_steps(self) -> bool:
        return self.time_grid.label == "uniform" and not self.adaptive

    @property
    def equation_key(self) -> tuple[str, ...]:
        return self.problem.key, self.coefficient.digest, self.functional.digest

    @cached_property
    def key(self) -> str:
        """Equal keys give equal numbers."""
        plugins = self.integrator.digest, self.time_grid.digest
        in_time = self.steps, self.adaptive, self.samples, self.compare_at
        options = (
            self.projection,
            self.imposes_values,
            self.reference,
            self.engine,
            self.solutions,
            self.verify,
            self.timed_on,
            self.measures.key,
        )
        return digest(
            identity.of_framework(), self.equation_key, self.spec.key, plugins, in_time, options
        )
