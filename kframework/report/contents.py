"""The figures that a report has, each with its file and caption."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ..analysis.error_parts import HEREDITARY, REACTS
from ..plugin.fields import is_error
from ..study.columns import HISTORY
from . import references, tables
from .selection import Selection, uncounted

if TYPE_CHECKING:
    from .plots import Plot

COSTS = {
    "solves": "the linear solves that each scheme needed: a cost that holds on any engine, unlike "
    "seconds",
    "work": "the linear solves times their unknowns, since a finer mesh takes no more steps here",
    "seconds": "the CPU time of each run's own steps",
}


class Exhibit(NamedTuple):
    """One that has nothing to draw is left out."""

    section: str
    file: str
    caption: str
    draw: Callable[[], Plot]


def exhibits(selection: Selection) -> Iterator[Exhibit]:
    yield from _convergence(selection)
    if selection.refinements or selection.varies("integrator") or selection.is_adaptive:
        yield _work(selection)
    yield from _standard_histories(selection)
    yield from _further_histories(selection)
    caption = "a(s) over the values of s visited."
    yield Exhibit("Coefficients", "coefficients", caption, _plot("coefficients", selection))
    caption = "U at the end time, on the finest mesh."
    yield Exhibit("Solution", "solution", caption, _plot("solution", selection))


def _plot(name: str, *arguments: Any) -> Callable[[], Plot]:
    from . import plots  # Matplotlib is slow to load

    return partial(getattr(plots, name), *arguments)


def _convergence(selection: Selection) -> Iterator[Exhibit]:
    stems, by_unknowns = (
        _stems(selection),
        selection.varies("space") and "h" in selection.refinements,
    )
    for step in [*selection.refinements, *["dofs"] * by_unknowns]:
        for error in selection.errors:
            name, *_, over_time = selection.measures[error]
            is_final = over_time == "end"
            guided = f"{tables.heading(selection, step)}. Dashed guides show slopes."
            against = "the unknowns." if step == "dofs" else guided
            source = references.sentence(selection.ok, is_final)
            caption = f"The {'final ' * is_final}{name} against {against} {source}"
            draw = _plot("convergence", selection, error, step)
            yield Exhibit("Convergence", f"convergence-{stems[error]}-{step}", caption, draw)


def _work(selection: Selection) -> Exhibit:
    from .plots import usual_cost

    cost, of_largest = usual_cost(selection), bool(selection.frame[HEREDITARY].any())
    caption = f"The {'largest ' * of_largest}L² error against {COSTS[cost]}. Lower left is better."
    if cost != "seconds" and uncounted(selection.ok).any():
        caption += " A scheme that works outside solve is drawn dotted, at its steps."
    caption += f" {references.sentence(selection.ok, final=not of_largest)}"
    draw = _plot("work", selection, "max_l2_error" if of_largest else "l2_error", cost)
    return Exhibit("Work and precision", "work-precision", caption, draw)


def _history(
    selection: Selection, stem: str, caption: str, quantity: str, bounds: bool = False
) -> Exhibit:
    draw = _plot("history", selection, quantity, bounds)
    return Exhibit("Histories", f"history-{stem}", caption, draw)


def _standard_histories(selection: Selection) -> Iterator[Exhibit]:
    history, bounded = partial(_history, selection), bool(selection.ok["h1_radius"].notna().any())
    caption = "The energy s = ‖∇U‖²." if selection.s_is_energy else "The energy ‖∇U‖²."
    yield history("energy", caption, "energy", bounded)
    if (
        bounded and selection.ok["message"].str.contains("oscillates").any()
    ):  # they would dwarf that
        yield history("energy-alone", "The energy, without its bounds.", "energy")
    if not selection.s_is_energy:
        labels = selection.frame[selection.functional].unique()
        formulas = " or ".join(selection.formula_of(label, "U") for label in labels)
        yield history("s", f"The argument of a, s = {formulas}.", "s")
    caption = f"The L² error. {references.sentence(selection.ok, final=False)}"
    yield history("l2-error", caption, "l2_error")
    if len((steady := _with_steady_histories(selection)).data.history):
        caption = "The Lyapunov energy, which for the equation never rises under constant data."
        yield _history(steady, "lyapunov", caption, "lyapunov")
    yield history("l2-norm", "The L² norm.", "l2_norm", bounds=True)
    if (selection.ok[selection.column("decay_power")] > 0).any():
        caption = "The L² norm against ln t, where a power of t is a straight line."
        yield Exhibit("Histories", "history-decay", caption, _plot("decay", selection))


def _further_histories(selection: Selection) -> Iterator[Exhibit]:
    """Of the study's own measures, of what schemes record, and of unequal steps."""
    history, stems = partial(_history, selection), _stems(selection)
    for label in (*selection.errors, *selection.quantities):
        if label not in HISTORY and selection.column(label) in selection.data.history:
            heading, *_, over_time = selection.measures[label]
            caption = f"{heading}." if over_time == "end" else f"What {heading} takes at each time."
            caption += f" {references.sentence(selection.ok, final=False)}" * is_error(label)
            yield history(f"measure-{stems[label]}", caption, label)
    for i, name in enumerate(selection.data.provenance.get("records", []), 1):
        if selection.ok[name].notna().any():
            yield history(f"record-{i}", f"What the scheme records as {name}.", name)
    if selection.is_adaptive or (selection.ok[selection.time_grid] != "uniform").any():
        yield history("step-size", "The step that led to each recorded time.", "step_size")


def _stems(selection: Selection) -> dict[str, str]:
    """For each measure, its part in the names of files."""
    stems: dict[str, str] = {}
    for number, label in enumerate(selection.measures):
        words = re.findall("[a-z0-9_]+", label.lower().replace("_error", "", 1))
        stem = "-".join(words)[:40]
        stems[label] = stem if stem and stem not in stems.values() else f"{stem}-{number}"
    return stems


def _with_steady_histories(selection: Selection) -> Selection:
    """Those of problems with equilibria, or with a reaction: that has no energy unless steady."""
    data, cells = selection.data, selection.ok
    steady = cells["problem"].isin(data.equilibria["problem"]) | cells[REACTS]
    history = data.history[data.history["cell"].isin(cells["cell"][steady])]
    return Selection(replace(data, history=history), selection.where)
