"""‖∇u(t)‖² of an exact solution, over the domain itself rather than on a cell's mesh."""

from collections.abc import Callable, Iterator

import numpy as np

from ..common.arrays import Array
from ..common.cache import Cached
from ..common.errors import blaming
from ..formulas.calculus import gradient
from ..formulas.evaluate import Sampler
from ..formulas.tree import Node
from ..geometry.integrals import covering, gram
from ..geometry.quadrature import rule
from ..geometry.triangulation import Triangulation
from .expansion import Expansion
from .features import MOST_PIECES, Features
from .profiles import Profiles, SmoothSpans


class TrueEnergy:
    def __init__(self, exact: Node, end: float, domain: Triangulation) -> None:
        self._domain = domain
        self._corners = corners = covering(domain)
        self._spans = SmoothSpans(end, self._is_smooth)
        points = corners.reshape(-1, domain.dimension)
        self._covering = Triangulation(points, np.arange(len(points)).reshape(len(corners), -1))
        self._expansion = Expansion(
            [exact], end, self._points, also=gradient(exact, domain.dimension)
        )
        self._gram = Cached(self._integrate, lambda profiles: 8 * len(profiles.fields) ** 2)

    def _is_smooth(self, profiles: Profiles, dt: float) -> bool:
        features = Features(profiles.components(self._domain.dimension, 1), dt)
        return not features.narrow(self._corners).any()

    def _simplices(self, features: Features) -> Array:
        """The domain, in pieces small enough to show these features."""
        grid, cells = self._covering, np.arange(len(self._covering.cells))
        return features.isolate(grid, cells, MOST_PIECES, jumps=False).clear.placed(grid)

    def _points(self, features: Features) -> Iterator[Array]:
        corners, using = self._simplices(features), rule(self._domain.dimension, 9)
        return (using.points(corners[chunk]) for chunk in using.chunks(len(corners)))

    def _integrate(self, profiles: Profiles) -> Array:
        corners = self._corners
        if not self._spans.cover(profiles):
            corners = self._simplices(Features(profiles.components(self._domain.dimension, 1)))
        with blaming("‖∇u‖² of the exact solution"):
            return gram(
                lambda points: profiles.sample(Sampler(points), 1),
                self._domain,
                5e-10,
                corners=corners,
            )

    def reader(self, spacing: float) -> Callable[[float], float]:
        terms = self._expansion.reader(spacing)
        current, matrix = None, np.empty(0)

        def energy(t: float) -> float:
            nonlocal current, matrix
            profiles, (w,) = terms(t)
            if profiles is not current:
                current, matrix = profiles, self._gram(profiles)
            if len(w) == 1:
                return w[0] * w[0] * matrix.item()
            return max(0.0, float(matrix.dot(w).dot(w)))

        return energy
