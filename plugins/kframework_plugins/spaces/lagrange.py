"""Lagrange elements: continuous ones on simplices, squares and cubes, and Crouzeix–Raviart's."""

from kframework import Elements, Quadrangulation, Space, Triangulation

from .scikit_fem import elements, lagrange, lagrange_element
from .simplicial import linear, quadratic


class Lagrange(Space):
    degree: int

    def elements(self, grid: Triangulation | Quadrangulation) -> Elements:
        if isinstance(grid, Triangulation) and self.degree <= 2:
            return linear(grid) if self.degree == 1 else quadratic(grid)
        return elements(grid, *lagrange_element(self.degree, grid.dimension, self.tensor_cells))

    def richer(self, dimension: int) -> Space | None:
        if self.degree == 1 and not self.tensor_cells:
            return P2()
        return lagrange(self.degree + 1, dimension, self.tensor_cells)


class P1(Lagrange):
    """Piecewise linear elements. Order 2 in L² and 1 in H¹."""

    name = "p1"


class P1Lumped(P1):
    """P1 with a diagonal mass matrix (the vertex rule). Order 2 in L² and 1 in H¹."""

    name = "p1-lumped"
    mass_rule = "vertex"


class P2(Lagrange):
    """Piecewise quadratic elements. Order 3 in L² and 2 in H¹."""

    name = "p2"
    degree = 2


class P3(Lagrange):
    """Piecewise cubic elements on intervals and triangles. Order 4 in L² and 3 in H¹."""

    name = "p3"
    degree = 3
    dimensions = (1, 2)


class P4(P3):
    """Piecewise quartic elements on intervals and triangles. Order 5 in L² and 4 in H¹."""

    name = "p4"
    degree = 4


class Q1(Lagrange):
    """Bilinear or trilinear elements. Order 2 in L² and 1 in H¹, and superclose on a lattice."""

    name = "q1"
    dimensions = (2, 3)
    tensor_cells = True


class Q2(Q1):
    """Biquadratic or triquadratic elements. Order 3 in L² and 2 in H¹."""

    name = "q2"
    degree = 2


class CrouzeixRaviart(P1):
    """Linear in each cell, and continuous only at the centres of facets. Gradients are taken cell
    by cell. Order 2 in L² and 1 in H¹."""

    name = "crouzeix-raviart"
    dimensions = (2, 3)

    def elements(self, grid: Triangulation | Quadrangulation) -> Elements:
        return elements(grid, "ElementTriCR" if grid.dimension == 2 else "ElementTetCR", None)
