"""Quadrature over a mesh that refines the cells which need it, and measures its own error.

The cells in doubt are first halved towards their jumps and narrow features. Each piece is then
integrated by a Gauss rule and a Lobatto rule, and halved until the two agree. The Lobatto rule has
points on the piece's boundary, so it sees what lies outside the Gauss points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..common.arrays import Array
from ..equation.features import DEEPEST, Features, Pieces
from ..equation.profiles import Profiles
from ..geometry.quadrature import Rule
from .discretization import Discretization
from .patches import Patch

AIM = 1e-8  # relative, for as long as it is cheap
ENOUGH = 1e-6  # relative, afterwards
MORE_DEGREES = 4  # across a layer or on a coarse mesh, where they are cheaper than more pieces
SAMPLE = 40  # cells
SMOOTH = 1e-2  # data this close to a polynomial on every cell have no feature that a sample misses

Integrals = Callable[[Patch], Array]  # over each piece, as (fields, pieces, integrals)


class Region(Protocol):
    """A space's cells, or some of their facets."""

    grid: Any
    dimension: int

    def patches_on(self, using: Rule, pieces: Pieces) -> Iterator[Patch]: ...


class Budget(NamedTuple):
    """Numbers of quadrature points."""

    cheap: float
    most: float

    @classmethod
    def worth(cls, profiles: Profiles, features: Features) -> Budget:
        # A layer takes only what it needs, but a jump takes all that it is given.
        endless = bool(features.jumps) or features.sampled_only
        if profiles.snapshot:  # it is spent again in every step
            return cls(3e4, 2e5 if endless else 2e6)
        most = max((4e6 if endless else 2e7) / len(profiles.fields), 1e6 if endless else 4e6)
        return cls(most / 10, most)


@dataclass(frozen=True)
class CompositeRule:
    """Pieces that take the place of some cells."""

    pieces: Pieces
    degree: int
    errors: Array  # for each field, how far the integrals may still be off; inf if unknown
    sizes: Array  # for each field, the sum of their magnitudes over all cells

    def differs_from(self, degree: int | str) -> bool:
        """Whether it is anything but the plain rule of this degree."""
        return self.degree != degree or bool(self.pieces.depths.any())

    def patches(self, space: Discretization, plain: int | str) -> Iterator[Patch]:
        """Of the whole mesh, with the `plain` rule on the other cells."""
        kept = np.bincount(self.pieces.cells, minlength=space.cell_count) == 0
        yield from space.patches(plain, np.flatnonzero(kept))
        yield from space.patches_on(space.grid.shape.rule(self.degree), self.pieces)


def on_a_sample(
    space: Discretization, cells: Array, using: Rule, degree: int, integrals: Integrals
) -> tuple[Array, Array]:
    """For each field, the integrals' magnitudes and the rule's errors, per unit of volume.

    The errors are against Lobatto's rule of this degree. A sample speaks for smooth data only.
    """
    sample = Pieces.whole(cells[_spread(len(cells))], space.grid)
    values, differences = _compare(space, sample, degree, integrals, using)
    volume = space.grid.volumes[sample.cells].sum()
    return np.abs(values).sum(axis=(1, 2)) / volume, np.abs(differences).sum(axis=(1, 2)) / volume


@cache
def _spread(count: int) -> Array:
    """At random, since a stride might pick cells from one line of a lattice."""
    return np.random.default_rng(0).choice(count, min(count, SAMPLE), replace=False)


def refine(
    space: Region,
    cells: Array,
    degree: int,
    features: Features,
    integrals: Integrals,
    elsewhere: Array,
    rounding: Array,
    effort: Budget,
) -> CompositeRule:
    """A rule for these cells that gets `integrals` right, relative to their sum over the mesh.

    For each field, `elsewhere` is that sum over the other cells, and `rounding` is the error that
    no rule could avoid.
    """
    points = len(space.grid.shape.rule(degree).weights)
    # Towards a jump this is all the work. Across a layer, most comes afterwards.
    most_pieces = effort.most / points / (1 if features.jumps else 4)
    pieces, cut, complete = features.isolate(space.grid, cells, most_pieces, jumps=True)
    if pieces.depths.any() and not features.jumps:
        degree += MORE_DEGREES
    points = 2 * len(space.grid.shape.rule(degree).weights)  # of both rules

    values, differences = _compare(space, Pieces.join([cut, pieces]), degree, integrals)
    sums, count = _Sums(cells, values), len(cut.cells)
    sums.settle(cut, values[:, :count])
    # Along a jump the errors have either sign, and largely cancel within a cell.
    at_jumps = sums.magnitude(cut, differences[:, :count])
    values, differences = values[:, count:], differences[:, count:]

    # Whole cells are kept if that is enough: smooth data should not pay for the last digits.
    aim = AIM if pieces.depths.any() else ENOUGH
    may_be_analytic = not (features.piecewise or features.sampled_only or pieces.depths.any())
    spent, work = np.zeros(len(values)), 0  # errors of the pieces settled; points
    while True:
        sizes = elsewhere + sums.magnitude(pieces, values, with_settled=True)
        errors = np.abs(differences).sum(axis=2)
        worst = _to_halve(errors, allowed=aim * sizes + rounding + at_jumps - spent)
        worst &= pieces.depths < DEEPEST
        if features.sampled_only and worst.any():
            worst = _with_neighbours(pieces.placed(space.grid), worst)
        if not work and 2 * worst.sum() > len(worst) and may_be_analytic:
            # Halving most cells costs more than a higher degree, which is all that may be lacking.
            affordable = worst.sum() * 2**space.dimension * points <= effort.most
            if affordable and (rule := _raised(space, pieces, degree, integrals, sizes)):
                return rule
        work += worst.sum() * 2**space.dimension * points
        if not worst.any() or work > effort.most or not np.isfinite(sizes).all():
            break
        sums.settle(pieces.select(~worst), values[:, ~worst])
        spent += errors[:, ~worst].sum(axis=1)
        pieces, aim = (
            pieces.select(worst).halved(space.grid),
            AIM if work < effort.cheap else ENOUGH,
        )
        values, differences = _compare(space, pieces, degree, integrals)

    left = np.maximum(at_jumps + spent + sums.magnitude(pieces, differences) - rounding, 0)
    all_pieces = Pieces.join([*sums.settled, pieces])
    return CompositeRule(all_pieces, degree, left if complete else left + np.inf, sizes)


