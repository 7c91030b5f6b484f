"""The table of all cells."""

from typing import Any

import pandas as pd

from ..analysis.rates import RATES
from ..study.columns import NORMS
from . import references
from .selection import Selection

SHORT = {
    **{column: error.words for column, error in references.ERRORS.items()},
    **{f"{norm}_rate": "rate" for norm in NORMS},
    **{f"{norm}_time_rate": "in Δt" for norm in NORMS},
    "dt": "Δt",
    "l2_norm": "‖U‖",
    "energy": "‖∇U‖²",
    "decay_rate": "decay rate",
    "blow_up_time": "blow-up time",
    "lambda_1": "λ₁",
    "rejected_steps": "rejected",
    "searched_from": "searched from",
    "searched_to": "to",
}


RATE_COLUMNS = {f"{norm}_{rate}" for norm in NORMS for rate in RATES.values()}
LARGEST_IN_FULL = 1e6  # a larger error is not written out to `decimals`


def heading(column: str) -> str:
    return SHORT.get(column.removeprefix("kframework_"), column)


def overview(selection: Selection, with_reference: bool = False) -> pd.DataFrame:
    """Sorted so that the rows of each series stand together. References that differ are shown."""
    columns = [*selection.columns, "n", *["h"] * selection.has_file_series]
    columns += ["dofs"] * selection.varies("space")
    columns += ["dt" if "dt" in selection.refinements else "steps"]
    if selection.is_adaptive:
        columns += ["steps"] * ("steps" not in columns) + [selection.column("rejected_steps")]
    if selection.has_errors:
        for norm in selection.norms:
            kinds = "error", *(RATES[step] for step in selection.refinements)
            columns += [selection.column(f"{norm}_{kind}") for kind in kinds]
    else:
        columns += ["l2_norm", "energy", *["s"] * (not selection.s_is_energy), "decay_rate"]
    columns += [selection.blow_up_time] * selection.has_blow_up
    counts = selection.data.provenance.get("counts", {}).values()
    columns += ["solves", *(name for name in counts if selection.frame[name].notna().any())]
    columns += [*["status"] * (len(selection.ok) < len(selection.frame))]
    columns += ["reference"] * (
        selection.has_errors and (with_reference or selection.varies("reference"))
    )
    # Adaptive rows of one scheme stand together, like its rows in dt.
    order = [*sorted(selection.varying, key=lambda axis: axis == selection.tolerance), "dt_entry"]
    ranks = pd.DataFrame({axis: pd.factorize(selection.frame[axis])[0] for axis in order})
    ranks["h"] = -selection.frame["h"].to_numpy()
    return selection.frame.iloc[ranks.sort_values(list(ranks), kind="stable").index][columns]


def notes(selection: Selection) -> list[str]:
    """What to know in reading the overview."""
    against = references.sentence(selection.frame, symbols=False) if selection.has_errors else ""
    unrated = selection.data.provenance.get("without_rates", []) if selection.has_errors else []
    return [*filter(None, [against]), *(f"Note: {notice}." for notice in unrated)]


def number(column: str, value: Any, decimals: int | None = None) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    if column.endswith("_error"):
        return f"{value:.{decimals}f}" if decimals and value < LARGEST_IN_FULL else f"{value:.3e}"
    if column.removeprefix("kframework_") in RATE_COLUMNS:
        return f"{round(value, decimals or 2) + 0:.{decimals or 2}f}"
    is_count = abs(value) < 1e12 and value == round(value)
    return f"{value:.0f}" if is_count else f"{value:.6g}"


def as_text(table: pd.DataFrame, decimals: int | None) -> pd.DataFrame:
    return pd.DataFrame(
        {name: [number(name, v, decimals) for v in table[name].tolist()] for name in table}
    )
