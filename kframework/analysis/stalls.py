"""Whether a rate is far below theory, and what other rows show of the cause."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter

from .error_parts import ADAPTIVE, DISTINCT, HEREDITARY, Row, at_another_time

LOW, VERY_LOW, FALLING = 0.75, 0.3, 0.15  # parts of the expected rate
HELPS = 0.75  # of the error, at most, is left by a refinement that is advised
ADVICE = {"dt": "lower dt", "h": "raise n"}


def expected_rate(row: Row, norm: str, step: str, coupling: float) -> float:
    """`coupling` is the power of h with which dt falls."""
    in_time: float = row["time_order"] or 1
    if step == "dt":
        return in_time
    if row[ADAPTIVE]:
        coupling = 0
    if row["reference"] == "semidiscrete":
        return in_time * coupling
    in_space: int = row["space_degree"] + norm.endswith("l2")
    return min(in_space, in_time * coupling) if coupling > 0.1 else in_space


def has_stalled(row: Row, norm: str, rate: float, before: float, expected: float) -> bool:
    if not rate < LOW * expected or expected < 0.1:
        return False
    # A rate that is low but steady, as at a re-entrant corner, is a finding and not a stall.
    # The rate of a largest error also falls where that moves from the end to the start.
    falling = before - rate > FALLING * expected and not row[HEREDITARY]
    return falling or rate < VERY_LOW * expected or _at_rounding(row, norm)


def cause(row: Row, norm: str, step: str, others: Sequence[Row]) -> str:
    """`others` are the finished runs of this problem with any scheme, h and dt.

    Theory is no guide to a rate that has left it, so this quotes rows and infers nothing.
    """
    if _at_rounding(row, norm):
        return "the error is as small as rounding may be on this mesh"
    if row["reference"] == "semidiscrete":
        return "this is a time error alone, and the scheme does not reach its order at these steps"
    if at_another_time(row):
        return "the errors include the change in u between the end time and compare_at"
    if row[ADAPTIVE]:
        return "these rows do not show whether the mesh or the tolerance is the cause"
    error = f"{norm}_error"
    on_mesh, at_dt = ([run for run in others if run[size] == row[size]] for size in ("h", "dt"))
    if step == "h":
        seen = _by_refining(row, error, "dt", on_mesh) or _by_scheme(row, error, on_mesh)
    else:
        smaller = [run for run in on_mesh if run["dt"] < row["dt"]]
        seen = _by_refining(row, error, "h", at_dt) or _by_refining(row, error, "dt", smaller)
    return seen or (
        "these rows do not show whether the mesh or the step is the cause; "
        "reference = 'semidiscrete' would give the time error alone"
    )


def _by_refining(row: Row, error: str, step: str, alike: Sequence[Row]) -> str:
    """The finest run of this scheme that differs only, and clearly, in `step`."""
    runs = [
        run
        for run in alike
        if run["integrator"] == row["integrator"]
        and max(run[step] / row[step], row[step] / run[step]) >= DISTINCT
    ]
    if not runs:
        return ""
    finest = min(runs, key=itemgetter(step))
    seen = _quoted(f"{step} = {finest[step]:.3g}", finest[error] / row[error])
    helps = finest[step] < row[step] and finest[error] <= HELPS * row[error]
    return f"{seen}, so {ADVICE[step]}" if helps else seen


def _by_scheme(row: Row, error: str, on_mesh: Sequence[Row]) -> str:
    """The most accurate other scheme at this dt."""
    rivals = [r for r in on_mesh if r["dt"] == row["dt"] and r["integrator"] != row["integrator"]]
    if not rivals:
        return ""
    best = min(rivals, key=itemgetter(error))
    return _quoted(best["integrator"], best[error] / row[error])


def _quoted(change: str, ratio: float) -> str:
    return f"with {change} the error is {ratio:#.3g} times this one"


def _at_rounding(row: Row, norm: str) -> bool:
    condition = row["space_degree"] ** 2 / ((row["lambda_1"] or 1) * row["h"] ** 2)  # of K, roughly
    # The gradient of a constant is all rounding.
    size = max(row["l2_norm"], row["energy"] ** 0.5 if norm.endswith("h1") else 0)
    return bool(row[f"{norm}_error"] < max(1e-11, 2e-15 * condition) * size)
