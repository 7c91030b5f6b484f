"""What a space implements: `Elements` if it is nodal, and otherwise a `Basis`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from ..common.arrays import Array, Sparse
from ..geometry.quadrature import NAMED_RULES
from .signatures import signature

Matrix: TypeAlias = Any  # sparse, dense, or a SciPy `LinearOperator`


@dataclass(frozen=True)
class Elements:
    """A nodal basis, boundary included; the core removes the boundary.

    The reference simplex has the vertices 0, e₁, …, e_d, in the order of `Triangulation.cells`.
    The cells of a `Quadrangulation` are images of the unit square or cube.
    """

    dofs: Array  #: (cells, k): the number of each of a cell's k basis functions.
    nodes: Array  #: (k, d): where on the reference cell each is 1.
    #: From points (q, d) to the values (k, q) and the gradients (k, d, q).
    shape: Callable[[Array], tuple[Array, Array]]
    mass: Sparse | None = None  #: M over all dofs, where it is not the Galerkin one.
    stiffness: Sparse | None = None  #: K, likewise.


class Basis(ABC):
    """Any functions that are smooth within each cell of the mesh.

    To impose Dirichlet values weakly, let the `boundary` functions live on Γ_D alone, and be zero
    in every cell. They then hold b, and `stiffness` ties the others to them.
    """

    size: int  #: The number of functions.
    boundary: Sequence[int] = ()  #: Those that are not zero on the boundary.
    mass: Sparse | None = None  #: M over all of them; by default the core integrates.
    stiffness: Sparse | None = None  #: K, likewise.
    remedy: str  #: Optional: what to tell the user if M or K has a negative eigenvalue.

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

    name: str  #: What a study calls it.
    #: Errors have the order degree + 1 in L² and degree in H¹. None claims no order.
    degree: int | None = 1
    dimensions: Sequence[int] = (1, 2, 3)  #: Where it exists.
    tensor_cells: bool = False  #: Whether in 2D and 3D its grid is a `Quadrangulation`.
    mass_rule: int | str | None = None  #: The default of `quadrature.mass`; None is exact.
    # Optional, and read by `declared`. A default here could displace a subclass's own meaning.
    load_rule: int | str | None  #: Optional: the default of `quadrature.load`.
    reaction_rule: int | str | None  #: Optional: the default of `quadrature.reaction`.
    #: Optional: those claimed in L² and H¹, in place of the degree's.
    orders: tuple[float, float | None] | None

    @abstractmethod
    def elements(self, grid: Any, *args: Any, **kwargs: Any) -> Elements | Basis:
        """The basis on a `Triangulation`, or with `tensor_cells` on a `Quadrangulation`.

        A further parameter `dirichlet` or `neumann`, without a default, gets that part of the
        boundary as booleans (cells, facets). `Basis.boundary` is then just what Γ_D fixes.

        One called `diffusivity` says that its own `stiffness` is that of −∇·(κ∇·). It gets None
        for κ = 1, and else a function from points (q, d) to matrices (q, d, d).
        """

    def misfit(self, grid: Any) -> str:
        """What the space needs that this grid lacks, as in "needs a box"; or else ""."""
        return ""

    def richer(self, dimension: int) -> Space | None:
        """A space of higher degree, if there is one: it makes refined references cheaper."""
        return None


def asked_for(space: Space) -> set[str]:
    """What `elements` requires besides the grid."""
    _, *further = signature(space.elements).parameters.values()
    return {p.name for p in further if p.default is p.empty} & {
        "dirichlet",
        "neumann",
        "diffusivity",
    }


def declared(space: Space, name: str) -> Any:
    """A rule or `orders`. A parameter, or a value of another form, is the plugin's own affair."""
    value = None if name in signature(type(space)).parameters else getattr(space, name, None)
    match name, value:
        case "orders", [int() | float(), int() | float() | None]:
            return tuple(value) if value[0] >= (value[1] or 0) else None
        case "load_rule" | "reaction_rule", int() | str():
            return value if value in NAMED_RULES or (type(value) is int and value >= 0) else None
    return None


def orders_of(space: Space) -> tuple[float, float | None] | None:
    """Those that it claims in L² and H¹, if any."""
    return declared(space, "orders") or ((space.degree + 1, space.degree) if space.degree else None)


def ignored_rules(space: Space) -> list[str]:
    """A warning for each attribute that looks like a rule, but is not taken as one."""
    return [
        f"the space's {name} = {value!r} is not used, since it is a parameter or names no rule"
        for name in ("load_rule", "reaction_rule")
        if isinstance(value := getattr(space, name, None), str) and not declared(space, name)
    ]
