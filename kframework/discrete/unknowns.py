"""The entries of a state that a scheme steps."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..common.arrays import Array, Sparse
from ..linalg.constants import Constants
from .discretization import Discretization
from .functions import NodalFunctions


class Unknowns:
    """M and K without the rows and columns that boundary values fix."""

    def __init__(self, space: Discretization) -> None:
        self._space, self.grid, self.dimension = space, space.grid, space.dimension
        self._fixed = fixed = space.functions.fixed
        self.size = space.size - int(fixed.sum())
        self.free: Array | slice = np.flatnonzero(~fixed) if fixed.any() else slice(None)

    def restrict(self, matrix: Sparse) -> Sparse:
        return matrix if isinstance(self.free, slice) else matrix[self.free][:, self.free]

    @cached_property
    def mass(self) -> Sparse:
        return self.restrict(self._space.mass)

    @cached_property
    def stiffness(self) -> Sparse:
        return self.restrict(self._space.stiffness)

    @cached_property
    def true_mass(self) -> Sparse:
        """Also where that of the scheme is lumped."""
        gram = self._space.gram(0)
        return self.mass if gram is self._space.mass else self.restrict(gram)

    @cached_property
    def constants(self) -> Constants | None:
        if not (everywhere := self._space.constants) or isinstance(self.free, slice):
            return everywhere
        floating = np.flatnonzero(abs(everywhere.vectors) @ self._fixed == 0)
        vectors = everywhere.vectors[floating][:, self.free]
        return Constants(vectors, self.mass) if len(floating) else None

    @property
    def nodes(self) -> Array | None:
        functions = self._space.functions
        return functions.nodes[self.free] if isinstance(functions, NodalFunctions) else None

    @property
    def mass_floor(self) -> float:
        """M is a sum of multiples of one cell's matrix, and so shares its bound (Wathen's)."""
        space = self._space
        if self.mass.nnz == self.size:
            return 1.0
        if not space.affine_elements or self.true_mass is not self.mass:
            return 0.0
        using = space.grid.shape.rule(2 * space.resolution.degree)
        values = space.affine_elements.shape(space.grid.shape.local(using.barycentric))[0]
        values = values / np.sqrt(values**2 @ using.weights)[:, None]
        return float(np.linalg.eigvalsh(values * using.weights @ values.T)[0])
