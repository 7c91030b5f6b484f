"""The equation that some cells solved, with only the terms and conditions that it has."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import pandas as pd

from ..legacy.folders import may_be_a_function
from ..terms import KEYED, TERMS, BoundaryValues, Flux, Forcing
from ..terms.term import Term
from .notation import Notation, figure
from .selection import groups
from .typeset.atoms import Prose, joined, symbols

# What terms may write anew. {} is what the piece acts on, and {name} another piece acting on that.
PIECES = {"rate": "{}_t", "div": "Δ{}", "normal": "∂{}/∂n", "robin": "{normal}"}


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


def _says_nothing(datum: Prose) -> bool:
    """As α = α, where the parameter has the term's own symbol."""
    return len(datum) == 1 and len(datum[0]) == 3 and datum[0][0] == datum[0][2]


class _Problem:
    def __init__(self, notation: Notation, cell: pd.Series) -> None:
        self.notation, self.cell = notation, cell
        tables: list[dict[str, Any]] = notation.study["problem"]
        self.table = next((t for t in tables if t.get("name") == cell["problem"]), tables[0])
        self.is_manufactured = "exact" in self.table
        self.terms = [kind for kind in TERMS if kind.key and self.has(kind)]
        written = [Forcing] * self.is_manufactured + self.terms
        self.pieces = PIECES | {name: text for kind in written for name, text in kind.writes}
        cells = notation.selection.frame
        self.a = notation.a(cells[cells["problem"] == cell["problem"]])

    def write(self, name: str, of: str = "u") -> str:
        return re.sub(
            r"\{(\w*)\}",
            lambda piece: self.write(piece[1], of) if piece[1] else of,
            self.pieces.get(name, ""),
        )

    def equation(self) -> Prose:
        write, rate = self.write, self.write("rate")
        left = f"{rate} {write('inertia', rate)} − {self.a}*{write('div')} {write('memory')}"
        equation = symbols(f"{left} = {(write('f') + write('g')).lstrip('+') or 0}")
        return [equation, " for ", *self.given("0 < t ≤", "end_time")]

    def boundary(self) -> Prose:
        if str(self.table.get("boundary")).strip().casefold() == "exact":
            dirichlet: Prose = [symbols("u"), " is prescribed"]
        else:
            dirichlet = self.given("u =", "boundary")
        if not (conditions := self.table.get("neumann")):
            return [*dirichlet, " on ", symbols("∂Ω")]
        inertia = self.write("inertia_on_boundary", self.write("rate"))
        flux = f"{inertia} {self.a}*{self.write('robin')} {self.write('memory_on_boundary')}"
        if self.is_manufactured:
            neumann: Prose = [symbols(flux), " is prescribed"]
        else:
            neumann = self.given(f"{flux} =", "flux")
        if self.is_all_neumann():
            return [*neumann, " on ", symbols("∂Ω")]
        part: Prose = [
            " on the part of ",
            symbols("∂Ω"),
            *joined(map(self.place, conditions), " or"),
        ]
        return [*neumann, *part, ", and ", *dirichlet, " on the rest"]

    def place(self, condition: str) -> Prose:
        if condition.strip() in self.notation.selection.data.provenance.get("neumann_groups", ()):
            return [f" in the mesh's group “{self.notation.text(condition.strip())}”"]
        return [" where ", *self.notation.condition(condition, self.cell)]

    def initial(self) -> Prose:
        if self.is_manufactured:
            return []
        return [*self.given("u =", "initial"), " at ", symbols("t = 0")]

    def data(self) -> list[Prose]:
        unstated = (term for term in self.terms if term not in (BoundaryValues, Flux))
        data = [self.given(f"{term.symbol} =", term.key) for term in unstated]
        data = [datum for datum in data if not _says_nothing(datum)]
        if self.is_manufactured:
            derived: Prose = [symbols("f"), " and the other data are such that "]
            data.append(derived + self.given("u =", "exact"))
        return data

    def is_all_neumann(self) -> bool:
        return any(text.strip().casefold() == "all" for text in self.table["neumann"])

    def has(self, kind: type[Term]) -> bool:
        neutral = int(kind.neutral.value)
        return str(self.table.get(kind.key, neutral)).strip() not in (f"{neutral}", f"{neutral}.0")

    def given(self, left: str, key: str) -> Prose:
        """What the study gives for this key, or zero."""
        if isinstance(rows := self.table.get(key), list):
            return self.notation.matrix(symbols(left.rstrip("= ")), rows, self.cell)
        entry = str(self.table.get(key, 0)).strip()
        if key in self.table.get("functions", ()):
            return self.notation.function(symbols(left), entry)
        notation, data = self.notation, self.notation.selection.data
        if may_be_a_function(data.format_version, data.provenance, key, entry):
            return [symbols(left), f" {notation.text(entry)}"]
        variables = KEYED.get(key, Term).variables
        names = (
            notation.in_u([name for name in variables if name != "u"])
            if "u" in variables
            else variables
        )
        return notation.formula(symbols(left), entry, names, self.cell)
