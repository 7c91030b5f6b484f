"""Integrals over a part of the boundary, by a rule that refines the facets which need it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import cg

from ..common.arrays import TINY, UNDERFLOW, Array
from ..common.errors import CellFailure
from ..equation.features import MOST_PIECES, Features, Pieces
from ..equation.profiles import Profiles
from ..formulas.evaluate import Sampler
from ..formulas.tree import ONE, Node
from ..geometry.quadrature import Rule
from ..geometry.surface import Surface
from ..linalg.solvers import operator
from .adaptive_quadrature import Budget, CompositeRule, refine
from .discretization import Discretization
from .load_rule import Moments
from .patches import Patch, PiecePatch

BEHIND = 1e-10  # of the way to the cell's centre
SHARE = 0.1  # of the points that a domain may take: a surface needs fewer, and each costs more


class FacetPatch(PiecePatch):
    """Pieces of a surface, where the basis functions are those of the cells behind it."""

    def __init__(
        self, space: Discretization, surface: Surface, using: Rule, pieces: Pieces
    ) -> None:
        grid, self._matrices = space.grid, {}
        self._space, self._cells = space, surface.parents[pieces.cells]
        local = using.barycentric @ pieces.corners @ surface.local[pieces.cells]
        self.barycentric = grid.shape.weights(local)
        self.points = (self.barycentric @ grid.points[grid.cells[self._cells]]).transpose(2, 0, 1)
        areas = surface.areas(pieces.cells.repeat(local.shape[1]), np.concatenate(local))
        areas = areas.T.reshape(self.points.shape)
        sizes = np.linalg.norm(areas, axis=0)
        self.normals = areas / sizes
        self.weights = sizes * 0.5 ** (surface.dimension * pieces.depths[:, None]) * using.weights

    @property
    def points_behind(self) -> Array:
        """Just inside their cells, for what may jump at a facet."""
        centres = self._space.grid.points[self._space.grid.cells[self._cells]].mean(axis=1)
        return self.points + BEHIND * (centres.T[:, :, None] - self.points)


class Facets:
    def __init__(self, space: Discretization, chosen: Array) -> None:
        """`chosen` is (cells, facets)."""
        self._space, self.grid = space, Surface(space.grid, chosen)
        self.dimension, self._all = self.grid.dimension, np.arange(len(self.grid.cells))

    @cached_property
    def _degree(self) -> int:
        """In a square face, the degrees along both axes add up."""
        degree = self._space.resolution.degree
        return (
            2 * degree
            + 5
            + self._space.finer
            + degree * int(self._space.grid.shape.facets[0].sum() == 4)
        )

    def patches_on(self, using: Rule, pieces: Pieces) -> Iterator[FacetPatch]:
        for chunk in using.chunks(len(pieces.cells)):
            yield FacetPatch(self._space, self.grid, using, pieces.select(chunk))

    def sample_points(self, features: Features) -> Iterator[Array]:
        """Points on all facets, and more wherever these features are narrow."""
        pieces = features.isolate(self.grid, self._all, MOST_PIECES, jumps=False).clear
        yield self.grid.shape.rule(self._degree).points(pieces.placed(self.grid))

    def moments(self, profiles: Profiles, order: int, what: str) -> Moments:
        """Of the profiles, or if `order` is 1 of their outward derivatives."""

        def values(patch: FacetPatch) -> Array:
            points = patch.points if profiles.kappa is ONE else patch.points_behind
            fields = profiles.sample(Sampler(points), order)
            return (fields * patch.normals).sum(axis=1, keepdims=True) if order else fields

        rule, count = self._rule(profiles, order, values), len(profiles.fields)
        padded, gram = np.zeros((count, self._space.size + 1)), np.zeros((count, count))
        for patch in self._at_vertices() if self._space.lumps_flux else self._patches(rule):
            patch.add_moments(padded, fields := values(patch), 0)
            gram += patch.gram(fields)
        if not np.isfinite(padded[:, :-1]).all():
            raise CellFailure(f"{what} is infinite or undefined on part of the boundary")
        return Moments(np.ascontiguousarray(padded[:, :-1]), gram, rule.sizes, rule.errors)

    def missed(self, profiles: Profiles, states: Array) -> Array:
        """‖φ − U‖²/‖φ‖² here, for each profile φ and the state U in its row."""
        squares, padded = np.zeros((2, len(states))), np.pad(states, ((0, 0), (0, 1)))
        for patch in self.patches_for(profiles):
            fields = profiles.sample(Sampler(patch.points))
            squares += [np.diag(patch.gram(f)) for f in (fields - patch.expand(padded, 0), fields)]
        return squares[0] / (squares[1] + 1e-20 * squares[1].max() + UNDERFLOW)

    def outside(self, profiles: Profiles, order: int) -> Array:
        """‖φ − Pφ‖²/‖φ‖² here, with P the L² projection on the traces of the space."""
        size, whole = self._space.size, Pieces.whole(self._all, self.grid)
        patches = list(self.patches_on(self.grid.shape.rule(self._degree), whole))

        def gram(v: Array) -> Array:  # it is singular, which does no harm to conjugate gradients
            padded, total = np.append(v, 0)[None], np.zeros((1, size + 1))
            for patch in patches:
                patch.add_moments(total, patch.expand(padded, 0), 0)
            return total[0, :-1]

        moments, parts = self.moments(profiles, order, "it"), np.zeros(len(profiles.fields))
        squares, area = np.diag(moments.gram), sum(patch.weights.sum() for patch in patches)
        for i in np.flatnonzero(np.sqrt(area * squares) > 1e-10 * self._sizes(profiles, order)):
            vector = moments.vectors[i] / np.sqrt(squares[i])
            nearest, _ = cg(operator(size, gram), vector, rtol=1e-7, maxiter=1000)
            parts[i] = 1 - nearest @ (2 * vector - gram(nearest))
        return parts

    def patches_for(self, profiles: Profiles) -> Iterator[FacetPatch]:
        """Of all facets, refined wherever integrals of these profiles need it."""
        return self._patches(self._rule(profiles, 0, lambda p: profiles.sample(Sampler(p.points))))

    def weighted_by(self, weight: Node) -> tuple[Iterator[FacetPatch], float]:
        """For ∫ weight·v·w, by the rule of the flux; and the relative error left."""
        if self._space.lumps_flux:
            return self._at_vertices(), 0.0
        profiles = Profiles(((weight, 0.0),))
        rule = self._rule(profiles, 0, lambda p: profiles.sample(Sampler(p.points)))
        more = replace(rule, degree=rule.degree + 2 * self._space.resolution.degree + 2)
        return self._patches(more), float(rule.errors[0] / (rule.sizes[0] + TINY))

    def _patches(self, rule: CompositeRule) -> Iterator[FacetPatch]:
        return self.patches_on(self.grid.shape.rule(rule.degree), rule.pieces)

    def _at_vertices(self) -> Iterator[FacetPatch]:
        """The two triangles of a square face share their first and last corners."""
        using = self.grid.shape.rule("vertex")
        if self._space.grid.shape.facets[0].sum() == 4:
            using = using._replace(weights=np.array([1, 2, 1]) / 4)
        return self.patches_on(using, Pieces.whole(self._all, self.grid))

    def _rule(
        self, profiles: Profiles, order: int, values: Callable[[FacetPatch], Array]
    ) -> CompositeRule:
        whole, zeros = Pieces.whole(self._all, self.grid), np.zeros(len(profiles.fields))
        if not self.dimension:
            return CompositeRule(whole, 0, zeros, zeros)

        def integrals(patch: Patch) -> Array:
            assert isinstance(patch, FacetPatch)
            powers = patch.barycentric**self._space.resolution.degree  # stand in for the basis
            return np.einsum("fpq,pqv->fpv", values(patch)[:, 0] * patch.weights, powers)

        features = Features(profiles.components(self._space.dimension, order))
        rounding = 1e-14 * self._sizes(profiles, order)
        effort = Budget(*(SHARE * points for points in Budget.worth(profiles, features)))
        return refine(self, self._all, self._degree, features, integrals, zeros, rounding, effort)

    def _sizes(self, profiles: Profiles, order: int) -> Array:
        """About ∫|φ|, were φ as large here as anywhere: a flux may be zero but for rounding."""
        points = self._space.grid.points
        values = np.abs(profiles.sample(Sampler(points[:: len(points) // 500 + 1].T), order))
        length = np.ptp(points, axis=0).max()
        return np.where(np.isfinite(values), values, 0).mean(axis=(1, 2)) * length**self.dimension
