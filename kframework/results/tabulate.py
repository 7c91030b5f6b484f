"""From the outcomes of cells to `Results`."""

from __future__ import annotations

import platform
from collections import defaultdict
from collections.abc import Container
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from itertools import accumulate, pairwise
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..analysis.error_parts import ADAPTIVE, COMPARED_AT, END_TIME, HEREDITARY, REACTS
from ..analysis.mesh_series import find_series
from ..analysis.rates import add_rates
from ..common.arrays import TINY
from ..plugin.fields import is_error
from ..plugin.formula import Formula, filled, name_of
from ..simulation.outcome import Outcome
from ..storage.data import Data, Picture, Solution
from ..storage.legible import legible
from ..study.cell import Cell
from ..study.choices import Choice
from ..study.columns import (
    EQUILIBRIA,
    HISTORY,
    LABELS,
    MEASURES,
    SIZES,
    TEXT,
    name_counts,
    name_records,
    own_column,
    with_rates,
)
from ..study.plan import Plan
from ..study.schema import Tables
from .results import Results

PACKAGES = ("numpy", "scipy", "pandas", "scikit-fem", "pyamg", "meshio")


def assemble(plan: Plan, outcomes: list[Outcome], reused: int) -> Results:
    rows = [
        _row(i, cell, outcome)
        for i, (cell, outcome) in enumerate(zip(plan.cells, outcomes, strict=True))
    ]
    series, notices = find_series(plan.cells)
    constants = [key for key in plan.columns if key.startswith("parameter.")]
    axes = [label for label in LABELS if label not in ("mesh", "integrator")]
    measures = {choice.label: choice for cell in plan.cells for choice in cell.measures.choices}
    add_rates(rows, [*filter(is_error, measures)], [*axes, *constants, "tolerance"], series)
    counts = name_counts(
        (k for row in rows for k in row if k.startswith("count.")), plan.parameters
    )
    further = [
        column for label in measures if label not in MEASURES for column in with_rates(label)
    ]
    columns = ["cell", *LABELS, *plan.columns, *SIZES, *MEASURES, *further, *counts]
    theirs = {*plan.parameters, *counts.values()}
    names = (
        {name: own_column(name, theirs) for name in (*columns, *HISTORY)} | plan.columns | counts
    )
    records = name_records((key for row in rows for key in _records_in(row)), names.values())
    names = {key: legible(name) for key, name in (names | records).items()}
    done = {i: outcome for i, outcome in enumerate(outcomes) if outcome.ok}
    solutions = {
        i: Solution(*(outcome.arrays[name] for name in Solution._fields))
        for i, outcome in done.items()
        if "values" in outcome.arrays
    }
    data = Data(
        _provenance(plan, reused)
        | {
            "measures": {label: _description(choice) for label, choice in measures.items()},
            "shown": list(dict.fromkeys(label for c in plan.cells for label in c.measures.shown)),
            "functionals": {c.functional.label: _definition(c.functional) for c in plan.cells},
            "mesh_series": series,
            "without_rates": notices,
            "counts": {key.removeprefix("count."): column for key, column in counts.items()},
            **({"records": [names[key] for key in records]} if records else {}),
        },
        _typed(rows, [*columns, *records], plan.columns).rename(columns=names),
        _history(plan, done).rename(columns=names),
        _equilibria(plan, rows, done).rename(columns=names),
        _curves(plan, rows, done),
        _pictures(plan, rows, done),
        solutions,
    )
    return Results(replace(data, provenance=legible(data.provenance)))


def _row(number: int, cell: Cell, outcome: Outcome) -> dict[str, Any]:
    """With the keys of `error_parts`, which are no columns."""
    known = {
        END_TIME: cell.problem.end_time,
        COMPARED_AT: cell.compare_at,
        ADAPTIVE: bool(cell.adaptive),
        REACTS: cell.problem.reacts,
        HEREDITARY: cell.problem.is_hereditary,
    }
    return {"cell": number, "engine": "", **cell.columns, **known, **outcome.values}


def _typed(
    rows: list[dict[str, Any]], columns: list[str], parameters: Container[str]
) -> pd.DataFrame:
    """Each column all text, numbers or truth values, which a CSV file can restore."""

    def typed(name: str) -> Any:
        values = [nan if (value := row.get(name)) is None else value for row in rows]
        if name in TEXT or (name in parameters and any(isinstance(v, str) for v in values)):
            return pd.Series(legible(["" if v != v else str(v) for v in values]), dtype=str)
        column = np.array(values)
        return column.astype(float) if column.dtype == object else column

    return pd.DataFrame({name: typed(name) for name in columns})


def _records_in(row: dict[str, Any]) -> list[str]:
    return [key for key in row if key.startswith("record.")]


def _history(plan: Plan, done: dict[int, Outcome]) -> pd.DataFrame:
    own = {i: [*plan.cells[i].history, *_records_in(done[i].values)] for i in done}
    every = [*(cell.history for cell in plan.cells), *own.values()]
    columns = pd.Index(dict.fromkeys(name for names in every for name in names))
    lengths = [len(outcome.arrays["history"]) for outcome in done.values()]
    cells, values = (
        np.repeat(np.array(list(done), int), lengths),
        np.full((sum(lengths), len(columns)), nan),
    )
    for (i, outcome), (start, stop) in zip(
        done.items(), pairwise(accumulate(lengths, initial=0)), strict=True
    ):
        values[start:stop, columns.get_indexer(own[i])] = outcome.arrays["history"]
    history = pd.DataFrame(values, columns=columns)
    history.insert(0, "cell", cells)
    return history


