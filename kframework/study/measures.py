"""From `options.measures` and `options.errors` to the measures of a cell."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..common.digests import digest
from ..common.errors import InputError
from ..measuring.gauge import Wanted
from ..plugin.fields import is_error
from ..plugin.registry import canonical
from .choices import Choice, Chooser
from .columns import ALL, HISTORY, STANDARD, with_rates
from .study import Study


@dataclass(frozen=True)
class Measures:
    choices: list[Choice]  # the standard ones, and then any further ones
    shown: list[str]  # the labels of those that the study names: its errors first
    in_history: list[str]

    @property
    def further(self) -> list[Choice]:
        return self.choices[len(STANDARD) :]

    @cached_property
    def wanted(self) -> list[Wanted]:
        return [
            Wanted(c.label, c.plugin, c.label in self.in_history, c.label in self.shown)
            for c in self.choices
        ]

    @cached_property
    def key(self) -> str:
        """The errors at the end time are the same whether or not they are shown."""
        ways = [(w.column, w.in_history, w.named and w.is_over_time) for w in self.wanted]
        return digest([choice.digest for choice in self.choices], ways)


def measures_of(study: Study, chooser: Chooser, constants: Mapping[str, float]) -> Measures:
    options = study._tables.options
    choices = {choice.label: choice for choice in chooser.axis("measure", [*STANDARD], {})}
    with study._at("options", "measures"):
        listed = chooser.axis("measure", options.measures or [], constants)
        _add(listed, choices)
    with study._at("options", "errors"):
        errors = [c for entry in _shown(study) for c in _errors(entry, listed, chooser, constants)]
        _add(errors, choices)
    in_history = [c.label for c in choices.values() if c in listed or c.label not in STANDARD]
    shown = list(dict.fromkeys(choice.label for choice in (*errors, *listed)))
    return Measures(list(choices.values()), shown, [*HISTORY, *in_history])


def _shown(study: Study) -> list[Any]:
    """Papers on hereditary problems give the maxima, since errors are largest at the start."""
    options, problems = study._tables.options, map(dict, study._tables.problem)
    hereditary = any(p["caputo"] not in (None, 1) or p["kernel"] for p in problems)
    if hereditary and "errors" not in options.model_fields_set:
        return ["max_l2_error", "max_h1_error"]
    return options.errors


def _errors(
    entry: Any, listed: list[Choice], chooser: Chooser, constants: Mapping[str, float]
) -> Iterator[Choice]:
    """An entry may be the label or the name of measures that are listed."""
    word = canonical(entry) if isinstance(entry, str) else None
    found = [c for c in listed if word in (canonical(c.label), canonical(c.plugin.name))]
    for choice in found or chooser.axis("measure", [entry], constants):
        if not is_error(choice.label):
            raise InputError(
                f"'{choice.label}' is no error, whose name would end in _error; list it as "
                "measures = [...]"
            )
        yield choice


def _add(more: list[Choice], choices: dict[str, Choice]) -> None:
    for choice in more:
        if choice.label in choices and choices[choice.label].digest == choice.digest:
            continue
        taken = ALL | {column for label in choices for column in with_rates(label)}
        if clash := taken.intersection(with_rates(choice.label)):
            raise InputError(
                f"the measure '{choice.label}' would take the column '{min(clash)}', which is in "
                "use; give it another name"
            )
        choices[choice.label] = choice
