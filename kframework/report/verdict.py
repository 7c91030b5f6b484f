"""Which scheme to use, for each coefficient."""

from math import nan
from typing import Any

import pandas as pd

from ..analysis.error_parts import ADAPTIVE, HEREDITARY
from . import accuracy
from .accuracy import TIE
from .selection import Selection, groups, records, uncounted

FLAWS = ("oscillates", "unstable")  # words of a cell's warnings that go with its name


def keys(selection: Selection) -> list[str]:
    """The columns that tell the rows of the summary apart."""
    inner = "coefficient", selection.functional, "integrator", selection.tolerance
    outer = [axis for axis in selection.columns if axis not in inner]
    return [*outer, "coefficient", *[selection.functional] * selection.varies(selection.functional)]


def summary(selection: Selection) -> pd.DataFrame:
    """`most_accurate` and `cheapest` are judged at the finest n, dt and tolerance.

    `best_value` needs the fewest solves, at any n and dt, to come within twice the least error.
    A title that the rows do not support is empty, and `remark` says why.
    """
    names = keys(selection)
    setting = [axis for axis in selection.axes if axis not in ("integrator", selection.tolerance)]
    everything = _candidates(Selection(selection.data, {}))  # unselected cells are evidence too
    runs = {tuple(part.iloc[0][setting]): part for part in groups(everything, setting)}
    verdicts = [
        {
            **cells.iloc[0][names],
            **_judge(cells, runs[tuple(cells.iloc[0][setting])], selection.tolerance),
        }
        for cells in groups(_candidates(selection), names)
    ]
    return pd.DataFrame(verdicts)


def _candidates(selection: Selection) -> pd.DataFrame:
    """The cells that reached the end time. One that blew up has few solves, and no merit in it.

    Those of a hereditary problem are judged by their largest errors, which their tables show.
    """
    cells = selection.ok[selection.ok[selection.blow_up_time].isna()]
    judged = {
        e: cells[e].mask(cells[HEREDITARY], cells[f"max_{e}"]) for e in ("l2_error", "h1_error")
    }
    return cells.assign(**judged)


def _judge(cells: pd.DataFrame, runs: pd.DataFrame, tolerance: str) -> dict[str, Any]:
    """`runs` are all that differ from these cells only in scheme, h or dt."""
    measured = cells.dropna(subset="l2_error")
    finest = measured if len(measured) else cells
    finest = finest[finest["n"] == finest["n"].max()]
    if finest[ADAPTIVE].any():
        finest = finest[finest[tolerance] == finest[tolerance].min()]
    finest = finest[finest["dt"] == finest["dt"].min()].drop_duplicates("integrator")
    verdict = {"n": finest["n"].iloc[0], "dt": finest["dt"].iloc[0]}
    cheapest = _winner("cheapest", finest[~uncounted(finest)], "solves")
    doubt = ""
    if len(measured):
        doubt = accuracy.doubt(records(finest), records(runs))
        verdict |= _winner("most_accurate", finest[:0] if doubt else finest, "l2_error")
        verdict |= cheapest | _best_value(measured[:0] if doubt else measured, finest)
    else:
        verdict |= cheapest
    remarks = [doubt, _work_remark(finest[uncounted(finest)]["integrator"].tolist())]
    return verdict | {
        "reference": finest["reference"].iloc[0],
        "remark": " ".join(filter(None, remarks)),
    }


def _best_value(cells: pd.DataFrame, finest: pd.DataFrame) -> dict[str, Any]:
    close = cells[(cells["l2_error"] <= 2 * finest["l2_error"].min()) & ~uncounted(cells)]
    best = close.sort_values(["solves", "l2_error"]).iloc[:1]
    sizes = {f"best_value_{size}": best[size].min() for size in ("n", "dt")}
    return _winner("best_value", best, "solves") | sizes


def _work_remark(schemes: list[str]) -> str:
    if not schemes:
        return ""
    return f"Not ranked by cost, since work outside solve goes uncounted: {', '.join(schemes)}."


def _winner(title: str, cells: pd.DataFrame, column: str) -> dict[str, Any]:
    if not len(cells):
        return {title: "", f"{title}_error": nan, f"{title}_solves": nan}
    tied = cells[cells[column] <= TIE * cells[column].min()].sort_values([column, "l2_error"])
    names = [
        name + next((f" ({flaw})" for flaw in FLAWS if flaw in message), "")
        for name, message in zip(tied["integrator"], tied["message"], strict=True)
    ]
    first = tied.iloc[0]
    figures = {f"{title}_error": first["l2_error"], f"{title}_solves": int(first["solves"])}
    return {title: ", ".join(dict.fromkeys(names)), **figures}


def sentences(selection: Selection) -> list[str]:
    if not (selection.varies("integrator") and selection.has_errors):
        return []
    lines = []
    for _, row in summary(selection).dropna(subset="most_accurate").iterrows():
        titles = [
            f"most accurate {row['most_accurate']}" if row["most_accurate"] else "no winner in L²",
            *[f"cheapest {row['cheapest']}"] * bool(row["cheapest"]),
        ]
        line = f"{selection.name_row(row, keys(selection))}: {'; '.join(titles)}. {row['remark']}"
        lines.append(line.rstrip())
    return lines
