"""One combination from a study's matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..common.digests import digest
from ..discrete.discretization import Quadrature
from ..equation.problem import Problem
from ..plugin import identity
from . import limits
from .choices import Choice


@dataclass(frozen=True)
class SpaceSpec:
    """A space on a mesh: what cells share their matrices, factorisation and basis by."""

    mesh: Choice
    n: int
    space: Choice
    quadrature: Quadrature
    dimension: int
    simplices: float  # an estimate, made without building the mesh

    @cached_property
    def key(self) -> str:
        return digest(self.mesh.digest, self.n, self.space.digest, self.quadrature)

    @property
    def unknowns(self) -> float:
        return limits.unknowns(self.simplices, self.dimension, self.space.plugin.degree)

    @property
    def bytes(self) -> float:
        return limits.bytes_needed(self.simplices, self.dimension, self.space.plugin.degree)


@dataclass(frozen=True)
class Cell:
    columns: dict[str, Any]  # what identifies its row
    problem: Problem
    problem_key: str
    spec: SpaceSpec
    integrator: Choice
    coefficient: Choice
    projection: str
    steps: int
    reference: str
    compare_at: float | None  # the time of the u in the final errors, if not the end time
    engine: str
    samples: int
    solutions: str
    picture: bool

    @property
    def has_reference(self) -> bool:
        """Whether its errors need a reference to be computed."""
        return self.reference in ("semidiscrete", "refined")

    @cached_property
    def key(self) -> str:
        """Equal keys give equal numbers."""
        plugins = self.integrator.digest, self.coefficient.digest
        options = self.projection, self.steps, self.reference, self.engine, self.samples
        inputs = (
            self.problem_key,
            self.spec.key,
            plugins,
            options,
            self.solutions,
            self.compare_at,
        )
        return digest(identity.of_framework(), inputs)
