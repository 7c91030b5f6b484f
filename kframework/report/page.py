"""The report: one page that needs no other file, and its figures and tables for a paper."""

from __future__ import annotations

import json
import re
from base64 import b64encode
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from ..storage.folder import REPORT, REPORT_FILES, Folder
from ..study.columns import EQUILIBRIA
from . import latex, references, tables, verdict
from .selection import FAMILY, Selection, groups, uncounted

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


class Wanted(NamedTuple):
    section: str
    file: str
    caption: str
    draw: Callable[[], Plot]


def _figures(selection: Selection) -> Iterator[Wanted]:
    from . import plots

    final = references.sentence(selection.ok)
    by_unknowns = selection.varies("space") and "h" in selection.refinements
    for step in [*selection.refinements, *["dofs"] * by_unknowns]:
        for norm in selection.norms:
            name, is_final = references.ERRORS[f"{norm}_error"].words, not norm.startswith("max")
            against = "the unknowns." if step == "dofs" else f"{step}. Dashed guides show slopes."
            source = references.sentence(selection.ok, is_final)
            caption = f"The {'final ' * is_final}{name} against {against} {source}"
            draw = partial(plots.convergence, selection, f"{norm}_error", step)
            yield Wanted("Convergence", f"convergence-{norm}-{step}", caption, draw)
    if selection.refinements or selection.varies("integrator") or selection.is_adaptive:
        caption = (
            "The L² error against the linear solves that each scheme needed: a cost that holds on "
            "any engine, unlike seconds. Lower left is better."
        )
        if uncounted(selection.ok).any():
            caption += " A scheme that works outside solve is drawn dotted, at its steps."
        caption += f" {final}"
        draw = partial(plots.work, selection, "l2_error")
        yield Wanted("Work and precision", "work-precision", caption, draw)

    def history(file: str, caption: str, quantity: str, bounds: bool = False) -> Wanted:
        return Wanted(
            "Histories", file, caption, partial(plots.history, selection, quantity, bounds)
        )

    bounded = bool(selection.ok["h1_radius"].notna().any())
    yield history("history-energy", "The energy s = ‖∇U‖².", "energy", bounded)
    oscillates = selection.ok["message"].str.contains("oscillates").any()
    if bounded and oscillates:  # bounds would dwarf that
        yield history("history-energy-alone", "The energy, without its bounds.", "energy")
    caption = f"The L² error. {references.sentence(selection.ok, final=False)}"
    yield history("history-l2-error", caption, "l2_error")
    if len(selection.data.equilibria):
        caption = "The Lyapunov energy, which for the equation never rises under a constant load."
        yield history("history-lyapunov", caption, "lyapunov")
    yield history("history-l2-norm", "The L² norm.", "l2_norm", bounds=True)
    if selection.is_adaptive or (selection.ok[selection.time_grid] != "uniform").any():
        yield history("history-step-size", "The step that led to each recorded time.", "step_size")
    caption = "a(s) over the energies visited."
    yield Wanted("Coefficients", "coefficients", caption, partial(plots.coefficients, selection))
    caption = "U at the end time, on the finest mesh."
    yield Wanted("Solution", "solution", caption, partial(plots.solution, selection))


def publish_report(selection: Selection, folder: Folder) -> None:
    def write(staging: Path) -> dict[str, Any]:
        _write_report(selection, staging)
        record = folder.record()
        data = {k: v for k, v in record["files"].items() if not re.fullmatch(REPORT_FILES, k)}
        return record | {"files": data}

    folder.publish(write)


def _write_report(selection: Selection, folder: Path) -> None:
    from . import plots

    (folder / "figures").mkdir()
    sections: dict[str, list[dict[str, Any]]] = {}
    for wanted in _figures(selection):
        try:
            figure = wanted.draw()
        except plots.NothingToDraw:
            continue
        (folder / f"figures/{wanted.file}.pdf").write_bytes(figure.render("pdf"))
        (folder / f"figures/{wanted.file}.png").write_bytes(png := figure.render("png"))
        shown = {"png": b64encode(png).decode(), "width": round(100 * figure.get_figwidth())}
        sections.setdefault(wanted.section, []).append(wanted._asdict() | shown)
    (folder / "tables").mkdir()
    parts = list(latex.each_table(selection))
    for number, part in enumerate(parts, 1):
        (folder / f"tables/table-{number}.tex").write_text(part, encoding="ascii")
    (folder / "tables/all.tex").write_text(latex.document(parts), encoding="ascii")
    (folder / REPORT).write_text(_page(selection, sections), encoding="utf-8", errors="replace")


def _page(selection: Selection, sections: dict[str, list[dict[str, Any]]]) -> str:
    frame, provenance = selection.frame, selection.data.provenance
    summary = verdict.summary(selection)
    keys = verdict.keys(selection)
    equilibria = selection.data.equilibria
    shown = [
        c for c in equilibria if c in ("coefficient", "n", *EQUILIBRIA) or c in selection.columns
    ]
    noted = frame[frame["message"] != ""].sort_values("status", kind="stable")
    return _ENVIRONMENT.get_template("report.html").render(
        title=selection.title,
        cells=len(frame),
        failed=len(frame) - len(selection.ok),
        warned=int((selection.ok["message"] != "").sum()),
        fixed={
            a: frame[a].iloc[0]
            for a in [*selection.labels, "n", "dt_entry", "reference"]
            if not selection.varies(a) and pd.notna(frame[a].iloc[0])
        },
        verdicts=[
            (selection.name_row(row, keys), row.dropna().to_dict()) for _, row in summary.iterrows()
        ],
        has_errors=selection.has_errors,
        sections=sections,
        against=references.sentence(selection.ok, symbols=False),
        tables=list(_tables(selection)),
        notices=[*provenance["notices"], *provenance.get("without_rates", [])],
        equilibria=_table(equilibria[shown], selection) if len(equilibria) else None,
        messages=[
            (row["status"], selection.name_cell(row), row["message"]) for _, row in noted.iterrows()
        ],
        engines=selection.ok["engine"].value_counts().to_dict(),
        seconds=frame["seconds"].sum(),
        provenance=provenance,
        study=provenance["study_text"]
        or json.dumps(provenance["study"], indent=2, ensure_ascii=False),
    )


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
        "headings": [tables.SHORT.get(name, name) for name in table],
        "words": [name in (*selection.labels, "reference", "status", "message") for name in table],
        "rows": tables.as_text(table, selection.decimals).to_numpy().tolist(),
    }


def notebook_table(selection: Selection) -> str:
    table = tables.overview(selection)
    if (selection.frame["message"] != "").any():
        table = table.assign(message=selection.frame["message"])
    return _ENVIRONMENT.get_template("notebook.html").render(
        title=selection.title, cells=_table(table, selection), notes=tables.notes(selection)
    )
