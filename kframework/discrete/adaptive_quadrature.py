"""Quadrature over a mesh that refines the cells which need it, and measures its own error.

The cells in doubt are first halved towards their jumps and narrow features. Each piece is then
integrated by a Gauss rule and a Lobatto rule, and halved until the two agree. The Lobatto rule has
points on the piece's boundary, so it sees what lies outside the Gauss points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..equation.expansion import Profiles
from ..equation.features import DEEPEST, Features, Pieces
from ..geometry.quadrature import Rule, lobatto, rule
from .discretization import Discretization
from .patches import Patch, PiecePatch

AIM = 1e-8  # relative, for as long as it is cheap
ENOUGH = 1e-6  # relative, afterwards
DOUBTFUL = 1e-5  # a result that may be off by more gets a warning
SAMPLE = 40  # cells
SMOOTH = 1e-2  # data this close to a polynomial on every cell have no feature that a sample misses

Integrals = Callable[[PiecePatch], Array]  # over each piece, as (fields, pieces, integrals)


class Effort(NamedTuple):
    """Numbers of quadrature points."""

    cheap: float
    most: float

    @classmethod
    def worth(cls, profiles: Profiles, features: Features) -> Effort:
        # A layer takes only what it needs, but a jump takes all that it is given.
        endless = bool(features.jumps) or features.opaque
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

    def patches(self, space: Discretization, plain: int | str) -> Iterator[Patch]:
        """Of the whole mesh, with the `plain` rule on the other cells."""
        others = space.patches(plain)
        kept = np.bincount(self.pieces.cells, minlength=len(space.dofs)) == 0
        yield from (patch.only(kept[patch.cells]) for patch in others if kept[patch.cells].any())
        yield from _patches(space, self.pieces, rule(space.dimension, self.degree))


def on_a_sample(
    space: Discretization, cells: Array, degree: int, integrals: Integrals
) -> tuple[Array, Array]:
    """For each field, the integrals' magnitudes and the rule's errors, per unit of volume.

    A sample speaks for smooth data only.
    """
    sample = Pieces.whole(cells[_spread(len(cells))], space.dimension)
    values, differences = _compare(space, sample, degree, integrals)
    volume = space.grid.volumes[sample.cells].sum()
    return np.abs(values).sum(axis=(1, 2)) / volume, np.abs(differences).sum(axis=(1, 2)) / volume


@cache
def _spread(count: int) -> Array:
    """At random, since a stride might pick cells from one line of a lattice."""
    return np.random.default_rng(0).choice(count, min(count, SAMPLE), replace=False)


def refine(
    space: Discretization,
    cells: Array,
    degree: int,
    features: Features,
    integrals: Integrals,
    elsewhere: Array,
    rounding: Array,
    effort: Effort,
) -> CompositeRule:
    """A rule for these cells that gets `integrals` right, relative to their sum over the mesh.

    For each field, `elsewhere` is that sum over the other cells, and `rounding` is the error that
    no rule could avoid.
    """
    d = space.dimension
    most_pieces = effort.most / len(rule(d, degree).weights) / (1 if features.jumps else 4)
    pieces, cut, complete = features.isolate(space.grid, cells, most_pieces, jumps=True)
    if pieces.depths.any() and not features.jumps:
        degree += 4  # across a layer, a higher degree is cheaper than more pieces

    def by_cell(values: Array, of: Pieces) -> Array:
        totals = np.zeros((len(values), len(cells), values.shape[2]))
        np.add.at(totals.swapaxes(0, 1), np.searchsorted(cells, of.cells), values.swapaxes(0, 1))
        return totals

    def magnitude(totals: Array) -> Array:
        return np.abs(totals).sum(axis=(1, 2))

    # Along a jump the errors have either sign, and largely cancel within a cell.
    values, differences = _compare(space, Pieces.join([cut, pieces]), degree, integrals)
    done, count = [cut], len(cut.cells)
    settled = by_cell(values[:, :count], cut)
    at_jumps = magnitude(by_cell(differences[:, :count], cut))
    values, differences = values[:, count:], differences[:, count:]

    # Whole cells are kept if that is enough: smooth data should not pay for the last digits.
    aim = AIM if pieces.depths.any() else ENOUGH
    spent, work, cost = np.zeros(len(values)), 0, 2 * len(rule(d, degree).weights)
    while True:
        sizes = elsewhere + magnitude(settled + by_cell(values, pieces))
        errors = np.abs(differences).sum(axis=2)
        allowed = aim * sizes + rounding + at_jumps - spent
        short = errors.sum(axis=1) > allowed
        worst = (errors[short] > allowed[short, None] / (4 * errors.shape[1])).any(axis=0)
        worst &= pieces.depths < DEEPEST
        if features.opaque and worst.any():
            worst = _with_neighbours(pieces.placed(space.grid), worst)
        work += worst.sum() * 2**d * cost
        aim = AIM if work < effort.cheap else ENOUGH
        if not worst.any() or work > effort.most or not np.isfinite(sizes).all():
            break
        done.append(pieces.select(~worst))
        settled += by_cell(values[:, ~worst], done[-1])
        spent += errors[:, ~worst].sum(axis=1)
        pieces = pieces.select(worst).halved()
        values, differences = _compare(space, pieces, degree, integrals)

    left = np.maximum(at_jumps + spent + magnitude(by_cell(differences, pieces)) - rounding, 0)
    return CompositeRule(
        Pieces.join([*done, pieces]), degree, left if complete else left + np.inf, sizes
    )


def quadrature_warning(what: str, error: float) -> str:
    """For the row, given the relative error left; empty if there is no cause."""
    if error <= DOUBTFUL:
        return ""
    if error < 1e100:
        return f"the quadrature of {what} did not reach five digits: it may be off by {error:.0e}"
    return f"the quadrature of {what} is unverified: the data may have a layer too thin to resolve"


def _compare(
    space: Discretization, pieces: Pieces, degree: int, integrals: Integrals
) -> tuple[Array, Array]:
    """The integrals by the Gauss rule, and by how much the Lobatto rule differs."""
    values, closed = (
        np.concatenate([integrals(patch) for patch in _patches(space, pieces, using)], axis=1)
        for using in (rule(space.dimension, degree), lobatto(space.dimension, degree))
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


def _patches(space: Discretization, pieces: Pieces, using: Rule) -> Iterator[PiecePatch]:
    return (PiecePatch(space, using, pieces.select(c)) for c in using.chunks(len(pieces.cells)))
