"""The implicit solver, and its rule for a step that has several solutions.

At a frozen α in place of a(s), a step is linear. With a reaction it is not, and its solution is the
stable one that lies downhill from the last state (`newton`). Either way that solution has an s of
its own, S(α). The step takes the first root of S(a(s)) − s that is met from the last s, going in
the direction of that residual (`root`; for coupled stages, `stages`).
"""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from ...common.arrays import EPSILON, Array
from ...common.copies import shallow_copy
from ...common.errors import CellFailure
from .equations import TOLERANCE, Frozen, Map, Operators, Step, each
from .newton import Solution, newton
from .root import RootFollower
from .stages import StageFollower

MILD = 0.5  # c·∂g/∂u, up to which a frozen step has one solution, whatever the start
FORESIGHT = 4  # how far solutions are extrapolated, in units of the time between them


class _Felt(Exception):
    """The reaction is more than rounding."""


class ImplicitSolver:
    """Solves the steps of one run, each starting from the solutions before it."""

    def __init__(self, system: Operators, initial: Array) -> None:
        equation = system.equation
        self.root = RootFollower(equation.a, system.s(initial, 0.0), equation.monotone)
        self._stages = StageFollower()
        self._last = self._before = 0.0, initial  # times and states
        self._mild = self._felt = False  # whether the reaction was so in the last step; in any

    def copy(self) -> ImplicitSolver:
        other = shallow_copy(self)
        other.root, other._stages = shallow_copy(self.root), shallow_copy(self._stages)
        return other

    def solve(self, step: Step, u: Array | None = None) -> Array:
        """The stages of a step from the state u, which by default is the last solution."""
        u = self._last[1] if u is None else u
        if not step.system.equation.reaction:
            return self._search_linear(step, u, step.solve_linear)
        if not self._felt:
            try:
                stages = self._ignoring_reaction(step, u)
            except _Felt:
                self._felt = True
        if self._felt:
            stages, jacobian = self._with_reaction(step, u)
            self._mild = jacobian.growth < MILD
            self.root.move_to(step.system.s(stages[-1], step.times[-1]))
        self._before, self._last = self._last, (step.times[-1], stages[-1].copy())
        return stages

    def _search(self, step: Step, u: Array, frozen: Frozen) -> tuple[Array, int]:
        """The rule. It gives the stages, and the solves that it takes if `frozen` is linear."""
        if len(step.times) > 1:
            return self._stages.follow(step, u, frozen)
        s = partial(step.system.s, t=step.times[0])
        stage, solves = self.root.follow(lambda alpha: frozen(np.array([alpha]))[0][0], s)
        return stage[None], solves

    def _search_linear(self, step: Step, u: Array, frozen: Frozen) -> Array:
        stages, solves = self._search(step, u, frozen)
        step.system.solves += solves
        return stages

    def _ignoring_reaction(self, step: Step, u: Array) -> Array:
        """While G is below the rounding of M Y, the equations are the linear ones."""

        def check(stages: Array) -> None:
            with suppress(CellFailure):
                force = np.abs(step.weights @ each(step.reaction.vector, stages, step.times))
                if force.max() <= EPSILON * np.abs(each(step.system.mass, stages)).max():
                    return
            raise _Felt

        def frozen(alpha: Array) -> tuple[Array, Map]:
            stages, solve = step.solve_linear(alpha)
            check(stages)
            return stages, solve

        check(np.array([u] * len(step.times)))
        return self._search_linear(step, u, frozen)

    def _with_reaction(self, step: Step, u: Array) -> Solution:
        """Letting α follow Y in one descent saves the search, if no other root can lie before."""
        try:
            direct = self._descend(step, u, step.system.equation.tolerance)
        except CellFailure:
            with suppress(CellFailure):
                return self._search_by_descents(step, u)
            raise
        if not all(map(self.root.is_next, step.s(direct.stages))):
            # It fails where only a(s) holds U back, so that no frozen step is stable.
            with suppress(CellFailure):
                return self._search_by_descents(step, u)
        return direct

    def _search_by_descents(self, step: Step, u: Array) -> Solution:
        latest: Solution | None = None

        def frozen(alpha: Array) -> tuple[Array, Map]:
            nonlocal latest
            trial = step._replace(frozen=alpha)
            latest = newton(trial, latest.stages) if latest else self._descend(trial, u)
            return latest.stages, latest.jacobian.solve

        stages, _ = self._search(step, u, frozen)
        assert latest
        return Solution(stages, latest.jacobian)

    def _descend(self, step: Step, u: Array, tolerance: float = TOLERANCE) -> Solution:
        if self._mild:
            with suppress(CellFailure):
                return newton(step, each(self._extrapolated, step.times), tolerance)
        start = u[None] if len(step.times) == 1 else _by_implicit_euler(step, u, tolerance)
        return newton(step, start, tolerance)

    def _extrapolated(self, t: float) -> Array:
        (earlier, before), (later, last) = self._before, self._last
        if not abs(t - later) < FORESIGHT * abs(later - earlier):
            return last
        return last + (t - later) / (later - earlier) * (last - before)


def _by_implicit_euler(step: Step, u: Array, tolerance: float) -> Array:
    """Stable states at the times of coupled stages, which have no energy to descend."""
    system, states = step.system, [u]
    for i, t in enumerate(step.times):
        c = max(step.weights[i].sum(), 0.0)
        rhs = system.mass(u) + c * system.equation.load(t)
        frozen = None if step.frozen is None else step.frozen[[i]]
        euler = Step(system, np.array([[c]]), rhs[None], [t], frozen)
        states.append(newton(euler, states[-1][None], tolerance).stages[0])
    return np.array(states[1:])
