"""Linear systems with the Jacobian of a step that has a reaction:

    M Vᵢ − Σⱼ Wᵢⱼ Jⱼ Vⱼ = Rᵢ,    J V = (∂G/∂U − αK) V − a′ (s′·V) K Y.

The last term has rank one, and is absent at a frozen α; ∂G/∂U has one more such term for s and for
each integral in g. The systems are solved by iteration, with
∂g/∂u replaced by a constant in the preconditioner. That leaves only M + cK, whose solvers the
engine keeps.
"""

from __future__ import annotations

from functools import partial
from math import inf

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import gmres

from ...common.arrays import EPSILON, TINY, Array
from ...common.errors import CellFailure
from ...linalg.coupled import decoupled
from ...linalg.descent import descend
from ...linalg.solvers import operator
from ...linalg.superlu import LU, Singular
from ...linalg.tails import with_tails
from ..equation import ForceDerivative
from .equations import TOLERANCE, Map, Step, each, slope_of_a

GOOD_ENOUGH = 1e-8  # of the preconditioned residual: what will do where s′ has only nine digits
EFFORT = {"restart": 50, "maxiter": 2}  # of GMRES: as costly as a few factorisations
MILD = 0.2  # c·|∂g/∂u|, up to which the preconditioner is nearly exact and its c matters
DEFINITE = 0.9  # c·∂g/∂u, up to which the frozen part is so
ROUGHLY = 1e-2  # the tolerance of a solve that only looks for negative curvature, or at rounding
NEAR, FAR = 1.2, 3.0  # how far that c may then be off, and otherwise


