"""One cell, from its inputs to its outcome."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from math import nan
from threading import Thread
from time import perf_counter

import numpy as np

from ..analysis.cell_warnings import cell_warnings
from ..analysis.equilibria import equilibria_of
from ..analysis.long_time import long_time_behaviour
from ..common.arrays import Array
from ..common.errors import CellFailure, describe
from ..discrete.functions import facet_vertices
from ..engines.choice import integrate
from ..engines.ivp import InitialValueProblem
from ..engines.trajectory import Trajectory
from ..equation.exact_solution import between_nodes_warning
from ..geometry.integrals import spread
from ..plugin.guarded import checked, derivative_of, finite_at_rest, grid_times
from ..stepping.schedule import GivenTimes, Schedule
from ..stepping.step_control import ALMOST, AdaptiveSteps
from ..stepping.trials import BOUNDARY_VALUES, FUNCTIONALS, REACTIONS, UNEQUAL_STEPS, Feature
from ..study.cell import Cell
from ..study.columns import HISTORY, MEASURES
from ..study.preview import MeshPreview
from . import sampled_solution
from .outcome import Outcome
from .reference_scheme import ASIDE
from .references import against_reference
from .workspace import AssembledSpace, Workspace

LARGE = 30_000  # simplices, from which a second thread pays
# Of the states, relative. Against a reference, a tiny time error must not drown in the basis's.
ACCURACY, ACCURACY_IF_COMPARED = 1e-8, 1e-10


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

    try:
        with np.errstate(all="ignore"):
            assembled = workspace.assembled(cell.spec)
            known["dofs"] = assembled.unknowns.size
            outcome = _simulate(cell, assembled, workspace, tick)
    except _OutOfTime as reason:
        outcome = Outcome.failure(str(reason))
    except MemoryError:
        outcome = Outcome.failure("out of memory")
    except (Exception, SystemExit) as error:
        outcome = Outcome.failure(describe(error))
    outcome.values.update(known, seconds=perf_counter() - started)
    return outcome


def _simulate(
    cell: Cell, assembled: AssembledSpace, workspace: Workspace, tick: Callable[[float], None]
) -> Outcome:
    boundary = assembled.derived.get(
        ("boundary", cell.problem_key), lambda: _boundary(cell, assembled)
    )
    ivp = _pose(cell, assembled, workspace, _schedule(cell, assembled, tick))
    workspace.require_able(cell.integrator, _features(ivp))
    if cell.spec.simplices > LARGE:
        Thread(target=_prepare, args=(cell, assembled, ivp), daemon=True).start()
    trajectory = integrate(ivp, cell.engine, assembled.modal)

    behaviour = long_time_behaviour(ivp, trajectory)
    history, values = trajectory.columns | behaviour.history, behaviour.values
    warnings = [
        *cell.spec.mesh.plugin.notices,
        boundary,
        *cell_warnings(ivp, trajectory, behaviour),
    ]
    if trajectory.blow_up_time is not None:  # there is no end time to speak of
        values = {"blow_up_time": trajectory.blow_up_time, "lambda_1": values["lambda_1"]}
    else:
        if cell.has_reference:
            comparison = against_reference(cell, ivp, trajectory, workspace)
            history["l2_error"], history["h1_error"] = comparison.errors
            values["reference_change"] = comparison.change
            values["nodal_error"], values["superclose_error"] = comparison.nodal
            warnings.append(comparison.warning)
        values |= _final_and_largest(history)
        if cell.reference == "exact":
            values |= _against_exact(cell, ivp, trajectory)

    row = {name: float(value) for name, value in values.items()} | {
        "solves": trajectory.work.solves,
        "steps": trajectory.work.steps,
        "rejected_steps": trajectory.work.rejected_steps,
        **{f"count.{name}": amount for name, amount in trajectory.work.counts.items()},
        "engine": trajectory.engine,
        "engine_reason": trajectory.engine_reason,
        "status": "ok",
        "message": "; ".join(filter(None, warnings)),
    }
    arrays = {
        "history": np.column_stack([history.get(name, history["t"] * nan) for name in HISTORY]),
        "curve": np.column_stack([behaviour.s, behaviour.a]),
        **sampled_solution.arrays(cell, assembled, trajectory),
    }
    key = "equilibria", cell.equation_key
    found = assembled.derived.get(key, lambda: equilibria_of(ivp)) if cell.problem.steady else []
    return Outcome(row, found, arrays)


def _schedule(cell: Cell, assembled: AssembledSpace, tick: Callable[[float], None]) -> Schedule:
    end, steps, samples = cell.problem.end_time, cell.steps, cell.samples
    if cell.adaptive:
        # Just before a jump, so that the step that ends there has the load of one side only.
        found = assembled.stops(cell)
        stops = sorted(
            t * (1 - ASIDE) for t in {*found.times, *found.flanks} if t < end * (1 - ALMOST)
        )
        return AdaptiveSteps(end, steps, samples, tick, *cell.adaptive, stops)
    if cell.has_equal_steps:
        return Schedule(end, steps, samples, tick)
    times = grid_times(cell.time_grid.plugin, end, steps)
    if np.allclose(np.diff(times), end / steps, rtol=ALMOST, atol=0):
        return Schedule(end, steps, samples, tick)
    return GivenTimes(end, steps, samples, tick, times.tolist())


def _features(ivp: InitialValueProblem) -> list[Feature]:
    """Those that a scheme may not have been written for."""
    has = {
        UNEQUAL_STEPS: type(ivp.schedule) is not Schedule,
        REACTIONS: ivp.discrete.reaction,
        **{feature: ivp.functional.name == name for name, feature in FUNCTIONALS.items()},
        BOUNDARY_VALUES: ivp.discrete.lift,
    }
    return [feature for feature in has if has[feature]]


def _pose(
    cell: Cell, assembled: AssembledSpace, workspace: Workspace, schedule: Schedule
) -> InitialValueProblem:
    a = checked(cell.coefficient.plugin)
    return InitialValueProblem(
        workspace.problem(assembled, cell),
        cell.projection,
        cell.integrator.plugin,
        finite_at_rest(a) if cell.problem.unforced else a,
        derivative_of(cell.coefficient.plugin),
        cell.columns["h"],
        schedule,
        cell.functional.plugin,
        workspace.true_functional(assembled, cell),
        exact_errors=cell.reference == "exact",
        keep_states=cell.has_reference or cell.solutions == "all",
        accuracy=ACCURACY_IF_COMPARED if cell.has_reference else ACCURACY,
    )


def _final_and_largest(history: dict[str, Array]) -> dict[str, float]:
    """A quantity's last value goes in the column of its name, and its largest in max_NAME."""
    final = {name: values[-1] for name, values in history.items()}
    largest = {f"max_{name}": values.max() for name, values in history.items()}
    return {name: value for name, value in (final | largest).items() if name in MEASURES}


