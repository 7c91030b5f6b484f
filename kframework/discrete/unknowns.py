"""The entries of a state that a scheme steps."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure
from ..linalg.constants import Constants
from ..linalg.pencil import Pencil
from ..linalg.sobolev import SobolevPencil
from .discretization import Discretization
from .functions import NodalFunctions

SINGULAR = 1e-6  # λ₁ over its usual size, below which a solve with K lacks seven digits


class InPencil(Protocol):
    """A term of the equation that has a part in M or K."""

    place: ClassVar[Any]

    @property
    def epsilon(self) -> float: ...

    def stiffness(self, space: Discretization, without: Sparse) -> Sparse: ...


class Unknowns:
    """M and K of the equation: whole, and without the rows and columns that boundary values fix."""

    def __init__(self, space: Discretization, terms: Sequence[InPencil] = ()) -> None:
        self.space, self.grid, self.dimension = space, space.grid, space.dimension
        self._terms, self._fixed = terms, space.functions.fixed
        self.epsilon = sum(term.epsilon for term in terms)  # M holds this multiple of K
        self.size = space.size - int(self._fixed.sum())
        self.free: Array | slice = (
            np.flatnonzero(~self._fixed) if self._fixed.any() else slice(None)
        )

    @cached_property
    def whole_mass(self) -> Sparse:
        return (
            self.space.mass + self.epsilon * self.whole_stiffness
            if self.epsilon
            else self.space.mass
        )

    def pencil(self) -> Pencil:
        """A new one."""
        if not self.epsilon:
            return Pencil(self)
        bare = Unknowns(self.space, [term for term in self._terms if not term.epsilon])
        bare._stiffness, bare.stiffness = self._stiffness, self.stiffness
        return SobolevPencil(self, Pencil(bare), self.epsilon)

    @property
    def whole_stiffness(self) -> Sparse:
        return self._stiffness[0]

    @cached_property
    def _stiffness(self) -> tuple[Sparse, Array]:
        """And its diagonal without the terms on Γ_N, which come last."""
        space = self.space
        inner = matrix = space.stiffness if space.skew is None else space.stiffness + space.skew
        for term in self._terms:
            matrix = term.stiffness(space, matrix)
            inner = inner if term.place == "neumann" else matrix
        return matrix, inner.diagonal()

    @property
    def under_robin(self) -> Array:
        """The functions that a term on Γ_N acts on: however weak, it holds a constant back."""
        return np.asarray(self.whole_stiffness.diagonal() != self._stiffness[1])

    @property
    def is_laplacian(self) -> bool:
        """Whether K is the space's, without κ or β."""
        return all(term.epsilon for term in self._terms)

    @property
    def conductivity(self) -> float:
        """A typical value of κ."""
        return 1.0 if self.is_laplacian else float(np.median(self._conductivities))

    @property
    def _conductivities(self) -> Array:
        plain = self.space.stiffness.diagonal()
        return np.asarray(self._stiffness[1][plain > 0] / plain[plain > 0])

    def require_invertible(self, pencil: Pencil, purpose: str) -> None:
        """That K is, but for its `constants`. Only a β can leave it with another kernel."""
        if not self.under_robin.any() or self.constants:
            return
        usual = self._conductivities.min() / np.ptp(self.grid.points, axis=0).max() ** 2
        if pencil.lambda_min < SINGULAR * usual * (1 - self.epsilon * pencil.lambda_min):
            raise CellFailure(
                f"with this β, K is singular or nearly so (λ₁ = {pencil.lambda_min:.1e}), and "
                f"{purpose} needs its inverse"
            )

    @property
    def is_symmetric(self) -> bool:
        return self.space.skew is None

    @cached_property
    def mass(self) -> Sparse:
        return self._cut(self.whole_mass)

    @cached_property
    def stiffness(self) -> Sparse:
        return self._cut(self.whole_stiffness)

    def restrict(self, matrix: Sparse) -> Sparse:
        """For M and K it gives the very objects that solvers and bases know."""
        if matrix is self.whole_mass:
            return self.mass
        return self.stiffness if matrix is self.whole_stiffness else self._cut(matrix)

    def _cut(self, matrix: Sparse) -> Sparse:
        return matrix if isinstance(self.free, slice) else matrix[self.free][:, self.free]

    @property
    def has_true_mass(self) -> bool:
        """Whether uᵀMu is ‖U‖², which it is not if M is lumped."""
        return self.whole_mass is self.space.gram(0)

    @cached_property
    def constants(self) -> Constants | None:
        """Those that K takes to zero."""
        if not (everywhere := self.space.constants):
            return None
        if self.is_symmetric and not self._terms and isinstance(self.free, slice):
            return everywhere
        floating = np.flatnonzero(abs(everywhere.vectors) @ self._fixed == 0)
        one = everywhere.vectors[floating].sum(axis=0)[self.free]
        pinned = self.under_robin[self.free]
        return Constants.among(one, self.mass, self.stiffness, pinned) if len(floating) else None

    @property
    def nodes(self) -> Array | None:
        functions = self.space.functions
        return functions.nodes[self.free] if isinstance(functions, NodalFunctions) else None

    @property
    def mass_floor(self) -> float:
        """M is a sum of multiples of one cell's matrix, and so shares its bound (Wathen's)."""
        space = self.space
        if self.mass.nnz == self.size:
            return 1.0
        if not space.affine_elements or not self.has_true_mass:
            return 0.0
        using = space.grid.shape.rule(2 * space.resolution.degree)
        values = space.affine_elements.shape(space.grid.shape.local(using.barycentric))[0]
        values = values / np.sqrt(values**2 @ using.weights)[:, None]
        return float(np.linalg.eigvalsh(values * using.weights @ values.T)[0])
