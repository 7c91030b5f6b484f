"""The measures of a run: their histories, and their values at the end or over all steps."""

from __future__ import annotations

from collections.abc import Sequence
from math import hypot, inf

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..plugin.fields import AT_NODES, ERRORS
from .forms import Forms
from .gauge import Gauge, Target, Wanted
from .ladder import EVERY_STEP, ROUGHLY, Effort
from .states import Frame, States

START = {"max": -inf, "l2": 0.0}


class Tally:
    """It is given the states in order: all of them, if a maximum or a sum is to see every step."""

    def __init__(self, wanted: Sequence[Wanted], forms: Forms, target: Target | None) -> None:
        self._target = target
        self._wanted = [w for w in wanted if target or not (w.needs_u and w.form_name)]
        self._gauges = {w.column: Gauge(w, forms, target) for w in self._wanted}
        self._totals = {
            w.column: START[w.measure.over_time] for w in self._wanted if w.is_over_time
        }
        self._last: States | None = None
        self._error_doubt = 0.0
        self.errors: Array | None = None  # (2, states): in L² and H¹, of those last added

    @property
    def is_over_time(self) -> bool:
        return bool(self._totals)

    def add(self, states: States) -> dict[str, Array]:
        """Gives the history's columns, at those that are recorded."""
        before = self._last.times[0] if self._last else 0.0  # a sample's steps are longer
        steps, history = np.diff(states.times, prepend=before), dict[str, Array]()
        self._last, self.errors = states[-1:], None
        for column, measure, in_history, _ in self._wanted:
            if column in self._totals:
                values = self._values(column, states, states, EVERY_STEP)
                self._accumulate(column, measure.over_time, values, steps)
                history |= {column: values[states.recorded]} if in_history else {}
            elif in_history and len(states.records):
                history[column] = self._values(column, states, states.records, ROUGHLY)
        return history

    def _values(self, column: str, states: States, some: States, effort: Effort) -> Array:
        """At `some` of these states. All measures share one evaluation of the errors."""
        gauge = self._gauges[column]
        if not (gauge.form and gauge.form.name in ERRORS and self._target):
            return gauge.values(some, effort)
        if self.errors is None:
            found = self._target.errors(states)
            self.errors, self._error_doubt = found[:2], max(self._error_doubt, found[2].max())
        errors = self.errors[ERRORS.index(gauge.form.name)]
        return errors if some is states else errors[states.recorded]

    def _accumulate(self, column: str, over_time: str, values: Array, steps: Array) -> None:
        total = self._totals[column]
        if over_time == "max":
            self._totals[column] = float(values.max(initial=total))
        else:  # by hypot, since squares might underflow
            terms = (np.sqrt(steps) * values)[steps > 0].tolist()
            self._totals[column] = hypot(total, *terms)

    def results(self, compare_at: float | None = None) -> dict[str, float]:
        """The row's columns. Final values may be those against u at another time."""
        last = self._last
        assert last
        t = float(last.times[0]) if compare_at is None else compare_at
        known, final = self._standard_errors(last, t) if self._target else {}, self._totals.copy()
        for column, gauge in self._gauges.items():
            if column not in final:
                name = gauge.form.name if gauge.form else ""
                final[column] = known[name] if name in known else gauge.final(last, t)
        return final

    def _standard_errors(self, last: States, t: float) -> dict[str, float]:
        """By their forms, against u at the time t."""
        target, u, errors = self._target, last.nodal(), self.errors
        assert target
        if t != last.times[0]:
            errors = target.errors(States.given(Frame(), u, np.array([t])))[:2]
            if not np.isfinite(errors).all():
                raise CellFailure(
                    f"the exact solution is infinite or undefined at compare_at = {t:.6g}"
                )
        elif errors is None and any(w.form_name in ERRORS for w in self._wanted):
            errors = target.errors(last)[:2]
        found = dict(zip(AT_NODES, target.nodal_errors(u[0], t).tolist(), strict=True))
        return (
            found
            if errors is None
            else found | dict(zip(ERRORS, errors[:, -1].tolist(), strict=True))
        )

    def doubts(self) -> dict[str, tuple[float, int]]:
        """For each thing that is integrated: the relative error left, and the digits it needs."""
        doubts = {"the errors": (self._error_doubt, 5)}
        for gauge in self._gauges.values():
            doubts |= gauge.doubts
        return doubts
