"""Whether a scheme can take features that it may not have been written for.

One that forgets the reaction, or has the weights of equal steps, still runs, and gives plausible
numbers. So before it meets such features it solves a five-unknown problem that has them. If it
converges to something else, it is refused. If it loses order, as a scheme that takes G explicitly
may by design, it gets a warning; but unequal steps alone must cost it none.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from functools import cache
from math import inf, log2
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..plugin.interfaces import Integrator, memory_of, order_of
from .remedies import Remedied, Remedy, View
from .schedule import GivenTimes, Schedule
from .time_loop import march, records
from .trial_problem import UNEQUAL_STEPS, Feature, NeedsLumping, TrialProblem, solution

STEPS = (8, 16, 32, 64, 128, 256)  # so many that an error of one order less stands out
TERMS = 3  # of an error's series in dt, which extrapolation removes
SAME_LIMIT = 1e-5  # limits this close are one
AMPLIFIED = 10  # times, by a feature: what a scheme is always off by, as from a term in h
SMALL, UNSTABLE = 1e-3, 0.3  # errors: far below that of a missing term; as large as the solution
EXACT = 1e-9  # an error that is only rounding
HARMLESS = 3  # times the error without the features
CONVERGING, ORDER_KEPT, ORDER_LOST = 0.7, 0.2, 0.4  # the least order; and two shortfalls
WAIVER = "To run it as it is, set skip_trial = True on its class"
WHICH_CAN = (
    "These built-in schemes take caputo and kernel: l1, l2-1sigma, linearized-l1, "
    "linearized-l2-1sigma"
)


class Judgement(NamedTuple):
    refusal: str = ""
    warning: str = ""


class Flaw(IntEnum):
    NONE, LOWER_ORDER, OTHER_LIMIT = range(3)


class Trial:
    """Of a scheme. `basic` is the problem without features, if it is of a narrower kind."""

    def __init__(self, scheme: Integrator, basic: TrialProblem | None = None) -> None:
        self._scheme, self._basic = scheme, basic or TrialProblem()
        self._with = cache(lambda *features: Runs(scheme, self._basic.having(*features)))
        self._plain = self._with()

    def judge(self, *features: Feature) -> Judgement:
        name = f"'{self._scheme.name}'"
        try:
            with np.errstate(all="ignore"):
                if ignored := self._ignored_past():
                    return Judgement(f"{name} {ignored}. {WHICH_CAN}")
                if self._scheme.skip_trial is True:
                    return Judgement()
                refusal, warning = self._findings(features)
        except NeedsLumping:
            return Trial(self._scheme, replace(self._basic, lumped=True)).judge(*features)
        return Judgement(refusal and f"{name} {refusal}. {WAIVER}", warning and f"{name} {warning}")

    def _ignored_past(self) -> str:
        """No trial is needed for that. One that keeps every state may have its own α or kernel."""
        if not (past := self._basic.past) or self._scheme.memory is None:
            return ""
        read = set[str]()

        class Noting(View):
            def __getattr__(self, name: str) -> Any:
                read.add(name)
                return super().__getattr__(name)

        if Runs(Remedied(self._scheme, Remedy("", Noting)), self._basic).error(STEPS[0]) == inf:
            return ""  # the trial says why
        unread = (f"{what}: it never reads system.{k}" for k, what in past.items() if k not in read)
        return next((f"ignores that the problem has {cause}" for cause in unread), "")

    def _findings(self, features: tuple[Feature, ...]) -> Judgement:
        plain, past = self._plain, " with ".join(self._basic.past.values())
        if past and not (plain.converges() and plain.stall() < SAME_LIMIT):
            seen = "converges to something else" if plain.stall() else "does not converge"
            seen = f"fails {plain.failure}" if plain.failure else seen
            return Judgement(f"is not written for {past}: on a small test problem it {seen}")
        if not features or not (flaw := self._flaw(runs := self._with(*features))):
            return Judgement()
        if runs.failure or not self._plain.converges():
            cause = f"fails {runs.failure}" if runs.failure else "does not converge in any case"
            names = _names(features, "or")
            return Judgement(f"could not be tried on {names}: on a small test problem it {cause}")
        alone = [feature for feature in features if self._flaw(self._with(feature)) >= flaw]
        if flaw is Flaw.LOWER_ORDER and UNEQUAL_STEPS in alone:
            alone = [UNEQUAL_STEPS]
        causes: list[tuple[Feature, ...]] = [(feature,) for feature in alone] or [features]
        names = _names(alone, "or") if alone else _names(features, "together with")
        found = f"{names}: on a small test problem {self._seen(self._with(*alone or features))}"
        cures = [r.advice for c in causes for f in c for r in f.remedies if self._helps(r, c)]
        advice = ", and it must ".join(dict.fromkeys(cures))
        if flaw is Flaw.OTHER_LIMIT or alone == [UNEQUAL_STEPS]:
            return Judgement(f"is not written for {found}{advice and f'. It must {advice}'}")
        advice = advice and f". To regain order it must {advice}"
        return Judgement(warning=f"loses order with {found}{advice}")

    def _flaw(self, runs: Runs) -> Flaw:
        if runs.are_plainly_right():
            return Flaw.NONE
        plain = self._plain
        if not runs.converges() or runs.stall() > SAME_LIMIT + AMPLIFIED * plain.stall():
            return Flaw.OTHER_LIMIT
        due = min(order_of(self._scheme, self._basic.caputo) or inf, plain.order())
        worse = runs.error() > HARMLESS * plain.error() + EXACT
        return Flaw.LOWER_ORDER if worse and runs.order() < due - ORDER_LOST else Flaw.NONE

    def _seen(self, runs: Runs) -> str:
        if self._flaw(runs) is Flaw.OTHER_LIMIT:
            return "it converges to something else" if runs.stall() else "it does not converge"
        if (before := self._plain.order()) == inf:
            return f"its order is {runs.order():z.1f}, where otherwise it is exact"
        return f"its order falls from {before:.1f} to {runs.order():z.1f}"

    def _helps(self, remedy: Remedy, features: tuple[Feature, ...]) -> bool:
        before, problem = self._with(*features), self._basic.having(*features)
        after = Runs(Remedied(self._scheme, remedy), replace(problem, **remedy.spared))
        old, new = self._flaw(before), self._flaw(after)
        return new < old or (
            new is Flaw.LOWER_ORDER and after.order() > before.order() + ORDER_LOST
        )


class Runs:
    """Of one scheme on one problem. Each is made when it is first asked for."""

    def __init__(self, scheme: Integrator, problem: TrialProblem) -> None:
        self._scheme, self._problem, self._errors = scheme, problem, cache(self._run)
        self.failure = ""  # of the finest

    def error(self, steps: int = STEPS[-1]) -> float:
        return _largest(self._errors(steps))

    def order(self, steps: int = STEPS[-1]) -> float:
        """From half as many steps, or fewer if the error is rounding; inf if it always is."""
        if self.error(steps) < EXACT:
            return self.order(steps // 2) if steps > STEPS[1] else inf
        return float(np.log2(np.float64(self.error(steps // 2)) / self.error(steps)))

    def limit(self, steps: int, terms: int = TERMS) -> Array:
        """The errors at the quarters of the run as dt → 0, by Richardson's extrapolation."""
        if not (terms := min(terms, int(log2(steps / STEPS[0])))):
            return self._errors(steps)[:: steps // 4]
        coarse, fine = self.limit(steps // 2, terms - 1), self.limit(steps, terms - 1)
        return fine + (fine - coarse) / (2**terms - 1)

    def are_plainly_right(self) -> bool:
        """Whether few steps already show the right limit, and the declared order."""
        order = order_of(self._scheme, self._problem.caputo) or inf
        return any(
            min(self.error(steps), _largest(self.limit(steps))) < SAME_LIMIT
            and self.error(steps // 2) < UNSTABLE
            and self.order(steps) >= order - ORDER_KEPT
            for steps in STEPS[1:]
        )

    def converges(self) -> bool:
        """By the errors alone, in which a first-order term can hide a `stall`."""
        falls = self.order() >= CONVERGING and self.error(STEPS[-2]) < UNSTABLE
        return falls or self.error() < SMALL

    def stall(self) -> float:
        """The error that would remain at any step, if two extrapolations agree on one; else 0."""
        left = _largest(last := self.limit(STEPS[-1]))
        return left if left > 3 * _largest(last - self.limit(STEPS[-2])) else 0.0

    def _run(self, steps: int) -> Array:
        """The errors of all states; infinite if it fails, as an explicit scheme may at first."""
        schedule, lengths = Schedule(1, steps, steps + 1), np.resize(self._problem.steps, steps)
        if np.ptp(lengths):
            # Schemes that look further back than BDF3 are stable only where steps differ less.
            times = np.cumsum([0, *lengths ** (0.4 if (memory_of(self._scheme) or 0) > 3 else 1)])
            schedule = GivenTimes(1, steps, steps + 1, times=(times / times[-1]).tolist())
        try:
            run = list(records(march(self._problem.system(), self._scheme, schedule)))
        except CellFailure as failure:
            if steps == STEPS[-1]:
                self.failure = str(failure)
            return np.full((steps + 1, 5), inf)
        exact = solution(self._problem)
        return np.array([state - exact(t) for t, state in run])


def _largest(errors: Array) -> float:
    return float(np.nan_to_num(np.abs(errors), nan=inf, posinf=inf).max())


def _names(features: Sequence[Feature], link: str) -> str:
    return f" {link} ".join(feature.name for feature in features)
