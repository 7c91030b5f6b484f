"""The report: one page that needs no other file, and its figures and tables for a paper."""

from __future__ import annotations

import json
import re
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from ..analysis.error_parts import HEREDITARY
from ..storage.folder import REPORT, REPORT_FILES, Folder
from ..study.columns import EQUILIBRIA
from . import equation, latex, references, tables, verdict
from .contents import Exhibit, exhibits
from .notation import Notation
from .selection import FAMILY, Selection, groups
from .typeset import mathml
from .typeset.atoms import Prose, joined

if TYPE_CHECKING:
    pass

_ENVIRONMENT = Environment(
    loader=PackageLoader("kframework.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters["number"] = lambda value, column: tables.number(column, value)

Do = Callable[[Sequence[Callable[[], Any]]], list[Any]]  # from tasks to what each returns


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
    figures = list(exhibits(selection))
    texts = partial(_facts, selection), partial(latex.each_table, selection)
    facts, parts, *drawn = do([*texts, *(partial(_drawn, exhibit) for exhibit in figures)])
    (folder / "figures").mkdir()
    sections: dict[str, list[dict[str, Any]]] = {}
    for exhibit, found in zip(figures, drawn, strict=True):
        if found:
            pdf, png, inches = found
            (folder / f"figures/{exhibit.file}.pdf").write_bytes(pdf)
            (folder / f"figures/{exhibit.file}.png").write_bytes(png)
            shown = {"png": b64encode(png).decode(), "width": round(100 * inches)}
            sections.setdefault(exhibit.section, []).append(exhibit._asdict() | shown)
    (folder / "tables").mkdir()
    for number, part in enumerate(parts, 1):
        (folder / f"tables/table-{number}.tex").write_text(part, encoding="ascii")
    (folder / "tables/all.tex").write_text(latex.document(parts), encoding="ascii")
    (folder / REPORT).write_text(_page(facts, sections), encoding="utf-8", errors="replace")


def _drawn(exhibit: Exhibit) -> tuple[bytes, bytes, float] | None:
    """As PDF and PNG, with its width in inches."""
    from .plots import NothingToDraw

    try:
        figure = exhibit.draw()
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
        "hereditary": bool(frame[HEREDITARY].any()),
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
