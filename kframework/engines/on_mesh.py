"""The nodes of a real mesh, and its coarser meshes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure, blaming
from ..discrete.discretization import Discretization
from ..discrete.functions import Located
from ..discrete.potential import ALONG_U, potential_by_quadrature
from ..formulas.evaluate import Sampler
from ..formulas.substitution import polynomial_degree, with_solution
from ..geometry.grid import Locator
from ..geometry.lattice import locate_on_lattice
from ..plugin.spaces import Matrix
from ..stepping.nodes import Nodes, Rate
from ..stepping.system import BaseSystem
from ..terms.reaction import Reaction
from .ivp import InitialValueProblem

FINER, AGREED = (0, 1, 4, 16), 1e-7  # the rules for ∫₀ᵘ g, and how well two in a row must agree


class MeshNodes(Nodes):
    def __init__(
        self, ivp: InitialValueProblem, system_of: Callable[[InitialValueProblem], BaseSystem]
    ) -> None:
        self._ivp, self._system_of, self._points = ivp, system_of, ivp.discrete.unknowns.nodes
        self._g = ivp.discrete.problem.formula(Reaction)
        self._probe: tuple[Array, Matrix] | None = None  # at the points last asked for

    def points(self, size: int = 0) -> Array:
        if self._points is None:
            raise CellFailure(
                "the scheme needs nodal values (for pointwise, nodal or react), and this space "
                "has no nodes; take one such as 'p1'"
            )
        return self._points

    def lift(self, t: float) -> Array | float:
        ivp = self._ivp
        return ivp.lift.values(t)[ivp.discrete.unknowns.free] if ivp.lift else 0.0

    def g(self, which: Array) -> Rate:
        self._require_pointwise()
        sample = Sampler(self.points()[which].T)
        return lambda values, times: with_solution(self._g, sample, times, values)

    def potential(self, values: Array, t: float) -> Array:
        self._require_pointwise()
        at_nodes = partial(with_solution, sample=Sampler(self.points().T), t=t, u=values)
        return confirmed_potential(
            self._ivp, lambda finer: at_nodes(potential_by_quadrature(self._g, finer))
        )

    def _require_pointwise(self) -> None:
        require_local(self._ivp, "values at each node alone")
        if self._ivp.discrete.unknowns.epsilon:
            raise CellFailure(
                "the scheme lets the reaction act at each node alone (by react or nodal), but with "
                "ε > 0 it acts through M + εK"
            )

    def coarse(self, system: BaseSystem, n: int) -> BaseSystem:
        assert self._ivp.coarser
        with blaming(f"system.coarse({n})"):
            return self._system_of(self._ivp.coarser(n))

    def prolong(self, coarse: BaseSystem, u: Array, t: float) -> Array:
        nodes, discrete = coarse.equation.nodes, self._ivp.discrete
        assert isinstance(nodes, MeshNodes)
        whole = discrete.space.functions.interpolate(partial(nodes._values, u, t))
        return whole[discrete.unknowns.free, 0] - self.lift(t)

    def _values(self, u: Array, t: float, points: Array) -> Array:
        if not (self._probe and np.array_equal(self._probe[0], points)):
            self._probe = points, _extended(self._ivp.discrete.space, points)
        return self._probe[1] @ self._ivp.whole(u, t)[:, None]


def _extended(space: Discretization, points: Array) -> Matrix:
    """From coefficients to values. On a curved domain, the nearest cell serves points outside."""
    found = locate_on_lattice(space.grid, points)
    cells, local, _ = found if found and found[2].all() else Locator(space.grid)(points)
    return space.functions.matrices(Located(cells, local, points), 0)[0]


def require_local(ivp: InitialValueProblem, wanted: str) -> None:
    if (g := ivp.discrete.problem.reaction) and g.numbers:
        uses = "s" if "s" in g.numbers else "an integral"
        raise CellFailure(f"the scheme needs the reaction's {wanted}, but g uses {uses}")


def confirmed_potential(
    ivp: InitialValueProblem, by_rule: Callable[[int], Any], terms: Callable[[], Any] = float
) -> Any:
    """Values or an integral of P = ∫₀ᵘ g, by ever finer rules along u until two agree.

    An integral may cancel, and is then judged by the size of its `terms`.
    """
    if polynomial_degree(ivp.discrete.problem.formula(Reaction), {"u": 1}) < 2 * ALONG_U:
        return by_rule(0)
    for coarse, fine in pairwise(map(by_rule, FINER)):
        gap, size = np.abs(fine - coarse).max(), np.abs(fine).max()
        if gap <= AGREED * size or gap <= AGREED * terms():
            return fine
    found = f"two rules for it differ by {gap / size:.0e} of its size"
    raise CellFailure(
        "the scheme needs the reaction's potential P(u) = ∫₀ᵘ g, but "
        + (found if np.isfinite(gap) else "g is not finite everywhere from 0 to U")
    )
