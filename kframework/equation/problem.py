"""The data of one problem: an exact solution, or u₀ and f."""

from dataclasses import dataclass

from ..formulas.calculus import derivative, laplacian
from ..formulas.tree import Node, negate


@dataclass(frozen=True)
class Problem:
    end_time: float
    initial: Node  # evaluated at t = 0
    forcing: Node | None = None  # exactly one of these two is given
    exact: Node | None = None

    @property
    def load_fields(self) -> tuple[Node, ...]:
        """(f,), or (u_t, −Δu) with f = u_t + a(‖∇u‖²)·(−Δu): the same for every coefficient."""
        if self.exact is not None:
            return derivative(self.exact, "t"), negate(laplacian(self.exact))
        assert self.forcing is not None
        return (self.forcing,)

    @property
    def steady(self) -> bool:
        """Whether the load is constant in time."""
        return not any("t" in field.variables for field in self.load_fields)
