"""Integrals of a formula in U over affine cells, a block of cells at a time."""

from __future__ import annotations

from itertools import pairwise, starmap
from typing import Any

import numpy as np
from scipy import sparse

from ..common.arrays import Array
from ..formulas.scalar import scalar_function
from .kernel import TASKS, Kernel, aligned, part
from .pattern import Pattern
from .programs import BLOCK, Program, operate


@part
def _combine(weights: Array, rows: Array, out: Array) -> None:
    """Four at a time, which saves passes; there are rows of zeros to make up the number."""
    for j in range(0, len(weights), 4):
        a, b, c, d = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        four = rows[j : j + 4]
        for i in range(BLOCK):
            more = a * four[0, i] + b * four[1, i] + c * four[2, i] + d * four[3, i]
            out[i] = out[i] + more if j else more


@Kernel
def _integrate(
    task: int, program: Any, cells: Any, room: Any, out: Any, u: Array, extremes: Array
) -> None:
    (code, result, scalars, fields), (dofs, volumes, shapes, tests) = program, cells
    registers, local, g, ends = room[0][task], room[1][task], room[2][task], extremes[task]
    r, first = room[3][task], 1 + len(scalars) + fields.shape[2]
    slots, sums, term = out[0], out[1][task], registers[0]
    for i in range(len(sums)):
        sums[i] = 0
    for j in range(len(scalars)):
        for i in range(BLOCK):
            registers[1 + j, i] = scalars[j]
    for block in range(task * len(dofs) // TASKS, (task + 1) * len(dofs) // TASKS):
        for j in range(dofs.shape[1]):
            values, own = local[j], dofs[block, j]
            for i in range(BLOCK):
                values[i] = u[own[i]]
        for q in range(len(shapes)):
            _combine(shapes[q], local, registers[0])
            for j in range(fields.shape[2]):
                _copy(fields[block, q, j], registers[1 + len(scalars) + j])
            for j in range(len(code)):
                a, b = np.uint32(code[j, 1] * BLOCK), np.uint32(code[j, 2] * BLOCK)
                operate(code[j, 0], r, np.uint32((first + j) * BLOCK), a, b)
            _copy(registers[result], g[q])
            for i in range(BLOCK if len(ends) else 0):
                ends[0, i], ends[1, i] = min(ends[0, i], g[q, i]), max(ends[1, i], g[q, i])
        for j in range(len(tests)):
            _combine(tests[j], g, term)
            own, volume = slots[block, j], volumes[block]
            for i in range(BLOCK):
                sums[own[i]] += volume[i] * term[i]


@part
def _copy(values: Array, out: Array) -> None:
    for i in range(BLOCK):
        out[i] = values[i]


class Totals:
    """Adds each of the cells' terms (blocks, j, cells) at its place, and gives those `wanted`.

    Each task has sums of its own for the places that it meets. A product then adds up the tasks'.
    """

    def __init__(self, places: Array, wanted: Array) -> None:
        size, met = max(places.max(), wanted.max()) + 1, []
        self.slots = np.empty(places.shape, np.uint32)
        for blocks in starmap(slice, pairwise(np.arange(TASKS + 1) * len(places) // TASKS)):
            is_met = np.zeros(size, bool)
            is_met[places[blocks]] = True
            self.slots[blocks] = (is_met.cumsum() - 1)[places[blocks]]
            met.append(np.flatnonzero(is_met))
        self.sums = aligned(TASKS, max(map(len, met)))
        slots = [task * self.sums.shape[1] + np.arange(len(own)) for task, own in enumerate(met)]
        pairs = np.concatenate(met), np.concatenate(slots)
        adding = sparse.csr_array((np.ones(len(pairs[0])), pairs), (size, self.sums.size))[wanted]
        self._pattern = Pattern(adding)
        self._ones = self._pattern.entries(adding)

    def __call__(self) -> Array:
        return self._pattern.multiply(self._ones, self.sums.ravel())


class Integrals:
    """The totals of volume · Σ_q tests[j, q] · g(U at point q), over each j and cell.

    `dofs` is (blocks, k, cells), `shapes` (k, q) and `fields` (blocks, q, fields, cells).
    """

    def __init__(
        self,
        program: Program,
        fields: Array,
        dofs: Array,
        volumes: Array,
        shapes: Array,
        tests: Array,
        totals: Totals,
    ) -> None:
        self._functions = list(map(scalar_function, program.scalars))
        self._scalars, self._totals = np.empty(len(program.scalars)), totals
        shapes, tests = (
            np.ascontiguousarray(np.pad(table, ((0, 0), (0, -table.shape[1] % 4))))
            for table in (shapes.T, tests)
        )
        registers = 1 + len(program.scalars) + len(program.fields) + len(program.code)
        room = [aligned(TASKS, n, BLOCK) for n in (registers, shapes.shape[1], tests.shape[1])]
        self._kernel = _integrate.given(
            (program.code, program.result, self._scalars, fields),
            (dofs, volumes, shapes, tests),
            (*room, room[0].reshape(TASKS, -1)),
            (totals.slots, totals.sums),
        )

    def __call__(self, u: Array, t: float) -> Array:
        return self._run(u, t, np.empty((TASKS, 0, BLOCK)))

    def with_extremes(self, u: Array, t: float) -> tuple[Array, float, float]:
        """Also the least and the largest g."""
        ends = aligned(TASKS, 2, BLOCK)
        ends[:] = [[np.inf], [-np.inf]]
        return self._run(u, t, ends), float(ends[:, 0].min()), float(ends[:, 1].max())

    def _run(self, u: Array, t: float, ends: Array) -> Array:
        self._scalars[:] = [of(t) for of in self._functions]
        self._kernel(u, ends)
        return self._totals()
