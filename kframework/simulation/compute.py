"""One cell, from its inputs to its outcome."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import nan
from threading import Thread
from time import perf_counter

import numpy as np

from ..analysis.cell_warnings import cell_warnings
from ..analysis.equilibria import equilibria_of
from ..analysis.long_time import long_time_behaviour
from ..common.errors import CellFailure, describe
from ..discrete.functions import facet_vertices
from ..engines.choice import integrate
from ..engines.ivp import InitialValueProblem
from ..equation.exact_solution import between_nodes_warning
from ..geometry.integrals import spread
from ..plugin.coefficients import checked, derivative_of, finite_at_rest
from ..plugin.guarded import grid_times
from ..plugin.spaces import ignored_rules
from ..stepping.changing_data import ASIDE
from ..stepping.equation import Equation
from ..stepping.schedule import GivenTimes, Schedule
from ..stepping.step_control import ALMOST, AdaptiveSteps
from ..study.cell import Cell
from ..study.preview import MeshPreview
from ..terms import BoundaryValues
from . import sampled_solution
from .measured import measure
from .outcome import Outcome
from .references import ACCURACY, ACCURACY_IF_COMPARED
from .timing import seconds_alone
from .verify import Row, verify
from .workspace import AssembledSpace, Workspace

TIGHTEST = 1e-11  # accuracy that a modal basis can be held to
LARGE = 30_000  # simplices, from which a second thread pays
UNSYMMETRIC = "the space's K is not symmetric, so λ₁, the bounds and equilibria are left out"


class _OutOfTime(BaseException):
    """Not an `Exception`, so that no fallback takes it for an ordinary failure."""


def timed_out(timeout: float) -> str:
    return f"timed out after {timeout:g} s"


def compute(
    cell: Cell,
    workspace: Workspace,
    timeout: float | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Outcome:
    """Never raises for a fault of the cell: that becomes its row."""
    started, known = perf_counter(), dict[str, float]()

    def tick(done: float) -> None:
        progress(done)
        if timeout and perf_counter() - started > timeout:
            raise _OutOfTime(f"{timed_out(timeout)}, at t = {done * cell.problem.end_time:.6g}")

    def afresh() -> InitialValueProblem:
        assembled = (own := Workspace(workspace.free_bytes)).assembled(cell.spec)
        return _pose(cell, assembled, own, _schedule(cell, assembled, tick))

    try:
        with np.errstate(all="ignore"):
            if cell.timed_on is not None:
                return Outcome({"status": "ok", "seconds": seconds_alone(afresh)})
            assembled = workspace.assembled(cell.spec)
            known["dofs"] = assembled.unknowns.size
            outcome = _simulate(cell, assembled, workspace, tick)
            if cell.verify:
                outcome.values |= _verified(cell, outcome.values | known, workspace, tick)
    except _OutOfTime as reason:
        outcome = Outcome.failure(str(reason))
    except MemoryError:
        outcome = Outcome.failure("out of memory")
    except (Exception, SystemExit) as error:
        outcome = Outcome.failure(describe(error))
    outcome.values.update(known, seconds=perf_counter() - started)
    return outcome


def _verified(cell: Cell, row: Row, workspace: Workspace, tick: Callable[[float], None]) -> Row:
    """Whatever befalls it, the cell keeps its result."""

    def again(other: Cell) -> Row:
        return _simulate(other, workspace.assembled(other.spec), workspace, tick).values

    try:
        digits, warning = verify(cell, row, again)
    except (_OutOfTime, MemoryError) as reason:
        cause = str(reason) if isinstance(reason, _OutOfTime) else "out of memory"
        digits, warning = nan, f"its digits are not verified ({cause})"
    return {"digits": digits, "message": "; ".join(filter(None, [row["message"], warning]))}


def _simulate(
    cell: Cell, assembled: AssembledSpace, workspace: Workspace, tick: Callable[[float], None]
) -> Outcome:
    off_zero = assembled.derived.get(
        ("boundary", cell.problem.key), lambda: _check_zero_boundary(cell, assembled)
    )
    ivp = _pose(cell, assembled, workspace, _schedule(cell, assembled, tick))
    lost_order = workspace.try_scheme(cell, ivp)
    if cell.spec.simplices > LARGE:
        Thread(target=_prepare, args=(cell, assembled, ivp), daemon=True).start()
        ivp.pencil.begin_lambda_min()
    trajectory = integrate(ivp, cell.engine, assembled.modal)

    measured = measure(cell, ivp, trajectory, workspace)
    behaviour = long_time_behaviour(ivp, trajectory)
    history, values = measured.history | behaviour.history, measured.values | behaviour.values
    warnings = [
        *cell.spec.mesh.plugin.notices,
        *ignored_rules(cell.spec.space.plugin),
        "" if assembled.unknowns.is_symmetric else UNSYMMETRIC,
        off_zero,
        lost_order,
        *trajectory.work.records.warnings.values(),
        *cell_warnings(ivp, trajectory, behaviour),
        *measured.warnings,
    ]
    if trajectory.blow_up_time is not None:
        values = {"blow_up_time": trajectory.blow_up_time, "lambda_1": values["lambda_1"]}

    records = trajectory.work.records
    own = records.columns(trajectory.columns["steps"]).values()
    row = {name: float(value) for name, value in values.items()} | {
        "max_over": measured.max_over,
        "solves": trajectory.work.solves,
        "steps": trajectory.work.steps,
        "rejected_steps": trajectory.work.rejected_steps,
        **{f"count.{name}": amount for name, amount in trajectory.work.counts.items()},
        **{f"record.{name}": value for name, value in records.last.items()},
        "engine": trajectory.engine,
        "engine_reason": trajectory.engine_reason,
        "status": "ok",
        "message": "; ".join(filter(None, warnings)),
    }
    arrays = {
        "history": np.column_stack(  # the records follow, in their order in the row
            [*(history.get(name, history["t"] * nan) for name in cell.history), *own]
        ),
        "curve": np.column_stack([behaviour.s, behaviour.a]),
        **sampled_solution.arrays(cell, assembled, trajectory),
    }
    key = "equilibria", cell.equation_key
    found = assembled.derived.get(key, lambda: equilibria_of(ivp)) if ivp.is_steady else []
    return Outcome(row, found, arrays)


def _schedule(cell: Cell, assembled: AssembledSpace, tick: Callable[[float], None]) -> Schedule:
    end, steps, samples = cell.problem.end_time, cell.steps, cell.samples
    if cell.adaptive:
        # Just before a jump, so that the step that ends there has the load of one side only.
        found = assembled.stops(cell)
        stops = [t * (1 - ASIDE) for t in found.singular if t < end * (1 - ALMOST)]
        turns = None if cell.problem.steady and not cell.a_moves else found.turns
        return AdaptiveSteps(end, steps, samples, tick, *cell.adaptive, stops, turns)
    if cell.has_equal_steps:
        return Schedule(end, steps, samples, tick)
    times = grid_times(cell.time_grid.plugin, end, steps)
    if np.allclose(np.diff(times), end / steps, rtol=ALMOST, atol=0):
        return Schedule(end, steps, samples, tick)
    return GivenTimes(end, steps, samples, tick, times.tolist())


def _pose(
    cell: Cell, assembled: AssembledSpace, workspace: Workspace, schedule: Schedule
) -> InitialValueProblem:
    def coarser(n: int) -> InitialValueProblem:
        spec, mesh = cell.spec, cell.spec.mesh.plugin
        if mesh.powers_of_two and n & (n - 1):
            raise CellFailure(f"on the mesh '{spec.mesh.label}', n must be a power of two")
        spec = replace(spec, n=n, simplices=spec.simplices * (n / spec.n) ** spec.dimension)
        other = replace(cell, spec=spec, columns=cell.columns | {"h": mesh.h(n)})
        coarse = _pose(other, workspace.assembled(spec), workspace, schedule)
        return replace(coarse, is_watched=False)

    a = checked(cell.coefficient.plugin)
    accuracy = ACCURACY_IF_COMPARED if cell.has_reference else ACCURACY
    later = tuple(wanted for wanted in cell.wanted if wanted.needs_u and cell.has_reference)
    return InitialValueProblem(
        discrete=workspace.problem(assembled, cell),
        projection=cell.projection,
        scheme=cell.integrator.plugin,
        a=finite_at_rest(a) if cell.problem.unforced else a,
        da=derivative_of(cell.coefficient.plugin),
        h=cell.columns["h"],
        schedule=schedule,
        functional=cell.functional.plugin,
        true_s=workspace.true_functional(assembled, cell),
        measures=tuple(wanted for wanted in cell.wanted if wanted not in later),
        against_exact=cell.reference == "exact",
        later=later,
        keep_records=cell.solutions == "all",
        accuracy=max(accuracy / cell.changes.tighter, TIGHTEST),
        newton_tolerance=Equation.tolerance / cell.changes.tighter,
        nudge=cell.changes.nudge,
        n=cell.spec.n,
        coarser=coarser,
        imposes_values=cell.imposes_values
        and BoundaryValues(cell.problem.boundary_values).moves(assembled.space),
        a_moves=cell.a_moves,
    )


def _prepare(cell: Cell, assembled: AssembledSpace, ivp: InitialValueProblem) -> None:
    """Quadrature on a second core while the first factorises. Any fault will recur there."""
    with suppress(Exception), np.errstate(all="ignore"):
        ivp.discrete.prepare(ivp.schedule.record_spacing, ivp.against_exact)
        if cell.picture:
            _ = assembled.raster


def _check_zero_boundary(cell: Cell, assembled: AssembledSpace) -> str:
    """Refuse an exact solution that is not zero at Γ_D's nodes. Gives a warning if it is
    zero only there, or else ""."""
    u, end, space = cell.problem.exact, cell.problem.end_time, assembled.space
    if u is None or cell.problem.boundary_values is u:
        return ""
    inside = spread(assembled.domain)
    MeshPreview(cell.spec.mesh).require_zero(u, end, space, inside)
    corners = space.grid.points[facet_vertices(space.grid, space.dirichlet)]
    return between_nodes_warning(u, end, corners, inside)
