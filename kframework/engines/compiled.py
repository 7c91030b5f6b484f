"""The sparse engine's system for long runs, with compiled products and diagonal iterations.

Where cK is not much larger than M, a few iterations from a good guess cost less than one pass
through a factorisation. The choice rests on counts of iterations, never on the clock.
"""

from __future__ import annotations

from collections import deque
from math import inf

from ..common.arrays import Array
from ..discrete.compiled_reaction import AssembledDerivative, CompiledReaction
from ..linalg.compiled import CompiledPencil, Guesses
from ..linalg.recycling import Products, RecentSolutions
from ..linalg.solvers import TOLERANCE, Solver
from ..stepping.equation import Equation, ForceDerivative
from .ivp import InitialValueProblem
from .sparse import SparseSystem

DIAGONAL_PAYS = {1: 3, 2: 10, 3: 100}  # up to this c·tr K / tr M, by dimension


class CompiledSystem(SparseSystem):
    def __init__(self, ivp: InitialValueProblem, equation: Equation) -> None:
        pencil, reaction = ivp.pencil, ivp.reaction
        if isinstance(reaction, CompiledReaction):
            self._compiled = reaction.pencil
        else:
            self._compiled = CompiledPencil(pencil.mass, pencil.stiffness, ivp.threads)
        self._guesses = Guesses(pencil.mass, pencil.stiffness)
        scale = pencil.mass.trace() / pencil.stiffness.trace()
        self._most_c = DIAGONAL_PAYS[equation.dimension] * scale  # for diagonal iterations
        if pencil.mass.diagonal().min() <= 0:
            self._most_c = -inf
        recent = RecentSolutions(pencil, Products(pencil, self._compiled.both))
        super().__init__(pencil, equation, ivp.initial, recent)

    def _solve_with(self, kept: deque[Solver], c: complex, rhs: Array) -> Array:
        if not c.imag and c.real <= self._most_c:
            guess = self._guesses(c.real, rhs)
            if found := self._compiled.solve(c.real, rhs, TOLERANCE, guess):
                self._guesses.add(found[0])
                return found[0]
            self._most_c = c.real / 4 - 1e-300  # as on a strongly graded mesh
        return super()._solve_with(kept, c, rhs)

    def solve_linearised(
        self,
        c: float,
        alpha: float,
        local: ForceDerivative,
        rank_one: tuple[float, Array],
        rhs: Array,
        tolerance: float,
    ) -> Array | None:
        if not (isinstance(local, AssembledDerivative) and c * alpha <= self._most_c):
            return None
        mass = self._compiled.mass - c * local.entries
        found = self._compiled.solve(c * alpha, rhs, tolerance, None, mass, rank_one)
        return found[0] if found else None
