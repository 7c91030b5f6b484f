"""Errors without an exact solution.

They are measured against ever better references until they stop changing, so that the accuracy of
the reference is measured too. That is evidence only if two references cannot share an error. So
each stops wherever the load jumps or peaks, and a finer mesh must show more of the data than the
last one did.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import isnan, nan

import numpy as np

from ..common import machine
from ..common.arrays import Array
from ..common.cache import CACHE
from ..common.digests import digest
from ..common.errors import CellFailure, blaming
from ..discrete.adaptive_quadrature import quadrature_warning
from ..discrete.discretization import Quadrature
from ..engines.choice import simulate
from ..engines.ivp import InitialValueProblem
from ..engines.trajectory import Trajectory, norms
from ..equation.stops import Stops, find_stops
from ..geometry.integrals import spread
from ..study.cell import Cell, SpaceSpec
from ..study.choices import Choice
from .reference_scheme import RecordedTimes, ReferenceScheme
from .workspace import AssembledSpace, Workspace

MOST_UNKNOWNS = {1: 100_000, 2: 300_000, 3: 120_000}
# The changes that end the search, and that will do if the next reference is costly. What is left
# of the reference's own error is a third of the change or less.
SETTLED = {"semidiscrete": (1e-3, 2e-2), "refined": (1e-2, 4e-2)}
COSTLY = 20_000  # simplices of the next mesh, or solves of the last reference
DOUBTFUL = 0.05  # a change that could bend a rate by 0.03
PROGRESS = 0.75  # of the squared part of the data that a mesh misses; at a jump it halves
HARMLESS = 0.01  # data missed, as a part of the cell's relative error
UNSEEN = 1e-6  # the longest pulse that may go unmentioned, as a part of the end time


@dataclass(frozen=True)
class Measured:
    errors: Array  # (2, recorded times)
    change: float  # of the final errors, relative, between the last two references
    warning: str = ""


def against_reference(
    cell: Cell, ivp: InitialValueProblem, ours: Trajectory, workspace: Workspace
) -> Measured:
    assembled, kind = workspace.assembled(cell.spec), cell.reference
    errors, change, solves = np.full((2, len(ivp.schedule.recorded)), nan), nan, 0
    missed, blind, warnings = np.full(1, np.inf), False, list[str]()
    obstacle = "would be too large to compute" if kind == "refined" else "is beyond rounding"
    try:
        stops = assembled.derived.get(("stops", cell.problem_key), lambda: _stops(cell, assembled))
        for spec, rung in _ladder(cell):
            costly = solves > COSTLY or (kind == "refined" and spec.simplices > COSTLY)
            if change <= SETTLED[kind][costly] and (costly or not blind):
                break
            finer = assembled if spec is cell.spec else workspace.assembled(spec)
            key = kind, rung, cell.problem_key, cell.coefficient.digest, cell.projection
            make = partial(_converge, cell, ivp, finer, rung, stops, workspace)
            theirs, warnings = finer.references.get((*key, ivp.schedule, stops), make)
            before, errors, solves = (
                errors,
                _distance(assembled, ours, finer, theirs),
                theirs.solves,
            )
            change = float((np.abs(errors - before) / (errors + 1e-300))[:, -1].max())
            if kind == "refined":
                earlier, missed = missed, workspace.problem(finer, cell).missed
                relative = errors[0, -1] / (theirs.columns["l2_norm"][-1] + 1e-300)
                matters = missed > (HARMLESS * relative) ** 2
                blind = bool((matters & (missed > PROGRESS * earlier)).any())
    except CellFailure as failure:
        obstacle = f"failed ({failure})"
    if isnan(change):  # one reference alone cannot vouch for itself
        return Measured(errors * nan, nan, f"no errors, since the {kind} reference {obstacle}")
    doubts = []
    if change > DOUBTFUL:
        doubts.append(
            f"the errors changed by {change:.0%} between the last two references, and a better "
            f"one {obstacle}"
        )
    if blind:
        doubts.append("its finest mesh does not resolve f or u₀")
    if stops.unseen > UNSEEN * cell.problem.end_time:
        doubts.append(f"it would miss a pulse in the load shorter than {stops.unseen:.0e}")
    doubts += warnings
    warning = f"the {kind} reference may bend this rate: {', and '.join(doubts)}"
    return Measured(errors, change, warning if doubts else "")


def _stops(cell: Cell, assembled: AssembledSpace) -> Stops:
    points = spread(assembled.domain)
    some = points[:, np.random.default_rng(0).permutation(points.shape[1])[:256]]
    return find_stops(cell.problem.load_fields, some, cell.problem.end_time)


def _ladder(cell: Cell) -> Iterator[tuple[SpaceSpec, int]]:
    """Where each reference lives, and its rung of accuracy in time."""
    spec = cell.spec
    if cell.reference == "semidiscrete":
        yield from ((spec, rung) for rung in range(7))
        return
    space, factor = spec.space, 2
    with blaming(f"space '{space.label}'"):
        if richer := space.plugin.richer(spec.dimension):
            space, factor = (
                Choice(richer.name, richer, digest(space.digest, "richer"), ""),
                1,
            )
    rungs = []
    for rung in range(6):
        scale = factor * 2**rung
        simplices = spec.simplices * scale**spec.dimension
        finer = SpaceSpec(spec.mesh, spec.n * scale, space, Quadrature(), spec.dimension, simplices)
        if (
            finer.unknowns <= MOST_UNKNOWNS[finer.dimension]
            and finer.bytes < machine.bytes_available() + CACHE.held()
        ):
            rungs.append((finer, rung + space.plugin.degree // 3))
    if len(rungs) > 1:
        yield from rungs


def _converge(
    cell: Cell,
    ivp: InitialValueProblem,
    assembled: AssembledSpace,
    rung: int,
    stops: Stops,
    workspace: Workspace,
) -> tuple[Trajectory, list[str]]:
    """The reference, and warnings about its own quadrature."""
    schedule, refined = RecordedTimes.records_of(ivp.schedule), cell.reference == "refined"
    scheme = ReferenceScheme(rung, schedule.longest, stops.times)
    reference = replace(
        ivp,
        discrete=workspace.problem(assembled, cell),
        projection="l2" if refined else cell.projection,
        scheme=scheme,
        schedule=schedule,
        # On one mesh the references share a basis, and would share its error.
        accuracy=max(scheme.tolerance, ivp.accuracy) if refined else ivp.accuracy,
    )
    trajectory = simulate(reference, "auto", assembled.modal)
    error = max(
        reference.load.quadrature_error(), reference.discrete.projection_errors.get("l2", 0)
    )
    harmful = refined and error > SETTLED["refined"][0] ** 2
    return trajectory, [quadrature_warning("its data", error)] * harmful


def _distance(
    assembled: AssembledSpace, ours: Trajectory, finer: AssembledSpace, theirs: Trajectory
) -> Array:
    grams = finer.space.gram(0), finer.space.gram(1)
    transfer = None
    if finer is not assembled:
        transfer = assembled.derived.get(
            finer.spec.key, lambda: assembled.space.probe(finer.space.nodes.T)[0]
        )
    parts, batch = [], max(1, 2**18 // finer.space.size)
    for start in range(0, len(ours.states), batch):
        rows = slice(start, start + batch)
        states = ours.nodal(rows) if transfer is None else (transfer @ ours.nodal(rows).T).T
        difference = theirs.nodal(rows) - states
        parts.append([norms(gram, difference) for gram in grams])
    return np.hstack(parts)
