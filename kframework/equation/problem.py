"""The data of u_t − a(s(u)) Δu = f + g(u), with u = b on Γ_D and a ∂u/∂n = q on Γ_N."""

from dataclasses import dataclass
from typing import NamedTuple

from ..formulas.calculus import derivative, laplacian
from ..formulas.conditions import Condition
from ..formulas.substitution import substitute
from ..formulas.tree import ZERO, Node, negate, subtract

EVERYWHERE = Condition("all", ())


class Functional(NamedTuple):
    """s(u): the "energy" ‖∇u‖², "l2" for ‖u‖², or the "integral" ∫ weight·u."""

    name: str
    weight: Node | None = None


ENERGY = Functional("energy")


class Boundary(NamedTuple):
    """What a space must know of the boundary conditions."""

    neumann: tuple[Condition, ...] = ()  # Γ_N is where any of them holds
    has_values: bool = False  # on Γ_D, other than zero


@dataclass(frozen=True)
class Problem:
    """All but a and s, which a study compares."""

    end_time: float
    initial: Node  # evaluated at t = 0
    forcing: Node | None = None  # exactly one of these two is given
    exact: Node | None = None
    reaction: Node | None = None
    boundary_values: Node = ZERO
    neumann: tuple[Condition, ...] = ()
    flux: Node = ZERO  # unless it is derived from the exact solution

    @property
    def boundary(self) -> Boundary:
        has_values = self.boundary_values is not ZERO and EVERYWHERE not in self.neumann
        return Boundary(self.neumann, has_values)

    @property
    def load_fields(self) -> tuple[Node, ...]:
        """(f,), or (u_t − g(u), −Δu) with f = the first + a·the second, for any coefficient."""
        if (u := self.exact) is None:
            assert self.forcing is not None
            return (self.forcing,)
        rate = derivative(u, "t")
        if self.reaction:
            rate = subtract(rate, substitute(self.reaction, "u", u))
        return rate, negate(laplacian(u))

    @property
    def has_flux(self) -> bool:
        return bool(self.neumann) and (self.exact is not None or self.flux is not ZERO)

    @property
    def homogeneous(self) -> bool:
        """Whether there is no reaction, and the boundary data are zero."""
        return not (self.reaction or self.boundary.has_values or self.has_flux)

    @property
    def unforced(self) -> bool:
        """Whether f, b and q are zero."""
        return self.forcing is ZERO and not (self.boundary.has_values or self.has_flux)

    @property
    def steady(self) -> bool:
        """Whether the data are constant in time."""
        data = [*self.load_fields, self.reaction or ZERO, self.boundary_values, self.flux]
        if self.exact and self.neumann:  # q and a(s) follow u, though u_t and Δu may be steady
            data.append(self.exact)
        return not any("t" in field.variables for field in data)
