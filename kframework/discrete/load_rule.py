"""Integrals of data against the basis functions: loads, and the right-hand sides of projections."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..equation.features import Features, has_python, polynomial_errors
from ..equation.profiles import Profiles, SmoothSpans
from ..formulas.evaluate import Sampler
from ..formulas.rounding import noise_in
from ..formulas.tree import Node
from ..geometry.grid import Grid
from ..geometry.quadrature import Rule
from ..geometry.shapes import Shape
from .adaptive_quadrature import AIM, ENOUGH, SMOOTH, Budget, CompositeRule, on_a_sample, refine
from .discretization import Discretization
from .patches import Patch
from .samples import Sampled, SampledPatches, with_samplers

# A cell is not examined if its data are this close to a polynomial, relative to their size. The
# bound on a formula is about a hundred times the true error of the rule; the misfit of samples, of
# a polynomial of lower degree, is some thousand times.
BOUND = 1e-6
MISFIT = 1e-5
FINE = 10_000  # cells, from which cheaper rules are tried for data that do not separate
LOWER = 2  # degrees, at most


class Moments(NamedTuple):
    vectors: Array  # (φᵢ, v) for each basis function v
    gram: Array  # (φᵢ, φⱼ)
    sizes: Array  # for each φᵢ, about the sum of the magnitudes of its moments
    errors: Array  # and of their quadrature errors; 0 if negligible, or if the rule was named


class LoadRule:
    """The rule named in the study; or else the default one, refined wherever the data need it.

    `moving` are the fields, if they do not separate and so are integrated at many times.
    """

    def __init__(self, space: Discretization, end: float = 0, moving: Sequence[Node] = ()) -> None:
        self._space, self._end, self._moving = space, end, moving
        self._patches = SampledPatches(space)
        self._spans = SmoothSpans(end, self._is_smooth)

    @property
    def plain(self) -> Rule:
        """The rule of the cells that are not refined, at all times of the run."""
        return self._cheaper or self._space.grid.shape.rule(self._space.load_rule)

    @cached_property
    def _cheaper(self) -> Rule | None:
        """A rule that gives eight digits throughout the run. With one rule for all times, the load
        stays smooth in time, and is the same whatever the steps."""
        space = self._space
        if not (space.adapts_load and space.cell_count >= FINE):
            return None
        ample = int(space.load_rule)
        for degree, using in space.grid.shape.cheaper_rules(ample - LOWER, ample).items():
            spans = SmoothSpans(
                self._end, partial(self._is_smooth, cheaper=using, lower=max(0, ample - degree))
            )
            if spans.cover_the_run(self._moving):
                return using
        return None

    def moments(self, profiles: Profiles, order: int, what: str) -> Moments:
        """Of the profiles, or if `order` is 1 of their gradients. `what` names them."""
        space = self._space
        sampled_only = space.adapts_load and any(has_python(tree) for tree, _ in profiles.fields)
        misfits: list[Array] | None = [] if sampled_only else None
        in_the_run = all(0 <= t <= self._end * (1 + 1e-12) for _, t in profiles.fields)
        cheaper = self._cheaper if in_the_run else None
        using = cheaper or space.grid.shape.rule(space.load_rule)
        if sampled_only:
            using = _with_vertices(space.grid.shape, int(space.load_rule))[0]
        sampled = self._patches(using, profiles, [order])
        padded, gram = self._integrate(profiles, order, sampled, misfits)
        sizes, errors = np.abs(padded).sum(axis=1), np.zeros(len(gram))
        examined = not space.adapts_load or cheaper
        doubtful = not examined and (sampled_only or not self._spans.cover(profiles))
        if doubtful and (composite := self._composite_rule(profiles, order, gram, misfits)):
            sizes, errors = composite.sizes, composite.errors
            if composite.differs_from(space.load_rule):
                sampled = with_samplers(composite.patches(space, space.load_rule))
                padded, gram = self._integrate(profiles, order, sampled, None)
        if not np.isfinite(padded[:, :-1]).all():
            raise CellFailure(f"{what} is infinite or undefined in part of the domain")
        return Moments(np.ascontiguousarray(padded[:, :-1]), gram, sizes, errors)

    def refined_for(self, profiles: Profiles) -> CompositeRule | None:
        """The pieces that integrals of these formulas need, if any."""
        patches = with_samplers(self._space.patches(self._space.load_rule))
        gram = self._integrate(profiles, 0, patches, None)[1]
        return self._composite_rule(profiles, 0, gram, None)

    def _integrate(
        self,
        profiles: Profiles,
        order: int,
        patches: Sampled,
        misfits: list[Array] | None,
    ) -> tuple[Array, Array]:
        """Also appends to `misfits` how far each cell's samples are from a polynomial."""
        space, count = self._space, len(profiles.fields)
        padded, gram = np.zeros((count, space.size + 1)), np.zeros((count, count))
        for patch, sample in patches:
            fields = profiles.sample(sample, order)
            gram += patch.gram(fields)
            patch.add_moments(padded, fields, order)
            if misfits is not None:
                null_rules = _with_vertices(space.grid.shape, int(space.load_rule))[1]
                misfits.append(np.linalg.norm(fields[:, 0] @ null_rules, axis=2))
        return padded, gram

    def _composite_rule(
        self, profiles: Profiles, order: int, gram: Array, misfits: list[Array] | None
    ) -> CompositeRule | None:
        """For the cells on which the default rule may not be enough, if there are any."""
        space, degree = self._space, int(self._space.load_rule)
        typical = np.sqrt(gram.diagonal() / space.measure)
        fields = profiles.components(space.dimension, order)
        if misfits is None:
            errors, sizes = polynomial_errors(fields, space.boxes, degree - space.resolution.degree)
            cells = space.boxes.cells_in(errors > BOUND * sizes[:, None])
            smooth = bool((errors <= SMOOTH * sizes[:, None]).all())
        else:
            rough = ~np.asarray((np.hstack(misfits) <= MISFIT * typical[:, None]).all(axis=0))
            cells, smooth = _with_neighbours(space.grid, rough), False
        if not len(cells) or (smooth and self._sample_agrees(profiles, order, cells)):
            return None
        features, elsewhere = Features(fields), np.zeros(len(profiles.fields))
        others = np.setdiff1d(np.arange(space.cell_count), cells, assume_unique=True)
        if len(others):  # by a sample of their centroids
            some = others[:: len(others) // 500 + 1]
            centroids = space.grid.points[space.grid.cells[some]].mean(axis=1)
            values = np.abs(profiles.sample(Sampler(centroids.T), order)).sum(axis=1)
            elsewhere = values @ space.grid.volumes[some] * len(others) / len(some)
        # Δu of a harmonic u is nothing but the rounding of its terms.
        inside = Sampler(space.grid._corners_of(cells[:: len(cells) // 100 + 1]).mean(axis=1).T)
        noise = [np.median(noise_in(tree, inside, t)) for tree, t in profiles.fields]
        rounding = np.nan_to_num(np.fmax(1e-14 * typical, noise) * space.measure, posinf=0)
        effort, integrals = (
            Budget.worth(profiles, features),
            partial(self._on_pieces, profiles, order),
        )
        return refine(space, cells, degree, features, integrals, elsewhere, rounding, effort)

    def _is_smooth(
        self, profiles: Profiles, dt: float, cheaper: Rule | None = None, lower: int = 0
    ) -> bool:
        space = self._space
        degree = int(space.load_rule) - space.resolution.degree - lower
        errors, sizes = polynomial_errors(profiles.fields, space.boxes, degree, dt)
        smooth = bool((errors <= SMOOTH * sizes[:, None]).all())
        return smooth and self._sample_agrees(profiles, 0, np.arange(space.cell_count), cheaper)

    def _sample_agrees(
        self, profiles: Profiles, order: int, cells: Array, cheaper: Rule | None = None
    ) -> bool:
        space, integrals = self._space, partial(self._on_pieces, profiles, order)
        using = cheaper or space.grid.shape.rule(space.load_rule)
        sizes, errors = on_a_sample(space, cells, using, int(space.load_rule), integrals)
        return bool((errors <= (AIM if cheaper else ENOUGH) * sizes).all())

    def _on_pieces(self, profiles: Profiles, order: int, patch: Patch) -> Array:
        """Moments against powers of the barycentric coordinates, which stand in for the basis."""
        fields = profiles.sample(patch.sampler(), order) * patch.weights
        powers = patch.barycentric**self._space.resolution.degree
        moments = fields.transpose(2, 0, 1, 3) @ powers[:, None]
        return moments.swapaxes(0, 1).reshape(len(fields), len(patch.weights), -1)


def _with_neighbours(grid: Grid, chosen: Array) -> Array:
    """The numbers of the cells that share a vertex with a chosen one."""
    touched = np.zeros(len(grid.points), dtype=bool)
    touched[grid.cells[chosen]] = True
    return np.flatnonzero(touched[grid.cells].any(axis=1) if chosen.any() else chosen)


@cache
def _with_vertices(shape: Shape, degree: int) -> tuple[Rule, Array]:
    """The rule with weightless points at the vertices; and rules on them that kill polynomials."""
    gauss = shape.rule(degree)
    points = np.vstack([gauss.barycentric, shape.near_vertices])
    fitted = degree // 2 + 1  # the points along one axis
    powers = [p for p in product(range(fitted + 1), repeat=shape.dimension) if sum(p) <= fitted]
    monomials = np.array([(shape.local(points) ** p).prod(axis=1) for p in powers])
    return Rule(points, np.append(gauss.weights, np.zeros(len(shape.vertices)))), null_space(
        monomials
    )
