"""Intervals, rectangles and boxes that are cut evenly along their axes."""

from itertools import permutations
from math import factorial, inf, prod

import numpy as np

from kframework import Array, Mesh, PerAxis, Quadrangulation, Triangulation

CORNERS = [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
FARTHEST = 10_000  # sides, from 0 to the origin: coordinates then lose four digits


class Lattice(Mesh):
    """n·divisions boxes along each axis, each cut into d! simplices around its main diagonal."""

    def __init__(
        self, *sides: float, origin: PerAxis | None = None, divisions: PerAxis | None = None
    ) -> None:
        if not all(0 < side < inf for side in sides):
            raise ValueError("the sides must be positive")
        self.sides, d = sides, len(sides)
        self._origin, counts = (
            _per_axis("origin", origin, d, 0),
            _per_axis("divisions", divisions, d, 1),
        )
        if not (np.abs(self._origin) <= FARTHEST * np.array(sides)).all():
            raise ValueError(
                f"the origin must be within {FARTHEST:,} side lengths of 0, or rounding would "
                "distort the cells; shift the formulas instead"
            )
        if not all(1 <= count < 1e15 and count.is_integer() for count in counts):
            raise ValueError("divisions must be whole numbers from 1, and below 1e15")
        if divisions is not None:
            Triangulation.check_size(factorial(d) * prod(map(int, counts)))
        self._divisions = counts.astype(int)

    def build(self, n: int) -> Triangulation:
        points, firsts, strides = self._lattice(n)
        # A simplex is a walk from the box's lowest corner, one step along each axis in some order.
        walks = np.cumsum([(0, *steps) for steps in permutations(strides[::-1])], axis=1)
        return Triangulation(points, (firsts[:, None, None] + walks).reshape(-1, walks.shape[1]))

    def quadrangulate(self, n: int) -> Quadrangulation | None:
        if (d := len(self.sides)) == 1:
            return None
        points, firsts, strides = self._lattice(n)
        return Quadrangulation(points, firsts[:, None] + np.array(CORNERS)[: 2**d, :d] @ strides)

    def _lattice(self, n: int) -> tuple[Array, Array, Array]:
        """Its points, the number of each box's lowest corner, and its step along each axis."""
        counts = n * self._divisions
        ticks = np.indices(counts + 1).reshape(len(counts), -1).T
        numbers = np.arange(len(ticks)).reshape(counts + 1)
        firsts = numbers[tuple(map(slice, counts))].ravel()
        strides = np.array(numbers.strides) // numbers.itemsize
        return self._origin + ticks / counts * self.sides, firsts, strides

    def h(self, n: int) -> float:
        return float(max(self.sides / (n * self._divisions)))

    def domain(self, n: int) -> Triangulation:
        return self.build(1)


class UnitInterval(Lattice):
    """(0, 1) in n cells; h = 1/n."""

    name = "unit-interval"

    def __init__(self) -> None:
        super().__init__(1)


class UnitSquare(Lattice):
    """(0, 1)², n cells a side; h = 1/n.

    The pattern "diagonal" cuts each square from (0, 0) to (1, 1). "symmetric" refines the four
    triangles of both diagonals uniformly, and needs n to be a power of two.
    """

    name = "unit-square"

    def __init__(self, pattern: str = "diagonal") -> None:
        super().__init__(1, 1)
        self.pattern = pattern.strip().casefold()
        if self.pattern not in ("diagonal", "symmetric"):
            raise ValueError(f"pattern must be 'diagonal' or 'symmetric', not {pattern!r}")
        self.powers_of_two = self.pattern == "symmetric"

    def build(self, n: int) -> Triangulation:
        if self.pattern == "diagonal":
            return super().build(n)
        points = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0.5)]
        return Triangulation(points, [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)]).refined(n)


class UnitCube(Lattice):
    """(0, 1)³, n cubes a side, each cut into six tetrahedra; h = 1/n."""

    name = "unit-cube"

    def __init__(self) -> None:
        super().__init__(1, 1, 1)


class Interval(Lattice):
    """(origin, origin + length) in n cells; h = length/n."""

    name = "interval"

    def __init__(self, length: float = 1, origin: float = 0) -> None:
        if not length > 0:
            raise ValueError("the length must be positive")
        super().__init__(length, origin=[origin])


class Rectangle(Lattice):
    """width × height from the origin, n·divisions cells a side; h = a cell's longest side."""

    name = "rectangle"

    def __init__(
        self,
        width: float = 1,
        height: float = 1,
        origin: PerAxis | None = None,
        divisions: PerAxis | None = None,
    ) -> None:
        super().__init__(width, height, origin=origin, divisions=divisions)


class Box(Lattice):
    """width × height × depth from the origin, divided as a rectangle is."""

    name = "box"

    def __init__(
        self,
        width: float = 1,
        height: float = 1,
        depth: float = 1,
        origin: PerAxis | None = None,
        divisions: PerAxis | None = None,
    ) -> None:
        super().__init__(width, height, depth, origin=origin, divisions=divisions)


def _per_axis(name: str, given: PerAxis | None, dimension: int, default: int) -> Array:
    values = np.array([default] * dimension if given is None else given, dtype=float)
    if values.shape != (dimension,):
        raise ValueError(f"{name} needs one number for each axis, as in {[default] * dimension}")
    return values
