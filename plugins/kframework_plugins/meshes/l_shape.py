"""The standard domain with a re-entrant corner."""

import numpy as np

from kframework import Array, Mesh, Quadrangulation, Triangulation

from .boxes import Rectangle

STEEPEST = 8  # a grading beyond any that theory asks for


class LShape(Mesh):
    """(−1, 1)² without the quadrant x > 0, y < 0; n cells to a unit length, h = 1/n.

    A grading moves each vertex along its ray, from r = max(|x|, |y|) to r^grading. Elements of
    degree p regain their order at the corner once it exceeds 3p/2.
    """

    name = "l-shape"

    def __init__(self, grading: float = 1) -> None:
        if not 1 <= grading <= STEEPEST:
            raise ValueError(f"grading must be from 1 to {STEEPEST}")
        self.grading = grading

    def build(self, n: int) -> Triangulation:
        return Triangulation(*self._cut(Rectangle(2, 2).build(2 * n)))

    def quadrangulate(self, n: int) -> Quadrangulation:
        squares = Rectangle(2, 2).quadrangulate(2 * n)
        assert squares
        return Quadrangulation(*self._cut(squares))

    def domain(self, n: int) -> Triangulation:
        return self.build(1)

    def _cut(self, square: Triangulation | Quadrangulation) -> tuple[Array, Array]:
        points = square.points - 1
        x, y = points[square.cells].mean(axis=1).T
        used, cells = np.unique(square.cells[(x < 0) | (y > 0)], return_inverse=True)
        r = np.abs(points[used]).max(axis=1, keepdims=True)
        return points[used] * r ** (self.grading - 1), cells.reshape(-1, square.cells.shape[1])
