"""A study's own formulas as mathematics. Whatever is no formula stays text."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from ..common.errors import InputError
from ..formulas.conditions import chains
from ..formulas.parser import parse, read
from ..formulas.pasted import plain_name
from ..formulas.scalar import scalar_function
from ..formulas.tree import AXES
from ..legacy.folders import is_misread
from ..plugin.registry import DISTRIBUTION
from ..terms import KEYED
from .selection import Selection
from .typeset.atoms import Math, Prose, joined, symbols
from .typeset.layout import lay_out, number, parameter_symbols

# A parameter that would look like one of these is set as an upright word: Delta*t is not Δt.
OUR_SYMBOLS = (*"afgnuNUΔΩ", "u_t", "u_h", "t_N", "t_j", "x_i")
FAMILIES = {  # the built-in coefficients
    "kirchhoff": "1 + s",
    "constant": "{value}",
    "affine": "{alpha} + {beta}*s",
    "power": "(1 + s)^({p})",
    "saturating": "{alpha} + {beta}*s/(1 + s)",
    "oscillating": "{alpha} + {beta}*sin({omega}*s)",
}
# For a functional's parameter that cannot be typeset: its symbol, and what it is called.
STAND_INS = {"weight": ("w", "the weight"), "of": ("F(u)", "F =")}


class Notation:
    """A formula or text of more than `longest` characters is given as text, without its middle."""

    def __init__(self, selection: Selection, longest: int | None = None) -> None:
        self.selection, self.longest = selection, longest
        provenance = selection.data.provenance
        self.study: dict[str, Any] = provenance["study"]
        self.names_problems = any("name" in table for table in self.study["problem"])
        self.owners: dict[str, str] = provenance["parameters"]
        self.parameters = {
            name: self._column("parameter", name) for name in self.study.get("parameters", {})
        }
        self._symbols = {"U": symbols("u")} | parameter_symbols(self.parameters, self._taken())
        self._origins = {(p["kind"], p["name"]): p["origin"] for p in provenance["plugins"]}

    def _taken(self) -> list[str]:
        """Also the symbol of each term that is there, unless it is that very parameter."""
        usual = parameter_symbols(self.parameters)
        terms = ((kind, table) for table in self.study["problem"] for kind in KEYED.values())
        return [
            *OUR_SYMBOLS,
            *{
                kind.symbol
                for kind, table in terms
                if kind.key in table
                and usual.get(str(table[kind.key]).strip()) != symbols(kind.symbol)
            },
        ]

    def text(self, words: object) -> str:
        return str(words) if self.longest is None else shortened(str(words), self.longest)

    def formula(
        self, left: Math, entry: object, variables: Collection[str], cell: pd.Series
    ) -> Prose:
        """`left` and then the entry, which was read with this cell's parameters."""
        math = self._math(str(entry), variables, cell)
        return [left + math] if math else self._as_text(left, entry)

    def parameter(self, column: str) -> Math:
        (name,) = (name for name in self.parameters if self.parameters[name] == column)
        return self._symbols[plain_name(name)]

    def a(self, cells: pd.DataFrame | pd.Series) -> str:
        """With its arguments, as these cells have them."""
        moving = self.selection.data.provenance.get("moving_coefficients", ())
        return "a(s, t)" if pd.Series(cells["coefficient"]).isin(moving).any() else "a(s)"

    def coefficient(self, cell: pd.Series, left: str | None = None) -> Prose:
        label, left = cell["coefficient"], f"{self.a(cell)} =" if left is None else left
        if (origin := self._origins.get(("coefficient", label))) == "formula":
            return self.formula(symbols(left), label, "st", cell)
        if self.is_family(cell):
            return self.formula(symbols(left), self._family_member(cell), "s", cell)
        if origin == "Python object":  # a(s) = a would read as a constant
            return self.function(symbols(left), label)
        return self._as_text(symbols(left), label)

    def function(self, left: Math, name: str) -> Prose:
        return [*self._as_text(left, name), " (a Python function)"]

    def is_family(self, cell: pd.Series) -> bool:
        """Whether its coefficient is a built-in one, and not a user's of the same name."""
        label = cell["coefficient"]
        return self._is_ours("coefficient", label) and label.partition("(")[0] in FAMILIES

    def functional(self, cell: pd.Series, left: str = "s =") -> Prose:
        """A user's own formula stays text."""
        label = cell[self.selection.functional]
        known = self.selection.data.provenance["functionals"][label]
        if not (known["formula"] and self._is_ours("functional", label)):
            return self._as_text(symbols(left), self.selection.formula_of(label))
        math, remarks = symbols(left), list[str]()
        pieces = re.split(r"\{(\w+)\}", known["formula"].replace("∫", "∫_Ω").replace("²", "^2"))
        for before, name, after in zip(pieces[::2], pieces[1::2], pieces[2::2], strict=False):
            text, is_factor = known["parameters"][name], "·" in after or name == "of"
            value = (
                ()
                if name in known["functions"]
                else self._math(text, self.in_u(AXES), cell, is_factor)
            )
            math += symbols(before) + (value or symbols(STAND_INS[name][0]))
            remarks += [] if value else [f"{STAND_INS[name][1]} {self.text(text)}"]
        return [math + symbols(pieces[-1]), *[f" with {' and '.join(remarks)}"] * bool(remarks)]

    def in_u(self, variables: Collection[str]) -> list[str]:
        """With the names of the solution that no parameter has taken."""
        return [*(u for u in "uU" if u not in self.parameters), *variables]

    def _is_ours(self, kind: str, label: str) -> bool:
        """Folders that do not list a kind had only the built-in ones."""
        return self._origins.get((kind, label), DISTRIBUTION).partition(" ")[0] == DISTRIBUTION

    def condition(self, text: str, cell: pd.Series) -> Prose:
        def chain(words: list[str]) -> Prose:
            sides = [self._math(word, AXES, cell) for word in words[::2]]
            if not all(sides) or len(text) > len(self.text(text)):
                return []
            relations = [(), *map(symbols, words[1::2])]
            return [sum((r + side for r, side in zip(relations, sides, strict=True)), ())]

        parts = [chain(words) for words in chains(text)]
        return joined(parts, " and ") if all(parts) else [self.text(text)]

    def asked_step(self, cell: pd.Series) -> float:
        """The value of the cell's `dt_entry`. The step taken is the next that divides the run."""
        try:
            return scalar_function(parse(cell["dt_entry"], "h", self._constants(cell)))(cell["h"])
        except InputError:  # an older release accepted it
            return float("inf")

    def _as_text(self, left: Math, words: object) -> Prose:
        return [left, f" {self.text(words)}"] if left else [self.text(words)]

    def matrix(self, left: Math, rows: list[list[Any]], cell: pd.Series) -> Prose:
        """Row by row, in a line."""

        def row(entries: list[Any]) -> Prose:
            return ["(", *joined(self.formula((), entry, AXES, cell) for entry in entries), ")"]

        return [left, " has the rows ", *joined(map(row, rows))]

    def _math(
        self, text: str, variables: Collection[str], cell: pd.Series, as_factor: bool = False
    ) -> Math:
        if self.text(text) != text or is_misread(self.selection.data.format_version, text):
            return ()
        try:
            written = read(text, list(variables), self._constants(cell))
        except InputError:  # the name of a Python function, or what an older release accepted
            return ()
        return lay_out(written, self._symbols, as_factor)

    def _constants(self, cell: pd.Series) -> Mapping[str, float]:
        return {name: cell[column] for name, column in self.parameters.items()}

    def _family_member(self, cell: pd.Series) -> str:
        def value(name: re.Match[str]) -> str:
            return digits(cell[self._column("coefficient", name[1])])

        text = re.sub(r"\{(\w+)\}", value, FAMILIES[cell["coefficient"].partition("(")[0]])
        return re.sub(r"(?<![\w.])1\*", "", text)

    def _column(self, owner: str, name: str) -> str:
        return name if self.owners.get(name) == owner else f"{owner}_{name}"


def shortened(text: str, longest: int) -> str:
    """Without its middle, since names that are alike differ at one end."""
    return text if len(text) <= longest else f"{text[: longest // 2]} … {text[-longest // 2 :]}"


def digits(value: float) -> str:
    return f"{value:.10g}"


def figure(value: float) -> Math:
    return number(digits(value))


def power_of_ten(value: float) -> Math:
    """Also 0.001 as 10⁻³, as tolerances are written."""
    return number(re.sub(r"\.?0*e", "e", f"{value:.9e}"))
