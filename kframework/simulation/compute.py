"""One cell, from its inputs to its outcome."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from math import inf, nan
from threading import Thread
from time import perf_counter

import numpy as np

from ..analysis import long_time
from ..analysis.cell_warnings import cautions, implausible
from ..analysis.equilibria import equilibria
from ..common.arrays import Array
from ..common.errors import CellFailure, describe
from ..discrete.adaptive_quadrature import quadrature_warning
from ..engines.choice import simulate
from ..engines.ivp import InitialValueProblem
from ..engines.trajectory import Trajectory, norms
from ..equation.exact_solution import off_zero, require_zero
from ..geometry.integrals import spread
from ..plugin.guarded import checked, lenient
from ..stepping.schedule import Schedule
from ..study.cell import Cell
from ..study.columns import HISTORY
from . import sampled_solution
from .outcome import Outcome
from .references import against_reference
from .workspace import AssembledSpace, Workspace

LARGE = 30_000  # simplices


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
        if perf_counter() - started > (timeout or inf):
            raise _OutOfTime(
                f"{timed_out(timeout or 0)}, at t = {done * cell.problem.end_time:.6g}"
            )

    try:
        with np.errstate(all="ignore"):
            assembled = workspace.assembled(cell.spec)
            known["dofs"] = assembled.space.size
            outcome = _solve(cell, assembled, workspace, tick)
    except _OutOfTime as reason:
        outcome = Outcome.failure(str(reason))
    except MemoryError:
        outcome = Outcome.failure("out of memory")
    except (Exception, SystemExit) as error:
        outcome = Outcome.failure(describe(error))
    outcome.values.update(known, seconds=perf_counter() - started)
    return outcome


def _solve(
    cell: Cell, assembled: AssembledSpace, workspace: Workspace, tick: Callable[[float], None]
) -> Outcome:
    warnings = assembled.derived.get(
        ("boundary", cell.problem_key), lambda: _boundary(cell, assembled)
    )
    compared = cell.reference in ("semidiscrete", "refined")
    ivp = InitialValueProblem(
        workspace.problem(assembled, cell),
        cell.projection,
        cell.integrator.plugin,
        checked(cell.coefficient.plugin),
        Schedule(cell.problem.end_time, cell.steps, cell.samples, tick),
        exact_errors=cell.reference == "exact",
        keep_states=compared or cell.solutions == "all",
        accuracy=1e-10 if compared else 1e-8,  # a tiny time error must not drown in the basis's
    )
    if cell.spec.simplices > LARGE:
        Thread(target=_prepare, args=(cell, assembled, ivp), daemon=True).start()
    trajectory = simulate(ivp, cell.engine, assembled.modal)
    history = dict(trajectory.columns)
    values, curve, doubts = _long_time(ivp, trajectory, history)
    doubts += _quadrature_warnings(ivp, history)
    if compared:
        measured = against_reference(cell, ivp, trajectory, workspace)
        history["l2_error"], history["h1_error"] = measured.errors
        values["reference_change"] = measured.change
        doubts.append(measured.warning)
    for name in history.keys() & {"l2_error", "h1_error"}:
        values[name], values[f"max_{name}"] = history[name][-1], history[name].max()
    if cell.compare_at is not None:
        values["l2_error"], values["h1_error"] = _errors_at(cell.compare_at, ivp, trajectory)
    row = {name: float(value) for name, value in values.items()} | {
        "solves": trajectory.solves,
        "engine": trajectory.engine,
        "engine_reason": trajectory.engine_reason,
        "status": "ok",
        "message": "; ".join(filter(None, [*cell.spec.mesh.plugin.notices, *warnings, *doubts])),
    }
    table = np.column_stack([history.get(name, history["t"] * nan) for name in HISTORY])
    arrays = {"history": table, "curve": curve, **_views(cell, assembled, trajectory)}
    return Outcome(row, _equilibria(cell, assembled, ivp), arrays)


def _quadrature_warnings(ivp: InitialValueProblem, history: dict[str, Array]) -> list[str]:
    errors = {
        "the projection of u₀": ivp.discrete.projection_errors.get(ivp.projection, 0),
        "the load": ivp.load.quadrature_error(),
        "the errors": history.get("error_doubt", np.zeros(1)).max(),
    }
    return [quadrature_warning(what, error) for what, error in errors.items()]


def _errors_at(t: float, ivp: InitialValueProblem, trajectory: Trajectory) -> Array:
    """Of the final state, against the exact solution at another time."""
    assert ivp.discrete.error_norms
    final, spacing = trajectory.states[-1:], ivp.schedule.record_spacing
    errors = ivp.discrete.error_norms.errors(np.array([t]), final, spacing, trajectory.subspace)[
        :2, 0
    ]
    if not np.isfinite(errors).all():
        raise CellFailure(f"the exact solution is infinite or undefined at compare_at = {t:.6g}")
    return errors


def _long_time(
    ivp: InitialValueProblem, trajectory: Trajectory, history: dict[str, Array]
) -> tuple[dict[str, float], Array, list[str]]:
    """Adds to the history. Gives columns of the row, a(s) as visited, and warnings."""
    a, lowest, load = (
        lenient(ivp.a),
        ivp.discrete.pencil.lambda_min,
        ivp.load.peak(),
    )
    t, l2, energy = history["t"], history["l2_norm"], history["energy"]
    history["a"] = np.array([a(s) for s in energy.tolist()])
    history["lyapunov"] = long_time.antiderivative(a, energy) / 2 - history["work"]
    values = {
        "l2_norm": l2[-1],
        "energy": energy[-1],
        "decay_rate": long_time.decay_rate(t, l2),
        "lambda_1": lowest,
        "load_norm": load,
    }
    low, high = trajectory.watch.visited()
    curve = long_time.scan(a, low, high)
    least_a = min(curve[1].min(), long_time.scan(a, 0, low)[1].min()) if low else curve[1].min()
    if least_a >= 1 and long_time.at_least_one(a):
        bounds = long_time.bounds(t, l2[0], energy[0], load, lowest)
        history["l2_bound"], history["energy_bound"] = bounds
        values["l2_radius"], values["h1_radius"] = long_time.absorbing_radii(load, lowest)
    warnings = [
        *cautions(trajectory.watch, ivp.schedule.spacing, *curve),
        *implausible(history, high, least_a, load, lowest),
    ]
    return values, np.column_stack(curve), warnings


def _prepare(cell: Cell, assembled: AssembledSpace, ivp: InitialValueProblem) -> None:
    """Quadrature on a second core while the first factorises. Any fault will recur there."""
    with suppress(Exception), np.errstate(all="ignore"):
        ivp.discrete.prepare(ivp.schedule.record_spacing, ivp.exact_errors)
        if cell.picture:
            _ = assembled.raster


def _boundary(cell: Cell, assembled: AssembledSpace) -> list[str]:
    """Refuse an exact solution that is not zero at this mesh's nodes; warn if it is only there."""
    u, end, grid = cell.problem.exact, cell.problem.end_time, assembled.space.grid
    if u is None:
        return []
    inside = spread(assembled.domain)
    require_zero(u, end, assembled.space.boundary_nodes, inside)
    weights = np.array([0.39, 0.61, 0.27][: grid.dimension])
    between = weights @ grid.points[grid.boundary_facets] / weights.sum()
    where = off_zero(u, end, between.T, inside, 0.1)
    return [f"the exact solution is far from zero between boundary nodes: {where}"] if where else []


def _equilibria(
    cell: Cell, assembled: AssembledSpace, ivp: InitialValueProblem
) -> list[dict[str, float]]:
    def find() -> list[dict[str, float]]:
        try:
            phi = assembled.pencil.solve_like(
                assembled.pencil.stiffness, ivp.load.vectors()(0.0), stiff=True
            )
        except CellFailure:
            return []
        norm, slope = (
            float(norms(g, phi[None])[0])
            for g in (assembled.space.gram(0), assembled.space.stiffness)
        )
        return equilibria(lenient(ivp.a), slope * slope, norm)

    key = "equilibria", cell.problem_key, cell.coefficient.digest
    return assembled.derived.get(key, find) if cell.problem.steady else []


def _views(cell: Cell, assembled: AssembledSpace, trajectory: Trajectory) -> dict[str, Array]:
    arrays = sampled_solution.picture(assembled, trajectory) if cell.picture else {}
    if cell.solutions != "none":
        arrays |= sampled_solution.solution(assembled, trajectory, every=cell.solutions == "all")
    return arrays
