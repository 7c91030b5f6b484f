"""Observed orders between neighbouring cells, and warnings where they have stalled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import inf, log, nan
from typing import Any

Row = dict[str, Any]
NORMS = {"l2": "L²", "h1": "H¹"}


def add_rates(rows: list[Row], axes: Iterable[str]) -> None:
    """Fill in the four rates. `axes` are the columns, besides n and dt, that tell cells apart."""
    axes = list(axes)
    for fixed, step, suffix in (("dt_entry", "h", "rate"), ("n", "dt", "time_rate")):
        for series in _series(rows, [*axes, fixed], step):
            for coarse, fine in _neighbours(series, step):
                stalled = defaultdict(list)
                for norm, name in NORMS.items():
                    column = f"{norm}_{suffix}"
                    fine[column] = _order(coarse, fine, f"{norm}_error", step)
                    if cause := _stall(coarse, fine, norm, step, fine[column], coarse.get(column)):
                        stalled[cause].append(f"{name} {fine[column]:.2f}")
                warnings = [
                    f"the rate in {step} has stalled ({', '.join(rates)}): {cause}"
                    for cause, rates in stalled.items()
                ]
                fine["message"] = "; ".join(filter(None, [fine["message"], *warnings]))


def _series(rows: list[Row], keys: list[str], step: str) -> Iterator[list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row.get(key) for key in keys)].append(row)
    return (sorted(group, key=lambda row: -row[step]) for group in groups.values())


def _neighbours(series: list[Row], step: str) -> Iterator[tuple[Row, Row]]:
    """Each row with the nearest strictly coarser one; two dt entries may give the same step."""
    coarse = None
    for previous, row in zip([None, *series], series, strict=False):
        if previous and previous[step] > row[step]:
            coarse = previous
        if coarse:
            yield coarse, row


def _order(coarse: Row, fine: Row, column: str, step: str) -> float:
    values = coarse.get(column, nan), fine.get(column, nan)
    if not all(0 < value < inf for value in values):
        return nan
    return (log(values[0]) - log(values[1])) / log(coarse[step] / fine[step])


def _stall(coarse: Row, fine: Row, norm: str, step: str, rate: float, before: float | None) -> str:
    """Why the rate is far below the one that theory gives for this refinement; or ""."""
    in_time = fine["time_order"] or 1
    expected, cause = (
        in_time,
        "the space error dominates, so raise n or use reference = 'semidiscrete'",
    )
    if step == "h":
        coupling = _order(coarse, fine, "dt", "h")
        expected = fine["space_degree"] + (norm == "l2")
        cause = "the time error dominates (or the mesh does not resolve u), so lower dt"
        if fine["reference"] == "semidiscrete":
            expected, cause = in_time * coupling, "the steps do not resolve u in time"
        elif coupling > 0.1:
            expected = min(expected, in_time * coupling)
    elif fine["reference"] == "semidiscrete":
        cause = "the steps do not resolve the solution, or its stiff modes"
    if not rate < 0.75 * expected or expected < 0.1:
        return ""
    size = fine["l2_norm"] if norm == "l2" else fine["energy"] ** 0.5
    condition = fine["space_degree"] ** 2 / (fine["lambda_1"] * fine["h"] ** 2)  # of K, roughly
    if fine[f"{norm}_error"] < max(1e-11, 2e-15 * condition) * size:
        return "rounding dominates"
    # A rate that is low but steady, as at a re-entrant corner, is a finding and not a stall.
    falling = before is not None and before - rate > 0.15 * expected
    return cause if falling or rate < 0.3 * expected else ""
