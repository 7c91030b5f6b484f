"""The report: one page that needs no other file, and its figures and tables for a paper."""

from __future__ import annotations

import json
import re
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from ..analysis.error_parts import HAS_HISTORY, REACTS
from ..plugin.fields import is_error
from ..storage.folder import REPORT, REPORT_FILES, Folder
from ..study.columns import EQUILIBRIA, HISTORY
from . import equation, latex, references, tables, verdict
from .notation import Notation
from .selection import FAMILY, Selection, groups, uncounted
from .typeset import mathml
from .typeset.atoms import Prose, joined

if TYPE_CHECKING:
    from .plots import Plot

_ENVIRONMENT = Environment(
    loader=PackageLoader("kframework.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters["number"] = lambda value, column: tables.number(column, value)

COSTS = {
    "solves": "the linear solves that each scheme needed: a cost that holds on any engine, unlike "
    "seconds",
    "work": "the linear solves times their unknowns, since a finer mesh takes no more steps here",
    "seconds": "the CPU time of each run's own steps",
}
Do = Callable[[Sequence[Callable[[], Any]]], list[Any]]  # from tasks to what each returns


class Wanted(NamedTuple):
    section: str
    file: str
    caption: str
    draw: Callable[[], Plot]


def _figures(selection: Selection) -> Iterator[Wanted]:
    from . import plots

    stems = _stems(selection)
    by_unknowns = selection.varies("space") and "h" in selection.refinements
    for step in [*selection.refinements, *["dofs"] * by_unknowns]:
        for error in selection.errors:
            name, *_, over_time = selection.measures[error]
            is_final = over_time == "end"
            guided = f"{tables.heading(selection, step)}. Dashed guides show slopes."
            against = "the unknowns." if step == "dofs" else guided
            source = references.sentence(selection.ok, is_final)
            caption = f"The {'final ' * is_final}{name} against {against} {source}"
            draw = partial(plots.convergence, selection, error, step)
            yield Wanted("Convergence", f"convergence-{stems[error]}-{step}", caption, draw)
    if selection.refinements or selection.varies("integrator") or selection.is_adaptive:
        cost = plots.usual_cost(selection)
        largest = "largest " * bool(selection.frame[HAS_HISTORY].any())
        caption = f"The {largest}L² error against {COSTS[cost]}. Lower left is better."
        if cost != "seconds" and uncounted(selection.ok).any():
            caption += " A scheme that works outside solve is drawn dotted, at its steps."
        caption += f" {references.sentence(selection.ok, final=not largest)}"
        draw = partial(plots.work, selection, "max_l2_error" if largest else "l2_error", cost)
        yield Wanted("Work and precision", "work-precision", caption, draw)

    def history(file: str, caption: str, quantity: str, bounds: bool = False) -> Wanted:
        return Wanted(
            "Histories", file, caption, partial(plots.history, selection, quantity, bounds)
        )

    bounded = bool(selection.ok["h1_radius"].notna().any())
    caption = "The energy s = ‖∇U‖²." if selection.s_is_energy else "The energy ‖∇U‖²."
    yield history("history-energy", caption, "energy", bounded)
    oscillates = selection.ok["message"].str.contains("oscillates").any()
    if bounded and oscillates:  # bounds would dwarf that
        yield history("history-energy-alone", "The energy, without its bounds.", "energy")
    if not selection.s_is_energy:
        labels = selection.frame[selection.functional].unique()
        formulas = " or ".join(selection.formula_of(label, "U") for label in labels)
        yield history("history-s", f"The argument of a, s = {formulas}.", "s")
    caption = f"The L² error. {references.sentence(selection.ok, final=False)}"
    yield history("history-l2-error", caption, "l2_error")
    if len((steady := _with_steady_histories(selection)).data.history):
        caption = "The Lyapunov energy, which for the equation never rises under constant data."
        draw = partial(plots.history, steady, "lyapunov", False)
        yield Wanted("Histories", "history-lyapunov", caption, draw)
    yield history("history-l2-norm", "The L² norm.", "l2_norm", bounds=True)
    if (selection.ok[selection.column("decay_power")] > 0).any():
        caption = "The L² norm against ln t, where a power of t is a straight line."
        yield Wanted("Histories", "history-decay", caption, partial(plots.decay, selection))
    for label in (*selection.errors, *selection.quantities):
        if label not in HISTORY and selection.column(label) in selection.data.history:
            heading, *_, over_time = selection.measures[label]
            caption = f"{heading}." if over_time == "end" else f"What {heading} takes at each time."
            caption += f" {references.sentence(selection.ok, final=False)}" * is_error(label)
            yield history(f"history-measure-{stems[label]}", caption, label)
    for i, name in enumerate(selection.data.provenance.get("records", []), 1):
        if selection.ok[name].notna().any():
            yield history(f"history-record-{i}", f"What the scheme records as {name}.", name)
    if selection.is_adaptive or (selection.ok[selection.time_grid] != "uniform").any():
        yield history("history-step-size", "The step that led to each recorded time.", "step_size")
    caption = "a(s) over the values of s visited."
    yield Wanted("Coefficients", "coefficients", caption, partial(plots.coefficients, selection))
    caption = "U at the end time, on the finest mesh."
    yield Wanted("Solution", "solution", caption, partial(plots.solution, selection))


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


def in_turn(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    return [task() for task in tasks]


def publish_report(selection: Selection, folder: Folder, do: Do) -> None:
    def write(staging: Path) -> dict[str, Any]:
        _write_report(selection, staging, do)
        record = folder.record()
        data = {k: v for k, v in record["files"].items() if not re.fullmatch(REPORT_FILES, k)}
        return record | {"files": data}

    folder.publish(write)


def _write_report(selection: Selection, folder: Path, do: Do) -> None:
    figures = list(_figures(selection))
    texts = partial(_facts, selection), partial(latex.each_table, selection)
    facts, parts, *drawn = do([*texts, *(partial(_drawn, wanted) for wanted in figures)])
    (folder / "figures").mkdir()
    sections: dict[str, list[dict[str, Any]]] = {}
    for wanted, found in zip(figures, drawn, strict=True):
        if found:
            pdf, png, inches = found
            (folder / f"figures/{wanted.file}.pdf").write_bytes(pdf)
            (folder / f"figures/{wanted.file}.png").write_bytes(png)
            shown = {"png": b64encode(png).decode(), "width": round(100 * inches)}
            sections.setdefault(wanted.section, []).append(wanted._asdict() | shown)
    (folder / "tables").mkdir()
    for number, part in enumerate(parts, 1):
        (folder / f"tables/table-{number}.tex").write_text(part, encoding="ascii")
    (folder / "tables/all.tex").write_text(latex.document(parts), encoding="ascii")
    (folder / REPORT).write_text(_page(facts, sections), encoding="utf-8", errors="replace")


def _drawn(wanted: Wanted) -> tuple[bytes, bytes, float] | None:
    """As PDF and PNG, with its width in inches."""
    from .plots import NothingToDraw

    try:
        figure = wanted.draw()
    except NothingToDraw:
        return None
    return figure.render("pdf"), figure.render("png"), figure.get_figwidth()


def _page(facts: dict[str, Any], sections: dict[str, list[dict[str, Any]]]) -> str:
    return _ENVIRONMENT.get_template("report.html").render(facts, sections=sections)


def _facts(selection: Selection) -> dict[str, Any]:
    """All that the page shows but the figures."""
    _ENVIRONMENT.get_template("report.html")  # compiled now, while others may be drawing
    frame, provenance = selection.frame, selection.data.provenance
    summary = verdict.summary(selection) if selection.varies("integrator") else pd.DataFrame()
    keys = verdict.keys(selection)
    equilibria = selection.data.equilibria
    shown = [
        c for c in equilibria if c in ("coefficient", "n", *EQUILIBRIA) or c in selection.columns
    ]
    noted = frame[frame["message"] != ""].sort_values("status", kind="stable")
    sampled = references.sampling(selection, selection.ok, provenance["shown"])
    timing = references.timing(selection) * selection.is_timed
    stated = "problem", "coefficient", selection.functional, *selection.constants
    return {
        "title": selection.title,
        "cells": len(frame),
        "failed": len(frame) - len(selection.ok),
        "warned": int((selection.ok["message"] != "").sum()),
        "fixed": {
            a: frame[a].iloc[0]
            for a in [*selection.labels, "n", "dt_entry", "reference"]
            if not selection.varies(a) and pd.notna(frame[a].iloc[0]) and a not in stated
            if (a, frame[a].iloc[0]) != (selection.treatment, "derivative")  # most have no b(t)
        },
        "equations": list(_equations(selection)),
        "verdicts": [
            (selection.name_row(row, keys), row.dropna().to_dict()) for _, row in summary.iterrows()
        ],
        "has_errors": selection.has_errors,
        "against": references.sentence(selection.ok, symbols=False),
        "tables": list(_tables(selection)),
        "notices": [
            *provenance["notices"],
            *(note.rstrip(".") for note in (sampled, timing) if note),
            *provenance.get("without_rates", []),
        ],
        "equilibria": _table(equilibria[shown], selection) if len(equilibria) else None,
        "messages": [
            (row["status"], selection.name_cell(row), row["message"]) for _, row in noted.iterrows()
        ],
        "engines": selection.ok["engine"].value_counts().to_dict(),
        "seconds": frame["seconds"].sum(),
        "provenance": provenance,
        "study": provenance["study_text"]
        or json.dumps(provenance["study"], indent=2, ensure_ascii=False),
    }


def _equations(selection: Selection) -> Iterator[tuple[str, dict[str, list[str]]]]:
    """Headings, each with titled lines of HTML. What several problems share is stated once."""
    notation, frame = Notation(selection), selection.frame
    shared: dict[str, list[Prose]] = {
        "Nonlocal term": equation.functionals(notation, frame),
        "Coefficient": equation.coefficients(notation, frame),
        "Parameters": [equation.parameter(notation, frame, c) for c in selection.constants],
        "Domain Ω": [joined([mesh] for mesh in frame[FAMILY].unique())],
    }

    def html(lines: dict[str, list[Prose]]) -> dict[str, list[str]]:
        return {title: list(map(mathml.prose, each)) for title, each in lines.items() if any(each)}

    several = selection.varies("problem")
    for cells in groups(frame, ["problem"]):
        posed = equation.statement(notation, cell := cells.iloc[0])
        own = {
            "Equation": [posed.equation],
            "Boundary": [posed.boundary],
            "Initial value": [posed.initial],
            "Data": posed.data,
        }
        name = cell["problem"] if notation.names_problems else ""
        yield name, html(own if several else own | shared)
    if several:
        yield "In each problem", html(shared)


def _tables(selection: Selection) -> Iterator[tuple[str, dict[str, Any]]]:
    """The overview in parts, each with its caption."""
    outer = [axis for axis in selection.varying if axis not in ("integrator", selection.tolerance)]
    if selection.varying == outer and not selection.has_file_series:  # keep the last axis inside
        outer = outer[:-1]
    overview = tables.overview(selection)
    # The files of a series stay in their table, as its rows.
    captioned = [
        "mesh" if axis == FAMILY and not selection.has_file_series else axis for axis in outer
    ]
    for cells in groups(selection.frame.loc[overview.index], outer):
        against = references.sentence(cells, symbols=False) if selection.has_errors else ""
        caption = ". ".join(filter(None, [selection.name_row(cells.iloc[0], outer), against]))
        part = overview.loc[cells.index].drop(columns=captioned, errors="ignore")
        yield caption, _table(part, selection)


def _table(table: pd.DataFrame, selection: Selection) -> dict[str, Any]:
    return {
        "headings": [
            name if name in selection.constants else tables.heading(selection, name)
            for name in table
        ],
        "words": [name in (*selection.labels, "reference", "status", "message") for name in table],
        "rows": tables.as_text(selection, table).to_numpy().tolist(),
    }


def notebook_table(selection: Selection) -> str:
    table = tables.overview(selection)
    if (selection.frame["message"] != "").any():
        table = table.assign(message=selection.frame["message"])
    return _ENVIRONMENT.get_template("notebook.html").render(
        title=selection.title, cells=_table(table, selection), notes=tables.notes(selection)
    )
