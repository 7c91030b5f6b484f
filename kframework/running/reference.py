"""Errors without an exact solution.

They are measured against ever better references until they stop changing, so that the accuracy of
the reference is measured too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import isnan, nan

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
# The changes that end the search, and that will do if the next reference is costly. What is left
# of the reference's own error is a third of the change or less.
SETTLED = {"semidiscrete": (1e-3, 2e-2), "refined": (1e-2, 4e-2)}
COSTLY = 20_000  # simplices of the next mesh, or solves of the last reference
DOUBTFUL = 0.05  # a change that could bend a rate by 0.03


@dataclass(frozen=True)
class Measured:
    errors: Array  # (2, recorded times)
    change: float  # of the final errors, relative, between the last two references
    warning: str = ""


def against_reference(cell: Cell, job: Job, ours: Trajectory, workspace: Workspace) -> Measured:
    site, kind = workspace.site(cell.layout), cell.reference
    errors, change, solves = np.full((2, len(job.schedule.recorded)), nan), nan, 0
    obstacle = "would be too large to compute" if kind == "refined" else "is beyond rounding"
    try:
        for layout, rung in _ladder(cell):
            costly = solves > COSTLY or (kind == "refined" and layout.simplices > COSTLY)
            if change <= SETTLED[kind][costly]:
                break
            finer = site if layout is cell.layout else workspace.site(layout)
            key = kind, rung, cell.problem_key, cell.coefficient.digest, cell.projection
            make = partial(_converge, cell, job, finer, rung, workspace)
            theirs = finer.references.get((*key, job.schedule), make)
            before, errors, solves = errors, _distance(site, ours, finer, theirs), theirs.solves
            change = float((np.abs(errors - before) / (errors + 1e-300))[:, -1].max())
    except CellFailure as failure:
        obstacle = f"failed ({failure})"
    if isnan(change):  # one reference alone cannot vouch for itself
        return Measured(errors * nan, nan, f"no errors, since the {kind} reference {obstacle}")
    warning = (
        f"the {kind} reference may bend this rate: the errors changed by {change:.0%} between the "
        f"last two references, and a better one {obstacle}"
    )
    return Measured(errors, change, warning if change > DOUBTFUL else "")


def _ladder(cell: Cell) -> Iterator[tuple[Layout, int]]:
    """Where each reference lives, and its rung of accuracy in time."""
    layout = cell.layout
    if cell.reference == "semidiscrete":
        yield from ((layout, rung) for rung in range(7))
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
            rungs.append((finer, rung + space.plugin.degree // 3))
    if len(rungs) > 1:
        yield from rungs


def _converge(cell: Cell, job: Job, site: Site, rung: int, workspace: Workspace) -> Trajectory:
    schedule = Between.records_of(job.schedule)
    scheme = Converged(rung, schedule.longest)
    reference = replace(
        job,
        model=workspace.model(site, cell),
        projection=cell.projection if cell.reference == "semidiscrete" else "l2",
        scheme=scheme,
        schedule=schedule,
        accuracy=max(scheme.tolerance, 1e-10),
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
