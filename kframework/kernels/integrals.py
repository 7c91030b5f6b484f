"""Integrals of a formula in U over affine cells, a block of cells at a time."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import prange

from ..common.arrays import Array
from ..formulas.scalar import scalar_function
from .compiling import TASKS, Kernel, part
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


@part
def _integrate(task: int, program: Any, cells: Any, u: Array, out: Array, room: Any) -> None:
    (code, result, scalars, fields), (dofs, volumes, shapes, tests) = program, cells
    registers, local, g, ends = room[0][task], room[1][task], room[2][task], room[3][task]
    r, first = room[4][task], 1 + len(scalars) + fields.shape[2]
    for j in range(len(scalars)):
        for i in range(BLOCK):
            registers[1 + j, i] = scalars[j]
    for block in range(task * len(dofs) // TASKS, (task + 1) * len(dofs) // TASKS):
        for j in range(dofs.shape[1]):
            for i in range(BLOCK):
                local[j, i] = u[dofs[block, j, i]]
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
            _combine(tests[j], g, out[block, j])
            for i in range(BLOCK):
                out[block, j, i] *= volumes[block, i]


@part
def _copy(values: Array, out: Array) -> None:
    for i in range(BLOCK):
        out[i] = values[i]


@Kernel
def _integrate_all(program: Any, cells: Any, u: Array, out: Array, room: Any) -> None:
    for task in prange(TASKS):
        _integrate(task, program, cells, u, out, room)


class Integrals:
    """volume · Σ_q tests[j, q] · g(U at point q) for each j and cell, as (blocks, j, cells).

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
    ) -> None:
        self._program, self._fields = program, fields
        self._scalars = list(map(scalar_function, program.scalars))
        shapes, tests = (
            np.ascontiguousarray(np.pad(table, ((0, 0), (0, -table.shape[1] % 4))))
            for table in (shapes.T, tests)
        )
        self._cells, self._out = (
            (dofs, volumes, shapes, tests),
            np.empty((len(dofs), len(tests), BLOCK)),
        )
        registers = 1 + len(program.scalars) + len(program.fields) + len(program.code)
        self._room = [
            np.zeros((TASKS, n, BLOCK)) for n in (registers, shapes.shape[1], tests.shape[1])
        ]

    def __call__(self, threads: int, u: Array, t: float) -> Array:
        """The result is overwritten by the next."""
        return self._run(threads, u, t, np.empty((TASKS, 0, BLOCK)))

    def with_extremes(self, threads: int, u: Array, t: float) -> tuple[Array, float, float]:
        """Also the least and the largest g."""
        ends = np.tile([[np.inf], [-np.inf]], (TASKS, 1, BLOCK))
        return self._run(threads, u, t, ends), float(ends[:, 0].min()), float(ends[:, 1].max())

    def _run(self, threads: int, u: Array, t: float, ends: Array) -> Array:
        scalars = np.array([of(t) for of in self._scalars], dtype=float)
        program = self._program.code, self._program.result, scalars, self._fields
        room = *self._room, ends, self._room[0].reshape(TASKS, -1)
        _integrate_all(threads, program, self._cells, u, self._out, room)
        return self._out
