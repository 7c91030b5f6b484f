"""The table of all cells."""

from typing import Any

import pandas as pd

from ..analysis.error_parts import HEREDITARY
from ..plugin.fields import is_error
from . import references
from .selection import Selection

SHORT = {
    "dt": "Δt",
    "decay_rate": "decay rate",
    "decay_power": "decay power",
    "time_order": "expected",
    "blow_up_time": "blow-up time",
    "lambda_1": "λ₁",
    "rejected_steps": "rejected",
    "searched_from": "searched from",
    "searched_to": "to",
}
EXPECTED = (
    "The expected order is that of the largest error, for the singularity that solutions have at "
    "t = 0. A smoother one may do better."
)
DECAY = "decay_rate", "decay_power"
LARGEST_IN_FULL = 1e6  # a larger error is not written out to `decimals`


def heading(selection: Selection, column: str) -> str:
    if column in selection.rates:
        return "rate" if selection.rates[column][1] == "h" else "in Δt"
    if column == "seconds" and selection.is_timed:
        return "CPU (s)"
    if measure := selection.measure_of(column):
        return selection.measures[measure].heading
    return SHORT.get(column.removeprefix("kframework_"), column)


def overview(selection: Selection, with_reference: bool = False) -> pd.DataFrame:
    """Sorted so that the rows of each series stand together. References that differ are shown."""
    columns = [*selection.columns, "n", *["h"] * selection.has_file_series]
    columns += ["dofs"] * selection.varies("space")
    columns += ["dt" if "dt" in selection.refinements else "steps"]
    if selection.is_adaptive:
        columns += ["steps"] * ("steps" not in columns) + [selection.column("rejected_steps")]
    columns += measured(selection, selection.frame, selection.refinements)
    columns += ["time_order"] * has_expected_order(selection, selection.frame)
    columns += [selection.blow_up_time] * selection.has_blow_up
    counts = selection.data.provenance.get("counts", {}).values()
    columns += ["seconds"] * selection.is_timed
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


def measured(selection: Selection, cells: pd.DataFrame, steps: list[str]) -> list[str]:
    """The columns that a table of these cells is about, with rates in these of "h" and "dt"."""
    has_errors, columns = cells["l2_error"].notna().any(), []
    for error in selection.errors:
        if has_errors or cells[selection.column(error)].notna().any():
            columns += [selection.column(error), *(selection.rate(error, step) for step in steps)]
    if not has_errors:
        has_s = set(cells[selection.functional]) != {"energy"}
        decay = [name for name in DECAY if cells[selection.column(name)].notna().any()]
        columns += ["l2_norm", "energy", *["s"] * has_s, *map(selection.column, decay or DECAY[:1])]
    digits = ["digits"] * bool(cells[selection.column("digits")].notna().any())
    return list(dict.fromkeys([*columns, *map(selection.column, (*selection.quantities, *digits))]))


def has_expected_order(selection: Selection, cells: pd.DataFrame) -> bool:
    """Whether to show it, since it depends on α and on the grid."""
    is_rated = "dt" in selection.refinements and selection.has_errors
    return is_rated and bool((cells[HEREDITARY] & cells["time_order"].notna()).any())


def notes(selection: Selection) -> list[str]:
    """What to know in reading the overview."""
    against = references.sentence(selection.frame, symbols=False) if selection.has_errors else ""
    unrated = selection.data.provenance.get("without_rates", []) if selection.has_errors else []
    sampled = references.sampling(selection, selection.ok, selection.data.provenance["shown"])
    timing = references.timing(selection) * selection.is_timed
    expected = EXPECTED * has_expected_order(selection, selection.frame)
    return [
        *filter(None, [against, expected, sampled, timing]),
        *(f"Note: {notice}." for notice in unrated),
    ]


def number(column: str, value: Any, selection: Selection | None = None) -> str:
    decimals = selection.decimals if selection else None
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return ""
    if is_error(column):
        return f"{value:.{decimals}f}" if decimals and value < LARGEST_IN_FULL else f"{value:.3e}"
    if selection and column in selection.rates:
        return f"{round(value, decimals or 2) + 0:.{decimals or 2}f}"
    if column == "seconds":
        return f"{value:#.3g}".removesuffix(".")
    is_count = abs(value) < 1e12 and value == round(value)
    return f"{value:.0f}" if is_count else f"{value:.6g}"


def as_text(selection: Selection, table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {name: [number(name, v, selection) for v in table[name].tolist()] for name in table}
    )
