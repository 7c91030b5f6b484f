"""One combination from a study's matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ..common.digests import digest
from ..discrete.discretization import Quadrature
from ..equation.problem import Boundary, Problem
from ..plugin import identity
from ..plugin.registry import KINDS
from . import limits
from .choices import Choice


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

    @cached_property
    def key(self) -> str:
        neumann, has_values = self.boundary
        conditions = [[(identity.of_tree(f), sign) for f, sign in c.comparisons] for c in neumann]
        return digest(
            self.mesh.digest, self.n, self.space.digest, self.quadrature, conditions, has_values
        )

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


@dataclass(frozen=True)
class Cell:
    columns: dict[str, Any]  # what identifies its row; a parameter as "owner.name"
    problem: Problem
    problem_key: str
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
    picture: bool

    @property
    def plugins(self) -> dict[str, Choice]:
        chosen = self.spec.mesh, self.spec.space, self.integrator, self.coefficient, self.time_grid
        return dict(zip(KINDS, chosen, strict=True))

    @property
    def has_reference(self) -> bool:
        """Whether its errors need a reference to be computed."""
        return self.reference in ("semidiscrete", "refined")

    @property
    def has_equal_steps(self) -> bool:
        return self.time_grid.label == "uniform" and not self.adaptive

    @property
    def equation_key(self) -> tuple[str, ...]:
        return self.problem_key, self.coefficient.digest, self.functional.digest

    @cached_property
    def key(self) -> str:
        """Equal keys give equal numbers."""
        plugins = self.integrator.digest, self.time_grid.digest
        in_time = self.steps, self.adaptive, self.samples, self.compare_at
        options = self.projection, self.reference, self.engine, self.solutions
        return digest(
            identity.of_framework(), self.equation_key, self.spec.key, plugins, in_time, options
        )
