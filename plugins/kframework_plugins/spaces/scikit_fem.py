"""Any scalar H¹ element of scikit-fem.

Its shape functions are used, its quadrature tables are not: several have negative weights or are
exact to a degree less than their label.
"""

from collections.abc import Callable
from difflib import get_close_matches
from itertools import count, product
from typing import Any

import numpy as np

from kframework import Array, Elements, Quadrangulation, Space, Triangulation

Shape = Callable[[Array], tuple[Array, Array]]
HIERARCHICAL = {"ElementLinePp": "ElementLineP", "ElementQuadP": "ElementQuad"}  # which take p
EQUISPACED = 4  # the highest degree whose nodes are; beyond, interpolation would suffer


class ScikitFem(Space):
    """An element by its class's name. ElementLinePp and ElementQuadP also take their degree p."""

    name = "scikit-fem"
    degree = None  # until the element is known

    def __init__(self, element: str, p: int | None = None) -> None:
        self.element, self.p = _known(element.strip()), p
        if (self.element in HIERARCHICAL) != (p is not None) or (p is not None and p < 1):
            raise ValueError(f"a degree p ≥ 1 goes with {' and '.join(HIERARCHICAL)}, and no other")
        made = make(self.element, p)
        self.dimensions = (made.dim,)
        self.tensor_cells = made.refdom.name in ("Quadrilateral", "Hexahedral")
        self.degree = _degree(*_nodal(self.element, p))

    def elements(self, grid: Triangulation | Quadrangulation) -> Elements:
        return elements(grid, self.element, self.p)

    def richer(self, dimension: int) -> Space | None:
        return lagrange((self.degree or 1) + 1, dimension, self.tensor_cells)


def lagrange(degree: int, dimension: int, tensor_cells: bool) -> ScikitFem | None:
    """The Lagrange element of this degree, if scikit-fem has it."""
    import skfem

    name, p = lagrange_element(degree, dimension, tensor_cells)
    return ScikitFem(name, p) if hasattr(skfem, name) else None


def lagrange_element(degree: int, dimension: int, tensor_cells: bool) -> tuple[str, int | None]:
    if dimension == 1:
        return "ElementLinePp", degree
    if tensor_cells:
        return ("ElementQuadP", degree) if dimension == 2 else (f"ElementHex{degree}", None)
    return f"Element{'Tri' if dimension == 2 else 'Tet'}P{degree}", None


def make(name: str, p: int | None) -> Any:
    import skfem

    if p is not None and p < 3:  # which have classes of their own
        name, p = f"{HIERARCHICAL[name]}{p}", None
    return getattr(skfem, name)() if p is None else getattr(skfem, name)(p)


def elements(grid: Triangulation | Quadrangulation, name: str, p: int | None) -> Elements:
    import skfem
    from skfem.assembly import Dofs

    nodes, shape = _nodal(name, p)
    if isinstance(grid, Quadrangulation):  # scikit-fem's numbering needs edges that run alike
        return Elements(grid.number(nodes), nodes, shape)
    mesh = getattr(skfem, f"Mesh{('Line', 'Tri', 'Tet')[grid.dimension - 1]}1")
    dofs = Dofs(mesh(grid.points.T.copy(), grid.cells.T.copy()), make(name, p)).element_dofs
    return Elements(dofs.T, nodes, shape)


def _nodal(name: str, p: int | None) -> tuple[Array, Shape]:
    """The nodes and shape functions. Bubbles and hierarchical modes have no nodes, so they are
    given some, and recombined into the nodal basis of the same space."""
    nodes = np.array(make(name, p).doflocs, dtype=float)

    def own(points: Array) -> tuple[Array, Array]:
        element = make(name, p)  # anew, since one keeps its values for any points as many
        pairs = [element.lbasis(points.T, i) for i in range(len(nodes))]
        return np.array([value for value, _ in pairs]), np.array([slope for _, slope in pairs])

    if not (missing := np.isnan(nodes).any(axis=1)).any():
        return nodes, own
    if p is None:
        nodes[missing] = 1 / (nodes.shape[1] + 1)  # a bubble's centroid
    else:
        inner = np.arange(1, p) / p
        inner = inner if p <= EQUISPACED else (1 - np.cos(np.pi * inner)) / 2
        nodes = np.array(list(product([0, 1, *inner], repeat=nodes.shape[1])))
    combinations = np.linalg.inv(own(nodes)[0])

    def shape(points: Array) -> tuple[Array, Array]:
        values, slopes = own(points)
        return combinations @ values, np.tensordot(combinations, slopes, 1)

    return nodes, shape


def _degree(nodes: Array, shape: Shape) -> int:
    """The highest of which interpolation keeps all polynomials."""
    random = np.random.default_rng(0)
    direction, points = 1 + random.random(d := nodes.shape[1]), random.random((8, d)) / d

    def is_kept(degree: int) -> bool:
        def polynomial(x: Array) -> Array:
            return np.cos(degree * np.arccos(2 * x @ direction / direction.sum() - 1 + 0j)).real

        return np.allclose(polynomial(nodes) @ shape(points)[0], polynomial(points), atol=1e-9)

    return next(degree for degree in count(1) if not is_kept(degree + 1))


def _known(name: str) -> str:
    """The name as scikit-fem spells it, if that element can be used."""
    import skfem

    names = {known.casefold(): known for known in dir(skfem) if known.startswith("Element")}
    usable = [known for known in names.values() if not _flaw(getattr(skfem, known))]
    if (found := names.get(name.casefold())) in usable:
        return str(found)
    flaw = _flaw(getattr(skfem, found)) if found else "is no element of scikit-fem"
    near = [] if found else get_close_matches(name, usable, n=1)
    hint = f"Did you mean '{near[0]}'?" if near else f"These can be used: {', '.join(usable)}"
    raise ValueError(f"{name} {flaw}. {hint}")


def _flaw(element: Any) -> str:
    import skfem

    if not isinstance(element, type) or not issubclass(element, skfem.ElementH1):
        return "is not derived from ElementH1, the class of scalar elements on a reference cell"
    if "Wedge" in element.__name__:
        return "lives on prisms, which no mesh has"
    crouzeix_raviart = element.__name__ in ("ElementTriCR", "ElementTetCR")
    return "" if getattr(element, "nodal_dofs", 0) or crouzeix_raviart else "is discontinuous"
