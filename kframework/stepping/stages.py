"""The coupled stages of a Runge–Kutta step.

For frozen coefficients αⱼ the stage equations are linear,

    M Yᵢ + Σⱼ Wᵢⱼ αⱼ K Yⱼ = M u + Σⱼ Wᵢⱼ F(tⱼ),    W = dt·A,

and the eigenvalues of W·diag(α) decouple them into solves with M + cK. What is left is one equation
a(s(Yⱼ(α))) = αⱼ for each stage. It is solved by Newton's method in yⱼ = ln(αⱼ + δ), in which it is
nearly linear however large a is; δ is a coefficient too small to matter, and lets α be zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf, log
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import linalg

from ..common.arrays import Array
from ..common.errors import NOT_FINITE, SHORTER_STEPS, CellFailure
from ..plugin.guarded import lenient

if TYPE_CHECKING:
    from .system import BaseSystem

TOLERANCE = 1e-12
ROUNDING = 1e-8  # a residual that Newton's method cannot lower from here is rounding
COUNTED = 1e-8  # solves are counted up to this residual, which rounding does not disturb
NEGLIGIBLE_DIFFUSION = 1e-3  # dt·δ·λ, with λ the Rayleigh quotient of the stages
WELL_CONDITIONED = 1e3  # eigenvectors that lose more digits give way to a Schur form
QUICK = 0.05  # while the residual falls by this factor, the Jacobian is only updated
LONGEST_STEP = 10  # in y
MOST_STEPS, MOST_HALVINGS = 40, 6
FLOW_STEP, MOST_FLOW_STEPS = 0.05, 3000


def decoupled(
    weights: Array, solve: Callable[[complex, Array], Array], stiffness: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    """A solver for M Yᵢ + Σⱼ weightsᵢⱼ K Yⱼ = Rᵢ, given one for M + cK."""
    values, vectors = np.linalg.eig(weights)

    def by_eigenvectors(rhs: Array) -> Array:
        parts, solved = np.linalg.solve(vectors, rhs), list[Array]()
        for c, part in zip(values.tolist(), parts, strict=True):
            if c.imag < 0:  # LAPACK lists it after its conjugate
                solved.append(solved[-1].conj())
            else:
                solved.append(solve(c, part) if c.imag else solve(max(c.real, 0), part.real))
        return np.real(vectors @ np.array(solved))

    def by_back_substitution(rhs: Array) -> Array:
        triangle, unitary = linalg.schur(weights, output="complex")
        parts = unitary.conj().T @ rhs
        for i in reversed(range(len(parts))):
            known = stiffness(triangle[i, i + 1 :] @ parts[i + 1 :])
            parts[i] = solve(complex(triangle[i, i]), parts[i] - known)
        return np.real(unitary @ parts)

    if (values.real < -1e-9 * np.abs(values).max()).any():
        raise CellFailure(
            "the stages cannot be solved: A has an eigenvalue left of the imaginary axis"
        )
    return by_eigenvectors if np.linalg.cond(vectors) < WELL_CONDITIONED else by_back_substitution


class _Iterate(NamedTuple):
    y: Array
    stages: Array
    s: list[float]
    residual: Array  # ln(a(s) + δ) − y
    solve: Callable[[Array], Array]  # the linear equations at this α
    error: float  # the largest residual, or inf


class _StageEquations:
    """Those of one step, as a function of y. `solves` counts linear systems of all stages."""

    def __init__(
        self, system: BaseSystem, weights: Array, u: Array, times: Sequence[float], alpha: Array
    ) -> None:
        self._system, self._weights, self._times = system, weights, times
        self._a, self.solves = lenient(system.a), 0
        self._rhs = system.mass(u) + weights @ np.array([system.load(t) for t in times])
        solve, stages = self._frozen(alpha)
        unit = stages / (np.abs(stages).max() or 1)
        inertia, energy = sum(v @ system.mass(v) for v in unit), sum(map(system.energy, unit))
        rate = np.abs(weights).max() * energy / inertia if energy else 1
        self.delta = NEGLIGIBLE_DIFFUSION / rate
        self.first = self._iterate(np.log(alpha + self.delta), solve, stages)

    def at(self, y: Array) -> _Iterate:
        y = np.maximum(y, log(self.delta))
        return self._iterate(y, *self._frozen(self.alpha(y)))

    def alpha(self, y: Array) -> Array:
        return np.maximum(np.exp(y) - self.delta, 0)

    def jacobian(self, at: _Iterate) -> Array:
        """∂Y/∂αₘ solves the linear equations with the right-hand sides −Wᵢₘ K Yₘ."""
        system, columns = self._system, []
        derivatives = list(map(system.ds, at.stages, self._times))
        for weights, stage in zip(self._weights.T, at.stages, strict=True):
            changes = at.solve(-np.outer(weights, system.stiffness(stage)))
            columns.append([ds(v) for ds, v in zip(derivatives, changes, strict=True)])
        self.solves += len(columns)
        da = np.nan_to_num([_or_zero(system.da, s) for s in at.s], posinf=0, neginf=0)
        rows = da / np.exp(at.y + at.residual)
        return rows[:, None] * np.array(columns).T * np.exp(at.y) - np.eye(len(columns))

    def _frozen(self, alpha: Array) -> tuple[Callable[[Array], Array], Array]:
        self.solves += 1
        solve = self._system._coupled(self._weights * alpha)
        return solve, solve(self._rhs)

    def _iterate(self, y: Array, solve: Callable[[Array], Array], stages: Array) -> _Iterate:
        s = [self._system.s(*pair) for pair in zip(stages, self._times, strict=True)]
        residual = np.log(np.array([self._a(value) for value in s]) + self.delta) - y
        error = float(np.abs(residual).max())
        return _Iterate(y, stages, s, residual, solve, error if error < inf else inf)


def _or_zero(da: Callable[[float], float], s: float) -> float:
    """Newton's method can do without a derivative at a kink."""
    try:
        return da(s)
    except CellFailure:
        return 0.0


