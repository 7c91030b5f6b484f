"""Adaptive steps.

A step stands if its estimated error is within the tolerance. The estimate comes from the scheme's
embedded pair, or else from step doubling: two half steps of order p err by about

    ‖U(two halves) − U(one step)‖ / (2ᵖ − 1).

If the error is E times what is allowed and grows like dtᑫ, the next step is about dt·E^(−1/q).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, floor, inf, isclose, log2
from typing import ClassVar, NamedTuple

from ..common.arrays import EPSILON, Array
from ..common.errors import NOT_FINITE, SHORTER_STEPS, CellFailure
from ..plugin.interfaces import Integrator, order_of
from ..plugin.runge_kutta import has_embedded_pair
from .allowance import Allowance, l2_norm
from .blow_up import BlowUp, Growth
from .changing_data import missed_changes
from .schedule import Schedule
from .stepper import SchemeError, Stepper
from .sticking import Crawl
from .system import BaseSystem

SAFETY = 0.9
SHRINK, GROW = 0.2, 2.0  # the most that a step changes
GROW_MULTISTEP = 1.5  # BDF3 is zero-stable up to about this ratio
AFTER_FAILURE = 0.25  # for a step whose equations could not be solved
LAST_DIGITS = 32 * EPSILON  # of t: no step is shorter
FINEST = 2.0**-40  # of the longest step, or of t if that is less: nor shorter than that
ALMOST = 1e-9  # a step this close to a stop lands on it


class Collapse(CellFailure):
    """The shortest step does not stand."""


class Attempt(NamedTuple):
    stepper: Stepper  # after the step
    excess: float  # its error, over what is allowed
    failure: str = ""


@dataclass(frozen=True)
class AdaptiveSteps(Schedule):
    """`longest` is the largest step, and `steps` how many of those would do."""

    tolerance: float = 0.0
    longest: float = 0.0
    first: float = 1.0  # the first step, as a part of the longest
    stops: Sequence[float] = ()  # times to land on, in order
    turns: Sequence[float] | None = None  # at which the data peak, if they change in time
    # Steps are the longest over a power of 2^(1/rungs). Rounding then seldom changes one, so that
    # the engines take the same steps, and factorisations are reused.
    rungs: ClassVar[int] = 4
    spans_jumps: ClassVar[bool] = True  # since its stops lie just before them

    def advance(self, stepper: Stepper) -> Iterator[tuple[Stepper, bool]]:
        t, n, wanted = 0.0, 0, self.first * self.longest if self.first < 1 else inf
        system, growth = stepper.system, Growth()
        allowance, reaction = self.allowance(system), system.equation.reaction
        crawl = Crawl(reaction, self.end) if reaction else None
        for stop in (*self.stops, self.end):
            longest = self.longest_within(stop - t)
            while t < stop:
                try:
                    after, wanted = self._one_step(stepper, allowance, stop, longest, wanted)
                except Collapse:
                    if growth.is_unbounded(system, stepper.history[-1], t):
                        raise BlowUp(t) from None
                    raise
                u, t, n = after.history[-1], after.history.times[-1], n + 1
                growth.add(after.dt, u)
                if crawl:
                    crawl.add(u, t, u - stepper.history[-1], system.solves)
                stepper = after
                yield stepper, self.records(n, t)

    def _one_step(
        self, stepper: Stepper, allowance: Allowance, stop: float, longest: float, wanted: float
    ) -> tuple[Stepper, float]:
        """The stepper after the next step that stands, and the step wanted after that."""
        system, scheme, t = stepper.system, stepper.scheme, stepper.history.times[-1]
        bookmark, shortest = system.bookmark(), self.shortest(t, longest)
        growth = GROW if scheme.memory == 1 else GROW_MULTISTEP
        allowance.move_to(stepper.history[-1], t)
        while True:
            rung = max(self._on_ladder(min(wanted, longest), longest), shortest)
            dt, arrival = _towards(t, stop, rung)
            if self.turns is not None and dt > shortest:
                factor = self._factor_for_data(stepper, allowance, arrival, self.turns)
                system.return_to(bookmark)
                if factor < 1:
                    wanted = factor * dt
                    continue
            attempt = self._attempt(stepper, allowance, t, dt, arrival)
            factor = min(_factor(attempt, scheme), growth)
            if attempt.excess <= 1:
                cut_short = dt < rung and factor >= 1 and scheme.memory == 1
                return attempt.stepper, wanted if cut_short else factor * dt
            if dt <= shortest:
                return self.collapsed(stepper, attempt, t, dt), dt
            system.return_to(bookmark)
            system.rejected += 1
            wanted, growth = factor * dt, 1.0

    def _factor_for_data(
        self, stepper: Stepper, allowance: Allowance, arrival: float, turns: Sequence[float]
    ) -> float:
        """By which to shorten a step before it is tried, since it would miss some of the data."""
        system, u, t = stepper.system, stepper.history[-1], stepper.history.times[-1]
        allowed, degree = allowance.of(u, t), max(ceil(_power(stepper.scheme)) - 1, 1)
        try:
            for change in missed_changes(system, u, t, arrival, degree, turns):
                if (excess := l2_norm(system, change) / allowed) > 1:
                    return max(SHRINK, SAFETY * excess ** (-1 / (degree + 2)))
        except CellFailure:
            pass  # the data may be undefined where no scheme asks for them
        return 1.0

    def _attempt(
        self, stepper: Stepper, allowance: Allowance, t: float, dt: float, arrival: float
    ) -> Attempt:
        system, scheme, after = stepper.system, stepper.scheme, stepper.fork()
        try:
            if has_pair(scheme) and not self._may_span_a_jump(system):
                errors = after.step(t, dt, arrival, embedded=True)
            else:
                bookmark, whole = system.bookmark(), stepper.fork()
                whole.step(t, dt, arrival)
                system.return_to(bookmark)
                after.step(t, dt / 2, t + dt / 2)
                after.step(t + dt / 2, dt / 2, arrival)
                after.dt = dt
                # A multistep scheme's earlier steps are not halved, so it gains less than 2ᵖ.
                gain = 2 ** (order_of(scheme) or 1) - 1 if scheme.memory == 1 else 1
                errors = [(after.history[-1] - whole.history[-1]) / gain]
        except SchemeError as failure:
            raise CellFailure(f"at t = {arrival:.6g}: {failure}") from failure
        except CellFailure as failure:
            return Attempt(stepper, inf, str(failure))
        excess = self.excess(stepper, after, errors, allowance)
        return Attempt(after, excess) if excess < inf else Attempt(stepper, inf, NOT_FINITE)

    def _may_span_a_jump(self, system: BaseSystem) -> bool:
        """Over one of b, the two solutions of a pair differ however short the step."""
        imposed = system.equation.imposed
        return bool(imposed and imposed.may_jump and self.spans_jumps)

    def _on_ladder(self, dt: float, longest: float) -> float:
        return longest * 2 ** (floor(self.rungs * log2(dt / longest) + ALMOST) / self.rungs)

    def shortest(self, t: float, longest: float) -> float:
        return max(LAST_DIGITS * t, FINEST * min(longest, t or longest))

    def longest_within(self, interval: float) -> float:
        """The longest step between two stops that are so far apart."""
        return self.longest

    def allowance(self, system: BaseSystem) -> Allowance:
        return Allowance(system, self.tolerance, self.end)

    def excess(
        self, before: Stepper, after: Stepper, errors: list[Array], allowance: Allowance
    ) -> float:
        allowed = allowance.of(after.history[-1], after.history.times[-1])
        return max(l2_norm(after.system, error) for error in errors) / allowed

    def collapsed(self, before: Stepper, attempt: Attempt, t: float, dt: float) -> Stepper:
        """What to do when the shortest step does not stand."""
        if cause := attempt.failure.removesuffix(SHORTER_STEPS):  # that advice has been taken
            raise Collapse(f"at t = {t:.6g}: {cause} (even with a step of {dt:.1e})")
        raise Collapse(
            f"at t = {t:.6g}: the step size has collapsed to {dt:.1e}, and its error is still "
            f"{attempt.excess:.2g} times the tolerance"
        )

    def records(self, n: int, t: float) -> bool:
        """Every step at first, then every second, and so on: how many there are is not known."""
        return n % self._stride(n) == 0 or t == self.end

    def kept(self, steps: Array) -> Array | slice:
        last = int(steps[-1])
        return (steps % self._stride(last) == 0) | (steps == last)

    def _stride(self, steps: int) -> int:
        """The least power of two that leaves at most `samples` of these steps."""
        return 1 << (-(-steps // (self.samples - 1)) - 1).bit_length()

    @property
    def spacing(self) -> float:
        return min(self.longest / 20, self.end / 1000)  # it cannot be known, so assume many

    @property
    def record_spacing(self) -> float:
        return self.end / self.samples


def has_pair(scheme: Integrator) -> bool:
    return has_embedded_pair(getattr(scheme, "_wrapped", scheme))


def _towards(t: float, stop: float, dt: float) -> tuple[float, float]:
    """A step of at most dt, and its end. It lands on the stop, or leaves no sliver before it."""
    left = stop - t
    if left <= dt * (1 + ALMOST):
        return dt if isclose(left, dt, rel_tol=1e-12) else left, stop
    if left < 2 * dt * (1 - ALMOST):
        dt = left / 2
    return dt, t + dt


def _factor(attempt: Attempt, scheme: Integrator) -> float:
    """By which to multiply the step."""
    if attempt.failure:
        return AFTER_FAILURE
    return max(SHRINK, SAFETY * attempt.excess ** (-1 / _power(scheme))) if attempt.excess else inf


def _power(scheme: Integrator) -> float:
    """The q of its estimate."""
    return (order_of(scheme) or 1) + (0 if has_pair(scheme) else 1)
