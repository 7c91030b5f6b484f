"""Observed orders between neighbouring cells, and warnings where they have stalled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from math import inf, log, nan
from operator import itemgetter
from typing import Any

from ..study.columns import rate_of
from . import stalls
from .error_parts import ADAPTIVE, HEREDITARY

Row = dict[str, Any]
# For a stall. In a hereditary problem, theory is about the largest error.
WATCHED, LARGEST = {"l2": "L²", "h1": "H¹"}, {"max_l2": "max L²", "max_h1": "max H¹"}


def add_rates(
    rows: list[Row], errors: Sequence[str], axes: Sequence[str], mesh_series: Mapping[str, str]
) -> None:
    """Fill in the rates of these errors.

    `axes` are the columns, besides mesh, integrator, n and dt, that tell cells apart.
    `mesh_series` gives the series of each mesh file that belongs to one.
    """

    def setting(row: Row) -> Hashable:
        return mesh_series.get(row["mesh"], row["mesh"]), *(row.get(axis) for axis in axes)

    for runs in _groups(rows, setting):
        measured = [row for row in runs if row.get("l2_error", nan) < inf]
        for step, fixed in {"h": ["dt_entry"], "dt": ["mesh", "n"]}.items():
            for series in _groups(runs, itemgetter("integrator", *fixed)):
                for coarse, fine in _neighbours(series, step):
                    if step == "h" or not fine[ADAPTIVE]:
                        fine |= {rate_of(e, step): _order(coarse, fine, e, step) for e in errors}
                        _warn_of_stalls(coarse, fine, step, measured)


def _warn_of_stalls(coarse: Row, fine: Row, step: str, others: list[Row]) -> None:
    coupling = _order(coarse, fine, "dt", step)
    stalled = defaultdict(list)
    for norm, name in (LARGEST if fine[HEREDITARY] else WATCHED).items():
        column = rate_of(f"{norm}_error", step)
        rate = fine[column]
        expected = stalls.expected_rate(fine, norm, step, coupling)
        if stalls.has_stalled(fine, norm, rate, coarse.get(column, nan), expected):
            stalled[stalls.cause(fine, norm, step, others)].append(f"{name} {rate:z.2f}")
    warnings = [
        f"the rate in {step} has stalled ({', '.join(rates)}): {cause}"
        for cause, rates in stalled.items()
    ]
    fine["message"] = "; ".join(filter(None, [fine["message"], *warnings]))


def _groups(rows: list[Row], key: Callable[[Row], Hashable]) -> Iterable[list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return groups.values()


def _neighbours(series: list[Row], step: str) -> Iterator[tuple[Row, Row]]:
    """Each row with the nearest strictly coarser one; two dt entries may give the same step."""
    series, coarse = sorted(series, key=lambda row: -row[step]), None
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
