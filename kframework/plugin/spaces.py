"""What a space implements: `Elements` if it is nodal, and otherwise a `Basis`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from ..common.arrays import Array, Sparse

Matrix: TypeAlias = Any  # sparse, dense, or a SciPy `LinearOperator`


@dataclass(frozen=True)
class Elements:
    """A nodal basis, boundary included; the core removes the boundary.

    The reference simplex has the vertices 0, e₁, …, e_d, in the order of `Triangulation.cells`.
    The cells of a `Quadrangulation` are images of the unit square or cube.
    """

    dofs: Array  # (cells, k): the number of each of a cell's k basis functions
    nodes: Array  # (k, d): where on the reference cell each is 1
    shape: Callable[[Array], tuple[Array, Array]]  # (q, d) points → (k, q) values, (k, d, q) slopes
    mass: Sparse | None = None  # M and K over all dofs, where they are not the Galerkin ones
    stiffness: Sparse | None = None


class Basis(ABC):
    """Any functions that are smooth within each cell of the mesh."""

    size: int  # their number
    boundary: Sequence[int] = ()  # those that are not zero on the boundary
    mass: Sparse | None = None  # M and K over all of them; by default the core integrates
    stiffness: Sparse | None = None

    @abstractmethod
    def values(self, cells: Array, points: Array) -> Matrix:
        """(q, size): each function at the points (q, d), which lie in these cells (q,)."""

    @abstractmethod
    def gradients(self, cells: Array, points: Array) -> Sequence[Matrix]:
        """The same for the derivative along each axis."""

    @abstractmethod
    def interpolate(self, u: Callable[[Array], Array]) -> Array:
        """(size, m): the coefficients for m functions; `u` maps points (q, d) to values (q, m)."""

    def completed(self) -> Basis:
        """The basis with its `boundary` functions, for one that leaves them out when it can."""
        return self


class Space(ABC):
    """A discretisation in space."""

    name: str
    degree: int | None = 1  # errors are O(h^(degree+1)) in L² and O(h^degree) in H¹; None: spectral
    dimensions: Sequence[int] = (1, 2, 3)
    tensor_cells: bool = False  # in 2D and 3D its grid is a `Quadrangulation`
    mass_rule: int | str | None = None  # the default of `quadrature.mass`; None is exact

    @abstractmethod
    def elements(self, grid: Any) -> Elements | Basis:
        """The basis on a `Triangulation`, or with `tensor_cells` on a `Quadrangulation`."""

    def misfit(self, grid: Any) -> str:
        """What the space needs that this grid lacks, as in "needs a box"; or else ""."""
        return ""

    def richer(self, dimension: int) -> Space | None:
        """A space of higher degree, if there is one: it makes refined references cheaper."""
        return None
