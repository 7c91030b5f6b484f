"""What meshes of simplices share with those of quadrilaterals or hexahedra."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from .groups import Groups
from .search import ON_THE_CELL, holders
from .shapes import Shape
from .simplices import vertex_keys

AT_ONCE = 8192  # cells
NEAREST = 3, 9, 27  # the numbers of cells around a point that are tried in turn


class Grid(ABC):
    """`points` is (vertices, d), and a row of `cells` numbers the vertices of a cell."""

    points: Array  #: (vertices, d): the coordinates.
    cells: Array  #: A row for each cell, with the numbers of its vertices.
    slits: bool
    _groups: Groups | None = None

    @property
    def dimension(self) -> int:
        """That of the domain."""
        return int(self.points.shape[1])

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """The reference cell."""

    @property
    def is_affine(self) -> bool:
        """Whether all cells are affine images of it."""
        return True

    @cached_property
    def volumes(self) -> Array:
        """The length, area or volume of each cell."""
        return np.concatenate([self._volumes(corners) for corners in self._corners()])

    @abstractmethod
    def _volumes(self, corners: Array) -> Array: ...

    @abstractmethod
    def _tangents(self, corners: Array, local: Array | None = None) -> Array:
        """For each cell, the simplex whose affine map has the derivative of the cell's map at
        its reference point. Affine cells need no point."""

    @abstractmethod
    def _local(self, corners: Array, points: Array) -> Array:
        """The reference coordinates of one point for each cell; nan if there are none."""

    @abstractmethod
    def _facet_keys(self) -> Array:
        """(cells, facets): an integer that neighbours share."""

    @abstractmethod
    def check(self) -> None:
        """Raise `ValueError` unless the cells fill a domain once, meeting facet to facet."""

    @abstractmethod
    def refined(self, n: int) -> Grid:
        """Each edge split into n, a power of two."""

    @cached_property
    def _coordinates(self) -> Array:
        return np.ascontiguousarray(self.points.T)

    def _corners_of(self, cells: slice | Array) -> Array:
        """(cells, vertices, d). In memory the cells come last, as arithmetic on them prefers."""
        vertices = self.cells[cells] if isinstance(cells, slice) else self.cells.take(cells, axis=0)
        return self._coordinates.take(vertices.T, axis=1).T

    def _chunks(self) -> Iterator[slice]:
        """The cells, in parts that fit the cache."""
        return (slice(start, start + AT_ONCE) for start in range(0, len(self.cells), AT_ONCE))

    def _corners(self) -> Iterator[Array]:
        return map(self._corners_of, self._chunks())

    @cached_property
    def diameter(self) -> float:
        """The largest diameter of a cell; of simplices, the longest edge."""
        squares = (
            ((first - second) ** 2).sum(axis=0).max()
            for corners in self._corners()
            for first, second in combinations(corners.transpose(1, 2, 0), 2)
        )
        return float(np.sqrt(max(squares)))

    @cached_property
    def on_boundary(self) -> Array:
        """(cells, facets): whether a facet belongs to no other cell."""
        keys = self._facet_keys()
        ordered = np.sort(keys, axis=None)
        first = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])  # of equal keys
        lone = ordered[first[:-1] & first[1:]]
        # Looking up every key is slow, so their remainders first rule out nearly all.
        possible = np.zeros(modulus := 32 * len(lone) + 1, dtype=bool)
        possible[lone % modulus] = True
        found = possible[keys - keys // modulus * modulus]  # NumPy is quicker at // than at %
        found[found] = np.isin(keys[found], lone)
        return found

    @cached_property
    def boundary_facets(self) -> Array:
        """(facets, vertices): those of each facet on the boundary."""
        cell, facet = np.nonzero(self.on_boundary)
        return self.cells[cell][self.shape.facets[facet]].reshape(-1, self.shape.facets[0].sum())

    def name_facets(self, names: Mapping[str, Sequence[int]], elements: Array, tags: Array) -> None:
        """Put facets, given by their vertices, into groups by their tags, which `names` lists."""
        on = (found := self._boundary_numbers(elements)) >= 0
        self._groups = Groups(names, self.boundary_facets[found[on]], tags[on], tags[~on])

    def _with(self, groups: Groups | None) -> Self:
        self._groups = groups
        return self

    def _in_group(self, name: str) -> Array:
        """For each boundary facet, whether it is in that group."""
        chosen, groups = np.zeros(len(self.boundary_facets), dtype=bool), self._groups
        if groups and (tags := groups.tags_of(name)):
            chosen[self._boundary_numbers(groups.facets[np.isin(groups.tags, tags)])] = True
        return chosen

    def _boundary_numbers(self, facets: Array) -> Array:
        """The row of each in `boundary_facets`, or −1. Its d lowest vertices tell a facet."""
        lowest = [np.sort(f, axis=1)[:, : self.dimension] for f in (self.boundary_facets, facets)]
        keys = np.unique(vertex_keys(list(np.vstack(lowest).T)), return_inverse=True)[1]
        rows, count = np.full(len(keys), -1), len(self.boundary_facets)
        rows[keys[:count]] = np.arange(count)
        return rows[keys[count:]]

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The cell of each point (−1 outside the mesh), and the point's reference coordinates.

        A point on a slit gets a cell of either side: functions that are zero there cannot tell.
        """
        cells, local = holders(self, points), np.zeros(points.shape)
        if (inside := cells >= 0).any():
            local[inside] = self._local(self._corners_of(cells[inside]), points[inside])
        return cells, local


