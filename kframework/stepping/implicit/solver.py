"""The implicit solver, and its rule for a step that has several solutions.

At a frozen α in place of a(s), a step is linear. With a reaction it is not, and its solution is the
stable one that lies downhill from the last state (`newton`). Either way that solution has an s of
its own, S(α). The step takes the first root of S(a(s)) − s that is met from the last s, going in
the direction of that residual (`root`; for coupled stages, `stages`).
"""

from __future__ import annotations

from functools import partial
from math import inf, nan

import numpy as np

from ...common.arrays import Array
from ...common.copies import shallow_copy
from ...common.errors import CellFailure
from ...plugin.coefficients import lenient
from ..sticking import Stuck
from .equations import Frozen, Map, Operators, Step, a_of_s, each
from .forecast import Past
from .jacobian import Jacobian
from .lookahead import turns
from .newton import newton, polished
from .root import RootFollower
from .stages import StageFollower

MILD = 0.5  # c·∂g/∂u, up to which a frozen step has one solution, whatever the start
# Of its largest size: so small a U may be below the rounding of g; or feel that as jumps.
GONE, STAIRS = 1e-13, 1e-9
OLDEST = 7  # steps, after its own, that one ∂G/∂U may serve


class _Felt(Exception):
    """The reaction is more than rounding."""


class ImplicitSolver:
    """Solves the steps of one run, each starting from the solutions before it."""

    def __init__(self, system: Operators, initial: Array) -> None:
        equation = system.equation
        self.root = RootFollower(a_of_s(equation, 0.0), system.s(initial, 0.0), equation.monotone)
        self._stages = StageFollower()
        self._past = Past((0.0,), (initial,))
        self._mild = self._felt = False  # whether the reaction was so in the last step; in any
        self._kept: Jacobian | None = None
        self._largest = 0.0  # entry of a state, since then

    def copy(self) -> ImplicitSolver:
        other = shallow_copy(self)
        other.root, other._stages = shallow_copy(self.root), shallow_copy(self._stages)
        return other

    def solve(self, step: Step, u: Array | None = None) -> Array:
        """The stages of a step from the state u, which by default is the last solution."""
        u = self._past.states[0] if u is None else u
        if not self._felt:
            try:
                stages, solves = self._search(step, u, partial(_without_reaction, step, u))
                step.system.solves += solves
            except _Felt:
                self._felt = True
        if self._felt:
            self._largest = max(self._largest, np.abs(u).max())
            stages = self._with_reaction(step, u)
            self.root.move_to(step.system.s(stages[-1], step.times[-1]))
        self._past = self._past.after(step.times[-1], stages[-1].copy())
        return stages

    def _search(self, step: Step, u: Array, frozen: Frozen) -> tuple[Array, int]:
        """The rule. It gives the stages, and the solves that it takes if `frozen` is linear."""
        if len(step.times) > 1:
            return self._stages.follow(step, u, frozen)
        a, s = step.a(step.times[0]), partial(step.system.s, t=step.times[0])
        stage, solves = self.root.follow(a, lambda alpha: frozen(np.array([alpha]))[0][0], s)
        return stage[None], solves

    def _with_reaction(self, step: Step, u: Array) -> Array:
        """One descent in which α follows Y saves the search, if no other root can lie before."""
        direct = None
        left = inf if step.system.equation.lifted else np.abs(u).max() / (self._largest or nan)
        try:
            start = each(self._past.forecast, step.times) if self._mild else _cautious(step, u)
            direct = self._direct(step, start)
            if self._is_first(step, step.s(direct)):
                return direct
        except Stuck:
            if not left < STAIRS:
                raise
        except CellFailure:
            pass

        try:
            return self._search(step, u, self._descents(step, u))[0]
        except CellFailure as failure:
            if direct is not None:  # as where only a(s) holds U back: no frozen step is stable
                return direct
            if not left < (STAIRS if isinstance(failure, Stuck) else GONE):
                raise
        # exp(u) − 1 has become a staircase, on which a step may have no solution. So G lags.
        g = each(lambda t: step.reaction.vector(u, t), step.times)
        solve = partial(_linear, step._replace(rhs=step.rhs + step.weights @ g))
        return self._search(step, u, solve)[0]

    def _direct(self, step: Step, start: Array) -> Array:
        """While forecasts are as good as solutions, a few steps share ∂G/∂U."""
        tolerance, kept, self._kept = step.system.equation.tolerance, self._kept, None
        quick = polished(step, start, kept, tolerance) if kept and len(start) == 1 else None
        stages, jacobian = quick or newton(step, start, tolerance)
        self._mild = jacobian.growth < MILD
        if len(start) == 1 and step.reaction.steady and jacobian.age < OLDEST:
            is_foreseen = quick or np.abs(stages - start).max() < tolerance * step.size(stages)
            self._kept = jacobian if is_foreseen else None
        return stages

    def _is_first(self, step: Step, s: list[float]) -> bool:
        """Whether the search would end at this root too. With coupled stages it ranges further."""
        if len(s) > 1 and turns(lenient(step.a(step.times[-1])), s[-1] / 2, 2 * s[-1]):
            return False
        return all(map(self.root.is_next, map(step.a, step.times), s))

    def _descents(self, step: Step, u: Array) -> Frozen:
        """Each goes on from the one before it."""
        stages: Array | None = None

        def frozen(alpha: Array) -> tuple[Array, Map]:
            nonlocal stages
            trial = step._replace(frozen=alpha)
            stages, jacobian = newton(trial, _cautious(trial, u) if stages is None else stages)
            self._mild = jacobian.growth < MILD
            return stages, jacobian.solve

        return frozen


def _without_reaction(step: Step, u: Array, alpha: Array) -> tuple[Array, Map]:
    """A frozen step is linear while G stays below the rounding of M Y."""
    if step.feels_reaction(np.array([u] * len(alpha))):
        raise _Felt
    stages, solve = _linear(step, alpha)
    if step.feels_reaction(stages):
        raise _Felt
    return stages, solve


def _linear(step: Step, alpha: Array) -> tuple[Array, Map]:
    solve = step.system.coupled_solver(step.weights * alpha)
    return solve(step.rhs), solve


def _cautious(step: Step, u: Array) -> Array:
    """A start for Newton's method. Coupled stages have no energy, but implicit Euler's have."""
    if len(step.times) == 1:
        return u[None]
    system, states = step.system, [u]
    for i, t in enumerate(step.times):
        c = max(step.weights[i].sum(), 0)
        euler = Step.single(system, c, system.mass(u) + c * system.equation.load(t), t)
        if step.frozen is not None:
            euler = euler._replace(frozen=step.frozen[[i]])
        states.extend(newton(euler, states[-1][None])[0])
    return np.array(states[1:])
