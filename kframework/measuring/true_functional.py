"""s(u(t)) of an exact solution, over the domain itself rather than on a cell's mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.cache import Cached
from ..common.errors import blaming
from ..equation.expansion import Expansion
from ..equation.features import MOST_PIECES, Features, Pieces
from ..equation.profiles import Profiles, SmoothSpans
from ..formulas.calculus import gradient
from ..formulas.evaluate import Sampler
from ..formulas.substitution import parts_without
from ..formulas.tree import Node
from ..geometry.integrals import Unsettled, covering, gram, gram_of_analytic
from ..geometry.quadrature import Rule, rule
from ..geometry.simplices import cut, volumes
from ..geometry.triangulation import Triangulation
from ..plugin.fields import Form, Functional, form_of
from ..plugin.formula import formulas_of
from .fields import SHAKEN, ExactField, number_from
from .forms import ONE
from .ladder import FOR_S, Ladder, Points

TOLERANCE = 5e-10
PRODUCTS = 1e-6  # for weight·u, which may be rough where the squares are smooth, as with sign(x)
ROUGHEST = 1e-3  # doubt, with which a curved jump still gives an s
FEW = 40  # simplices are enough if u is analytic and has no feature narrower than they are
DEGREE = 7  # of the first rule that a functional without a form gets
REMEMBERED = 2**16  # times

# s(u(t)), for a caller whose times are about so far apart, and who is told of each relative doubt.
Reader = Callable[[float, Callable[[float], None]], Callable[[float], float]]


def true_functional(functional: Functional, u: Node, end: float, domain: Triangulation) -> Reader:
    culprit, form = f"functional '{functional.name}' of the exact solution", form_of(functional)
    if form and form.name == "point":
        at = Sampler(np.array(form.at, dtype=float)[:, None])
        return lambda *_: lambda t: number_from(culprit, t, at, u, t)
    if form:
        return _ByProfiles(form, culprit, u, end, domain).reader
    return _ByCalling(functional, culprit, u, end, domain).reader


def true_integral(field: Node, end: float, domain: Triangulation) -> Reader:
    """Its callers cannot pass on a doubt, so it has none or fails."""
    culprit = "the reaction's integral of the exact solution"
    return _ByProfiles(Form("integral"), culprit, field, end, domain).reader


class _Covering:
    """The domain in simplices that show the features of u or its gradient, and of some weights."""

    def __init__(
        self, domain: Triangulation, u: Node, weights: list[Node], order: int, end: float
    ) -> None:
        self._domain, self._order = domain, order
        self._weights = tuple((weight, 0.0) for weight in weights)
        steady = [(part, 0.0) for part in parts_without(u, "t")]  # ∇u jumps where κ does
        self._corners = corners = _along_planes(
            covering(domain), Features([*self._weights, *steady])
        )
        self._spans = SmoothSpans(end, self._is_smooth)
        points = corners.reshape(-1, domain.dimension)
        self._covering = Triangulation(points, np.arange(len(points)).reshape(len(corners), -1))

    def _features(self, profiles: Profiles, dt: float = 0) -> Features:
        return Features(
            [*profiles.components(self._domain.dimension, self._order), *self._weights], dt
        )

    def _is_smooth(self, profiles: Profiles, dt: float) -> bool:
        features = self._features(profiles, dt)
        return not (features.narrow(self._corners).any() or (self._weights and features.jumps))

    def _simplices(self, features: Features, jumps: bool = False) -> Array:
        """The domain, in pieces small enough to show these features."""
        grid, cells = self._covering, np.arange(len(self._covering.cells))
        clear, cut, _ = features.isolate(grid, cells, MOST_PIECES, jumps)
        return Pieces.join([clear, cut]).placed(grid)


class _ByProfiles(_Covering):
    """A form, from the inner products of u's profiles or their gradients, and of the weight."""

    def __init__(
        self, form: Form, culprit: str, u: Node, end: float, domain: Triangulation
    ) -> None:
        self._culprit, self._is_linear = culprit, form.name == "integral"
        self._roughest = 0.0 if form == Form("integral") else ROUGHEST  # see `true_integral`
        weight = form.weight or (ONE if self._is_linear else None)
        super().__init__(
            domain, u, [weight._tree] if weight else [], int(form.name == "energy"), end
        )
        self._is_simple = len(domain.cells) < len(self._corners)  # else it has no fewer simplices
        self._few_corners = covering(domain, FEW) if self._is_simple else self._corners
        self._broad_spans = SmoothSpans(end, self._is_broad)
        slopes = gradient(u, domain.dimension) if self._order else []
        self._expansion = Expansion([u], end, self._points, also=slopes)
        self._gram = Cached(self._integrate, lambda profiles: 8 * len(profiles.fields) ** 2)

    def _is_broad(self, profiles: Profiles, dt: float) -> bool:
        features = self._features(profiles, dt)
        return not (features.piecewise or features.narrow(self._few_corners).any())

    def _points(self, features: Features) -> Iterator[Array]:
        corners, using = self._simplices(features), rule(self._domain.dimension, 9)
        return (using.points(corners[chunk]) for chunk in using.chunks(len(corners)))

    def _integrate(self, profiles: Profiles) -> tuple[Array, float]:
        """(φᵢ, φⱼ), or with a weight (weight·φᵢ, φⱼ) or (weight, φⱼ); and the relative doubt."""
        corners, count, doubt = self._corners, len(profiles.fields), 0.0

        def values(points: Array) -> Array:
            fields = profiles.sample(sample := Sampler(points), self._order)
            if not self._weights:
                return fields
            weight = sample(*self._weights[0])
            return np.vstack([fields, weight[None, None] if self._is_linear else weight * fields])

        if self._weights or not self._spans.cover(profiles):
            corners = self._simplices(self._features(profiles), jumps=bool(self._weights))
        elif self._is_simple and self._broad_spans.cover(profiles):
            found = gram_of_analytic(values, self._few_corners, TOLERANCE)
            if found is not None:
                return found, doubt
        with blaming(self._culprit):
            products = PRODUCTS if self._weights else None
            try:
                found = gram(values, self._domain, TOLERANCE, corners=corners, products=products)
            except Unsettled as rough:  # halving only approaches a curved jump
                found, doubt = rough.found, rough.doubt
                if not (doubt < self._roughest and self._features(profiles).jumps):
                    raise
        return found[count:, :count] if self._weights else found, doubt

    def reader(self, spacing: float, doubt: Callable[[float], None]) -> Callable[[float], float]:
        terms, least = self._expansion.reader(spacing), -np.inf if self._weights else 0.0
        current, matrix = None, np.empty(0)

        def s(t: float) -> float:
            nonlocal current, matrix
            profiles, (w,) = terms(t)
            if profiles is not current:
                current, (matrix, left) = profiles, self._gram(profiles)
                doubt(left)
            if self._is_linear:
                return float(matrix[0].dot(w))
            if len(w) == 1:
                return w[0] * w[0] * matrix.item()
            return max(least, float(matrix.dot(w).dot(w)))

        return s