def _raised(
    space: Region, cells: Pieces, degree: int, integrals: Integrals, sizes: Array
) -> CompositeRule | None:
    """A rule of higher degree on whole cells, if that meets the aim."""
    differences = _compare(space, cells, degree + MORE_DEGREES, integrals)[1]
    errors = np.abs(differences).sum(axis=(1, 2))
    enough = np.isfinite(sizes).all() and (errors <= AIM * sizes).all()
    return CompositeRule(cells, degree + MORE_DEGREES, errors, sizes) if enough else None


class _Sums:
    """Integrals (fields, pieces, integrals), summed cell by cell."""

    def __init__(self, cells: Array, like: Array) -> None:
        self._cells, self.settled = cells, list[Pieces]()
        self._totals = np.zeros((len(like), len(cells), like.shape[2]))

    def settle(self, pieces: Pieces, values: Array) -> None:
        self.settled.append(pieces)
        self._totals += self._by_cell(pieces, values)

    def magnitude(self, pieces: Pieces, values: Array, with_settled: bool = False) -> Array:
        """For each field, the sum of the magnitudes of the cells' sums."""
        totals = self._by_cell(pieces, values)
        return np.abs(self._totals + totals if with_settled else totals).sum(axis=(1, 2))

    def _by_cell(self, pieces: Pieces, values: Array) -> Array:
        totals, places = np.zeros_like(self._totals), np.searchsorted(self._cells, pieces.cells)
        np.add.at(totals.swapaxes(0, 1), places, values.swapaxes(0, 1))
        return totals


def _to_halve(errors: Array, allowed: Array) -> Array:
    """The pieces to halve so that the others use at most a quarter of what a field is allowed."""
    short = errors.sum(axis=1) > allowed
    return np.asarray((errors[short] > allowed[short, None] / (4 * errors.shape[1])).any(axis=0))


def quadrature_warning(what: str, error: float, digits: int = 5) -> str:
    """For the row, given the relative error left; empty if there is no cause."""
    if error <= 10.0**-digits:
        return ""
    if error < 1e100:
        aim = {3: "three", 5: "five", 10: "ten"}[digits]
        doubt = f"it may be off by {error:.0e} of its size"
        return f"the quadrature of {what} did not reach {aim} digits: {doubt}"
    return f"the quadrature of {what} is unverified: the data may have a layer too thin to resolve"


def _compare(
    space: Region, pieces: Pieces, degree: int, integrals: Integrals, plain: Rule | None = None
) -> tuple[Array, Array]:
    """The integrals by the Gauss rule, or by `plain`, and how much the Lobatto rule differs."""
    values, closed = (
        np.concatenate([integrals(patch) for patch in space.patches_on(using, pieces)], axis=1)
        for using in (plain or space.grid.shape.rule(degree), space.grid.shape.lobatto(degree))
    )
    differences = np.nan_to_num(closed - values, nan=1e300, posinf=1e300, neginf=-1e300)
    # At a singular point the Lobatto rule overstates the error, however small the piece.
    smallest = pieces.depths == DEEPEST
    size = np.abs(values[:, smallest])
    differences[:, smallest] = differences[:, smallest].clip(-size, size)
    return values, differences


def _with_neighbours(corners: Array, chosen: Array) -> Array:
    """A curved jump may dip into the next piece between the points of both rules."""
    from scipy.spatial import KDTree

    d, size = corners.shape[2], np.ptp(corners[chosen], axis=1).max(axis=1).min()
    vertices = KDTree(corners[chosen].reshape(-1, d), balanced_tree=False)
    distances, _ = vertices.query(corners, distance_upper_bound=1e-3 * size)
    return chosen | np.isfinite(distances).any(axis=1)
