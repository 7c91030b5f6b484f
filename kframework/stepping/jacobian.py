"""Linear systems with the exact Jacobian of a problem with a reaction.

For the stages Yⱼ of a step with the weights W, or one stage with the weight c, they are

    (1 + μ) M Vᵢ − Σⱼ Wᵢⱼ Jⱼ Vⱼ = Rᵢ,    J = ∂G/∂U − a K − a′ (KY)(∇s)ᵀ.

They are solved by iteration, with ∂g/∂u replaced by a constant in the preconditioner. That leaves
only M + cK, whose solvers the engine keeps. The shift μ ≥ 0 is for `newton`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import gmres

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..linalg.descent import Indefinite, solve_definite
from ..linalg.solvers import operator
from ..linalg.superlu import LU, Singular
from .stages import decoupled

if TYPE_CHECKING:
    from .system import BaseSystem

EXACT = 1e-12  # of the preconditioned residual
ROUNDING = 1e-9  # and what will do if that cannot be reached
RESTART, RESTARTS = 50, 2  # as costly as a few factorisations
MILD = 0.2  # c·|∂g/∂u|, up to which the preconditioner is nearly exact and its c matters
NEAR, FAR = 1.2, 3.0  # how far that c may then be off, and otherwise


class Jacobian:
    """Unless it must be `exact`, a derivative that does not exist counts as zero."""

    def __init__(
        self,
        system: BaseSystem,
        weights: Array,
        stages: Array,
        times: Sequence[float],
        exact: bool = False,
    ) -> None:
        reaction = system.equation.reaction
        assert reaction
        self._system, self._weights = system, weights
        pairs = list(zip(stages, times, strict=True))
        s = [system.s(*pair) for pair in pairs]
        self._local = [reaction.derivative(*pair) for pair in pairs]
        if exact and not all(local.exists for local in self._local):
            raise CellFailure("the Jacobian does not exist: ∂g/∂u is infinite at this state")
        self._a = np.array([system.a(value) for value in s])
        self._ds = [system.ds(*pair) for pair in pairs]
        varies = zip(
            s,
            (ds(np.ones_like(y)) or ds(y) for ds, y in zip(self._ds, stages, strict=True)),
            strict=True,
        )
        da = np.array([_slope(system.da, value, exact) if does else 0 for value, does in varies])
        self._pulls = da[:, None] * np.array([system.stiffness(stage) for stage in stages])
        self.cost = len(stages) * (2 if da.any() else 1)  # in solves, as without a reaction
        self.growth = float(np.abs(weights).max() * max(local.largest for local in self._local))

    def _without_rank_one(self, vectors: Array, shift: float) -> Array:
        system, parts = self._system, zip(self._local, self._a, vectors, strict=True)
        changes = np.array([local.apply(v) - a * system.stiffness(v) for local, a, v in parts])
        return (1 + shift) * np.array([system.mass(v) for v in vectors]) - self._weights @ changes

    def apply(self, vectors: Array, shift: float = 0) -> Array:
        changes_of_s = [[ds(v)] for ds, v in zip(self._ds, vectors, strict=True)]
        nonlocal_changes = self._pulls * np.array(changes_of_s)
        return self._without_rank_one(vectors, shift) + self._weights @ nonlocal_changes

    def _preconditioner(self, shift: float) -> Callable[[Array], Array]:
        system, weights = self._system, self._weights
        decay = max(0, -np.mean([local.mean for local in self._local]))
        mild = max(self.growth, np.abs(weights).max() * decay) < MILD
        solve = partial(system._precondition, reach=NEAR if mild else FAR)
        inverse = np.linalg.inv((1 + shift) * np.eye(len(weights)) + decay * weights)
        if len(weights) == 1:
            c = (inverse * weights * self._a).item()
            return lambda rhs: inverse * solve(c, rhs[0])
        in_pencil = decoupled(inverse @ weights * self._a, solve, system.stiffness)
        return lambda rhs: in_pencil(inverse @ rhs)

    def solve(
        self, rhs: Array, shift: float = 0, tolerance: float = EXACT, negligible: float = 0
    ) -> Array:
        """By GMRES; where that is slow, with a factorisation of all but the rank-one parts."""
        if not (scale := np.abs(rhs).max()):
            return 0 * rhs * self._weights[0, 0]
        rhs = (rhs / scale).astype(np.result_type(rhs, self._weights))
        for preconditioner in (self._preconditioner, self._factorised):
            found = self._gmres(preconditioner(shift), rhs, shift, tolerance, negligible / scale)
            if found is not None:
                return scale * found.reshape(rhs.shape)
        raise CellFailure("the Jacobian is singular")

    def _gmres(
        self,
        precondition: Callable[[Array], Array],
        rhs: Array,
        shift: float,
        tolerance: float,
        negligible: float,
    ) -> Array | None:
        def apply(flat: Array) -> Array:
            return precondition(self.apply(flat.reshape(rhs.shape), shift)).ravel()

        matrix, wanted = operator(rhs.size, apply, rhs.dtype), precondition(rhs).ravel()
        if np.abs(wanted).max() <= negligible:
            return wanted
        found, failed = gmres(
            matrix, wanted, rtol=tolerance, atol=negligible, restart=RESTART, maxiter=RESTARTS
        )
        if failed and not np.linalg.norm(apply(found) - wanted) < ROUNDING * np.linalg.norm(wanted):
            return None
        return np.asarray(found)

    def _factorised(self, shift: float) -> Callable[[Array], Array]:
        mass, stiffness = self._system._matrices()
        parts = zip(self._local, self._a, strict=True)
        changes = sparse.block_diag([local.matrix() - a * stiffness for local, a in parts])
        matrix = sparse.kron((1 + shift) * np.eye(len(self._a)), mass)
        matrix -= sparse.kron(self._weights, sparse.eye_array(mass.shape[0])) @ changes
        try:
            factors = LU(sparse.csc_array(matrix))
        except Singular:
            raise CellFailure("the Jacobian is singular") from None

        def solve(rhs: Array) -> Array:
            if np.iscomplexobj(rhs) and not np.iscomplexobj(self._weights):
                return solve(rhs.real) + 1j * solve(rhs.imag)
            return factors.solve(rhs.flatten()).reshape(rhs.shape)

        return solve

    def solve_stable(self, rhs: Array, shift: float, tolerance: float, negligible: float) -> Array:
        """For one stage. Raises `Indefinite` if an eigenvalue that matters is not positive."""
        precondition, symmetric = self._preconditioner(shift), not self._system.equation.functional
        apply = self.apply if symmetric else self._without_rank_one
        solve = partial(
            solve_definite,
            lambda v: apply(v[None], shift)[0],
            lambda r: precondition(r[None])[0],
            tolerance=tolerance,
        )
        v = solve(rhs[0], negligible=negligible)
        if symmetric or not self._pulls.any():
            return v[None]
        z, ds = solve(self._weights[0, 0] * self._pulls[0]), self._ds[0]
        if not (denominator := 1 + ds(z).real) > 0:  # Sherman and Morrison's
            raise Indefinite(z, 0.0)
        return (v - ds(v) / denominator * z)[None]


def _slope(da: Callable[[float], float], s: float, exact: bool) -> float:
    try:
        if abs(slope := da(s)) < inf:
            return slope
        raise CellFailure(f"the Jacobian does not exist: a′({s:.6g}) = {slope}")
    except CellFailure:
        if exact:
            raise
        return 0.0