class _Simplices(NamedTuple):
    points: Array
    weights: Array


class _ByCalling(_Covering):
    """Any functional. It gets u at one time, on rules that are refined until it has settled."""

    def __init__(
        self, functional: Functional, culprit: str, u: Node, end: float, domain: Triangulation
    ) -> None:
        parts = (part for tree in formulas_of(functional) for part in parts_without(tree, "u"))
        super().__init__(domain, u, [part for part in parts if part.variables], 1, end)
        self._functional, self._culprit, self._u = functional, culprit, u
        self._plain, self._settled = (
            self._ladder(self._corners),
            lru_cache(REMEMBERED)(self._settle),
        )

    def _ladder(self, corners: Array) -> Ladder:
        def patches(using: Rule) -> list[_Simplices]:
            return [_Simplices(using.points(corners), np.outer(volumes(corners), using.weights))]

        return Ladder(self._domain.shape, len(corners), patches, DEGREE)

    def _settle(self, t: float) -> tuple[float, float]:
        def s(on: Points) -> float:
            return number_from(self._culprit, t, self._functional, ExactField(on, None, self._u, t))

        def rounding(on: Points) -> float:
            shaken = ExactField(on, None, self._u, t)
            shaken.values = shaken.values + SHAKEN * np.abs(shaken.values).max()
            shaken.gradients = shaken.gradients + SHAKEN * np.abs(shaken.gradients).max()
            return abs(number_from(self._culprit, t, self._functional, shaken) - s(on))

        profiles, ladder = Profiles(((self._u, t),)), self._plain
        if not self._spans.cover(profiles):
            corners = self._simplices(self._features(profiles), jumps=bool(self._weights))
            ladder = self._ladder(corners) if len(corners) > len(self._corners) else ladder
        return ladder.settle(s, FOR_S, rounding)[:2]

    def reader(self, spacing: float, doubt: Callable[[float], None]) -> Callable[[float], float]:
        def s(t: float) -> float:
            value, left = self._settled(t)
            doubt(left)
            return value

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
