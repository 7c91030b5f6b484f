"""A selection of results, and what tells its cells apart."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from math import nan
from typing import Any

import pandas as pd

from ..analysis.error_parts import ADAPTIVE, COMPARED_AT, END_TIME, REACTS
from ..common.errors import InputError, suggest
from ..stepping.system import APPLIED
from ..storage.data import Data
from ..study.columns import MEASURES, SIZES, YIELDING, own_column

# Columns that a selection adds. They tell a mesh from its size, also for a series of files, where
# the file does what n does elsewhere. No parameter's name has a space.
FAMILY, LEVEL = "mesh family", "mesh level"
UNCOUNTED = "work uncounted"


class Selection:
    def __init__(self, data: Data, where: dict[str, Any]) -> None:
        self.data, self.frame, self.where = data, _with_own_columns(data), where
        self.everything = self.frame  # with the cells that are not selected
        self.title: str = data.provenance["title"]
        options = data.provenance.get("study", {}).get("options", {})
        self.decimals: int | None = options.get("decimals")  # of errors and rates
        errors = dict.fromkeys(options.get("errors", ["l2_error", "h1_error"]))
        self.norms = [error.removesuffix("_error") for error in errors]  # of tables and figures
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
        self.ok = self.frame[self.frame["status"] == "ok"]
        owners = data.provenance["parameters"]
        # A plugin's parameters are already in its label.
        self.constants = [name for name, owner in owners.items() if owner == "parameter"]
        self.time_grid, self.tolerance = self.column("time_grid"), self.column("tolerance")
        self.functional, self.blow_up_time = self.column("functional"), self.column("blow_up_time")
        in_time = self.time_grid, self.tolerance, "integrator"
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
        return bool(self.ok["l2_error"].notna().any())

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
        return own_column(name, self.data.provenance["parameters"])

    def varies(self, column: str) -> bool:
        return self.frame[column].nunique(dropna=False) > 1

    def name(self, axis: str, value: Any) -> str:
        """One value of an axis, so that it reads without a heading."""
        if axis == "coefficient":
            return f"a = {value}"
        if axis == self.functional:
            return f"s = {functional_formula(value)}"
        if axis == "projection":
            return f"u₀ by {value}"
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


def weight_of(functional: str) -> str | None:
    """The formula in the label `integral(weight=...)`."""
    found = re.fullmatch(r"integral\(weight=(.*)\)", functional, re.DOTALL)
    return found[1] if found else None


def functional_formula(functional: str, u: str = "u") -> str:
    """s(u) in plain text, from its label."""
    if (weight := weight_of(functional)) is not None:
        return f"∫ {weight}·{u}" if weight.isalnum() else f"∫ ({weight})·{u}"
    return {"energy": f"‖∇{u}‖²", "l2": f"‖{u}‖²", "integral": f"∫ {u}"}.get(functional, functional)


def _with_own_columns(data: Data) -> pd.DataFrame:
    frame, series = data.frame, data.provenance.get("mesh_series", {})
    in_series = frame["mesh"].isin(series)
    parameters = data.provenance["parameters"]
    added = (name for name in (*SIZES, *MEASURES) if name in YIELDING)
    defaults = {"time_grid": "uniform", "functional": "energy", "blow_up_time": nan}
    for name, default in (dict.fromkeys(added, nan) | defaults).items():
        if (column := own_column(name, parameters)) not in frame:  # older folders lack it
            frame = frame.assign(**{column: default})
    ends = frame["cell"].map(data.history.groupby("cell")["t"].max())
    applied = data.provenance.get("counts", {}).get(APPLIED)
    return frame.assign(
        **{
            FAMILY: frame["mesh"].map(lambda mesh: series.get(mesh, mesh)),
            LEVEL: frame["mesh"].where(in_series, "n = " + frame["n"].astype(str)),
            END_TIME: ends.astype(float).fillna(frame["dt"] * frame["steps"]),
            COMPARED_AT: frame[own_column("compared_at", parameters)],
            ADAPTIVE: frame[own_column("tolerance", parameters)].notna(),
            REACTS: frame["problem"].isin(data.provenance.get("with_reaction", [])),
            UNCOUNTED: (frame["solves"] < frame["steps"]) | (frame.get(applied, 0) > 0),
        },
    )


def uncounted(cells: pd.DataFrame) -> pd.Series:
    """Whether solves do not measure a scheme's work: it takes steps without, or calls `apply`."""
    return cells[UNCOUNTED]


def groups(frame: pd.DataFrame, keys: Sequence[str]) -> Iterator[pd.DataFrame]:
    """In the order of the study; the whole frame if there are no keys."""
    if keys:
        yield from (group for _, group in frame.groupby(list(keys), sort=False, dropna=False))
    elif len(frame):
        yield frame
