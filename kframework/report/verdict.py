"""Which scheme to use, for each coefficient."""

from typing import Any

import pandas as pd

from .view import View, groups

TIE = 1.01  # errors or costs within this ratio are a tie


def summary(view: View) -> pd.DataFrame:
    """`most_accurate` (in L²) and `cheapest` (in solves) are judged at the finest n and dt.

    `best_value` needs the fewest solves, at any n and dt, to come within twice the least error.
    """
    keys = [
        axis
        for axis in view.axes
        if axis in (*view.varying, "coefficient") and axis != "integrator"
    ]
    return pd.DataFrame([{**g.iloc[0][keys], **_judge(g)} for g in groups(view.ok, keys)])


def _judge(cells: pd.DataFrame) -> dict[str, Any]:
    measured = cells.dropna(subset="l2_error")
    finest = measured if len(measured) else cells
    finest = finest[finest["n"] == finest["n"].max()]
    finest = finest[finest["dt"] == finest["dt"].min()]
    verdict = {"n": finest["n"].iloc[0], "dt": finest["dt"].iloc[0]}
    if len(measured):
        verdict |= _winner("most_accurate", finest, "l2_error")
    verdict |= _winner("cheapest", finest, "solves")
    if len(measured):
        close = measured[measured["l2_error"] <= 2 * finest["l2_error"].min()]
        best = close.sort_values(["solves", "l2_error"]).iloc[:1]
        verdict |= _winner("best_value", best, "solves")
        verdict |= {"best_value_n": best["n"].iloc[0], "best_value_dt": best["dt"].iloc[0]}
    return verdict


def _winner(title: str, cells: pd.DataFrame, column: str) -> dict[str, Any]:
    tied = cells[cells[column] <= TIE * cells[column].min()].sort_values([column, "l2_error"])
    names = [
        name + " (oscillates)" * ("oscillates" in message)
        for name, message in zip(tied["integrator"], tied["message"], strict=True)
    ]
    first = tied.iloc[0]
    figures = {f"{title}_error": first["l2_error"], f"{title}_solves": int(first["solves"])}
    return {title: ", ".join(dict.fromkeys(names)), **figures}


def sentences(view: View) -> list[str]:
    if not (view.varies("integrator") and view.has_errors):
        return []
    table = summary(view).dropna(subset="most_accurate")
    keys = [axis for axis in view.axes if axis in table]
    sentence = "{}: most accurate {}; cheapest {}."
    return [
        sentence.format(view.name_row(row, keys), row["most_accurate"], row["cheapest"])
        for _, row in table.iterrows()
    ]
