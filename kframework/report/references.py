"""What errors are measured against, in words and symbols."""

from typing import NamedTuple

import pandas as pd

from ..analysis.error_parts import COMPARED_AT
from .selection import groups


class Reference(NamedTuple):
    words: str
    symbol: str
    latex: str


REFERENCES = {
    "exact": Reference("the exact solution", "u", "u"),
    "semidiscrete": Reference("the semidiscrete solution", "uₕ", "u_h"),
    "refined": Reference("a refined solution", "u*", "u^*"),
}


class Error(NamedTuple):
    words: str
    formula: str  # with {} for the reference's symbol
    latex: str  # with {u} for that, and {t} for the time of the comparison


ERRORS = {
    "l2_error": Error("L² error", "‖{} − U‖", r"\|{u}({t})-U^N\|"),
    "h1_error": Error("H¹ error", "‖∇({} − U)‖", r"\|\nabla({u}({t})-U^N)\|"),
    "max_l2_error": Error("max L² error", "max ‖{} − U‖", r"\max_j\|{u}(t_j)-U^j\|"),
    "max_h1_error": Error("max H¹ error", "max ‖∇({} − U)‖", r"\max_j\|\nabla({u}(t_j)-U^j)\|"),
    "nodal_error": Error("nodal error", "maxᵢ |{} − U|(xᵢ)", r"\max_i|{u}({t})-U^N|(x_i)"),
    "superclose_error": Error("superclose error", "‖∇(I{} − U)‖", r"\|\nabla(I{u}({t})-U^N)\|"),
}


def kinds(cells: pd.DataFrame) -> list[str]:
    return [kind for kind in cells["reference"].unique() if kind in REFERENCES]


def axis_label(error: str, cells: pd.DataFrame) -> str:
    """It names the reference if the cells have only one."""
    words, formula, _ = ERRORS[error]
    kind, *more = kinds(cells)
    symbol = REFERENCES[kind].symbol
    return words if more else f"{formula.format(symbol)}, {symbol} {kind}"


def sentence(cells: pd.DataFrame, final: bool = True, symbols: bool = True) -> str:
    """Only `final` errors, those at the end time, can have been compared with u at another time."""
    problems: dict[str, list[str]] = {}
    measured = cells[cells["reference"].isin(REFERENCES)]
    for part in groups(measured, ["problem", COMPARED_AT]):
        row = part.iloc[0]
        reference = REFERENCES[row["reference"]]
        against = f"{reference.words} {reference.symbol}" if symbols else reference.words
        if final and pd.notna(row[COMPARED_AT]):
            against += f" at t = {row[COMPARED_AT]:.10g} instead of the end time"
        problems.setdefault(against, []).append(row["problem"])
    phrases = [
        f"{against} for {', '.join(dict.fromkeys(names))}" if len(problems) > 1 else against
        for against, names in problems.items()
    ]
    return f"Errors are measured against {'; against '.join(phrases)}." if phrases else ""


def plot_note(cells: pd.DataFrame, final: bool) -> str:
    """What `axis_label` has no room for."""
    shifted = final and cells[COMPARED_AT].notna().any()
    return sentence(cells, final) if shifted or len(kinds(cells)) > 1 else ""
