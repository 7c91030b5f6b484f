"""s(u(t)) of an exact solution, over the domain itself rather than on a cell's mesh."""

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
from ..geometry.simplices import cut
from ..geometry.triangulation import Triangulation
from .expansion import Expansion
from .features import MOST_PIECES, Features, Pieces
from .problem import Functional
from .profiles import Profiles, SmoothSpans

NAMES = {"energy": "‖∇u‖²", "l2": "‖u‖²", "integral": "∫ weight·u"}
TOLERANCE = 5e-10
PRODUCTS = 1e-6  # for weight·u, which may be rough where the squares are smooth, as with sign(x)


class TrueFunctional:
    """From the inner products of u's profiles or their gradients, and of the weight."""

    def __init__(
        self, functional: Functional, exact: Node, end: float, domain: Triangulation
    ) -> None:
        self._domain, self._name = domain, NAMES[functional.name]
        self._order = int(functional.name == "energy")
        self._weight = ((functional.weight, 0.0),) if functional.weight else ()
        self._corners = corners = _along_planes(covering(domain), Features(self._weight))
        self._spans = SmoothSpans(end, self._is_smooth)
        points = corners.reshape(-1, domain.dimension)
        self._covering = Triangulation(points, np.arange(len(points)).reshape(len(corners), -1))
        slopes = gradient(exact, domain.dimension) if self._order else []
        self._expansion = Expansion([exact], end, self._points, also=slopes)
        self._gram = Cached(self._integrate, lambda profiles: 8 * len(profiles.fields) ** 2)

    def _is_smooth(self, profiles: Profiles, dt: float) -> bool:
        features = Features(profiles.components(self._domain.dimension, self._order), dt)
        return not features.narrow(self._corners).any()

    def _simplices(self, features: Features, jumps: bool = False) -> Array:
        """The domain, in pieces small enough to show these features."""
        grid, cells = self._covering, np.arange(len(self._covering.cells))
        clear, cut, _ = features.isolate(grid, cells, MOST_PIECES, jumps)
        return Pieces.join([clear, cut]).placed(grid)

    def _points(self, features: Features) -> Iterator[Array]:
        corners, using = self._simplices(features), rule(self._domain.dimension, 9)
        return (using.points(corners[chunk]) for chunk in using.chunks(len(corners)))

    def _integrate(self, profiles: Profiles) -> Array:
        corners, fields = self._corners, Profiles(profiles.fields + self._weight)

        def values(points: Array) -> Array:
            return fields.sample(Sampler(points), self._order)

        if self._weight or not self._spans.cover(profiles):
            features = Features(fields.components(self._domain.dimension, self._order))
            corners = self._simplices(features, jumps=bool(self._weight))
        with blaming(f"{self._name} of the exact solution"):
            with_weight = PRODUCTS if self._weight else None
            return gram(values, self._domain, TOLERANCE, corners=corners, with_last=with_weight)

    def reader(self, spacing: float) -> Callable[[float], float]:
        terms, linear = self._expansion.reader(spacing), bool(self._weight)
        current, matrix = None, np.empty(0)

        def s(t: float) -> float:
            nonlocal current, matrix
            profiles, (w,) = terms(t)
            if profiles is not current:
                current, matrix = profiles, self._gram(profiles)
            if linear:
                return float(matrix[-1, :-1].dot(w))
            if len(w) == 1:
                return w[0] * w[0] * matrix.item()
            return max(0.0, float(matrix.dot(w).dot(w)))

        return s


def _along_planes(corners: Array, features: Features) -> Array:
    """These simplices, cut along each flat jump or kink, which halving would only approach."""
    mix = np.array([0.39, 0.61, 0.27, 0.45][: corners.shape[1]])  # a point of no symmetry
    mix /= mix.sum()
    # Inner ones come first: 0.2 − |x − 0.4| is affine only on either side of its kink.
    for level, t in sorted([*features.jumps, *features.kinks], key=lambda f: len([*f[0].walk()])):
        values = Sampler(corners.transpose(2, 0, 1))(level, t)
        bend = Sampler((mix @ corners).T)(level, t) - values @ mix
        if np.abs(bend).max() < 1e-12 * np.abs(values).max():
            corners = cut(corners, values)
    return corners
