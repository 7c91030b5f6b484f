"""What rows of results show of the two parts of an error.

u − U = (u − u_h) + (u_h − U), with u_h the semidiscrete solution. The first part, the space error,
is the same for every scheme and step. The second, the time error, may add to it or cancel it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import inf, isclose, isfinite, log, nan
from typing import Any, NamedTuple

Row = Mapping[str, Any]
# Keys of a row that are no columns. No parameter's name has a space.
END_TIME, COMPARED_AT, ADAPTIVE, REACTS = "end time", "compared at", "is adaptive", "has reaction"
HEREDITARY, OTHER_OPERATOR = "is hereditary", "has κ or β"
DISTINCT = 1.4  # two parts are told apart if a refinement shrinks one this much more than the other


class Split(NamedTuple):
    """The space error, from two runs of a scheme that obeys its orders in h and dt."""

    aligned: float  # if the two parts have one shape; the least that the two errors allow
    orthogonal: float  # if they are at right angles


def split(row: Row, runs: Iterable[Row], norm: str = "l2") -> Split | None:
    """By the nearest of `runs` (the same scheme, other h or dt) that tells the parts apart."""
    error, order = row[f"{norm}_error"], declared_order(row)
    if not isfinite(order):
        return None

    def distance(other: Row) -> tuple[float, float]:
        return abs(log(other["h"] / row["h"])), abs(log(other["dt"] / row["dt"]))

    for other in sorted(runs, key=distance):
        theirs = other.get(f"{norm}_error", nan)
        in_space = (other["h"] / row["h"]) ** (row["space_degree"] + (norm == "l2"))
        in_time = (other["dt"] / row["dt"]) ** order
        if theirs < inf and max(in_space / in_time, in_time / in_space) >= DISTINCT:
            aligned = (theirs - in_time * error) / (in_space - in_time)
            square = aligned * (theirs + in_time * error) / (in_space + in_time)
            return Split(abs(aligned), abs(square) ** 0.5)
    return None


def declared_order(row: Row) -> float:
    """In dt. Adaptive steps have none, since dt is only their limit."""
    return nan if row[ADAPTIVE] else row["time_order"] or nan


def at_another_time(row: Row) -> bool:
    """Whether the error has a third part, since U is compared with u at another time."""
    time = row[COMPARED_AT]
    return time is not None and isfinite(time) and not isclose(time, row[END_TIME])


def space_ceiling(row: Row) -> float:
    """A generous size for the L² space error, from the H¹ error, which can hardly cancel.

    By Aubin and Nitsche's argument it is about h times the H¹ error, with a constant near 1/3.
    While the solution decays, the error in its decay rate adds as much again for each e-fold.
    There is none (nan) where a reaction or history may amplify it, or where it may be a constant;
    nor with κ or β, on which the argument's constant depends without bound.
    """
    if row[REACTS] or row[HEREDITARY] or row[OTHER_OPERATOR] or not row["lambda_1"]:
        return nan
    e_folds = row["decay_rate"] * row[END_TIME]
    return float(row["h"] * row["h1_error"] * (e_folds if e_folds > 1 else 1))
