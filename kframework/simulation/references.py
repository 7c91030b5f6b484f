"""Errors without an exact solution.

They are measured against ever better references until they stop changing, so that the accuracy of
the reference is measured too. That is evidence only if two references cannot share an error. So
each stops wherever the load jumps or peaks, and a finer mesh must show more of the data than the
last one did.

A reference depends on its space and its level in time, and not on the cell's own n and dt. So cells
share it, and each takes its own times from it by interpolation.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, floor, isnan, log, log2, nan
from typing import NamedTuple

import numpy as np

from ..analysis.cell_warnings import quadrature_errors
from ..common import machine
from ..common.arrays import TINY, Array
from ..common.cache import CACHE
from ..common.digests import digest
from ..common.errors import CellFailure, blaming
from ..discrete.adaptive_quadrature import quadrature_warning
from ..discrete.discretization import Quadrature
from ..engines.choice import integrate
from ..engines.ivp import InitialValueProblem
from ..engines.trajectory import Trajectory
from ..formulas.calculus import separate
from ..geometry.grid import Grid
from ..plugin.identity import is_built_in
from ..stepping.blow_up import BlowUp
from ..stepping.equation import Equation
from ..study.cell import Cell, SpaceSpec
from ..study.choices import Choice
from .corners import CornersRefined, singular_corners
from .distance import Reference
from .hereditary_steps import HereditarySteps
from .missed import missed_data
from .reference_scheme import LOOSEST, TIGHTER, TIGHTEST, ReferenceScheme, ReferenceSteps
from .workspace import AssembledSpace, Workspace

# Of the states, relative. Against a reference, a tiny time error must not drown in the basis's.
ACCURACY, ACCURACY_IF_COMPARED = 1e-8, 1e-10
MOST_UNKNOWNS = {1: 100_000, 2: 300_000, 3: 120_000}
MOST_SPECTRAL_UNKNOWNS = {1: 2100, 2: 17_000, 3: 5000}  # each meets every quadrature point
SEMIDISCRETE_LEVELS = range(2, 15, 2)  # in time; the last has its tolerance at rounding
HEREDITARY_LEVELS = range(1, 12)  # each has twice the steps
REFINED_LEVELS = 6
COARSE = 8  # cells a side, for which level 0 in time is as accurate as P2 in space
PART_OF_ERROR = 3e-3  # the loosest tolerance, as a part of the cell's relative error
TWO_BASES = 10  # times the tolerance: how far they may differ, since the larger is far better
CELL_STEPS = 4  # at most in one of ours: no two stages are then further apart than the cell's steps
EARLIEST, EARLIER = 1 / 256, 16  # of the run, the first time that is served; or so much before it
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
CONSTANT = 1e-6  # of an error: if it changes less within a cell, its gradient is the solvers' noise
UNSEEN = 1e-6  # the longest pulse that may go unmentioned, as a part of the end time

Steps = ReferenceSteps | HereditarySteps


class References(NamedTuple):
    last_two: Sequence[Reference]  # none, if there are not two
    change: float  # of the errors between them, relative
    warning: str


class _Level(NamedTuple):
    """One reference of the sequence."""

    spec: SpaceSpec
    in_time: int


def settled_references(
    cell: Cell, ivp: InitialValueProblem, ours: Trajectory, workspace: Workspace
) -> References:
    """The first at which the errors of our trajectory have settled."""
    sequence, kind = _Sequence(cell, ivp, ours, workspace), cell.reference
    obstacle = "would be too large to compute" if kind == "refined" else "is beyond rounding"
    further = cell.changes.further_references
    try:
        for level in _levels(cell, ivp.discrete.space.grid):
            if sequence.has_settled(before=level) and (further := further - 1) < 0:
                break
            sequence.extend(level)
    except CellFailure as failure:
        obstacle = f"failed ({failure})"
    if isnan(sequence.change):  # one reference alone cannot vouch for itself
        return References((), nan, f"no errors, since the {kind} reference {obstacle}")
    doubts = ", and ".join(sequence.doubts(obstacle))
    warning = f"the {kind} reference may bend this rate: {doubts}" if doubts else ""
    return References(sequence.references, sequence.change, warning)


class _Sequence:
    """The last two references, and the evidence of how good they are."""

    def __init__(
        self, cell: Cell, ivp: InitialValueProblem, ours: Trajectory, workspace: Workspace
    ) -> None:
        self._cell, self._ivp, self._workspace = cell, ivp, workspace
        self._own, self._refined = workspace.assembled(cell.spec), cell.reference == "refined"
        self.references, self.change = deque[Reference](maxlen=2), nan
        self._states, self._stops = ours.states.sample, self._own.stops(cell)
        self._errors = np.full((2, len(self._states)), nan)
        self._last_level = self._demanded_level = -3  # in time; the one by the cell's own error
        self._solves, self._quadrature_error = 0.0, 0.0
        self._maxima_move = False  # where tables show them
        self._missed, self._unresolved = dict[str, Array](), list[str]()  # data outside the space

    def has_settled(self, before: _Level) -> bool:
        kind = self._cell.reference
        costly = self._solves > COSTLY or (self._refined and before.spec.simplices > COSTLY)
        return self.change <= (IF_COSTLY if costly else SETTLED)[kind] and (
            costly or not (self._unresolved or self._maxima_move)
        )

    def extend(self, level: _Level) -> None:
        cell = self._cell
        space = self._workspace.assembled(level.spec) if self._refined else self._own
        in_time = self._last_level = max(level.in_time, self._last_level + 1, self._demanded_level)
        schedule = self._schedule(in_time, space)
        accuracy = ACCURACY_IF_COMPARED  # on one mesh, references share a basis and its error
        if self._refined:
            demanded = TWO_BASES * LOOSEST / float(TIGHTER) ** self._demanded_level
            accuracy = max(accuracy, min(TWO_BASES * LOOSEST / 2.0**level.in_time, demanded))
        key = cell.reference, cell.equation_key, "l2" if self._refined else cell.projection
        steps, self._quadrature_error = space.references.get(
            (*key, in_time, accuracy, schedule.key),
            lambda: self._compute(space, schedule, accuracy),
        )
        sites = self._ivp.discrete.forms.sites
        reference = Reference(self._own, sites, space, steps.states, schedule.stops, schedule.clock)
        errors = reference.errors(self._states)[:2]
        self.references.append(reference)
        norms, largest = steps.columns["l2_norm"], errors.max(axis=1)
        self.change = self._change(errors[:, -1], self._errors[:, -1], norms[-1])
        of_largest = self._change(largest, self._errors.max(axis=1), norms.max())
        if not self._refined:  # in finer spaces, the early errors of rough data never settle
            self.change = max(self.change, of_largest)
        self._maxima_move = cell.problem.is_hereditary and of_largest > SETTLED[cell.reference]
        self._errors, self._solves = errors, schedule.cost * steps.work.solves
        if self._refined:
            # A state of rest may be met exactly. Then only the errors on the way there have digits.
            at_rest = self._is_rounding(errors[:, -1], norms[-1]).all()
            judged, norm = (largest, norms.max()) if at_rest else (errors[:, -1], norms[-1])
            relative_error = judged[0] / (norm + TINY)
            self._compare_data(space, (HARMLESS * relative_error) ** 2)
            needed = log(LOOSEST / max(PART_OF_ERROR * relative_error, TIGHTEST), TIGHTER)
            self._demanded_level = 0 if self._is_rounding(judged, norm).all() else ceil(needed)

    def _compare_data(self, space: AssembledSpace, harmless: float) -> None:
        """Note the data of which this space misses about as much as the last one."""
        missed = space.derived.get(
            ("missed", self._cell.problem.key),
            lambda: missed_data(
                self._workspace.problem(space, self._cell), space.spec.space.plugin
            ),
        )
        self._unresolved = [
            name
            for name, before in self._missed.items()
            if (missed[name] > np.maximum(harmless, PROGRESS * before)).any()
        ]
        self._missed = missed

    def _change(self, new: Array, old: Array, norm: float) -> float:
        """The larger relative change, of an error in L² and one in H¹."""
        exact = self._is_rounding(np.maximum(new, old), norm)  # as for a constant U
        return float(np.where(exact, 0, np.abs(new - old) / (new + TINY)).max())

    def _is_rounding(self, errors: Array, norm: float) -> Array:
        """For an error in L² and one in H¹, where ‖U‖ is `norm`."""
        of_gradient = max(ROUNDING * norm, CONSTANT * errors[0]) / self._ivp.h
        return errors <= [ROUNDING * norm, of_gradient]

    def _schedule(self, level: int, space: AssembledSpace) -> Steps:
        """What it takes from the cell is rounded, so that it is the same for many."""
        cell, longest = self._ivp.schedule, self._ivp.schedule.end
        if (problem := self._cell.problem).is_hereditary:
            size = space.unknowns.size
            return HereditarySteps.at_level(level, cell, problem, self._stops.times, size)
        if _may_hide_pulses(self._cell):
            longest /= 2 ** ceil(log2(cell.steps / CELL_STEPS))
        earliest, first = EARLIEST * cell.end, self._states.times[1]
        earliest *= float(EARLIER) ** min(0, floor(log(first / earliest, EARLIER) + 1e-9))
        earliest = min(earliest, first)  # it may differ by rounding
        return ReferenceSteps.at_level(level, cell, longest, earliest, self._stops.times)

    def doubts(self, obstacle: str) -> Iterator[str]:
        if self.change > DOUBTFUL:
            yield (
                f"the errors changed by {self.change:.0%} between the last two references, and a "
                f"better one {obstacle}"
            )
        if self._unresolved:
            yield f"its finest mesh does not resolve {' or '.join(self._unresolved)}"
        if self._stops.unseen > UNSEEN * self._cell.problem.end_time:
            yield f"it would miss a pulse in the load shorter than {self._stops.unseen:.0e}"
        if self._refined and self._quadrature_error > HARMLESS_QUADRATURE:
            yield quadrature_warning("its data", self._quadrature_error)

    def _compute(
        self, space: AssembledSpace, schedule: Steps, accuracy: float
    ) -> tuple[Trajectory, float]:
        """A reference at its own steps, and the relative error of its quadrature."""
        ivp = self._ivp
        reference = replace(
            ivp,
            discrete=self._workspace.problem(space, self._cell),
            projection="l2" if self._refined else ivp.projection,
            true_s=self._workspace.true_functional(space, self._cell),
            measures=tuple(w for w in ivp.measures if w.column in ("l2_norm", "energy")),
            later=(),
            nudge=0.0,
            keep_records=True,
            histories=False,
            scheme=self._cell.hereditary_scheme or ReferenceScheme(schedule.stops),
            imposes_values=ivp.imposes_values and ivp.values_may_jump,
            schedule=schedule,
            accuracy=accuracy,
            newton_tolerance=max(NEWTON * schedule.tolerance, Equation.tolerance),
        )
        trajectory = integrate(reference, "auto", space.modal)
        if trajectory.blow_up_time is not None:
            raise BlowUp(trajectory.blow_up_time)
        return trajectory, max(
            error for error, _ in quadrature_errors(reference, trajectory).values()
        )


def _may_hide_pulses(cell: Cell) -> bool:
    """Whether the search for them could only sample the data, in space or in time."""
    return any(
        separate(field) is None or any(part.op == "function" for part in field.walk())
        for field in (*cell.problem.data, cell.a_in_time)
        if "t" in field.variables
    )


def _levels(cell: Cell, grid: Grid) -> list[_Level]:
    """Those within the limits; none unless there are two."""
    spec, d = cell.spec, cell.spec.dimension
    if cell.reference == "semidiscrete":
        every = HEREDITARY_LEVELS if cell.problem.is_hereditary else SEMIDISCRETE_LEVELS
        return [_Level(spec, level) for level in every]
    with blaming(f"space '{spec.space.label}'"):
        richer = spec.space.plugin.richer(d)
    space = (
        Choice(richer.name, richer, digest(spec.space.digest, "richer"), "")
        if richer
        else spec.space
    )
    mesh, neumann = spec.mesh, spec.boundary.neumann
    takes_any_triangles = richer and is_built_in(richer) and grid.cells.shape[1:] == (3,)
    if takes_any_triangles and (neumann or len(singular_corners(grid, neumann))):
        refined = CornersRefined(mesh.plugin, neumann)
        mesh = replace(mesh, plugin=refined, digest=digest(mesh.digest, "corners"))
    degree, crowding = space.plugin.degree, 1.0 if richer else spec.crowding
    most = MOST_UNKNOWNS if degree else MOST_SPECTRAL_UNKNOWNS
    room, levels = machine.bytes_available() + CACHE.held(), []
    for i in range(REFINED_LEVELS):
        scale = 2**i if richer else 2 ** (i + 1)
        finer = replace(
            spec,
            mesh=mesh,
            n=spec.n * scale,
            space=space,
            quadrature=Quadrature(),
            boundary=spec.boundary._replace(by_area=bool(neumann)),
            simplices=spec.simplices * scale**d,
            crowding=crowding,
        )
        if finer.unknowns <= most[d] and finer.bytes < room:
            a_side = finer.unknowns ** (1 / d) / (degree or 1)
            in_time = floor(log2(a_side / COARSE) + 0.25) + 2 * ((degree or 4) - 2)
            levels.append(_Level(finer, in_time))
    return levels if len(levels) > 1 else []
