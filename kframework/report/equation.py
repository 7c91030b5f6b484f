"""The equation that some cells solved, with only the terms and conditions that it has."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from ..formulas.tree import AXES
from .notation import Notation, figure
from .selection import groups
from .typeset.atoms import Prose, joined, symbols

VARIABLES = (*AXES, "t")
FLUX = "a(s)*∂u/∂n"


class Statement(NamedTuple):
    """The parts that do not apply are empty."""

    equation: Prose
    boundary: Prose
    initial: Prose
    data: list[Prose]


def statement(notation: Notation, cell: pd.Series) -> Statement:
    """That of this cell's problem."""
    problem = _Problem(notation, cell)
    return Statement(problem.equation(), problem.boundary(), problem.initial(), problem.data())


def coefficients(notation: Notation, cells: pd.DataFrame) -> list[Prose]:
    """A built-in one also has its label, by which the figures and tables know it."""
    firsts = [part.iloc[0] for part in groups(cells, ["coefficient"])]
    return [
        [
            *notation.coefficient(cell),
            *[f", called {cell['coefficient']}"] * notation.is_family(cell),
        ]
        for cell in firsts
    ]


def functionals(notation: Notation, cells: pd.DataFrame) -> list[Prose]:
    axis = notation.selection.functional
    return [notation.functional(part.iloc[0]) for part in groups(cells, [axis])]


def parameter(notation: Notation, cells: pd.DataFrame, column: str) -> Prose:
    first, *others = map(figure, cells[column].unique())
    values = [notation.parameter(column) + symbols("=") + first, *others]
    return joined([value] for value in values)


class _Problem:
    def __init__(self, notation: Notation, cell: pd.Series) -> None:
        self.notation, self.cell = notation, cell
        tables: list[dict[str, Any]] = notation.study["problem"]
        self.table = next((t for t in tables if t.get("name") == cell["problem"]), tables[0])
        self.is_manufactured = "exact" in self.table

    def equation(self) -> Prose:
        terms = ["f"] * (self.is_manufactured or self.has("forcing")) + ["g"] * self.has("reaction")
        equation = symbols(f"u_t − a(s)*Δu = {'+'.join(terms) or 0}")
        return [equation, " for ", *self.given("0 < t ≤", "end_time")]

    def boundary(self) -> Prose:
        if str(self.table.get("boundary")).strip().casefold() == "exact":
            dirichlet: Prose = [symbols("u"), " is prescribed"]
        else:
            dirichlet = self.given("u =", "boundary")
        if not (conditions := self.table.get("neumann")):
            return [*dirichlet, " on ", symbols("∂Ω")]
        if self.is_manufactured:
            neumann: Prose = [symbols(FLUX), " is prescribed"]
        else:
            neumann = self.given(f"{FLUX} =", "flux")
        if self.is_all_neumann():
            return [*neumann, " on ", symbols("∂Ω")]
        places = joined((self.notation.condition(c, self.cell) for c in conditions), " or where ")
        part: Prose = [" on the part of ", symbols("∂Ω"), " where ", *places]
        return [*neumann, *part, ", and ", *dirichlet, " on the rest"]

    def initial(self) -> Prose:
        if self.is_manufactured:
            return []
        return [*self.given("u =", "initial"), " at ", symbols("t = 0")]

    def data(self) -> list[Prose]:
        forcing = self.given("f =", "forcing") if self.has("forcing") else []
        reaction = self.given("g =", "reaction") if self.has("reaction") else []
        derived: Prose = []
        if self.is_manufactured:
            derived = [symbols("f"), " and the other data are such that "]
            derived += self.given("u =", "exact")
        return [part for part in (forcing, reaction, derived) if part]

    def is_all_neumann(self) -> bool:
        return any(text.strip().casefold() == "all" for text in self.table["neumann"])

    def has(self, key: str) -> bool:
        return str(self.table.get(key, 0)).strip() not in ("0", "0.0")

    def given(self, left: str, key: str) -> Prose:
        """What the study gives for this key, or zero."""
        entry = str(self.table.get(key, 0)).strip()
        if key in self.table.get("functions", ()):
            return self.notation.function(symbols(left), entry)
        if self.may_be_a_function(key, entry):
            return [symbols(left), f" {self.notation.text(entry)}"]
        solution = [u for u in "uU" if key == "reaction" and u not in self.notation.parameters]
        return self.notation.formula(symbols(left), entry, [*solution, *VARIABLES], self.cell)

    def may_be_a_function(self, key: str, entry: str) -> bool:
        """Folders from before there were functionals do not say which data are functions."""
        could_be = self.notation.is_from_python and key in ("initial", "forcing")
        return self.notation.is_format_1 and could_be and entry.isidentifier()
