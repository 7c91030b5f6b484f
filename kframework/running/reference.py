"""Errors without an exact solution.

They are measured against ever better references until they stop changing, so that the accuracy of
the reference is measured too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import nan

import numpy as np

from ..arrays import Array
from ..discrete.discretization import Quadrature
from ..engines.choice import simulate
from ..engines.converged import Between, Converged
from ..engines.record import Job, Trajectory, norms
from ..errors import CellFailure, blaming
from ..study import digests, limits
from ..study.cell import Cell, Layout
from ..study.choices import Choice
from .workspace import Site, Workspace

MOST_UNKNOWNS = {1: 100_000, 2: 300_000, 3: 120_000}
SETTLED = {"semidiscrete": 1e-3, "refined": 1e-2}  # the change that ends the search
DOUBTFUL = 0.05  # a change that could bend a rate by 0.03


@dataclass(frozen=True)
class Measured:
    errors: Array  # (2, recorded times)
    change: float  # of the final errors, relative, between the last two references
    warning: str = ""


def against_reference(cell: Cell, job: Job, ours: Trajectory, workspace: Workspace) -> Measured:
    site = workspace.site(cell.layout)
    found: list[Array] = []
    change, obstacle = nan, "rounding allows no better one"
    try:
        for layout, tolerance in _ladder(cell):
            finer = site if layout is cell.layout else workspace.site(layout)
            key = (
                cell.problem_key,
                cell.coefficient.digest,
                cell.projection,
                job.schedule,
                tolerance,
            )
            theirs = finer.references.get(
                (*key, cell.reference), partial(_converge, cell, job, finer, tolerance, workspace)
            )
            found.append(_distance(site, ours, finer, theirs))
            if len(found) > 1:
                last, before = found[-1][:, -1], found[-2][:, -1]
                change = float((np.abs(last - before) / (last + 1e-300)).max())
                if change <= SETTLED[cell.reference]:
                    break
        else:
            if cell.reference == "refined":
                obstacle = "a finer one would be too large to compute"
    except CellFailure as failure:
        obstacle = f"a better one failed ({failure})" if found else f"it failed ({failure})"
    if len(found) < 2:
        if "too large" in obstacle:
            obstacle = "it would be too large to compute"
        errors = np.full((2, len(job.schedule.recorded)), nan)
        return Measured(
            errors, nan, f"no errors against the {cell.reference} reference: {obstacle}"
        )
    warning = (
        f"the {cell.reference} reference may bend this rate: the errors changed by {change:.0%} "
        f"between the last two references, and {obstacle}"
    )
    return Measured(found[-1], change, warning if change > DOUBTFUL else "")


def _ladder(cell: Cell) -> Iterator[tuple[Layout, float]]:
    """Where each reference lives, and its tolerance in time."""
    layout = cell.layout
    if cell.reference == "semidiscrete":
        yield from ((layout, tolerance) for tolerance in (1e-5, 1e-7, 1e-9, 1e-11))
        return
    space, factor = layout.space, 2
    with blaming(f"space '{space.label}'"):
        if richer := space.plugin.richer(layout.dimension):
            space, factor = (
                Choice(richer.name, richer, digests.digest(space.digest, "richer"), ""),
                1,
            )
    rungs = []
    for rung in range(6):
        scale = factor * 2**rung
        simplices = layout.simplices * scale**layout.dimension
        finer = Layout(
            layout.mesh, layout.n * scale, space, Quadrature(), layout.dimension, simplices
        )
        if (
            finer.unknowns <= MOST_UNKNOWNS[finer.dimension]
            and finer.bytes < limits.bytes_available()
        ):
            rungs.append((finer, max(1e-5 / 20 ** (rung + space.plugin.degree - 2), 1e-10)))
    if len(rungs) > 1:
        yield from rungs


def _converge(
    cell: Cell, job: Job, site: Site, tolerance: float, workspace: Workspace
) -> Trajectory:
    schedule = Between.records_of(job.schedule)
    reference = replace(
        job,
        model=workspace.model(site, cell),
        projection=cell.projection if cell.reference == "semidiscrete" else "l2",
        scheme=Converged(tolerance, schedule.longest),
        schedule=schedule,
        accuracy=max(tolerance, 1e-10),
    )
    return simulate(reference, "auto", site.modal)


def _distance(site: Site, ours: Trajectory, finer: Site, theirs: Trajectory) -> Array:
    grams = finer.space.gram(0), finer.space.gram(1)
    transfer = None
    if finer is not site:
        transfer = site.derived.get(
            finer.layout.key, lambda: site.space.probe(finer.space.nodes.T)[0]
        )
    parts, batch = [], max(1, 2**18 // finer.space.size)
    for start in range(0, len(ours.states), batch):
        rows = slice(start, start + batch)
        states = ours.nodal(rows) if transfer is None else (transfer @ ours.nodal(rows).T).T
        difference = theirs.nodal(rows) - states
        parts.append([norms(gram, difference) for gram in grams])
    return np.hstack(parts)
