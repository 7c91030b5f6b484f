"""The reaction by compiled kernels, for a long run with a formula on affine cells."""

from __future__ import annotations

from functools import cache, cached_property, lru_cache

import numpy as np
from scipy import sparse

from ..common.arrays import Array, Sparse
from ..common.errors import RuleTooCoarse
from ..formulas.evaluate import Sampler
from ..formulas.tree import Node
from ..geometry.quadrature import Rule
from ..kernels.integrals import Integrals, Totals
from ..kernels.pattern import Pattern
from ..kernels.programs import BLOCK, Program
from ..linalg.compiled import CompiledPencil
from .reaction import FINER, Derivative, DiscreteReaction
from .unknowns import Unknowns


class CompiledReaction(DiscreteReaction):
    """For one run. What is not finite is left to the general code, which knows what to say.

    Unless the rule is exact or named, it begins with a cheap one. Once that errs by more than the
    `accuracy`, the run starts again with the usual one.
    """

    def __init__(self, general: DiscreteReaction, unknowns: Unknowns, accuracy: float) -> None:
        vars(self).update(vars(general))
        self._unknowns, self._accuracy = unknowns, accuracy
        space, self._general = self._space, general
        assert space.affine_elements
        self._elements, self._padded = space.affine_elements, np.zeros(space.size + 1)
        # The last block is filled up with copies of the last cell, which have no volume.
        cells = np.minimum(np.arange(-(-space.cell_count // BLOCK) * BLOCK), space.cell_count - 1)
        by_unknowns = np.argsort(self._elements.dofs.min(axis=1), kind="stable")  # for the cache
        self._cells = by_unknowns[cells].reshape(-1, BLOCK)
        self._dofs = self._elements.dofs[self._cells].swapaxes(1, 2).astype(np.uint32, order="C")
        self._volumes = space.grid.volumes[self._cells]
        self._volumes.ravel()[space.cell_count :] = 0
        self._usual = self._rule if space.reaction_rule is None else space.reaction_rule
        self._choice = self._usual if self.is_exact else 2 * space.resolution.degree + 2
        self._kernel, self._totals = lru_cache(8)(self._kernel_for), cache(self._totals_for)

    @cached_property
    def pencil(self) -> CompiledPencil:
        """On a pattern that also holds ∂G/∂U."""
        unknowns, dofs = self._unknowns, self._elements.dofs
        starts, shape = np.arange(0, dofs.size + 1, dofs.shape[1]), (len(dofs), len(self._padded))
        of_cells = sparse.csr_array((np.ones(dofs.size), dofs.ravel(), starts), shape)[:, :-1]
        couplings = unknowns.restrict(sparse.csr_array(of_cells.T @ of_cells))
        return CompiledPencil(unknowns.mass, unknowns.stiffness, couplings)

    def _kernel_for(self, formula: Node, choice: int | str, factors: int) -> Integrals:
        """For its integrals against 1, each shape function, or each pair of them."""
        shape, program = self._space.grid.shape, Program.of(formula)
        using = shape.rule(choice)
        shapes = self._elements.shape(shape.local(using.barycentric))[0]
        first, second = np.triu_indices(len(shapes))
        tests = [np.ones((1, 1)), shapes, shapes[first] * shapes[second]][factors] * using.weights
        fields, totals = self._fields(program, using), self._totals(factors)
        return Integrals(program, fields, self._dofs, self._volumes, shapes, tests, totals)

    def _totals_for(self, factors: int) -> Totals:
        if factors == 0:
            lanes = np.arange(BLOCK)
            return Totals(np.broadcast_to(lanes, (len(self._cells), 1, BLOCK)), lanes)
        if factors == 1:
            return Totals(self._dofs, np.arange(self._space.size))
        # Terms go to the upper triangle, and both halves are read from there.
        pattern, numbers = self.pencil.pattern, np.full(len(self._padded), -1, np.int32)
        numbers[:-1][self._unknowns.free] = np.arange(pattern.size)
        ends = [numbers[self._dofs][:, j] for j in np.triu_indices(self._dofs.shape[1])]
        rows, columns = np.minimum(*ends), np.maximum(*ends)
        places, free = np.full(rows.shape, pattern.count), rows >= 0
        places[free] = pattern.places(rows[free], columns[free])
        each = pattern.matrix(np.arange(pattern.count)).tocoo()
        upper = np.arange(pattern.count)
        upper[each.data] = pattern.places(np.minimum(*each.coords), np.maximum(*each.coords))
        return Totals(places, upper)

    def _pad(self, state: Array) -> Array:
        self._padded[:-1] = state
        return self._padded

    def _fields(self, program: Program, using: Rule) -> Array:
        grid = self._space.grid
        fields = np.empty((len(self._cells), len(using.weights), len(program.fields), BLOCK))
        for blocks in using.chunks(len(fields), BLOCK) if program.fields else ():
            sample = Sampler(using.points(grid._corners_of(self._cells[blocks].ravel())))
            for j, field in enumerate(program.fields):
                values = sample(field).reshape(-1, BLOCK, len(using.weights))
                fields[blocks, :, j] = values.swapaxes(1, 2)
        return fields

    def _moments(self, state: Array, t: float, choice: int | str) -> Array:
        vector = self._kernel(self._g, choice, 1)(self._pad(state), t)
        return vector if np.isfinite(vector.sum()) else self._general.vector(state, t)

    def vector(self, state: Array, t: float) -> Array:
        return self._moments(state, t, self._choice)

    def _integral(self, formula: Node, state: Array, t: float) -> float:
        return float(self._kernel(formula, self._choice, 0)(self._pad(state), t).sum())

    def derivative(self, state: Array, t: float, unknowns: Unknowns) -> Derivative:
        assert self._slope
        kernel = self._kernel(self._slope, self._choice, 2)
        entries, least, largest = kernel.with_extremes(self._pad(state), t)
        if not np.isfinite(total := entries.sum()):
            return self._general.derivative(state, t, unknowns)
        return AssembledDerivative(self.pencil.pattern, entries, total / self._mass, least, largest)

    @cached_property
    def _mass(self) -> float:
        """The sum of the entries of ∂G/∂U for g = u."""
        return float(self._unknowns.restrict(self._space.gram(0)).sum())

    def slopes(self, state: Array, t: float, unknowns: Unknowns) -> tuple[float, float]:
        assert self._slope
        kernel = self._kernel(self._slope, self._choice, 0)
        local, least, largest = kernel.with_extremes(self._pad(state), t)
        is_finite = np.isfinite(local.sum())
        return (least, largest) if is_finite else self._general.slopes(state, t, unknowns)

    def quadrature_error(self, state: Array, t: float) -> tuple[float, float]:
        if self.is_exact:
            return 0.0, 0.0
        assert isinstance(self._choice, int)
        is_cheap = self._choice != self._usual
        finer = self._moments(state, t, self._usual if is_cheap else self._choice + FINER)
        error, size = np.abs(finer - self.vector(state, t)).sum(), np.abs(finer).sum()
        if is_cheap and error > self._accuracy * size:
            self._choice = self._usual
            raise RuleTooCoarse
        return float(error), float(size)


class AssembledDerivative(Derivative):
    """Its `entries` lie on the pattern of M and K."""

    exists = True

    def __init__(
        self, pattern: Pattern, entries: Array, mean: float, least: float, largest: float
    ) -> None:
        self._pattern, self.entries = pattern, entries
        self.mean, self.least, self.largest = float(mean), least, largest

    def apply(self, v: Array) -> Array:
        return self._pattern.multiply(self.entries, v)

    def matrix(self) -> Sparse:
        return self._pattern.matrix(self.entries)
