"""A selection of results, and what tells its cells apart."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from ..analysis.error_parts import (
    ADAPTIVE,
    COMPARED_AT,
    END_TIME,
    HEREDITARY,
    OTHER_OPERATOR,
    REACTS,
)
from ..common.errors import InputError, suggest
from ..legacy import folders
from ..plugin.fields import is_error
from ..plugin.formula import filled
from ..stepping.system import APPLIED
from ..storage.data import Data
from ..study.columns import LABELS, MEASURES, RATES, SIZES, own_column, rate_of

# Columns that a selection adds. They tell a mesh from its size, also for a series of files, where
# the file does what n does elsewhere. No parameter's name has a space.
FAMILY, LEVEL = "mesh family", "mesh level"
UNCOUNTED = "work uncounted"
OF_EQUATION = REACTS, HEREDITARY, OTHER_OPERATOR
ADDED = FAMILY, LEVEL, UNCOUNTED, ADAPTIVE, COMPARED_AT, END_TIME, *OF_EQUATION


class Described(NamedTuple):
    """A measure, in the words of its plugin."""

    heading: str
    formula: str
    latex: str
    over_time: str


class Selection:
    def __init__(self, data: Data, where: dict[str, Any]) -> None:
        record, self.where = data.provenance, where
        self._theirs = {*record["parameters"], *record.get("counts", {}).values()}
        columns = [*LABELS, *SIZES, *MEASURES]
        frame = folders.completed_frame(data.frame, data.history, columns, self.column)
        record = folders.completed_record(record, frame[self.column("functional")])
        self.data = replace(
            data, provenance=record, history=folders.completed_history(data.history)
        )
        self.frame = self.everything = self._with_added_columns(frame)  # also cells not selected
        self.title: str = record["title"]
        options = record.get("study", {}).get("options", {})
        self.decimals: int | None = options.get("decimals")  # of errors and rates
        self.is_timed: bool = options.get("timing") == "alone"
        self.measures = _described(record["measures"])
        # Those that tables and figures show:
        self.errors: list[str] = list(filter(is_error, record["shown"]))
        self.quantities: list[str] = [name for name in record["shown"] if not is_error(name)]
        for name, wanted in where.items():
            if name not in self.frame:
                raise InputError(
                    f"there is no column '{name}'. {suggest(name, data.frame.columns)}"
                )
            values = wanted if pd.api.types.is_list_like(wanted) else [wanted]
            if not (chosen := self.frame[name].isin(values)).any():
                known = ", ".join(map(repr, self.frame[name].unique().tolist()[:20]))
                raise InputError(f"no cell has {name} = {wanted!r}; the values are {known}")
            self.frame = self.frame[chosen]
        self.frame, self.everything = (
            self._with_short_grids(f) for f in (self.frame, self.everything)
        )
        self.ok = self.frame[self.frame["status"] == "ok"]
        owners = data.provenance["parameters"]
        # A plugin's parameters are already in its label.
        self.constants = [name for name, owner in owners.items() if owner == "parameter"]
        self.time_grid, self.tolerance = self.column("time_grid"), self.column("tolerance")
        self.functional, self.blow_up_time = self.column("functional"), self.column("blow_up_time")
        self.treatment = self.column("boundary_treatment")
        in_time = self.treatment, self.time_grid, self.tolerance, "integrator"
        rest = "space", "projection", "coefficient", self.functional, *in_time
        self.labels = ["problem", *self.constants, "mesh", *rest]  # as in the frame
        self.axes = ["problem", *self.constants, FAMILY, *rest]  # as in series

    @cached_property
    def varying(self) -> list[str]:
        """The axes, other than n and dt, that have several values."""
        return [axis for axis in self.axes if self.varies(axis)]

    @cached_property
    def refinements(self) -> list[str]:
        """Those of "h" and "dt" that are refined."""
        refined = {"h": self.varies("n") or self.has_file_series, "dt": self.varies("dt_entry")}
        return [step for step in refined if refined[step]]

    @cached_property
    def columns(self) -> list[str]:
        """Those of the frame, other than n and dt, that tell the cells apart."""
        return [label for label in self.labels if self.varies(label)]

    @property
    def has_file_series(self) -> bool:
        return self.frame["mesh"].nunique() > self.frame[FAMILY].nunique()

    @property
    def has_errors(self) -> bool:
        return self.has("l2_error")

    @property
    def is_adaptive(self) -> bool:
        return bool(self.frame[ADAPTIVE].any())

    @property
    def has_blow_up(self) -> bool:
        return bool(self.frame[self.blow_up_time].notna().any())

    @property
    def s_is_energy(self) -> bool:
        """Whether a takes ‖∇u‖² in every cell."""
        return bool((self.frame[self.functional] == "energy").all())

    def column(self, name: str) -> str:
        """What one of our columns is called in these results."""
        return own_column(name, self._theirs)

    def rate(self, error: str, step: str) -> str:
        return self.column(rate_of(error, step))

    @cached_property
    def rates(self) -> dict[str, tuple[str, str]]:
        """Each column of rates, with its error and its step."""
        return {
            self.rate(e, step): (e, step) for e in filter(is_error, self.measures) for step in RATES
        }

    def measure_of(self, column: str) -> str | None:
        """The label of the measure that has this column."""
        return next((label for label in self.measures if self.column(label) == column), None)

    def has(self, measure: str) -> bool:
        return bool(self.ok[self.column(measure)].notna().any())

    def formula_of(self, functional: str, u: str = "u") -> str:
        """s(u) in plain text."""
        known = self.data.provenance["functionals"][functional]
        formula = re.sub(r"(?<![A-Za-z{])u(?![A-Za-z}])", u, known["formula"])
        return filled(formula, known["parameters"]) or functional

    def varies(self, column: str) -> bool:
        return self.frame[column].nunique(dropna=False) > 1

    def name(self, axis: str, value: Any) -> str:
        """One value of an axis, so that it reads without a heading."""
        if axis == "coefficient":
            return f"a = {value}"
        if axis == self.functional:
            return f"s = {self.formula_of(value)}"
        if axis == "projection":
            return f"u₀ by {value}"
        if axis == self.treatment:
            return f"b by its {value}"
        if axis == self.tolerance:
            return "fixed steps" if pd.isna(value) else f"tolerance = {value:.10g}"
        if axis in (*self.constants, "n", "dt_entry"):
            text = f"{value:.10g}" if isinstance(value, float) else value
            return f"{'Δt' if axis == 'dt_entry' else axis} = {text}"
        return str(value)

    def name_row(self, row: pd.Series, axes: Sequence[str]) -> str:
        return ", ".join(self.name(axis, row[axis]) for axis in axes)

    def name_cell(self, row: pd.Series) -> str:
        axes = self.columns or ["integrator"]
        return self.name_row(row, [*axes, "n", *["dt_entry"] * ("dt" in self.refinements)])

    def _with_short_grids(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A grading that is a formula has a label such as graded(r=1.4999999999999998)."""
        column = self.column("time_grid")
        short = {
            label: re.sub(r"\d\.\d{12,}", lambda number: f"{float(number[0]):.4g}", label)
            for label in self.everything[column].unique()
        }
        are_distinct = len({*short.values()}) == len(short)
        return frame.assign(**{column: frame[column].map(short)}) if are_distinct else frame

    def _with_added_columns(self, frame: pd.DataFrame) -> pd.DataFrame:
        record = self.data.provenance
        series, applied = record.get("mesh_series", {}), record.get("counts", {}).get(APPLIED)
        ends = frame["cell"].map(self.data.history.groupby("cell")["t"].max())
        tables = record["study"]["problem"]
        others = [table.get("name") for table in tables if table.keys() & {"diffusivity", "robin"}]
        added = {
            FAMILY: frame["mesh"].map(lambda mesh: series.get(mesh, mesh)),
            LEVEL: frame["mesh"].where(frame["mesh"].isin(series), "n = " + frame["n"].astype(str)),
            END_TIME: ends.astype(float).fillna(frame["dt"] * frame["steps"]),
            COMPARED_AT: frame[self.column("compared_at")],
            ADAPTIVE: frame[self.column("tolerance")].notna(),
            REACTS: frame["problem"].isin(record.get("with_reaction", [])),
            HEREDITARY: frame["cell"].isin(record.get("hereditary", [])),
            OTHER_OPERATOR: frame["problem"].isin(others) | (None in others),  # the only, unnamed
            UNCOUNTED: (frame["solves"] < frame["steps"]) | (frame.get(applied, 0) > 0),
        }
        return frame.assign(**added)


def _described(measures: dict[str, dict[str, str]]) -> dict[str, Described]:
    """One without a heading, or with that of an earlier one, goes by its label."""
    found: dict[str, Described] = {}
    for label, words in measures.items():
        is_unfit = words["heading"] in ("", *(other.heading for other in found.values()))
        found[label] = Described(**words | ({"heading": label} if is_unfit else {}))
    return found


def uncounted(cells: pd.DataFrame) -> pd.Series:
    """Whether solves do not measure a scheme's work: it takes steps without, or calls `apply`."""
    return cells[UNCOUNTED]


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """As `to_dict("records")`, which takes ten times as long for a few rows of many columns."""
    names = frame.columns.tolist()
    return [dict(zip(names, row, strict=True)) for row in frame.to_numpy(object).tolist()]


def groups(frame: pd.DataFrame, keys: Sequence[str]) -> Iterator[pd.DataFrame]:
    """In the order of the study; the whole frame if there are no keys."""
    if keys:
        yield from (group for _, group in frame.groupby(list(keys), sort=False, dropna=False))
    elif len(frame):
        yield frame
