"""Errors without an exact solution.

They are measured against ever better references until they stop changing, so that the accuracy of
the reference is measured too. That is evidence only if two references cannot share an error. So
each stops wherever the load jumps or peaks, and a finer mesh must show more of the data than the
last one did.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from ..analysis.cell_warnings import quadrature_errors
from ..common import machine
from ..common.arrays import Array
from ..common.cache import CACHE
from ..common.digests import digest
from ..common.errors import CellFailure, blaming
from ..discrete.adaptive_quadrature import quadrature_warning
from ..discrete.discretization import Quadrature
from ..engines.choice import integrate
from ..engines.ivp import InitialValueProblem
from ..engines.trajectory import Trajectory
from ..stepping.blow_up import BlowUp
from ..study.cell import Cell, SpaceSpec
from ..study.choices import Choice
from .distance import Distance
from .reference_scheme import ReferenceScheme, ReferenceSteps
from .workspace import AssembledSpace, Workspace

MOST_UNKNOWNS = {1: 100_000, 2: 300_000, 3: 120_000}
MOST_SPECTRAL_UNKNOWNS = {1: 2100, 2: 17_000, 3: 5000}  # each meets every quadrature point
SEMIDISCRETE_LEVELS = 7  # the last has its tolerance at rounding
REFINED_LEVELS = 6
# The changes that end the search, and that will do if the next reference is costly. What is left
# of the reference's own error is a third of the change or less.
SETTLED = {"semidiscrete": 1e-3, "refined": 1e-2}
IF_COSTLY = {"semidiscrete": 2e-2, "refined": 4e-2}
COSTLY = 20_000  # simplices of the next mesh, or solves of the last reference
DOUBTFUL = 0.05  # a change that could bend a rate by 0.03
PROGRESS = 0.75  # of the squared part of the data that a mesh misses; at a jump it halves
HARMLESS = 0.01  # data missed, as a part of the cell's relative error
HARMLESS_QUADRATURE = 1e-4  # in a refined reference, whose errors have two or three digits
NEWTON = 1e-3  # of a step's tolerance: the error estimate multiplies that of the stages by 100
ROUNDING = 1e-11  # of U: errors below this have no digits to settle
UNSEEN = 1e-6  # the longest pulse that may go unmentioned, as a part of the end time


class Comparison(NamedTuple):
    errors: Array  # (2, recorded times): in L² and H¹
    nodal: Array  # the nodal and the superclose error at the end time
    change: float  # of the final errors, relative, between the last two references
    warning: str = ""


class _Level(NamedTuple):
    """One reference of the sequence."""

    spec: SpaceSpec
    halvings: int  # of its substeps


def against_reference(
    cell: Cell, ivp: InitialValueProblem, ours: Trajectory, workspace: Workspace
) -> Comparison:
    """The errors of our trajectory, against the first reference at which they have settled."""
    sequence, kind = _Sequence(cell, ivp, ours, workspace), cell.reference
    obstacle = "would be too large to compute" if kind == "refined" else "is beyond rounding"
    try:
        for level in _levels(cell):
            if sequence.has_settled(before=level):
                break
            sequence.extend(level)
    except CellFailure as failure:
        obstacle = f"failed ({failure})"
    if isnan(sequence.change):  # one reference alone cannot vouch for itself
        warning = f"no errors, since the {kind} reference {obstacle}"
        return Comparison(sequence.errors * nan, sequence.nodal, nan, warning)
    doubts = ", and ".join(sequence.doubts(obstacle))
    warning = f"the {kind} reference may bend this rate: {doubts}" if doubts else ""
    return Comparison(sequence.errors, sequence.nodal, sequence.change, warning)


class _Sequence:
    """The errors against the latest reference, and the evidence of how good it is."""

    def __init__(
        self, cell: Cell, ivp: InitialValueProblem, ours: Trajectory, workspace: Workspace
    ) -> None:
        self._cell, self._ivp, self._ours, self._workspace = cell, ivp, ours, workspace
        self._own, self._refined = workspace.assembled(cell.spec), cell.reference == "refined"
        self.errors, self.change = np.full((2, len(ours.states)), nan), nan
        self.nodal = self._last_nodal = np.full(2, nan)
        self._times, self._stops = tuple(ours.columns["t"].tolist()), self._own.stops(cell)
        self._solves, self._quadrature_error = 0, 0.0
        self._missed, self._unresolved = np.full(1, np.inf), False  # data outside the space

    def has_settled(self, before: _Level) -> bool:
        kind = self._cell.reference
        costly = self._solves > COSTLY or (self._refined and before.spec.simplices > COSTLY)
        return self.change <= (IF_COSTLY if costly else SETTLED)[kind] and (
            costly or not self._unresolved
        )

    def extend(self, level: _Level) -> None:
        cell = self._cell
        space = self._workspace.assembled(level.spec) if self._refined else self._own
        key = cell.reference, cell.equation_key, cell.projection
        theirs, self._quadrature_error = space.references.get(
            (*key, level.halvings, cell.steps, self._times, self._stops),
            lambda: self._compute(space, level.halvings),
        )
        distance = Distance(self._own, space)
        errors, nodal = distance.in_norms(self._ours, theirs), distance.at_nodes(self._ours, theirs)
        # These two may be far smaller than the errors, and so need not have settled with them.
        self.nodal = np.where(np.abs(nodal - self._last_nodal) <= DOUBTFUL * nodal, nodal, nan)
        self._last_nodal = nodal
        changes = np.abs(errors - self.errors)[:, -1] / (errors[:, -1] + 1e-300)
        rounding = ROUNDING * theirs.columns["l2_norm"][-1] * np.array([1, 1 / self._ivp.h])
        exact = np.maximum(errors, self.errors)[:, -1] <= rounding  # as for a constant U
        self.change = float(np.where(exact, 0, changes).max())
        self.errors, self._solves = errors, theirs.work.solves
        if self._refined:
            missed = self._workspace.problem(space, cell).missed
            relative_error = errors[0, -1] / (theirs.columns["l2_norm"][-1] + 1e-300)
            matters = missed > (HARMLESS * relative_error) ** 2
            self._unresolved = bool((matters & (missed > PROGRESS * self._missed)).any())
            self._missed = missed

    def doubts(self, obstacle: str) -> Iterator[str]:
        if self.change > DOUBTFUL:
            yield (
                f"the errors changed by {self.change:.0%} between the last two references, and a "
                f"better one {obstacle}"
            )
        if self._unresolved:
            data = "f, b or u₀" if self._cell.problem.boundary.has_values else "f or u₀"
            yield f"its finest mesh does not resolve {data}"
        if self._stops.unseen > UNSEEN * self._cell.problem.end_time:
            yield f"it would miss a pulse in the load shorter than {self._stops.unseen:.0e}"
        if self._refined and self._quadrature_error > HARMLESS_QUADRATURE:
            yield quadrature_warning("its data", self._quadrature_error)

    def _compute(self, space: AssembledSpace, halvings: int) -> tuple[Trajectory, float]:
        """A reference, and the relative error of its own quadrature."""
        ivp = self._ivp
        schedule = ReferenceSteps.following(ivp.schedule, self._times, self._stops.times, halvings)
        reference = replace(
            ivp,
            discrete=self._workspace.problem(space, self._cell),
            projection="l2" if self._refined else ivp.projection,
            scheme=ReferenceScheme(),
            schedule=schedule,
            # On one mesh the references share a basis, and would share its error.
            accuracy=max(schedule.tolerance, ivp.accuracy) if self._refined else ivp.accuracy,
            newton_tolerance=max(NEWTON * schedule.tolerance, ivp.newton_tolerance),
        )
        trajectory = integrate(reference, "auto", space.modal)
        if trajectory.blow_up_time is not None:
            raise BlowUp(trajectory.blow_up_time)
        return trajectory, max(quadrature_errors(reference, trajectory).values())


def _levels(cell: Cell) -> list[_Level]:
    """Those within the limits; none unless there are two."""
    spec, d = cell.spec, cell.spec.dimension
    if cell.reference == "semidiscrete":
        return [_Level(spec, halvings) for halvings in range(SEMIDISCRETE_LEVELS)]
    with blaming(f"space '{spec.space.label}'"):
        richer = spec.space.plugin.richer(d)
    space = (
        Choice(richer.name, richer, digest(spec.space.digest, "richer"), "")
        if richer
        else spec.space
    )
    degree, crowding = space.plugin.degree, 1.0 if richer else spec.crowding
    most = MOST_UNKNOWNS if degree else MOST_SPECTRAL_UNKNOWNS
    room, levels = machine.bytes_available() + CACHE.held(), []
    for i in range(REFINED_LEVELS):
        scale = 2**i if richer else 2 ** (i + 1)
        finer = replace(
            spec,
            n=spec.n * scale,
            space=space,
            quadrature=Quadrature(),
            simplices=spec.simplices * scale**d,
            crowding=crowding,
        )
        if finer.unknowns <= most[d] and finer.bytes < room:
            levels.append(_Level(finer, i + (degree or 3) // 3))  # cubics need more in time
    return levels if len(levels) > 1 else []
