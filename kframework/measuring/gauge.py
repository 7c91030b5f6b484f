"""The values of one measure: by its form if it has declared one, and otherwise by calling it."""

from __future__ import annotations

from functools import cached_property, partial
from math import nan
from typing import NamedTuple, Protocol

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure, blaming
from ..plugin.fields import AT_NODES, ERRORS, Measure, form_of, is_error
from ..plugin.formula import formulas_of
from .fields import BaseField, DiscreteField, number_from, settle
from .forms import Forms
from .ladder import ONCE, ROUGHLY, Effort, Ladder, Points
from .states import States

FIRST_EXAMINED, EVERY = 3, 16  # the states of a run at which a quadrature is checked


class Wanted(NamedTuple):
    column: str
    measure: Measure
    in_history: bool = True
    named: bool = False  # by the study, so that it is shown, and is never sampled to save time

    @property
    def is_over_time(self) -> bool:
        return self.measure.over_time != "end"

    @property
    def form_name(self) -> str:
        return form.name if (form := form_of(self.measure)) else ""

    @property
    def needs_u(self) -> bool:
        """Whether it may; a plugin without a form does not say."""
        return self.form_name in ("", *ERRORS, *AT_NODES)


class Target(Protocol):
    """u: the exact solution, or a reference."""

    resolution: tuple[int, int]  # the degree and the halvings of our cells that integrals need
    is_rough: bool  # whether it has only two or three digits of the errors

    def errors(self, states: States) -> Array:
        """(3, states): in L² and H¹, and the larger part of either that is left in doubt."""

    def nodal_errors(self, u: Array, t: float) -> Array:
        """Of the function with these coefficients: the nodal and the superclose error."""

    def field(self, on: Points, t: float) -> BaseField: ...


def is_examined(numbers: Array | int) -> Array | bool:
    return (numbers < FIRST_EXAMINED) | (numbers % EVERY == 0)


class Gauge:
    def __init__(self, wanted: Wanted, forms: Forms, target: Target | None) -> None:
        self._column, self._measure = wanted.column, wanted.measure
        self.form = form_of(wanted.measure)
        self._forms, self._target, self._seen, self._rung = forms, target, 0, 0
        self.doubts: dict[str, tuple[float, int]] = {}

    def final(self, last: States, compared: float) -> float:
        """Against u at the time `compared`."""
        if self.form:
            return float(self.values(last, ONCE)[0])
        ((u, t),) = last.each()
        return self._settled(u, t, compared, ONCE, self._column)

    def values(self, states: States, effort: Effort) -> Array:
        form, forms, target = self.form, self._forms, self._target
        if not form:
            return np.array([self._called(u, t, effort) for u, t in states.each()])
        if target and form.name in AT_NODES:
            found = [target.nodal_errors(u, t) for u, t in states.each()]
            return np.array(found)[:, AT_NODES.index(form.name)]
        if form.name == "l2_norm":
            return forms.l2.norms(states)
        with blaming(f"measure '{self._column}'"):
            assembled = forms(form)
        self._note(self._column, assembled.doubt, ONCE)
        return assembled.values(states)

    def _called(self, u: Array, t: float, effort: Effort) -> float:
        """By the rule that was enough when it was last examined."""
        self._seen += 1
        if not is_examined(self._seen - 1):
            return self._number(t, t, self._ladder.points(self._rung), u)
        what = f"the history of {self._column}" if effort is ROUGHLY else self._column
        return self._settled(u, t, t, effort, what)

    def _settled(self, u: Array, t: float, compared: float, effort: Effort, what: str) -> float:
        effort = ROUGHLY if self._target and self._target.is_rough else effort
        value, doubt, self._rung = settle(
            self._ladder, partial(self._number, t, compared), u, effort
        )
        self._note(what, doubt, effort)
        return value

    def _note(self, what: str, doubt: float, effort: Effort) -> None:
        self.doubts[what] = max(self.doubts.get(what, (0.0, 0)), (doubt, effort.digits))

    @cached_property
    def _ladder(self) -> Ladder:
        resolution = self._target.resolution if self._target else ()
        return self._forms.sites.ladder(formulas_of(self._measure), *resolution)

    def _number(self, t: float, compared: float, on: Points, state: Array) -> float:
        field = DiscreteField(on, self._forms.sites, state)
        u = self._target.field(on, compared) if self._target else None
        try:
            return number_from(f"measure '{self._column}'", t, self._measure, field, u, t)
        except CellFailure as failure:
            lacks_u = u is None and "'NoneType' object has no attribute" in str(failure)
            if lacks_u and is_error(self._column):
                return nan  # like the other errors
            raise
