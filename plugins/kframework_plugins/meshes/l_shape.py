"""The standard domain with a re-entrant corner."""

import numpy as np

from kframework import Mesh, Triangulation

from .boxes import Rectangle


class LShape(Mesh):
    """(−1, 1)² without the quadrant x > 0, y < 0; n cells to a unit length, h = 1/n."""

    name = "l-shape"

    def build(self, n: int) -> Triangulation:
        square = Rectangle(2, 2).build(2 * n)
        points = square.points - 1
        x, y = points[square.cells].mean(axis=1).T
        used, cells = np.unique(square.cells[(x < 0) | (y > 0)], return_inverse=True)
        return Triangulation(points[used], cells.reshape(-1, 3))

    def domain(self, n: int) -> Triangulation:
        return self.build(1)