def _description(measure: Choice) -> dict[str, str]:
    """What tables and figures say of it."""
    plugin = measure.plugin
    texts = {
        k: filled(getattr(plugin, k), measure.parameters) for k in ("heading", "formula", "latex")
    }
    return texts | {"over_time": plugin.over_time}


def _definition(functional: Choice) -> dict[str, Any]:
    given = {name: value for name, value in functional.parameters.items() if value is not None}
    return {
        "formula": functional.plugin.formula,
        "latex": filled(functional.plugin.latex, functional.parameters),
        "parameters": {name: str(value) for name, value in given.items()},
        "functions": [
            k for k, v in given.items() if isinstance(v, Formula) and v._tree.op == "function"
        ],
    }


def _equilibria(plan: Plan, rows: list[dict[str, Any]], done: dict[int, Outcome]) -> pd.DataFrame:
    """They do not depend on the scheme or its step, so those cells share their rows."""
    own = [key for key in plan.columns if not key.startswith(("integrator.", "time_grid."))]
    keys = ["problem", "mesh", "space", "coefficient", "functional", *own, "n"]
    found = {tuple(rows[i].get(key) for key in keys): o.equilibria for i, o in done.items()}
    table = [dict(zip(keys, key, strict=True)) | row for key, some in found.items() for row in some]
    frame = _typed(table, [*keys, *EQUILIBRIA], own)
    return frame.assign(stable=frame["stable"].astype(bool))


def _curves(plan: Plan, rows: list[dict[str, Any]], done: dict[int, Outcome]) -> pd.DataFrame:
    """Each coefficient over the s that its cells visit, under the first cell's number."""
    groups = defaultdict(list)
    for i in (i for i in done if len(done[i].arrays["curve"])):  # none if a depends on t
        key = rows[i]["coefficient"], plan.cells[i].coefficient.digest, rows[i]["functional"]
        groups[key].append(i)
    tables = [np.empty((0, 3))]
    for cells in groups.values():
        points = np.vstack([done[i].arrays["curve"] for i in cells])
        points = points[np.argsort(points[:, 0], kind="stable")]
        bottom, top = min(points[0, 0], 0), points[-1, 0] if points[-1, 0] > 0 else TINY
        targets = np.union1d(np.linspace(bottom, top, 200), np.geomspace(1e-6 * top, top, 100))
        kept = np.unique(np.searchsorted(points[:, 0], targets).clip(max=len(points) - 1))
        tables.append(np.column_stack([np.full(len(kept), cells[0]), points[kept]]))
    return pd.DataFrame(np.vstack(tables), columns=["cell", "s", "a"]).astype({"cell": int})


def _pictures(
    plan: Plan, rows: list[dict[str, Any]], done: dict[int, Outcome]
) -> dict[int, Picture]:
    """For each problem, its parameters and each mesh: the finest and least doubtful cell's."""

    def doubt(i: int) -> tuple[Any, ...]:
        error = np.nan_to_num(rows[i].get("l2_error", np.inf), nan=np.inf)
        flawed = any(word in rows[i]["message"] for word in ("oscillates", "unstable"))
        return -rows[i]["n"], flawed, error, rows[i]["dt"]

    best: dict[tuple[str, ...], int] = {}
    for i in sorted((i for i in done if "picture" in done[i].arrays), key=doubt):
        best.setdefault((rows[i]["problem"], rows[i]["mesh"], plan.cells[i].problem.key), i)
    chosen = sorted(best.values())[:12]
    return {
        i: Picture(*(done[i].arrays[k] for k in ("picture", "extent", "outline"))) for i in chosen
    }


def _provenance(plan: Plan, reused: int) -> dict[str, Any]:
    plugins = {
        (kind, choice.label, choice.digest): {
            "kind": kind,
            "name": choice.label,
            "origin": choice.origin,
            "digest": choice.digest,
        }
        for cell in plan.cells
        for kind, choice in cell.plugins
    }
    return {
        "title": plan.study._title,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "study": _study(plan.study._tables),
        "study_text": plan.study._text,
        "engine": plan.cells[0].engine,
        "parameters": plan.parameters,
        "notices": plan.notices,
        "with_reaction": sorted({c.columns["problem"] for c in plan.cells if c.problem.reacts}),
        "hereditary": [i for i, cell in enumerate(plan.cells) if cell.problem.is_hereditary],
        "moving_coefficients": sorted({c.coefficient.label for c in plan.cells if c.a_moves}),
        "neumann_groups": plan.groups,
        "reused_cells": reused,
        "versions": {
            "kframework": __version__,
            "python": platform.python_version(),
            **_versions(),
        },
        "platform": f"{platform.system()} {platform.machine()}",
        "plugins": sorted(plugins.values(), key=lambda plugin: plugin["kind"]),
    }


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in PACKAGES}


def _study(tables: Tables) -> dict[str, Any]:
    """Each problem also lists the keys that are Python `functions`, and so no formulas."""
    study = _plain(tables)
    for plain, table in zip(study["problem"], tables.problem, strict=True):
        if functions := [key for key, value in table if callable(value)]:
            plain["functions"] = functions
    return study


def _plain(value: Any) -> Any:
    """As JSON can hold it; objects made in code by their names."""
    if hasattr(value, "model_fields_set"):
        value = {key: item for key, item in value if item is not None}
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, str | int | float | np.number | None):
        return value.item() if isinstance(value, np.number) else value
    if hasattr(value, "__fspath__"):
        return str(value)
    return str(
        value if isinstance(value, Formula) else getattr(value, "name", None) or name_of(value)
    )
