"""Whether a rate is far below theory, and as much of the cause as the rows show."""

from __future__ import annotations

from collections.abc import Sequence

from .error_parts import (
    ADAPTIVE,
    DISTINCT,
    Row,
    at_another_time,
    declared_order,
    space_ceiling,
    split,
)

LOW, VERY_LOW, FALLING = 0.75, 0.3, 0.15  # parts of the expected rate
SAME = 0.1  # errors this close, relatively, have hardly changed
FASTEST = 100  # no solution is taken to change more often than this in a run, without evidence

TIME = "the time error dominates, so lower dt"
SPACE = "the space error dominates, so raise n or use reference = 'semidiscrete'"


def expected_rate(row: Row, norm: str, step: str, coupling: float) -> float:
    """`coupling` is the power of h with which dt falls."""
    in_time: float = row["time_order"] or 1
    if step == "dt":
        return in_time
    if row[ADAPTIVE]:
        coupling = 0
    if row["reference"] == "semidiscrete":
        return in_time * coupling
    in_space: int = row["space_degree"] + (norm == "l2")
    return min(in_space, in_time * coupling) if coupling > 0.1 else in_space


def has_stalled(row: Row, norm: str, rate: float, before: float, expected: float) -> bool:
    if not rate < LOW * expected or expected < 0.1:
        return False
    # A rate that is low but steady, as at a re-entrant corner, is a finding and not a stall.
    falling = before - rate > FALLING * expected
    return falling or rate < VERY_LOW * expected or _at_rounding(row, norm)


def cause(coarse: Row, fine: Row, norm: str, step: str, others: Sequence[Row]) -> str:
    """`others` are the finished runs of this problem with any scheme, h and dt."""
    if _at_rounding(fine, norm):
        return "rounding dominates"
    if fine["reference"] == "semidiscrete":
        return "this is a time error alone, and the scheme does not reach its order at these steps"
    if at_another_time(fine):
        return "the errors include the change in u between the end time and compare_at"
    if fine[ADAPTIVE]:
        return "these rows do not show whether the mesh or the tolerance is the cause"
    diagnose = _of_stall_in_h if step == "h" else _of_stall_in_dt
    return diagnose(coarse, fine, norm, others) or (
        "these rows do not show whether the mesh or the step is the cause; "
        "reference = 'semidiscrete' would give the time error alone"
    )


def _of_stall_in_h(coarse: Row, fine: Row, norm: str, others: Sequence[Row]) -> str:
    error = f"{norm}_error"
    on_mesh = [row for row in others if row["h"] == fine["h"]]
    if own := _varied(fine, on_mesh, "dt"):
        parts = split(fine, own, norm)
        if _finer_is_better(fine, own, "dt", error) or (parts and parts.aligned < fine[error] / 2):
            return TIME
        same = all(_same(row, fine, error) for row in own if row["dt"] < fine["dt"])
        return "the error hardly changes with dt" if same and _same(own[0], fine, error) else ""
    for rival in (row for row in on_mesh if row["integrator"] != fine["integrator"]):
        higher = declared_order(rival) > declared_order(fine)
        if higher and rival[error] < fine[error] / 2:
            return f"the time error dominates, as {rival['integrator']} shows on this mesh"
        if higher and _same(rival, fine, error):
            return f"{rival['integrator']}, of higher order, has much the same error"
    # A time error is smooth on the mesh, lets U settle as h falls, and is small at small steps.
    moved = abs(_size(fine, norm) - _size(coarse, norm))
    settled = coarse["dt"] == fine["dt"] and moved < fine[error] / 2
    most = _size(fine, norm) * (FASTEST / fine["steps"]) ** (fine["time_order"] or 1)
    return TIME if settled and _smooth(fine, norm) and fine[error] < most else ""


def _of_stall_in_dt(coarse: Row, fine: Row, norm: str, others: Sequence[Row]) -> str:
    error = f"{norm}_error"
    on_mesh = [row for row in others if row["h"] == fine["h"]]
    if _finer_is_better(fine, _varied(fine, on_mesh, "dt"), "dt", error):
        return "smaller steps go on to lower the error"
    if own := _varied(fine, [row for row in others if row["dt"] == fine["dt"]], "h"):
        parts = split(fine, own, norm)
        mostly = parts and parts.aligned > fine[error] / 2 and _falls_with_h(fine, own[0], error)
        if mostly or _finer_is_better(fine, own, "h", error):
            return SPACE
        if _same(own[0], fine, error):
            return "the error hardly changes with the mesh"
    # A space error varies from cell to cell, and its gradient is the same at any step. So are those
    # of undamped stiff modes, but they make up most of ∇U.
    fixed = _same(coarse, fine, "h1_error") and fine["h1_error"] < _size(fine, "h1") / 2
    rough = fine["l2_error"] <= space_ceiling(fine) if norm == "l2" else not _smooth(fine, norm)
    return SPACE if fixed and rough else ""


def _varied(row: Row, others: Sequence[Row], step: str) -> list[Row]:
    """The runs of the row's scheme whose `step` is clearly another, nearest first."""

    def ratio(other: Row) -> float:
        return float(max(other[step] / row[step], row[step] / other[step]))

    own = (other for other in others if other["integrator"] == row["integrator"])
    return sorted((other for other in own if ratio(other) >= DISTINCT), key=ratio)


def _finer_is_better(row: Row, runs: Sequence[Row], step: str, error: str) -> bool:
    return any(run[step] < row[step] and run[error] < row[error] / 2 for run in runs)


def _falls_with_h(row: Row, other: Row, error: str) -> bool:
    return bool((other["h"] < row["h"]) == (other[error] < row[error]))


def _same(one: Row, other: Row, column: str) -> bool:
    return bool(abs(one[column] - other[column]) <= SAME * other[column])


def _size(row: Row, norm: str) -> float:
    return float(row["l2_norm"] if norm == "l2" else row["energy"] ** 0.5)


def _smooth(row: Row, norm: str) -> bool:
    """Whether most of the error in this norm varies as slowly as U does, rather than with h."""
    if norm == "l2":
        return bool(row["l2_error"] > space_ceiling(row))
    return bool(row["l2_error"] * _size(row, "h1") > row["h1_error"] * _size(row, "l2") / 2)


def _at_rounding(row: Row, norm: str) -> bool:
    condition = row["space_degree"] ** 2 / ((row["lambda_1"] or 1) * row["h"] ** 2)  # of K, roughly
    size = max(_size(row, norm), row["l2_norm"])  # the gradient of a constant is all rounding
    return bool(row[f"{norm}_error"] < max(1e-11, 2e-15 * condition) * size)
