"""The headings and entries of a table as LaTeX, before any thought of the page."""

from __future__ import annotations

import re
from math import isinf
from typing import Any, NamedTuple
from unicodedata import digit

import pandas as pd

from ...plugin.fields import is_error
from .. import tables
from ..notation import Notation, figure, power_of_ten, shortened
from ..selection import FAMILY, LEVEL, Selection, groups, records
from ..typeset import tex
from ..typeset.atoms import symbols
from ..typeset.layout import number
from .arrangement import STEPS, Table
from .names import Names, source_of

LONGEST_HEADING = 120  # characters
LONGEST_NOTE = 800
MISSING = "--"
QUANTITIES = ("s", "decay_rate", "decay_power", "blow_up_time", "lambda_1")
SIZES = {"n": "$n$", "h": "$h$", "dt": r"$\Delta t$"}
HEADINGS = {
    **SIZES,
    "dt_entry": r"Asked $\Delta t$",  # the step taken may be shorter
    "l2_norm": r"$\|U^N\|$",
    "energy": r"$\|\nabla U^N\|^2$",
    "s": "$s(U^N)$",
    "lambda_1": r"$\lambda_1$",
    "blow_up_time": "Blow-up time",
    "dofs": "Unknowns",
    "integrator": "Scheme",
    "coefficient": "$a(s)$",
    "functional": "$s$",
    FAMILY: "Mesh",
}


class Column(NamedTuple):
    heading: str
    is_text: bool
    follows: bool = False  # a rate or a time, which stays beside its error


class Entries(NamedTuple):
    """Those of one cell."""

    cell: int
    values: list[str]  # one for each column
    failed: bool
    note: str


class Row(NamedTuple):
    stubs: list[str]
    entries: list[Entries | None]  # one for each group; None where the study has no such cell


class Sheet(NamedTuple):
    stubs: list[Column]  # the columns that say which row it is
    groups: list[str]  # their headings; one that is empty if the table has no groups
    columns: list[Column]  # of each group
    rows: list[Row]


def functional(notation: Notation, cell: pd.Series, left: str = "s =") -> str:
    """In its plugin's own LaTeX, if it has any."""
    label = cell[notation.selection.functional]
    if latex := notation.selection.data.provenance["functionals"][label].get("latex"):
        return source_of(label, f"${left}{' ' * bool(left)}{latex}$")
    return tex.prose(notation.functional(cell, left))


def grid(table: Table, selection: Selection, names: Names) -> Sheet:
    return _Writer(table, selection, names).grid()


def size(value: float) -> str:
    """h or Δt, without dollar signs."""
    return (
        f"1/{round(1 / value)}" if _is_reciprocal(value) else tex.math(number(f"{value:.4g}"))[1:-1]
    )


def in_words(heading: str, capital: bool = False) -> str:
    """Text, in which the name of a space such as L² is mathematics."""
    heading = heading[:1].upper() + heading[1:] if capital else heading
    parts = re.split(r"(\b[A-Z])([⁰¹²³⁴-⁹])(?![⁰¹²³⁴-⁹])", heading.replace("_", " "))
    spaces = (
        f"${name}^{digit(power)}$" for name, power in zip(parts[1::3], parts[2::3], strict=True)
    )
    return "".join(tex.escape(text) + next(spaces, "") for text in parts[::3])


def _is_reciprocal(value: float) -> bool:
    whole = round(1 / value)
    return whole > 1 and abs(whole * value - 1) < 1e-12


