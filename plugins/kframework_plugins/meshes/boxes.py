"""Intervals, rectangles and boxes with a corner at the origin and n cells a side."""

from itertools import permutations
from math import inf

import numpy as np

from kframework import Array, Mesh, Quadrangulation, Triangulation

CORNERS = [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]


class Lattice(Mesh):
    """Each of the n^d boxes is cut into d! simplices around its main diagonal."""

    def __init__(self, *sides: float) -> None:
        if not all(0 < side < inf for side in sides):
            raise ValueError("the sides must be positive")
        self.sides = sides

    def build(self, n: int) -> Triangulation:
        d, (points, origins) = len(self.sides), self._points_and_origins(n)
        # A simplex is a walk from the box's origin, one step along each axis in some order.
        walks = np.cumsum([(0, *steps) for steps in permutations((n + 1) ** np.arange(d))], axis=1)
        return Triangulation(points, (origins[:, None, None] + walks).reshape(-1, d + 1))

    def quadrangulate(self, n: int) -> Quadrangulation | None:
        if (d := len(self.sides)) == 1:
            return None
        points, origins = self._points_and_origins(n)
        corners = np.array(CORNERS)[: 2**d, :d] @ (n + 1) ** np.arange(d)[::-1]
        return Quadrangulation(points, origins[:, None] + corners)

    def _points_and_origins(self, n: int) -> tuple[Array, Array]:
        """The lattice, and the number of each box's lowest corner."""
        d = len(self.sides)
        points = np.indices((n + 1,) * d).reshape(d, -1).T / n * self.sides
        return points, np.arange(len(points)).reshape((n + 1,) * d)[(slice(n),) * d].ravel()

    def h(self, n: int) -> float:
        return max(self.sides) / n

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


class Rectangle(Lattice):
    """(0, width) × (0, height), n cells a side; h = longest side / n."""

    name = "rectangle"

    def __init__(self, width: float = 1, height: float = 1) -> None:
        super().__init__(width, height)


class Box(Lattice):
    """(0, width) × (0, height) × (0, depth), n cells a side; h = longest side / n."""

    name = "box"

    def __init__(self, width: float = 1, height: float = 1, depth: float = 1) -> None:
        super().__init__(width, height, depth)
