"""A reference, as what a cell's states are measured against, over the cell's own mesh."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from ..common.arrays import TINY, Array, noise
from ..common.digests import digest
from ..discrete.discretization import Discretization
from ..discrete.functions import Located
from ..equation.features import Pieces
from ..geometry.grid import Locator
from ..measuring.fields import BaseField, DiscreteField, Sites
from ..measuring.ladder import Points
from ..measuring.states import ENTRIES, States, norms
from ..plugin.spaces import Matrix
from .dense_output import DenseOutput
from .workspace import AssembledSpace

SAME = 1e-9  # relative, of two norms of one function
AT_ONCE = 256  # states in a quadrature, which takes long to set up


class Reference:
    """Implements `Target`. It has these states in the `other` space, and none across a break.

    They are smooth in the time of the `clock`.
    """

    def __init__(
        self,
        own: AssembledSpace,
        sites: Sites,
        other: AssembledSpace,
        steps: States,
        breaks: Sequence[float],
        clock: Callable[[Array], Array],
    ) -> None:
        self._own, self._sites, self._other, self._frame = own, sites, other, steps.frame
        self._clock, self.is_rough = clock, other is not own
        self._dense = DenseOutput(clock(steps.times), steps.rows, clock(np.array(breaks)).tolist())
        self.resolution = (
            other.space.resolution.degree,
            (other.spec.n // own.spec.n).bit_length() - 1,
        )
        self._locator = None if other is own else Locator(other.space.grid)
        self._probed: tuple[Array, Matrix] | None = None
        self._matrices = WeakKeyDictionary[Points, dict[int, list[Matrix]]]()

    def _rows(self, times: Array) -> Array:
        return self._dense(self._clock(times))

    def _at(self, times: Array) -> States:
        return States.given(self._frame, self._rows(times), times)

    @cached_property
    def _are_nested(self) -> bool:
        own, other = self._own, self._other
        return other is own or own.derived.get(("nested", other.spec.key), self._is_nested)

    def entries(self, ours: States) -> float:
        """About how many the errors of these states must touch."""
        if self._by_bases(ours):
            return 0.0
        return len(ours) * self._other.space.size * (1 if self._are_nested else 10)

    def errors(self, ours: States) -> Array:
        """In H¹ with gradients taken cell by cell."""
        if self._by_bases(ours):
            found = self._in_both_bases(ours)
        else:
            way = self._in_their_space if self._are_nested else self._by_quadrature
            batch = max(1, ENTRIES // self._other.space.size) if self._are_nested else AT_ONCE
            parts = (ours[start : start + batch] for start in range(0, len(ours), batch))
            found = np.hstack([way(part.nodal(), self._at(part.times).nodal()) for part in parts])
        return np.pad(found, ((0, 1), (0, 0)))  # its quadrature is judged with the reference

    def nodal_errors(self, u: Array, t: float) -> Array:
        space, reference = self._own.space, self._at(np.array([t])).nodal()[0]
        if self._other is self._own:
            return space.nodal_errors(lambda points: np.zeros((len(points), 1)), u - reference)
        return space.nodal_errors(lambda points: self.values(reference, points)[:, None], u)

    def field(self, on: Points, t: float) -> BaseField:
        state = self._at(np.array([t])).nodal()[0]
        if self._other is self._own:
            return DiscreteField(on, self._sites, state)
        return ReferenceField(on, self._sites, self, state)

    def values(self, state: Array, points: Array) -> Array:
        """Of a function of their space. On a slit, a point does not tell its side."""
        space = self._own.space
        if space.grid.slits and not space.zero_on_boundary and len(points) >= space.size:
            return np.full(len(points), np.nan)
        return self._other.space.functions.matrices(self._located(points), 0)[0] @ state

    def expand(self, state: Array, on: Points, order: int) -> Array:
        """The same at the points of a rule; with `order` 1, its gradients."""
        if order not in (kept := self._matrices.setdefault(on, {})):
            kept[order] = self._other.space.functions.matrices(self._located(on.points), order)
        return np.array([matrix @ state for matrix in kept[order]])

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

    def _in_their_space(self, ours: Array, theirs: Array) -> Array:
        return _norms(self._other.space, theirs - self._embed(ours))

    def _by_bases(self, ours: States) -> bool:
        """Whether both runs lie in subspaces, with far fewer vectors than there are states."""
        own, other = ours.frame.subspace, self._frame.subspace
        if not (own and other and self._are_nested) or (self._frame.lift and self.is_rough):
            return False
        return len(ours) > 4 * (len(own.vectors) + len(other.vectors))

    def _in_both_bases(self, ours: States) -> Array:
        """In an orthonormal basis of their sum, where nothing cancels. A common lift drops out."""
        own, other, unknowns = ours.frame.subspace, self._frame.subspace, self._other.unknowns
        assert own and other
        q, r = linalg.qr(np.vstack([other.vectors, -self._embed(own.vectors)]).T, mode="economic")
        differences = np.hstack([self._rows(ours.times), ours.rows]) @ r.T
        grams = (unknowns.restrict(unknowns.space.gram(order)) for order in (0, 1))
        return np.array([norms(q.T @ (gram @ q), differences) for gram in grams])

    def _by_quadrature(self, ours: Array, theirs: Array) -> Array:
        """On our cells, cut as finely as theirs. Where those cross ours the rule misses a kink of
        the reference, but that error falls with the reference's own, and is measured with it."""
        own, other, (degree, halvings) = self._own.space, self._other.space, self.resolution
        pieces = Pieces.whole(np.arange(own.cell_count), own.grid)
        for _ in range(halvings):
            pieces = pieces.halved(own.grid)
        u, v = ours.T, theirs.T
        scale = np.maximum(np.abs(u).max(axis=0), np.abs(v).max(axis=0)) + TINY  # no underflow
        u, v = (np.divide(states, scale, order="C") for states in (u, v))
        using = own.grid.shape.rule(2 * max(own.resolution.degree, degree))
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


class ReferenceField(BaseField):
    """A function of the reference's space."""

    def __init__(self, on: Points, sites: Sites, reference: Reference, state: Array) -> None:
        super().__init__(on, sites)
        self._reference, self._state = reference, state

    def _expand(self, order: int) -> Array:
        return self._reference.expand(self._state, self._on, order)

    def _at(self, points: Array) -> Array:
        return self._reference.values(self._state, points)


def _norms(space: Discretization, states: Array) -> Array:
    return np.array([norms(space.gram(order), states) for order in (0, 1)])