class _Writer:
    def __init__(self, table: Table, selection: Selection, names: Names) -> None:
        self.table, self.selection, self.names = table, selection, names
        self.notation = Notation(selection, LONGEST_HEADING)
        self.rows = in_order(table.cells, table.rows, selection)
        self.groups = in_order(table.cells, table.groups, selection)

    def grid(self) -> Sheet:
        table = self.table
        stubs = [column for axis in table.rows for column in self.stub_columns(axis)]
        # Where the groups of a row differ in h or Δt, each group shows its own.
        sizes = [STEPS[axis] for axis in table.rows if axis in STEPS]
        columns = [s for s in sizes if not self.is_shared(s) and s not in table.columns]
        columns += table.columns
        group_of = {cell: i for i, group in enumerate(self.groups) for cell in group["cell"]}
        rows = []
        for cells in self.rows:
            entries: list[Entries | None] = [None] * len(self.groups)
            for cell in records(cells):
                entries[group_of[cell["cell"]]] = self.entries(cell, columns)
            rows.append(Row([self.stub(name, cells.iloc[0]) for name in stubs], entries))
        numbers = ("n", "h", "dt", self.selection.tolerance, *self.selection.constants)
        return Sheet(
            [Column(self.heading(name), name not in numbers) for name in stubs],
            [", ".join(self.group_name(a, cells) for a in table.groups) for cells in self.groups],
            [self.column(name, columns[:i]) for i, name in enumerate(columns)],
            rows,
        )

    def stub_columns(self, axis: str) -> list[str]:
        if axis == "dt_entry":
            return ["dt" if self.is_shared("dt") else axis]
        if axis == LEVEL:
            return ["n"] * (not self.selection.has_file_series) + ["h"] * self.is_shared("h")
        return [axis]

    def is_shared(self, column: str) -> bool:
        return all(cells[column].nunique() == 1 for cells in self.rows)

    def heading(self, column: str) -> str:
        if (name := self.names.columns.get("mesh" if column == FAMILY else column)) is not None:
            return name
        if column == "dt_entry" and "dt" in self.names.columns:
            return f"Asked {self.names.columns['dt']}"
        if column in self.selection.constants:
            return tex.math(self.notation.parameter(column))
        if column in self.notation.owners:
            return tex.escape(self.notation.text(column))
        own, measures = column.removeprefix("kframework_"), self.selection.measures
        if column in self.selection.rates:
            error, step = self.selection.rates[column]
            name = in_words(measures[error].heading, capital=True).removesuffix(" error")
            return f"{name} rate in {SIZES[step]}"
        is_worded = self.selection.measure_of(column) or column == "seconds"
        words = tables.heading(self.selection, column) if is_worded else own
        return HEADINGS.get(own) or in_words(self.notation.text(words), capital=True)

    def column(self, name: str, before: list[str]) -> Column:
        """A rate needs no more than "Rate" after its error, if it is the rate down the rows."""
        is_text = not pd.api.types.is_numeric_dtype(self.table.cells[name])
        if name in (rates := self.selection.rates):
            error, step = rates[name]
            others = [column for column in before if rates.get(column, " ")[0] != error]
            if others[-1:] == [self.selection.column(error)]:
                is_down = [STEPS[a] for a in self.table.rows if a in STEPS] == [step]
                heading = "Rate" if is_down else f"Rate in {SIZES[step]}"
                return Column(self.names.columns.get(name, heading), is_text, follows=True)
        # Three groups of an error, a rate and a time would not fit side by side.
        fits = before and (len(self.groups) < 3 or before[-1] not in rates)
        return Column(self.heading(name), is_text, follows=name == "seconds" and bool(fits))

    def stub(self, column: str, cell: pd.Series) -> str:
        value = cell[column]
        if (name := self.names.values.get((column, value))) is not None:
            return name
        if column in ("h", "dt", "n"):
            return self.value(column, value)
        if column == "dt_entry":
            return tex.prose(self.notation.formula((), value, "h", cell))
        if column == "coefficient":
            return tex.prose(self.notation.coefficient(cell, left=""))
        if column == self.selection.functional:
            return functional(self.notation, cell, left="")
        if column == self.selection.tolerance:
            return "fixed steps" if pd.isna(value) else tex.math(power_of_ten(value))
        if column in self.selection.constants:
            return tex.math(figure(value))
        return tex.escape(self.notation.text(value))

    def group_name(self, axis: str, cells: pd.DataFrame) -> str:
        """So that it reads without the name of its axis."""
        cell = cells.iloc[0]
        if (name := self.names.values.get((axis, cell[axis]))) is not None:
            return name
        if axis == "coefficient":
            return tex.prose(self.notation.coefficient(cell))
        if axis == self.selection.functional:
            return functional(self.notation, cell)
        if axis == "dt_entry":
            return step(self.notation, cells)
        if axis == "projection":
            return f"$U^0$ by {cell[axis]}"
        if axis == self.selection.treatment:
            return f"$b$ by its {cell[axis]}"
        if axis == self.selection.tolerance and pd.isna(cell[axis]):
            return "fixed steps"
        if axis == LEVEL:
            axis = "h" if self.selection.has_file_series else "n"
        if axis in ("h", "n", self.selection.tolerance, *self.selection.constants):
            return f"{self.heading(axis)} = {self.stub(axis, cell)}".replace("$ = $", " = ")
        return self.stub(axis, cell)

    def entries(self, cell: dict[str, Any], columns: list[str]) -> Entries:
        failed, note = cell["status"] != "ok", cell["message"]
        note = tex.escape(shortened(note, LONGEST_NOTE))
        if not failed:  # a failure may quote a plugin's own words
            note = re.sub(r"\bdt\b", lambda _: SIZES["dt"], note)
        values = [self.value(name, cell[name]) for name in columns]
        return Entries(cell["cell"], values, failed, note)

    def value(self, column: str, value: Any) -> str:
        if pd.isna(value):
            return MISSING
        if isinstance(value, float) and isinf(value):
            return r"$\infty$" if value > 0 else r"$-\infty$"
        if column in ("h", "dt") and self.table.cells[column].map(_is_reciprocal).all():
            return f"${size(value)}$"
        text = tables.number(column, value, self.selection)
        if isinstance(value, str | bool):
            return tex.escape(self.notation.text(text))
        if column in ("h", "dt"):
            text = f"{value:.4g}"
        elif (
            value
            and not is_error(column)
            and (
                column.removeprefix("kframework_") in QUANTITIES
                or self.selection.measure_of(column)
            )
        ):
            text = f"{value:#.6g}".removesuffix(".")  # with its last zeros, so that digits line up
        digits, _, exponent = text.partition("e")
        return f"${digits} \\times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"


