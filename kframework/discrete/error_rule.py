"""The default quadrature of errors: five digits of ‖ρ‖, ρ = φ − Iφ, for each profile φ of u."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..common.arrays import Array
from ..equation.features import Features, polynomial_errors
from ..equation.profiles import Profiles
from ..formulas.evaluate import Sampler
from .adaptive_quadrature import ENOUGH, SMOOTH, Budget, CompositeRule, on_a_sample, refine
from .discretization import Discretization
from .patches import Patch
from .samples import SampledPatches

BOUND = 1e-6  # a cell is not examined if the terms that its rule neglects are this far below ρ
NOISE = 1e-15  # of ρ, relative to the terms that it is the difference of
COARSE, FINE = 500, 20_000  # cells. On a coarse mesh high degrees are needed, on a fine one costly
FIVE_DIGITS = 5e-6  # in the sum of the magnitudes of the cells' errors
MARGIN = 1 / 2  # in choosing a degree, which must then pass on another sample
STRIDE = 101  # of the cells sampled on a fine mesh: a prime, so that it cuts across a lattice


@dataclass(frozen=True)
class Remainders:
    """The ρ of some profiles."""

    profiles: Profiles
    interpolants: Array  # (profiles, dofs + 1), the last entry being the boundary's 0

    @classmethod
    def of(cls, profiles: Profiles, space: Discretization) -> Remainders:
        # Any approximation serves as Iφ, so a removable singularity at a node does no harm.
        def values(points: Array) -> Array:
            found = profiles.sample(Sampler(points.T))[:, 0].T
            return np.where(np.isfinite(found), found, 0)

        padded = np.zeros((len(profiles.fields), space.size + 1))
        padded[:, :-1] = space.functions.interpolate(values).T
        return cls(profiles, padded)

    def on(self, patch: Patch, order: int, sample: Sampler | None = None) -> Array:
        """Their values (order 0) or gradients (order 1)."""
        fields = self.profiles.sample(sample or patch.sampler(), order)
        fields -= patch.expand(self.interpolants, order)
        return fields

    def squares(self, order: int, patch: Patch) -> Array:
        """∫ |ρ|² over each piece, as (profiles, pieces, 1)."""
        return patch.squares(self.on(patch, order))[..., None]


class ErrorRule:
    def __init__(self, space: Discretization) -> None:
        self._space = space
        self._degree = max(space.degree + 1, space.resolution.degree)  # of ρ, at leading order
        self.least_degree = 2 * self._degree + 1 + space.finer
        self._ample_degree = self.least_degree + (8 if space.cell_count < COARSE else 4)
        shape = space.grid.shape
        self.plain = shape.cheaper_rules(self.least_degree, self._ample_degree)  # by degree
        self.plain[self._ample_degree] = shape.rule(self._ample_degree)
        self._some_cells = SampledPatches(space, np.arange(0, space.cell_count, STRIDE))

    def degrees(self, remainders: Remainders) -> list[int]:
        """Of each norm's plain rule. On a fine mesh it is the least that is enough on a sample."""
        if self._space.cell_count < FINE:
            return [self._ample_degree] * 2
        profiles, interpolants = remainders.profiles, remainders.interpolants
        some = slice(None, None, max(1, len(interpolants) // 3))
        few = Remainders(profiles._replace(fields=profiles.fields[some]), interpolants[some])

        @cache
        def squares(degree: int) -> Array:
            """(norms, profiles, cells)."""
            parts = [
                [patch.squares(few.on(patch, order, sample)) for order in (0, 1)]
                for patch, sample in self._some_cells(self.plain[degree], few.profiles, (0, 1))
            ]
            return np.concatenate(parts, axis=2)

        def least_for(order: int) -> int:
            best = squares(self._ample_degree)[order]
            for degree in self.plain:
                errors = np.abs(squares(degree)[order] - best).sum(axis=1)
                if (errors <= MARGIN * FIVE_DIGITS * best.sum(axis=1)).all():
                    return degree
            return self._ample_degree

        return [least_for(0), least_for(1)]

    def composite(
        self, remainders: Remainders, order: int, degree: int, squares: Array
    ) -> CompositeRule | None:
        """For the cells on which the plain rule, which gave these ‖ρ‖², may not be enough."""
        space, profiles = self._space, remainders.profiles
        rho = np.sqrt(squares / space.measure)
        neglected, noise = self._neglected(remainders, order)
        # A degree that was lowered on the evidence of a sample asks for smoother data.
        bound = BOUND * 10 ** ((degree - self._ample_degree) / 2)
        cells = space.boxes.cells_in(~(neglected <= (bound * rho + noise)[:, None]))
        if not len(cells) or self._sample_agrees(
            remainders, order, degree, cells, neglected, noise
        ):
            return None
        features = Features(profiles.components(space.dimension, order))
        return refine(
            space,
            cells,
            self._ample_degree,
            features,
            lambda patch: remainders.squares(order, patch),
            elsewhere=np.fmax(squares - self._share(remainders, order, degree, cells), 0),
            rounding=np.nan_to_num(_rounding(rho, noise) * space.measure, posinf=0),
            effort=Budget.worth(profiles, features),
        )

    def _neglected(self, remainders: Remainders, order: int) -> tuple[Array, Array]:
        """For each profile, a bound in each box on what the ample rule misses; and ρ's noise."""
        space, count = self._space, len(remainders.interpolants)
        fields = remainders.profiles.components(space.dimension, order)
        # The rest of the rule's degree is spent on the other factor of ρ².
        degree = self._ample_degree - self._degree
        bounds, sizes = polynomial_errors(fields, space.boxes, degree)
        terms = np.abs(remainders.interpolants).max(axis=1) / space.boxes.cell_radii.min() ** order
        noise = NOISE * (terms + sizes.reshape(count, -1).max(axis=1))
        return bounds.reshape(count, -1, bounds.shape[1]).max(axis=1), noise

    def _sample_agrees(
        self,
        remainders: Remainders,
        order: int,
        degree: int,
        cells: Array,
        neglected: Array,
        noise: Array,
    ) -> bool:
        """Whether the data are smooth, and the plain rule is enough on a sample of these cells."""
        if not np.isfinite(neglected).all():
            return False
        squares, errors = on_a_sample(
            self._space, cells, self.plain[degree], degree | 1, partial(remainders.squares, order)
        )
        rho = np.sqrt(squares)
        smooth = neglected.max(axis=1) <= SMOOTH * rho + noise
        tolerance = ENOUGH if degree == self._ample_degree else FIVE_DIGITS
        return bool((smooth & (errors <= tolerance * squares + _rounding(rho, noise))).all())

    def _share(self, remainders: Remainders, order: int, degree: int, cells: Array) -> Array:
        """What these cells add to ‖ρ‖² by the plain rule."""
        space, total = self._space, np.zeros(len(remainders.interpolants))
        if len(cells) == space.cell_count:
            return total + np.inf  # all of it
        for patch in space.patches(self.plain[degree], cells):
            total += remainders.squares(order, patch).sum(axis=(1, 2))
        return total


def _rounding(rho: Array, noise: Array) -> Array:
    """What noise in ρ can make of a mean of ρ², with room to spare."""
    return 10 * noise * (rho + noise)
