"""A study's plan and results on the terminal."""

import shutil
import sys
import textwrap

import pandas as pd

from ..report import tables, verdict
from ..results.results import Results
from ..study.columns import LABELS
from ..study.plan import Plan
from ..study.preview import MeshPreview
from .console import show_table

MOST_ROWS = 120
MOST_MESSAGES = 20


def show_plan(plan: Plan) -> None:
    previews = {cell.spec.mesh.digest: MeshPreview(cell.spec.mesh) for cell in plan.cells}
    frame = pd.DataFrame([cell.columns for cell in plan.cells])
    named = [key for key in plan.columns if key.startswith("parameter.")]
    varying = [
        name
        for name in [*LABELS, *named, "tolerance"]
        if frame[name].nunique(dropna=False) > 1 or name == "integrator"
    ]
    rows = []
    for cell in plan.cells:
        spec, columns = cell.spec, cell.columns
        n, space = previews[spec.mesh.digest].small_space(spec)
        dofs = f"~{float(f'{spec.unknowns:.2g}'):.0f}"
        if space and n == spec.n:
            dofs = str((~space.functions.fixed).sum())
        sizes = (
            spec.n,
            f"{columns['h']:.4g}",
            f"{columns['dt']:.4g}",
            f"≥{cell.steps}" if cell.adaptive else cell.steps,
            dofs,
        )
        rows.append([*(str(columns[name]) for name in varying), *map(str, sizes)])
    print(f"{plan.study._title}\n")
    labels = [plan.columns.get(name, name) for name in varying]
    show_table([*labels, "n", "h", "Δt", "steps", "dofs"], rows, labels, labels)
    if groups := ", ".join(f"'{group}'" for group in plan.groups):
        print(f"\nPhysical groups on the Neumann boundary: {groups}.")
    memory = max(cell.bytes for cell in plan.cells) / 2**30 + 0.15
    print(f"\n{_count(len(rows), 'cell')}; the largest needs about {memory:.1f} GiB.")
    print("Nothing was computed.")


def show_results(results: Results) -> None:
    selection = results._select({})
    text = tables.as_text(selection, tables.overview(selection))
    labels = [name for name in text if name in selection.columns]
    headings = [name if name in labels else tables.heading(selection, name) for name in text]
    print(f"{selection.title}\n")
    words = [*labels, "status", "reference"]
    show_table(headings, text.to_numpy()[:MOST_ROWS].tolist(), words, labels)
    if len(text) > MOST_ROWS:
        print(f"... and {len(text) - MOST_ROWS} more rows in results.csv")
    print()
    for line in [*tables.notes(selection), *verdict.sentences(selection)[:MOST_MESSAGES]]:
        _say(line)
    noted = selection.frame[selection.frame["message"] != ""].sort_values("status", kind="stable")
    for _, row in noted.head(MOST_MESSAGES).iterrows():
        kind = "Warning" if row["status"] == "ok" else "Failed"
        _say(f"{kind} [{selection.name_cell(row)}]: {row['message']}")
    if len(noted) > MOST_MESSAGES:
        print(f"... and {len(noted) - MOST_MESSAGES} more messages in results.csv")
    failed, reused = len(selection.frame) - len(selection.ok), results.provenance["reused_cells"]
    counts = [
        _count(len(selection.frame), "cell"),
        f"{failed} failed" * bool(failed),
        f"{reused} reused" * bool(reused),
    ]
    print(", ".join(filter(None, counts)) + ".")


def _say(text: str) -> None:
    """On a terminal, broken between words; in a pipe, one line."""
    if sys.stdout.isatty():
        width = shutil.get_terminal_size().columns
        text = textwrap.fill(
            text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    print(text)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