def _against_exact(
    cell: Cell, ivp: InitialValueProblem, trajectory: Trajectory
) -> dict[str, float]:
    """The errors of the final state that the history lacks."""
    t, final = (
        cell.problem.end_time if cell.compare_at is None else cell.compare_at,
        trajectory.nodal(-1),
    )
    nodal, superclose = ivp.discrete.nodal_errors(t, final)
    errors = {"nodal_error": nodal, "superclose_error": superclose}
    if cell.compare_at is not None and (norms := ivp.discrete.error_norms):
        l2, h1, _ = norms.errors(np.array([t]), final[None], ivp.schedule.record_spacing, None)[
            :, 0
        ]
        if not np.isfinite(l2 + h1):
            raise CellFailure(
                f"the exact solution is infinite or undefined at compare_at = {t:.6g}"
            )
        errors |= {"l2_error": l2, "h1_error": h1}
    return errors


def _prepare(cell: Cell, assembled: AssembledSpace, ivp: InitialValueProblem) -> None:
    """Quadrature on a second core while the first factorises. Any fault will recur there."""
    with suppress(Exception), np.errstate(all="ignore"):
        ivp.discrete.prepare(ivp.schedule.record_spacing, ivp.exact_errors)
        if cell.picture:
            _ = assembled.raster


def _boundary(cell: Cell, assembled: AssembledSpace) -> str:
    """Refuse an exact solution that is not zero at Γ_D's nodes; warn if it is only there."""
    u, end, space = cell.problem.exact, cell.problem.end_time, assembled.space
    if u is None or cell.problem.boundary_values is u:
        return ""
    inside = spread(assembled.domain)
    MeshPreview(cell.spec.mesh).require_zero(u, end, space, inside)
    corners = space.grid.points[facet_vertices(space.grid, space.dirichlet)]
    return between_nodes_warning(u, end, corners, inside)