class StageSolver:
    """Starts each step from what the last one has shown of α and of the Jacobian."""

    def __init__(self) -> None:
        self._ratios: Array | None = None  # of α to a(s(u))
        self._jacobian: Array | None = None
        self._solves_each = 0  # linear system of all stages: conjugate eigenvalues share one

    def solve(
        self, system: BaseSystem, weights: Array, u: Array, times: Sequence[float]
    ) -> tuple[Array, int]:
        """The stages in rows, and the solves with M + cK that they took."""
        if self._ratios is None or len(self._ratios) != len(times):
            self._ratios, self._jacobian = np.ones(len(times)), None
            self._solves_each = int((np.linalg.eigvals(weights).imag >= 0).sum())
        a = system.a(system.s(u, times[0]))
        equations = _StageEquations(system, weights, u, times, a * self._ratios)
        start = _where_defined(equations, system)
        root, solves = self._newton(equations, start) or _along_the_flow(equations, start)
        ratios = equations.alpha(root.y) / (a or inf)
        self._ratios = ratios if (np.abs(ratios - 1) < 1 / 2).all() else np.ones(len(times))
        return root.stages, solves * self._solves_each

    def _newton(self, equations: _StageEquations, at: _Iterate) -> tuple[_Iterate, int] | None:
        """With Broyden's update while that converges quickly, and else the exact Jacobian."""
        counted = 0
        for _ in range(MOST_STEPS):
            if at.error <= COUNTED:
                counted = counted or equations.solves
            if at.error <= TOLERANCE:
                return at, counted
            exact = self._jacobian is None
            jacobian = equations.jacobian(at) if self._jacobian is None else self._jacobian
            better = _line_search(equations, at, jacobian, MOST_HALVINGS if exact else 0)
            if better is None and exact:
                return (at, counted) if at.error <= ROUNDING else None
            self._jacobian = None
            if better:
                if better.error < QUICK * at.error:
                    self._jacobian = _broyden(jacobian, at, better)
                at = better
        return None


def _where_defined(equations: _StageEquations, system: BaseSystem) -> _Iterate:
    """More diffusion makes the stages smaller, and so brings them to where a(s) is defined."""
    at = equations.first
    for _ in range(MOST_STEPS):
        if at.error < inf:
            return at
        at = equations.at(at.y + 1)
    for s in equations.first.s:
        system.a(s)  # to fail with its message
    raise CellFailure(NOT_FINITE)


def _line_search(
    equations: _StageEquations, at: _Iterate, jacobian: Array, halvings: int
) -> _Iterate | None:
    if not np.linalg.det(-jacobian) > 0:  # beyond a fold, Newton's step leads to an unstable root
        return None
    step = np.linalg.solve(-jacobian, at.residual)
    step *= min(1, LONGEST_STEP / np.abs(step).max())
    trials = (equations.at(at.y + step / 2**i) for i in range(halvings + 1))
    return next((trial for trial in trials if trial.error < 0.9 * at.error), None)


def _broyden(jacobian: Array, old: _Iterate, new: _Iterate) -> Array:
    step = new.y - old.y
    if np.abs(step).max() < ROUNDING:
        return jacobian
    return jacobian + np.outer(new.residual - old.residual - jacobian @ step, step) / (step @ step)


def _along_the_flow(equations: _StageEquations, at: _Iterate) -> tuple[_Iterate, int]:
    """Short implicit steps of y′ = residual, which passes the folds at which Newton's stops."""
    for _ in range(MOST_FLOW_STEPS):
        if at.error <= 100 * TOLERANCE:
            return at, equations.solves
        jacobian = equations.jacobian(at)
        growth = max(0, np.linalg.eigvals(jacobian).real.max())
        damping = 2 * growth + at.error / FLOW_STEP
        step = np.linalg.solve(damping * np.eye(len(at.y)) - jacobian, at.residual)
        if (at := equations.at(at.y + step)).error == inf:
            break
    raise CellFailure(f"the stage equations did not converge{SHORTER_STEPS}")