class Locator:
    """Finds points in a grid, or near it. It is worth keeping for several searches."""

    def __init__(self, grid: Grid) -> None:
        from scipy.spatial import KDTree

        centres = np.concatenate([corners.mean(axis=1) for corners in grid._corners()])
        self._grid, self._tree = grid, KDTree(centres, balanced_tree=False, compact_nodes=False)

    def __call__(self, points: Array) -> tuple[Array, Array, Array]:
        """Each point's cell and reference coordinates, and whether it is inside the grid.

        One outside gets the nearby cell that it is least far outside of.
        """
        grid, total = self._grid, len(self._grid.cells)
        found, local = np.zeros(len(points), dtype=int), np.zeros_like(points)
        margins, lost = np.full(len(points), -np.inf), np.arange(len(points))
        for count in NEAREST:
            # From the nearest again each time: ties come in a different order in each query.
            distances, nearest = self._tree.query(points[lost], range(1, min(count, total) + 1))
            blocks = min(nearest.shape[1], nearest.size // AT_ONCE + 1)
            for candidates in np.array_split(nearest, blocks, axis=1):
                still = margins[lost] <= ON_THE_CELL
                who = lost[still]
                cell, xi, margin = self._best_of(candidates[still], points[who])
                better = margin > margins[who]
                who = who[better]
                found[who], local[who], margins[who] = cell[better], xi[better], margin[better]
            hopeful = margins[lost] <= ON_THE_CELL
            if count == NEAREST[-1] and hopeful.any():  # no cell holds a point far from its centre
                hopeful &= distances[:, -1] < grid.diameter
            if not len(lost := lost[hopeful]):
                break
        # Among long and thin cells, thousands of centres may be nearer than that of the right one.
        cells, xi = grid.locate(points[lost])
        who = lost[inside := cells >= 0]
        found[who], local[who], margins[who] = cells[inside], xi[inside], 0
        return found, local, margins > ON_THE_CELL

    def _best_of(self, candidates: Array, points: Array) -> tuple[Array, Array, Array]:
        """In each point's row, the first cell that holds it, or else the one that it is least far
        outside of; with its reference coordinates and its margin there."""
        grid, cells, count = self._grid, candidates.ravel(), candidates.shape[1]
        local = grid._local(grid.points[grid.cells[cells]], points.repeat(count, axis=0))
        margins = np.fmax(grid.shape.margin(local), -np.inf)  # in place of nan
        merits = np.where(margins > ON_THE_CELL, np.inf, margins).reshape(-1, count)
        best = count * np.arange(len(points)) + merits.argmax(axis=1)
        return cells[best], local[best], margins[best]


def halvings(n: int) -> int:
    if n < 1 or n & (n - 1):
        raise ValueError(f"n must be a power of two, not {n}")
    return n.bit_length() - 1


def as_arrays(points: ArrayLike, cells: ArrayLike, corners: dict[int, int]) -> tuple[Array, Array]:
    """Checked against `corners`: for each dimension allowed, the vertices of a cell."""
    points, cells = np.asarray(points, dtype=float), np.asarray(cells)
    if points.ndim != 2 or points.shape[1] not in corners or not np.isfinite(points).all():
        allowed = ", ".join(map(str, corners)).replace(", 3", " or 3")
        raise ValueError(
            f"points must be finite, of shape (vertices, {allowed}), not {points.shape}"
        )
    count = corners[points.shape[1]]
    if cells.shape[1:] != (count,) or not cells.size or cells.dtype.kind not in "iu":
        raise ValueError(
            f"cells must be integers of shape (cells, {count}), "
            f"not {cells.dtype} of shape {cells.shape}"
        )
    if cells.min() < 0 or cells.max() >= len(points):
        raise ValueError(f"cells must refer to the points 0 to {len(points) - 1}")
    return points, cells.astype(np.int32)