class Jacobian:
    """Unless it must be `exact`, a derivative that does not exist counts as zero.

    It may take ∂G/∂U from an `earlier` one, and is then a step older than that.
    """

    def __init__(
        self, step: Step, stages: Array, exact: bool = False, earlier: Jacobian | None = None
    ) -> None:
        self._system, self._weights, self._stages = step.system, step.weights, stages
        self._folds, self._rounding = step.reaction.growth, EPSILON * np.abs(step.rhs).max()
        self.age: int = earlier.age + 1 if earlier else 0
        self._local: list[ForceDerivative] = (
            earlier._local if earlier else list(map(step.reaction.derivative, stages, step.times))
        )
        if exact and not all(local.exists for local in self._local):
            raise CellFailure("the Jacobian does not exist: ∂g/∂u is infinite at this state")
        self._alpha, self._pulls = step.alpha(stages), each(step.system.stiffness, stages)
        self._da = np.zeros(len(stages))
        if step.frozen is None and self._pulls.any():
            self._da = each(
                partial(slope_of_a, step.system, exact=exact), step.s(stages), step.times
            )
        self._ds = list(map(step.system.ds, stages, step.times)) if self._da.any() else []
        self.cost = len(stages) + len(self._ds)  # in solves, as without a reaction
        c = np.abs(step.weights).max()
        self.growth = float(c * max(local.largest for local in self._local))
        self.decay = float(c * -min(local.least for local in self._local))

    @property
    def is_mild(self) -> bool:
        """Whether c·∂G/∂U is small beside M. Then no move is far too short, even if it is stale."""
        return self._local[0].is_local and max(self.growth, self.decay) < MILD

    def apply(self, vectors: Array) -> Array:
        if not self._ds:
            return self._apply_frozen(vectors)
        changes_of_a = self._da * [ds(v) for ds, v in zip(self._ds, vectors, strict=True)]
        return self._apply_frozen(vectors) + (self._weights * changes_of_a).dot(self._pulls)

    def _apply_frozen(self, vectors: Array) -> Array:
        system, parts = self._system, zip(self._local, self._alpha, vectors, strict=True)
        changes = np.array([local.apply(v) - a * system.stiffness(v) for local, a, v in parts])
        return each(system.mass, vectors) - self._weights.dot(changes)  # @ is slow for one row

    def solve(self, rhs: Array) -> Array:
        self._system.solves += self.cost
        solve = partial(self._gmres, tolerance=TOLERANCE, negligible=0)
        return with_tails(solve(rhs), lambda v: rhs - self.apply(v), solve, self._folds)

    def move(
        self, rhs: Array, radius: float, tolerance: float, negligible: float
    ) -> tuple[Array, bool]:
        """The solution and True; or, where that is unstable or too far, a way downhill and False.

        That needs a symmetric matrix, with β (KY)(KY)ᵀ as its part of rank one. For the energy this
        is exact. For another s it acts alike on Y, and Sherman and Morrison's formula mends it.
        """
        if len(rhs) > 1:
            return self._gmres(rhs, tolerance, negligible), True
        if not self._local[0].is_local:
            return self._move_if_nonlocal(rhs, radius, tolerance, negligible)
        system, y, pull = self._system, self._stages[0], self._pulls[0]
        c, alpha, local = self._weights[0, 0], self._alpha[0], self._local[0]
        c_da = c * self._da[0]
        symmetric, beta = not (c_da and system.equation.functional), 2 * c_da
        if not symmetric:
            beta = max(c_da * self._ds[0](y).real, 0) / (system.energy(y) or inf)

        def apply(v: Array) -> Array:
            image = self._apply_frozen(v[None])[0]
            return image + beta * (pull @ v) * pull if beta else image

        def solve(b: Array, radius: float = inf, negligible: float = 0) -> tuple[Array, bool]:
            if self.growth < DEFINITE and radius == inf:
                # After a good forecast, R has only a few digits above its own rounding.
                noise = min(self._rounding / (np.abs(b).max() + TINY), ROUGHLY) if negligible else 0
                v = system.solve_linearised(c, alpha, local, (beta, pull), b, max(tolerance, noise))
                if v is not None:
                    return v, True
            inverse = self._preconditioner()
            return descend(apply, lambda r: inverse(r[None])[0], b, tolerance, radius, negligible)

        v, whole = solve(rhs[0], radius=radius, negligible=negligible)
        if symmetric or not whole:
            return v[None], whole
        z, whole = solve(pull)
        of_v, of_z = (c_da * self._ds[0](w).real - beta * (pull @ w) for w in (v, z))
        if whole and 1 + of_z > 0:
            return (v - of_v / (1 + of_z) * z)[None], True
        return v[None], False

    def _move_if_nonlocal(
        self, rhs: Array, radius: float, tolerance: float, negligible: float
    ) -> tuple[Array, bool]:
        """Such a step need have no energy. But it is unstable along any negative curvature."""
        if self.growth >= DEFINITE:
            inverse = self._preconditioner()
            v, whole = descend(
                lambda v: self.apply(v[None])[0],
                lambda r: inverse(r[None])[0],
                *(rhs[0], ROUGHLY, radius, negligible),
            )
            if not whole:
                return v[None], False
        return self._gmres(rhs, tolerance, negligible), True

    def _gmres(self, rhs: Array, tolerance: float, negligible: float) -> Array:
        """Where that is slow, it is preconditioned by a factorisation of the frozen part."""
        scale = np.abs(rhs).max() or 1
        rhs = (rhs / scale).astype(np.result_type(rhs, self._weights))

        def apply(flat: Array) -> Array:
            return precondition(self.apply(flat.reshape(rhs.shape))).ravel()

        matrix, atol = operator(rhs.size, apply, rhs.dtype), negligible / scale
        for preconditioner in (self._preconditioner, partial(self._factorised, rhs.dtype)):
            precondition = preconditioner()
            if np.abs(wanted := precondition(rhs).ravel()).max() <= atol:
                return scale * wanted.reshape(rhs.shape)
            v, failed = gmres(matrix, wanted, rtol=tolerance, atol=atol, **EFFORT)
            if not failed or norm(apply(v) - wanted) < GOOD_ENOUGH * norm(wanted):
                return scale * v.reshape(rhs.shape)
        raise CellFailure("the Jacobian is singular")

    def _preconditioner(self) -> Map:
        system, weights = self._system, self._weights
        decay = max(0, -sum(local.mean for local in self._local) / len(weights))
        mild = max(self.growth, np.abs(weights).max() * decay) < MILD
        solve = partial(system.precondition, reach=NEAR if mild else FAR)
        inverse = np.linalg.inv(np.eye(len(weights)) + decay * weights)
        in_pencil = decoupled(inverse @ weights * self._alpha, solve, system.stiffness)
        return lambda rhs: in_pencil(inverse.dot(rhs))

    def _factorised(self, dtype: np.dtype) -> Map:
        mass, stiffness = self._system.matrices()
        parts = zip(self._local, self._alpha, strict=True)
        changes = sparse.block_diag([local.matrix() - a * stiffness for local, a in parts])
        matrix = sparse.kron(np.eye(len(self._alpha)), mass)
        matrix -= sparse.kron(self._weights, sparse.eye_array(mass.shape[0])) @ changes
        try:
            factors = LU(sparse.csc_array(matrix, dtype=dtype))
        except Singular:
            raise CellFailure("the Jacobian is singular") from None
        return lambda rhs: factors.solve(rhs.flatten()).reshape(rhs.shape)
