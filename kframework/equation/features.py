"""Where data may have a jump, a layer or a peak that a quadrature rule would miss.

Comparing two rules cannot tell: a narrow feature hides between the points of both. So a formula is
bounded over whole cells, by enclosures. A Python function can only be sampled.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..formulas.enclosure import PIECEWISE, enclose
from ..formulas.evaluate import Sampler
from ..formulas.tree import AXES, Node, subtract
from ..geometry.grid import Grid
from ..geometry.quadrature import CHUNK, Rule
from ..geometry.shapes import Shape
from ..geometry.surface import Surface

Field = tuple[Node, float]  # a formula, frozen at a time

DEEPEST = 44  # halvings of a cell, after which its points run out of digits
# A bound this far above all values means a feature some times narrower than the piece. Anything
# wider shows at the points of a rule.
NARROW = 1e3
MOST_PIECES = 20_000  # where features are only to be sampled, and not integrated
BOXES_A_SIDE = {1: 128, 2: 16, 3: 6}  # a few hundred in all, which NumPy handles as fast as one
ELLIPSES = np.array([[3.0], [8], [24], [100]])  # tried in turn, in units of a cell's radius


class Pieces(NamedTuple):
    """Parts of cells, of the same shape."""

    cells: Array  # (pieces,): the cell of each
    corners: Array  # (pieces, vertices, vertices): as means of that cell's vertices
    depths: Array  # (pieces,): how often the cell was halved

    @classmethod
    def whole(cls, cells: Array, grid: Grid | Surface) -> Pieces:
        count = grid.cells.shape[1]
        corners = np.broadcast_to(np.eye(count), (len(cells), count, count))
        return cls(cells, corners, np.zeros(len(cells), dtype=int))

    @classmethod
    def join(cls, parts: Iterable[Pieces]) -> Pieces:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, which: Array | slice) -> Pieces:
        return Pieces(*(part[which] for part in self))

    def halved(self, grid: Grid | Surface) -> Pieces:
        children = 2**grid.dimension
        cells, depths = np.repeat(self.cells, children), np.repeat(self.depths + 1, children)
        return Pieces(cells, grid.shape.split(self.corners), depths)

    def placed(self, grid: Grid | Surface) -> Array:
        """Their corners in space, as (pieces, vertices, d)."""
        return self.corners @ grid.points[grid.cells[self.cells]]


class Boxes:
    """A coarse lattice over a mesh, so that one bound serves all the cells centred in a box."""

    def __init__(self, grid: Grid) -> None:
        count, origin = BOXES_A_SIDE[grid.dimension], grid.points.min(axis=0)
        self.sides = np.ptp(grid.points, axis=0) / count
        self.cell_radii = np.zeros(grid.dimension)  # the largest, along each axis
        numbers = np.empty(len(grid.cells), dtype=np.int32)
        for cells in grid._chunks():
            corners = grid._corners_of(cells).T - origin[:, None, None]
            low, high = corners.min(axis=1), corners.max(axis=1)
            self.cell_radii = np.maximum(self.cell_radii, (high - low).max(axis=1) / 2)
            along = np.minimum(((low + high) / 2 / self.sides[:, None]).astype(int), count - 1)
            numbers[cells] = np.ravel_multi_index(tuple(along), (count,) * grid.dimension)
        occupied = np.bincount(numbers) > 0
        self._of_cell = (np.cumsum(occupied, dtype=np.int32) - 1)[numbers]
        places = np.array(np.unravel_index(np.flatnonzero(occupied), (count,) * grid.dimension))
        self.centres = origin[:, None] + (places + 0.5) * self.sides[:, None]

    def cells_in(self, marks: Array) -> Array:
        """Those in the boxes that any row of `marks` (fields, boxes) marks."""
        chosen = np.asarray(marks.any(axis=0))
        return np.flatnonzero(chosen[self._of_cell]) if chosen.any() else np.empty(0, dtype=int)


def polynomial_errors(
    fields: Sequence[Field], boxes: Boxes, degree: int, dt: float = 0
) -> tuple[Array, Array]:
    """How far each field is from a polynomial on a cell of each box; and the fields' sizes.

    If f varies by at most B on a disc ρ times as wide as the cell, a polynomial of degree n
    comes within about B·(2ρ)^−(n+1) of it (Bernstein). The bound holds for all times within dt.
    """
    sample = Sampler(boxes.centres)
    reaches = zip(AXES, boxes.sides / 2, boxes.cell_radii, strict=False)
    discs = {axis: half + ELLIPSES * radius for axis, half, radius in reaches} | _in_time(dt)
    errors = np.empty((len(fields), *sample.shape))
    sizes = np.empty(len(fields))
    for i, (tree, t) in enumerate(fields):
        bounds = enclose(tree, sample, t, discs) * (2 * ELLIPSES) ** -(degree + 1)
        errors[i], sizes[i] = bounds.min(axis=0), _finite(sample(tree, t)).mean()
    return errors, sizes


@lru_cache(maxsize=256)
def has_python(tree: Node) -> bool:
    """Whether it holds a Python function of space."""
    return any(part.op == "function" and part.variables - {"t"} for part in tree.walk())


class Isolated(NamedTuple):
    clear: Pieces  # those that a rule can be trusted to sample
    cut: Pieces  # those that a jump may still pass through
    complete: bool  # whether every narrow feature was reached


class Features:
    def __init__(self, fields: Iterable[Field], dt: float = 0) -> None:
        """Narrow features are sought at all times within dt of the fields' own."""
        self.fields, self._dt = list(fields), dt
        parts = [(part, t) for tree, t in self.fields for part in tree.walk()]
        self.sampled_only = any(has_python(tree) for tree, _ in self.fields)
        self.jumps = _in_space((p.args[0], t) for p, t in parts if p.op in ("heaviside", "sign"))
        self.kinks = _in_space(
            (p.args[0] if p.op == "abs" else subtract(*p.args), t)
            for p, t in parts
            if p.op in ("abs", "min", "max")
        )
        self.piecewise = bool(self.jumps or self.kinks)
        self._enclosed = (
            [] if self.sampled_only else _in_space([*self.fields, *self.jumps, *self.kinks])
        )
        self._sizes: dict[Field, float] = {}  # the largest values seen

    def isolate(self, grid: Grid | Surface, cells: Array, most: float, jumps: bool) -> Isolated:
        """Halve cells towards narrow features, and `jumps`, into at most so many more pieces."""
        pieces, clear = Pieces.whole(cells, grid), list[Pieces]()
        while True:
            corners = pieces.placed(grid)
            narrow = self.narrow(corners)
            cut = self._cut(corners, grid.shape) if jumps else np.zeros_like(narrow)
            deeper = (narrow | cut) & (pieces.depths < DEEPEST)
            most -= deeper.sum() * 2**grid.dimension
            if not deeper.any() or most < 0:
                rest = Pieces.join([*clear, pieces.select(~cut)])
                return Isolated(rest, pieces.select(cut), not (narrow & deeper).any())
            clear.append(pieces.select(~deeper))
            pieces = pieces.select(deeper).halved(grid)

    def _cut(self, corners: Array, shape: Shape) -> Array:
        """Which pieces a jump may pass through, or a kink that a rule would not see."""
        cut = np.zeros(len(corners), dtype=bool)
        if self.piecewise:
            probes = Rule(np.vstack([shape.near_vertices, shape.rule(3).barycentric]), np.empty(0))
            for chunk in _chunks(len(corners)):
                sample = Sampler(probes.points(corners[chunk]))
                for field in dict.fromkeys([*self.jumps, *self.kinks]):
                    seen, unseen = _zeros(sample(*field), probes.barycentric)
                    cut[chunk] |= unseen | (seen if field in self.jumps else False)
        return cut

    def narrow(self, corners: Array) -> Array:
        """Which pieces may hold a narrow feature."""
        narrow = np.zeros(len(corners), dtype=bool)
        for chunk in _chunks(len(corners)):
            centres = corners[chunk].mean(axis=1)
            radii = np.abs(corners[chunk] - centres[:, None]).max(axis=1)
            sample, discs = Sampler(centres.T), dict(zip(AXES, radii.T, strict=False))
            discs |= _in_time(self._dt)
            for tree, t in self._enclosed:
                if (large := self._is_large((tree, t), sample, discs)).any():
                    # Where singular terms cancel, a sum's bound is large though nothing is narrow.
                    parts = _in_space((p, t) for p in tree.walk() if p.args and p.op not in "+*")
                    causes = [self._is_large(part, sample, discs) for part in parts]
                    narrow[chunk] |= large & np.any(causes, axis=0)
        return narrow

    def _is_large(self, field: Field, sample: Sampler, discs: dict[str, Array]) -> Array:
        size = self._sizes[field] = max(self._sizes.get(field, 0), _finite(sample(*field)).max())
        return enclose(field[0], sample, field[1], discs, PIECEWISE) > NARROW * (size or 1)


def _zeros(g: Array, barycentric: Array) -> tuple[Array, Array]:
    """From values at the vertices and then inside: whether g changes sign, or may do so unseen.

    It may where it comes closer to zero than it strays from its linear interpolant. A zero at a
    vertex does not count: that is a jump along the mesh.
    """
    vertices = barycentric.shape[1]
    seen = (g.min(axis=1) < 0) & (g.max(axis=1) > 0)
    strays = np.abs(g - g[:, :vertices] @ barycentric.T).max(axis=1, keepdims=True)
    off_the_mesh = np.abs(g) > 1e-7 * np.ptp(g, axis=1, keepdims=True)
    return seen, ~seen & ((np.abs(g) < 4 * strays) & off_the_mesh).any(axis=1)


def _in_space(fields: Iterable[Field]) -> list[Field]:
    """Those that vary in space, each once."""
    varying = ((tree, t) for tree, t in fields if tree.variables - {"t"})
    return list(dict.fromkeys((tree, t if "t" in tree.variables else 0.0) for tree, t in varying))


def _in_time(dt: float) -> dict[str, Any]:
    return {"t": dt} if dt else {}


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), np.abs(values), 0)


def _chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + CHUNK // 4) for start in range(0, count, CHUNK // 4))
