"""What errors are measured against and what times include, in words and symbols."""

from typing import NamedTuple

import pandas as pd

from ..analysis.error_parts import COMPARED_AT
from ..study.columns import SAMPLED
from .selection import Described, Selection, groups


class Naming(NamedTuple):
    words: str
    symbol: str
    latex: str


REFERENCES = {
    "exact": Naming("the exact solution", "u", "u"),
    "semidiscrete": Naming("the semidiscrete solution", "uₕ", "u_h"),
    "refined": Naming("a refined solution", "u*", "u^*"),
}


def kinds(cells: pd.DataFrame) -> list[str]:
    return [kind for kind in cells["reference"].unique() if kind in REFERENCES]


def axis_label(measure: Described, cells: pd.DataFrame) -> str:
    """It names the reference if the cells have only one."""
    if len(found := kinds(cells)) != 1 or "{u}" not in measure.formula:
        return measure.heading if "{u}" in measure.formula else measure.formula or measure.heading
    symbol = REFERENCES[found[0]].symbol
    return f"{measure.formula.replace('{u}', symbol)}, {symbol} {found[0]}"


def sampling(selection: Selection, cells: pd.DataFrame, shown: list[str]) -> str:
    """A sentence, if any of these measures is over time and has not seen every step."""
    sampled = cells[selection.column("max_over")] == SAMPLED
    if not (sampled.any() and any(selection.measures[name].over_time != "end" for name in shown)):
        return ""
    where = "" if sampled.all() else f" in {sampled.sum()} of {len(cells)} runs"
    return f"Maxima and sums over time are sampled{where}, and do not see every step."


def timing(selection: Selection) -> str:
    """A sentence on what `seconds` are."""
    if selection.is_timed:
        return (
            "CPU times are those of each run's own steps, alone on one thread with sparse "
            "matrices, with its factorisations and without assembly."
        )
    return "Seconds include set-up that runs share, so they do not compare schemes."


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


def plot_note(cells: pd.DataFrame, final: bool, measure: Described) -> str:
    """What `axis_label` has no room for."""
    shifted = final and cells[COMPARED_AT].notna().any()
    is_unnamed = len(kinds(cells)) > 1 or "{u}" not in measure.formula
    return sentence(cells, final) if shifted or is_unnamed else ""
