"""Continuous Lagrange elements from scikit-fem.

Its elements and numbering are used, its quadrature tables are not: several have negative weights
or are exact to a degree less than their label.
"""

import numpy as np

from kframework import Array, Elements, Space, Triangulation


class Lagrange(Space):
    def elements(self, grid: Triangulation) -> Elements:
        import skfem
        from skfem.assembly import Dofs

        cell = ("Line", "Tri", "Tet")[grid.dimension - 1]
        element = getattr(skfem, f"Element{cell}P{self.degree}")()
        mesh = getattr(skfem, f"Mesh{cell}1")(grid.points.T.copy(), grid.cells.T.copy())

        def shape(points: Array) -> tuple[Array, Array]:
            pairs = [element.lbasis(points.T, i) for i in range(len(element.doflocs))]
            return np.array([value for value, _ in pairs]), np.array([slope for _, slope in pairs])

        return Elements(Dofs(mesh, element).element_dofs.T, element.doflocs, shape)


class P1(Lagrange):
    """Piecewise linear elements. Order 2 in L² and 1 in H¹."""

    name = "p1"

    def richer(self, dimension: int) -> Space:
        return P2()


class P1Lumped(P1):
    """P1 with a diagonal mass matrix (the vertex rule). Order 2 in L² and 1 in H¹."""

    name = "p1-lumped"
    mass_rule = "vertex"


class P2(Lagrange):
    """Piecewise quadratic elements. Order 3 in L² and 2 in H¹."""

    name = "p2"
    degree = 2

    def richer(self, dimension: int) -> Space | None:
        return P3() if dimension in P3.dimensions else None


class P3(Lagrange):
    """Piecewise cubic elements on triangles. Order 4 in L² and 3 in H¹."""

    name = "p3"
    degree = 3
    dimensions = (2,)