def step(notation: Notation, cells: pd.DataFrame) -> str:
    """Δt of cells with one `dt_entry`. If that does not divide the run, steps are shorter."""
    first = cells.iloc[0]
    pairs = [(notation.asked_step(cell), cell["dt"]) for _, cell in cells.iterrows()]
    is_as_asked = all(abs(asked - taken) <= 1e-8 * taken for asked, taken in pairs)
    if not is_as_asked and cells["dt"].nunique() == 1:
        return f"$\\Delta t = {size(first['dt'])}$"
    left = symbols("Δt =" if is_as_asked else "Δt ≤")
    return tex.prose(notation.formula(left, first["dt_entry"], "h", first))


def in_order(cells: pd.DataFrame, axes: list[str], selection: Selection) -> list[pd.DataFrame]:
    """The cells for each value of the axes: from coarse to fine, and otherwise as in the study."""

    def rank(axis: str) -> pd.Series:
        if axis == selection.tolerance:
            return -cells[axis].fillna(float("inf"))
        if axis in STEPS:
            return -cells.groupby(axis)[STEPS[axis]].transform("max")
        return pd.Series(pd.factorize(cells[axis])[0], cells.index)

    if axes:
        ranks = pd.DataFrame({axis: rank(axis) for axis in axes})
        cells = cells.loc[ranks.sort_values(axes, kind="stable").index]
    return list(groups(cells, axes))
