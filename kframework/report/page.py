"""The report: one page that needs no other file, and its figures and tables for a paper."""

from __future__ import annotations

import json
from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from ..columns import EQUILIBRIA
from ..results.folder import REPORT, Folder
from . import latex, tables, verdict
from .view import View, groups

_ENVIRONMENT = Environment(
    loader=PackageLoader("kframework.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters["number"] = lambda value, column: tables.number(column, value)
_HISTORIES = {
    "l2_norm": "The L² norm.",
    "energy": "The energy s = ‖∇U‖².",
    "l2_error": "The L² error.",
    "lyapunov": "The Lyapunov energy, which never rises while the load is constant.",
}


class Wanted(NamedTuple):
    section: str
    file: str
    caption: str
    plot: tuple[str, ...]


def _figures(view: View) -> Iterator[Wanted]:
    for step in view.refinements:
        for norm, name in {"l2": "L²", "h1": "H¹"}.items():
            caption = f"The final {name} error against {step}. Dashed guides show slopes."
            plot = "convergence", f"{norm}_error", step
            yield Wanted("Convergence", f"convergence-{norm}-{step}", caption, plot)
    caption = (
        "The L² error against the linear solves that each scheme needed: a cost that holds on any "
        "engine, unlike seconds. Lower left is better."
    )
    yield Wanted("Work and precision", "work-precision", caption, ("work", "l2_error"))
    for quantity, caption in _HISTORIES.items():
        yield Wanted(
            "Histories", f"history-{quantity.replace('_', '-')}", caption, ("history", quantity)
        )
    yield Wanted(
        "Coefficients", "coefficients", "a(s) over the energies visited.", ("coefficients",)
    )
    yield Wanted("Solution", "solution", "U at the end time, on the finest mesh.", ("solution",))


def publish_report(view: View, folder: Folder) -> None:
    def write(staging: Path) -> dict[str, Any]:
        _write_report(view, staging)
        record = folder.record()
        ours = (REPORT, "figures/", "tables/")
        return record | {
            "files": {k: v for k, v in record["files"].items() if not k.startswith(ours)}
        }

    folder.publish(write)


def _write_report(view: View, folder: Path) -> None:
    from . import plots

    (folder / "figures").mkdir()
    sections: dict[str, list[dict[str, Any]]] = {}
    for wanted in _figures(view):
        try:
            figure = plots.draw(wanted.plot[0], view, *wanted.plot[1:])
        except plots.NothingToDraw:
            continue
        (folder / f"figures/{wanted.file}.pdf").write_bytes(figure.render("pdf"))
        (folder / f"figures/{wanted.file}.png").write_bytes(png := figure.render("png"))
        shown = {"png": b64encode(png).decode(), "width": round(100 * figure.get_figwidth())}
        sections.setdefault(wanted.section, []).append(wanted._asdict() | shown)
    (folder / "tables").mkdir()
    parts = list(latex.each_table(view))
    for number, part in enumerate(parts, 1):
        (folder / f"tables/table-{number}.tex").write_text(part, encoding="ascii")
    (folder / "tables/all.tex").write_text(latex.document(parts), encoding="ascii")
    (folder / REPORT).write_text(_page(view, sections), encoding="utf-8", errors="replace")


def _page(view: View, sections: dict[str, list[dict[str, Any]]]) -> str:
    frame, provenance = view.frame, view.data.provenance
    summary = verdict.summary(view)
    keys = [axis for axis in view.axes if axis in summary]
    overview = tables.overview(view)
    outer = [axis for axis in view.varying if axis != "integrator"]
    if view.varying == outer:  # one scheme: keep the last axis inside the tables
        outer = outer[:-1]
    equilibria = view.data.equilibria
    shown = [c for c in equilibria if c in ("coefficient", "n", *EQUILIBRIA) or (c in view.varying)]
    noted = frame[frame["message"] != ""].sort_values("status", kind="stable")
    return _ENVIRONMENT.get_template("report.html").render(
        title=view.title,
        cells=len(frame),
        failed=len(frame) - len(view.ok),
        warned=int((view.ok["message"] != "").sum()),
        fixed={
            a: frame[a].iloc[0]
            for a in [*view.axes, "n", "dt_entry", "reference"]
            if not view.varies(a)
        },
        verdicts=[
            (view.name_row(row, keys), row.dropna().to_dict()) for _, row in summary.iterrows()
        ],
        has_errors=view.has_errors,
        sections=sections,
        tables=[
            (view.name_row(part.iloc[0], outer), _table(part.drop(columns=outer), view))
            for part in groups(overview, outer)
        ],
        equilibria=_table(equilibria[shown], view) if len(equilibria) else None,
        messages=[
            (row["status"], view.name_cell(row), row["message"]) for _, row in noted.iterrows()
        ],
        engines=view.ok["engine"].value_counts().to_dict(),
        seconds=frame["seconds"].sum(),
        provenance=provenance,
        study=provenance["study_text"]
        or json.dumps(provenance["study"], indent=2, ensure_ascii=False),
    )


def _table(table: pd.DataFrame, view: View) -> dict[str, Any]:
    return {
        "headings": [tables.SHORT.get(name, name) for name in table],
        "words": [name in (*view.axes, "status", "message") for name in table],
        "rows": tables.as_text(table).to_numpy().tolist(),
    }


def notebook_table(view: View) -> str:
    table = tables.overview(view)
    if (view.frame["message"] != "").any():
        table = table.assign(message=view.frame["message"])
    return _ENVIRONMENT.get_template("notebook.html").render(
        title=view.title, cells=_table(table, view)
    )
