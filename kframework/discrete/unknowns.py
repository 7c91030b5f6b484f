"""The entries of a state that a scheme steps."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from ..common.arrays import Array, Sparse
from ..linalg.constants import Constants
from .discretization import Discretization
from .functions import NodalFunctions


class InPencil(Protocol):
    """A term of the equation that has a part in M or K."""

    def mass(self, space: Discretization, without: Sparse) -> Sparse: ...

    def stiffness(self, space: Discretization, without: Sparse) -> Sparse: ...


class Unknowns:
    """M and K of the equation: whole, and without the rows and columns that boundary values fix."""

    def __init__(self, space: Discretization, terms: Sequence[InPencil] = ()) -> None:
        self.space, self.grid, self.dimension = space, space.grid, space.dimension
        self._terms, self._fixed = terms, space.functions.fixed
        self.size = space.size - int(self._fixed.sum())
        self.free: Array | slice = (
            np.flatnonzero(~self._fixed) if self._fixed.any() else slice(None)
        )

    @cached_property
    def whole_mass(self) -> Sparse:
        return reduce(lambda m, term: term.mass(self.space, m), self._terms, self.space.mass)

    @cached_property
    def whole_stiffness(self) -> Sparse:
        space = self.space
        own = space.stiffness if space.skew is None else space.stiffness + space.skew
        return reduce(lambda k, term: term.stiffness(space, k), self._terms, own)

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
        return Constants.among(one, self.mass, self.stiffness) if len(floating) else None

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
