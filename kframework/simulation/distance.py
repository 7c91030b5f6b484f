"""How far a cell's states are from a reference's, over the cell's own mesh."""

from __future__ import annotations

import numpy as np

from ..common.arrays import Array, noise
from ..common.digests import digest
from ..discrete.discretization import Discretization
from ..discrete.functions import Located
from ..engines.trajectory import Trajectory, norms
from ..equation.features import Pieces
from ..geometry.grid import Locator
from ..plugin.spaces import Matrix
from .workspace import AssembledSpace

SAME = 1e-9  # relative, of two norms of one function
ENTRIES = 2**18  # of the states in a batch, which then fits the processor's cache


class Distance:
    def __init__(self, own: AssembledSpace, other: AssembledSpace) -> None:
        self._own, self._other = own, other
        self._locator = None if other is own else Locator(other.space.grid)
        self._probed: tuple[Array, Matrix] | None = None

    def in_norms(self, ours: Trajectory, theirs: Trajectory) -> Array:
        """(2, times): in L², and in H¹ with gradients taken cell by cell."""
        own, other = self._own, self._other
        if other is own or own.derived.get(("nested", other.spec.key), self._is_nested):
            return self._in_their_space(ours, theirs)
        return self._by_quadrature(ours, theirs)

    def at_nodes(self, ours: Trajectory, theirs: Trajectory) -> Array:
        """The nodal errors at the end time."""
        space, u, reference = self._own.space, ours.nodal(-1), theirs.nodal(-1)
        if self._other is self._own:
            return space.nodal_errors(lambda points: np.zeros((len(points), 1)), u - reference)
        if space.grid.slits and not space.zero_on_boundary:  # a node does not tell its side
            return np.full(2, np.nan)
        their_functions = self._other.space.functions

        def values(points: Array) -> Array:
            return their_functions.matrices(self._located(points), 0)[0] @ reference[:, None]

        return space.nodal_errors(values, u)

    def _located(self, points: Array) -> Located:
        """Where a curved boundary leaves one outside their mesh, its nearest cell is extended."""
        assert self._locator
        cells, local, _ = self._locator(points)
        return Located(cells, local, points)

    def _is_nested(self) -> bool:
        """Whether our functions are among theirs: interpolation then keeps a random one's norms."""
        own, other = self._own.space, self._other.space
        if not np.isclose(own.measure, other.measure, rtol=SAME, atol=0):
            return False
        u = noise(own.size)[None]
        return bool(np.allclose(_norms(own, u), _norms(other, self._embed(u)), rtol=SAME, atol=0))

    def _embed(self, states: Array) -> Array:
        """Our states, in rows, interpolated in their space."""
        if self._other is self._own:
            return states
        return self._other.space.functions.interpolate(lambda x: self._probe(x) @ states.T).T

    def _probe(self, points: Array) -> Matrix:
        if not (self._probed and self._probed[0] is points):
            own, key = self._own, ("probe", digest(points.tobytes()))
            self._probed = points, own.derived.get(key, lambda: own.space.probe(points)[0])
        return self._probed[1]

    def _in_their_space(self, ours: Trajectory, theirs: Trajectory) -> Array:
        space = self._other.space
        batch = max(1, ENTRIES // space.size)
        batches = (slice(start, start + batch) for start in range(0, len(ours.states), batch))
        return np.hstack(
            [_norms(space, theirs.nodal(rows) - self._embed(ours.nodal(rows))) for rows in batches]
        )

    def _by_quadrature(self, ours: Trajectory, theirs: Trajectory) -> Array:
        """On our cells, cut as finely as theirs. Where those cross ours the rule misses a kink of
        the reference, but that error falls with the reference's own, and is measured with it."""
        own, other = self._own.space, self._other.space
        pieces = Pieces.whole(np.arange(own.cell_count), own.grid)
        for _ in range((self._other.spec.n // self._own.spec.n).bit_length() - 1):
            pieces = pieces.halved(own.grid)
        u, v = (trajectory.nodal(slice(None)).T for trajectory in (ours, theirs))
        scale = np.maximum(np.abs(u).max(axis=0), np.abs(v).max(axis=0)) + 1e-300  # no underflow
        u, v = (np.divide(states, scale, order="C") for states in (u, v))
        using = own.grid.shape.rule(2 * max(own.resolution.degree, other.resolution.degree))
        squares = np.zeros((2, len(scale)))
        for patch in own.piece_patches(using, pieces):
            at = self._located(patch.at.points)
            for order in (0, 1):
                pairs = zip(patch.matrices(order), other.functions.matrices(at, order), strict=True)
                for to_ours, to_theirs in pairs:
                    difference = to_ours @ u
                    difference -= to_theirs @ v
                    squares[order] += patch.weights.ravel() @ np.square(difference, out=difference)
        return scale * np.sqrt(squares)


def _norms(space: Discretization, states: Array) -> Array:
    return np.array([norms(space.gram(order), states) for order in (0, 1)])
