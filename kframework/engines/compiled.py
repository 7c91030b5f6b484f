"""The sparse engine's system for long runs, with compiled products and diagonal iterations.

From a good guess, a few such iterations cost less than one pass through a factorisation. They are
used for as long as that is so, by their count and never by the clock.
"""

from __future__ import annotations

from collections import deque
from typing import Any

from ..common.arrays import Array
from ..discrete.compiled_reaction import AssembledDerivative, CompiledReaction
from ..linalg.compiled import CompiledPencil, Guesses
from ..linalg.recycling import Products, RecentSolutions
from ..linalg.solvers import TOLERANCE, Solver
from ..stepping.equation import Equation, ForceDerivative
from .ivp import InitialValueProblem
from .sparse import SparseSystem

HOPELESS = 3000  # c·tr K / tr M, from which diagonal iterations are not tried
OTHERWISE = {1: 6, 2: 80, 3: 100}  # iterations that another solver's solve costs, by dimension
CREDIT = 40  # such solves: the first have no guess, and another solver must be set up


class CompiledSystem(SparseSystem):
    def __init__(self, ivp: InitialValueProblem, equation: Equation) -> None:
        pencil, reaction = ivp.pencil, ivp.reaction
        if isinstance(reaction, CompiledReaction):
            self._compiled = reaction.pencil
        else:
            self._compiled = CompiledPencil(pencil.mass, pencil.stiffness)
        self._guesses = Guesses(pencil.mass, pencil.stiffness)
        self._most_c = HOPELESS * pencil.mass.trace() / pencil.stiffness.trace()
        if pencil.lambda_bound == float("inf"):  # iterations would not notice that M is singular
            self._most_c = 0
        self._allowance = OTHERWISE[equation.dimension]
        self._credit = CREDIT * self._allowance
        recent = RecentSolutions(pencil, Products(pencil, self._compiled.product))
        super().__init__(pencil, equation, ivp.initial, recent)

    def _solve_with(self, kept: deque[Solver], c: complex, rhs: Array) -> Array:
        if not c.imag and c.real < self._most_c:
            u = self._iterate(c.real, rhs, TOLERANCE, guess=self._guesses(c.real, rhs))
            if u is not None:
                self._guesses.add(u)
                return u
        return super()._solve_with(kept, c, rhs)

    def _solve_afresh(self, kept: deque[Solver], c: complex, rhs: Array) -> Array:
        pays = not c.imag and c.real < self._most_c
        u = self._iterate(c.real, rhs, TOLERANCE) if pays else None
        return super()._solve_afresh(kept, c, rhs) if u is None else u

    def solve_linearised(
        self,
        c: float,
        alpha: float,
        local: ForceDerivative,
        rank_one: tuple[float, Array],
        rhs: Array,
        tolerance: float,
    ) -> Array | None:
        if not (isinstance(local, AssembledDerivative) and c * alpha < self._most_c):
            return None
        return self._iterate(c * alpha, rhs, tolerance, local=(c, local.entries), rank_one=rank_one)

    def _iterate(self, c: float, rhs: Array, tolerance: float, **more: Any) -> Array | None:
        """Once the credit is spent, such a c and all larger ones go to the other solvers."""
        u, count = self._compiled.solve(c, rhs, tolerance, self._credit, **more)
        full = CREDIT * self._allowance
        if u is None and count == self._credit:
            self._most_c, self._credit = c / 4, full
        else:
            self._credit = min(self._credit - count + self._allowance, full)
        return u
