"""Whether a comparison of errors is a comparison of schemes.

Schemes on one mesh share the space error σ, so an error e puts the time error between e − σ and
e + σ. One scheme has beaten another only if their errors are more than 2σ apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

from ..analysis.error_parts import Row, Split, at_another_time, declared_order, space_ceiling, split

TIE = 1.01  # errors or costs within this ratio are a tie
NEARLY = 0.15  # sizes this close, relatively, agree
CANCELLED = 0.95  # an error this far below the space error has had part of it cancelled
REMEDY = "To separate them, use reference = 'semidiscrete', or a finer mesh at the same dt."


def doubt(finest: Sequence[Row], runs: Sequence[Row]) -> str:
    """Why the least error in `finest` shows no winner, or "". `runs` are at any h and dt."""
    rows = sorted(finest, key=lambda row: row["l2_error"])
    leader = rows[0]
    if leader["reference"] == "semidiscrete" or len(rows) == 1:
        return ""
    if at_another_time(leader):
        return "With compare_at, every error includes a change in u, which a time error may cancel."
    in_time = {row["integrator"]: split(row, _runs_of(row, runs, True)) for row in rows}
    shown = _dominant_space_error([leader], runs) or inf  # by the leader's own other meshes
    rivals = ((row, in_time[row["integrator"]]) for row in rows[1:])
    unbeaten = [row for row, parts in rivals if not _beats(leader, row, parts, shown)]
    if all(_ties_in_time(leader, row, in_time[row["integrator"]]) for row in unbeaten):
        return ""
    contenders = [leader, *unbeaten]
    names = _listed([row["integrator"] for row in contenders])
    if (space := _dominant_space_error(contenders, runs)) is None:
        return f"These rows cannot tell whether the space error decides between {names}. {REMEDY}"
    text = f"The space error, at least about {space:.1e}, dominates the comparison of {names}"
    if leader["l2_error"] < CANCELLED * space:
        text += f", and the time error of {leader['integrator']} cancels some of it"
    return f"{text}. {REMEDY}"


def _runs_of(row: Row, runs: Sequence[Row], on_its_mesh: bool) -> list[Row]:
    """An error that other meshes leave as it is may yet be a space error; and one that other steps
    leave, a time error. So only steps can show a time error, and only meshes a space error."""
    own = (run for run in runs if run["integrator"] == row["integrator"])
    return [run for run in own if (run["h"] == row["h"]) == on_its_mesh]


def _beats(leader: Row, rival: Row, parts: Split | None, shown: float) -> bool:
    """Of other steps only the rival's count: cancellation can hide the leader's space error."""
    space = min(max(parts.aligned, parts.orthogonal) if parts else inf, shown)
    if not declared_order(leader) < declared_order(rival):  # an upset needs the rival's own runs
        space = min(space, space_ceiling(leader))
    if declared_order(leader) > declared_order(rival):  # the higher order is nearer to u_h
        space = min(space, leader["l2_error"])
    return bool(rival["l2_error"] > TIE * leader["l2_error"] + 2 * space)


def _ties_in_time(leader: Row, rival: Row, parts: Split | None) -> bool:
    """Whether the two errors are equal, and mostly fall with dt."""
    error = rival["l2_error"]
    return bool(parts and parts.aligned < error / 2 and error <= TIE * leader["l2_error"])


def _dominant_space_error(rows: Sequence[Row], runs: Sequence[Row]) -> float | None:
    """Its size, if nearly all of some scheme's error falls with h as a space error does.

    Where dt falls too, a scheme of another order must have much the same error.
    """
    for row in sorted(rows, key=lambda row: -(row["time_order"] or 0)):
        error, others = row["l2_error"], _runs_of(row, runs, False)
        peers = (r["l2_error"] for r in rows if abs(declared_order(r) - declared_order(row)) > 0)
        if not any(abs(theirs - error) < NEARLY * error for theirs in peers):
            others = [run for run in others if run["dt"] == row["dt"]]
        if (parts := split(row, others)) and abs(parts.aligned - error) < NEARLY * error:
            return parts.aligned
    return None


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"
