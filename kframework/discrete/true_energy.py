"""‖∇u(t)‖² of an exact solution, over the domain itself rather than on a cell's mesh."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..errors import blaming
from ..formulas.calculus import gradient
from ..formulas.evaluate import Sampler
from ..formulas.tree import Node
from ..geometry import Triangulation
from ..quadrature import covering, gram, rule
from .expansion import Block, Expansion


class TrueEnergy:
    def __init__(self, exact: Node, end: float, domain: Triangulation) -> None:
        self._domain = domain
        corners, using = covering(domain), rule(domain.dimension, 9)
        self._expansion = Expansion(
            [exact],
            end,
            lambda: (using.points(corners[chunk]) for chunk in using.chunks(len(corners))),
            also=gradient(exact, domain.dimension),
        )
        self._gram = lru_cache(maxsize=4096)(self._integrate)

    def _integrate(self, block: Block) -> Array:
        with blaming("‖∇u‖² of the exact solution"):
            return gram(lambda points: block.sample(Sampler(points), 1), self._domain, 5e-10)

    def reader(self, spacing: float) -> Callable[[float], float]:
        terms = self._expansion.reader(spacing)
        current, matrix = None, np.empty(0)

        def energy(t: float) -> float:
            nonlocal current, matrix
            block, (w,) = terms(t)
            if block is not current:
                current, matrix = block, self._gram(block)
            if len(w) == 1:
                return w[0] * w[0] * matrix.item()
            return max(0.0, float(matrix.dot(w).dot(w)))

        return energy
