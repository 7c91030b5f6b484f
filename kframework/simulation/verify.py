"""A cell computed again, with everything changed that should not matter.

All changes are made at once. Only if digits are lost are they taken apart, to name the cause.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import floor, inf, isnan, log10, nan
from typing import Any, NamedTuple

from ..common.arrays import TINY
from ..common.errors import CellFailure
from ..plugin.fields import is_error
from ..study.cell import Adaptive, Cell
from .references import ROUNDING

Row = dict[str, Any]

MOST_DIGITS = 12
OF_ERRORS, OF_OTHERS = 4, 6  # digits that tables print
NUDGE = 2.0**-48  # of a(s): sixteen units in its last place
MORE_DEGREES, TIGHTER_STEPS, TIGHTER_SOLVERS = 2, 4, 100
FIRST_STEP = 0.37  # of the longest
# A sparse run stands in for a modal one up to this many steps × (unknowns + a step's overhead).
SPARSE_WORK, OVERHEAD = 4e6, 2000
EXPLAINS = 1 / 3  # of the whole change, if one cause alone makes it


class Change(NamedTuple):
    words: str
    make: Callable[[Cell], Cell]
    is_costly: bool = False


class Loss(NamedTuple):
    """Of one column."""

    column: str
    change: float  # relative
    printed: int  # digits; 0 if no table shows it

    @property
    def digits(self) -> int:
        return min(max(floor(-log10(min(self.change, 1) + TINY)), 0), MOST_DIGITS)


def verify(cell: Cell, row: Row, compute: Callable[[Cell], Row]) -> tuple[float, str]:
    """The digits of its row that hold, and a warning if more are printed."""
    changes = list(_changes(cell, row))

    def again(some: list[Change]) -> tuple[list[Loss], str]:
        other = replace(cell, picture=False, solutions="none")
        for change in some:
            other = change.make(other)
        try:
            return list(_losses(cell, row, compute(other))), ""
        except CellFailure as failure:
            return [Loss("", inf, 1)], str(failure)

    losses, failure = again(changes)
    digits = min((loss.digits for loss in losses), default=MOST_DIGITS)
    if not (short := [loss for loss in losses if loss.digits < loss.printed]):
        return digits, ""
    worst = max(short, key=lambda loss: loss.change)

    def moves(some: list[Change], least: float) -> bool:
        return any(loss.column == worst.column and loss.change >= least for loss in again(some)[0])

    cheap, visible = [change for change in changes if not change.is_costly], 10.0**-worst.printed
    if cheap != changes and not moves(cheap, EXPLAINS * worst.change):  # found by leaving it out
        cause = changes[0].words
    else:
        cause = next((c.words for c in cheap if moves([c], visible)), "several changes at once")
    if failure:
        return 0, f"no digit is verified: with {cause}, it fails ({failure})"
    moved = f"by {worst.change:.0e} of its size" if worst.change < 1 else "altogether"
    few = f"only {worst.digits}" if worst.digits else "none"
    held = f"{few} of the {worst.printed} printed digits of {worst.column} held"
    return digits, f"{held}: with {cause}, it changes {moved}"


def _changes(cell: Cell, row: Row) -> Iterator[Change]:
    """Those that apply, a costly one first. Any of them also changes the rounding."""

    def setting(words: str, **values: Any) -> Change:
        return Change(words, lambda c: replace(c, changes=c.changes._replace(**values)))

    if steps := cell.adaptive:
        finer = Adaptive(max(steps.tolerance / TIGHTER_STEPS, 1e-13), steps.longest, FIRST_STEP)
        words = "another first step and a tighter tolerance"
        yield Change(words, lambda c: replace(c, adaptive=finer), is_costly=True)
    elif cell.has_reference:
        yield setting("one more reference", further_references=1)._replace(is_costly=True)
    yield setting("other rounding", nudge=NUDGE)
    if row["engine"] == "modal" and row["steps"] * (row["dofs"] + OVERHEAD) <= SPARSE_WORK:
        yield Change("the sparse engine", lambda c: replace(c, engine="sparse"))
    elif cell.engine == "sparse":
        yield Change("the engine 'auto'", lambda c: replace(c, engine="auto"))
    rules = replace(cell.spec.quadrature, finer=MORE_DEGREES)
    yield Change("finer quadrature", lambda c: replace(c, spec=replace(c.spec, quadrature=rules)))
    yield setting("tighter solvers", tighter=TIGHTER_SOLVERS)


def _losses(cell: Cell, row: Row, other: Row) -> Iterator[Loss]:
    has_errors = not isnan(row.get("l2_error", nan))
    columns = ["l2_norm", "energy", "s", "blow_up_time"] + ["decay_rate", "decay_power"] * (
        not has_errors
    )
    printed = dict.fromkeys(columns, OF_OTHERS * (not has_errors or bool(cell.adaptive)))
    for label in cell.measures.shown:
        printed[label] = OF_ERRORS if is_error(label) else OF_OTHERS
    # What is this small beside U, or beside the run's length, is zero but for rounding.
    size, h = row.get("l2_norm", 0), cell.columns["h"]
    noise = {
        "energy": (ROUNDING * size / h) ** 2,
        "decay_rate": 1e-7 / cell.problem.end_time,
        "decay_power": 1e-7,
    }
    noise["s"] = noise["energy"] if row.get("s") == row.get("energy") else 0
    for column, digits in printed.items():
        value, again = row.get(column, nan), other.get(column, nan)
        if (cell.adaptive and is_error(column)) or (isnan(value) and isnan(again)):
            continue
        change = inf if isnan(value - again) else abs(value - again)
        if change > noise.get(column, ROUNDING * size / h * (column != "l2_norm")):
            yield Loss(column, change / (abs(value) + TINY) if change < inf else inf, digits)
