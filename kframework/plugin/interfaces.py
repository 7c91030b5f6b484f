"""What a plugin implements, and what it is given.

Every plugin class has a `name`, and its constructor's keywords are its parameters.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..common.arrays import Array, Sparse
from ..geometry.triangulation import Triangulation


class System(Protocol):
    """M U′ + a(UᵀKU) K U = F(t), in coordinates that the engine chooses."""

    a: Callable[[float], float]  # the coefficient a(s)
    load: Callable[[float], Array]  # F(t)

    def mass(self, u: Array) -> Array:
        """M u."""

    def stiffness(self, u: Array) -> Array:
        """K u."""

    def energy(self, u: Array) -> float:
        """uᵀKu."""

    def solve(self, c: float, rhs: Array) -> Array:
        """The u with (M + cK) u = rhs, for c ≥ 0."""

    def solve_nonlocal(self, c: float, rhs: Array) -> Array:
        """The u with (M + c·a(uᵀKu) K) u = rhs; of several, the one that follows the last."""


class Integrator(ABC):
    """A scheme in time."""

    name: str
    order: float | None = None
    memory: int = 1

    @abstractmethod
    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        """The state at t + dt, from the last `memory` states (newest last, fewer at the start)."""


class Coefficient(ABC):
    """The diffusion coefficient as a function of s = ‖∇u‖²."""

    name: str

    @abstractmethod
    def __call__(self, s: float) -> float:
        """a(s), which must be positive."""


class Mesh(ABC):
    """A family of meshes of one domain, finer as n grows."""

    name: str
    powers_of_two: bool = False  # whether n must be one
    notices: Sequence[str] = ()  # shown to the user once, before the run

    @abstractmethod
    def build(self, n: int) -> Triangulation:
        """The mesh for this n."""

    def h(self, n: int) -> float:
        """The mesh size: the h of `dt` formulas and of rates."""
        return 1 / n

    def domain(self, n: int) -> Triangulation:
        """Any triangulation of the domain, for true integrals. A coarse one is quicker."""
        return self.build(n)


@dataclass(frozen=True)
class Elements:
    """A nodal basis on a triangulation, boundary included; the core removes the boundary.

    The reference cell has the vertices 0, e₁, …, e_d, in the order of `Triangulation.cells`.
    """

    dofs: Array  # (cells, k): the number of each of a cell's k basis functions
    nodes: Array  # (k, d): where on the reference cell each is 1
    shape: Callable[[Array], tuple[Array, Array]]  # (q, d) points → (k, q) values, (k, d, q) slopes
    mass: Sparse | None = None  # M and K over all dofs, where they are not the Galerkin ones
    stiffness: Sparse | None = None


class Space(ABC):
    """A discretisation in space."""

    name: str
    degree: int = 1  # errors are O(h^(degree+1)) in L² and O(h^degree) in H¹
    dimensions: Sequence[int] = (1, 2, 3)
    mass_rule: int | str | None = None  # the default of `quadrature.mass`; None is exact

    @abstractmethod
    def elements(self, grid: Triangulation) -> Elements:
        """The basis on this mesh."""

    def richer(self, dimension: int) -> Space | None:
        """A space of higher degree, if there is one: it makes refined references cheaper."""
        return None
