"""Running a study."""

from __future__ import annotations

import logging
import os
import platform
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from math import nan
from pathlib import Path
from threading import current_thread, main_thread
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from ..common import machine
from ..common.cache import collect_garbage
from ..common.errors import InputError
from ..kernels.kernel import on_threads
from ..plugin.registry import DISTRIBUTION, Registry
from ..simulation.compute import compute
from ..simulation.outcome import Outcome
from ..simulation.workspace import Workspace
from ..storage.folder import Folder
from ..study.cell import Cell
from ..study.plan import Plan, make_plan
from ..study.schema import ENGINES, SOLUTIONS, one_of
from ..study.study import Study
from . import interrupts, remote
from .cell_queue import CellQueue
from .finished_cells import FinishedCells
from .processes import ProcessWorker, can_fork
from .progress import Progress
from .workers import ExecutorWorker, dispatch, only

if TYPE_CHECKING:
    from ..results.results import Results

log = logging.getLogger("kframework")
PathLike = str | Path


@dataclass(frozen=True)
class Execution:
    """Where cells are computed."""

    jobs: int | None
    scheduler: str | None
    executor: Executor | None
    timeout: float | None
    may_fork: bool = False  # whether the process is ours
    meanwhile: Iterable[object] = ()  # what it gets through while workers compute

    def __post_init__(self) -> None:
        if sum(value is not None for value in (self.jobs, self.scheduler, self.executor)) > 1:
            raise InputError("give only one of jobs, scheduler and executor")
        if self.jobs is not None and not (isinstance(self.jobs, int) and self.jobs >= 1):
            raise InputError(f"jobs must be a whole number from 1, not {self.jobs!r}")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(f"expected a concurrent.futures executor, not {self.executor!r}")
        if self.timeout is not None and not self.timeout > 0:
            raise InputError(f"timeout must be a positive number of seconds, not {self.timeout}")


def prepare(
    study: Study | PathLike,
    plugins: PathLike | Iterable[PathLike],
    engine: str | None,
    solutions: str | None,
    local: bool,
    verify: bool = False,
) -> Plan:
    if not isinstance(study, Study | str | os.PathLike):
        raise InputError(f"expected a path, a bundled study's name or a Study, not {study!r}")
    study = study if isinstance(study, Study) else Study.read(study)
    registry = Registry([plugins] if isinstance(plugins, str | Path) else plugins)
    given = {"engine": (engine, ENGINES), "solutions": (solutions, SOLUTIONS)}
    changes = {key: one_of(*pair) for key, pair in given.items() if pair[0] is not None}
    options = study._tables.options.model_copy(
        update=changes | ({"verify": True} if verify else {})
    )
    room = machine.bytes_available()  # other machines may have more, though not without bound
    local = local or options.timing == "alone"
    plan = make_plan(study, registry, options, room if local else max(room, 2**40))
    for notice in plan.notices:
        log.warning("Note: %s", notice)
    return plan


def execute(plan: Plan, execution: Execution, folder: Folder | None, resume: bool) -> Results:
    store = FinishedCells(folder) if folder else None
    cells = {cell.key: cell for cell in sorted(plan.cells, key=lambda cell: cell.picture)}
    outcomes, reused = _gather(plan, cells, execution, store, resume)
    times: dict[str, Outcome] = {}
    if plan.study._tables.options.timing == "alone":
        # Here, in turn, and after the rest: other workers may be busy, or of another speed.
        alone = Execution(1, None, None, execution.timeout, execution.may_fork)
        timed = {key: replace(cell, timed_on=platform.node()) for key, cell in cells.items()}
        wanted = {cell.key: cell for key, cell in timed.items() if outcomes[key].ok}
        times, _ = _gather(plan, wanted, alone, store, resume)
        for key, cell in timed.items():
            _enter_time(outcomes[key], times.get(cell.key))
    from ..results.tabulate import assemble  # pandas is slow to import, and workers need none

    results = assemble(plan, [outcomes[cell.key] for cell in plan.cells], reused)
    if folder and store:
        results._publish(folder)
        if not resume and all(outcome.ok for outcome in outcomes.values()):
            store.keep_only({*cells, *times})  # a narrower or mistaken run must not cost any
    return results


def _gather(
    plan: Plan,
    cells: dict[str, Cell],
    execution: Execution,
    store: FinishedCells | None,
    resume: bool,
) -> tuple[dict[str, Outcome], int]:
    """The outcomes by the cells' keys, and how many were saved ones."""
    outcomes = store.finished(cells.values()) if store and resume else {}
    reused = len(outcomes)
    queue = CellQueue(cell for key, cell in cells.items() if key not in outcomes)
    with (
        closing(Progress(len(queue))) as progress,
        threadpool_limits(1),  # the same bits in every process, and no slower on small matrices
        closing(_outcomes(plan, queue, execution, progress)) as finished,
    ):
        for cell, outcome in finished:
            interrupts.check()  # a plugin that has caught it may have left a step half done
            outcomes[cell.key] = outcome
            if store:
                store.save(cell, outcome)
            progress.advance()
    return outcomes, reused


def _enter_time(outcome: Outcome, time: Outcome | None) -> None:
    """A cell that could not be timed keeps its other numbers."""
    row = outcome.values
    row["seconds"] = time.values["seconds"] if time and time.ok else nan
    if time and not time.ok:
        warning = f"it could not be timed alone ({time.values['message']})"
        row["message"] = "; ".join(filter(None, [row["message"], warning]))


def _outcomes(
    plan: Plan, queue: CellQueue, execution: Execution, progress: Progress
) -> Generator[tuple[Cell, Outcome], None, None]:
    if not len(queue):
        return

    def tick(part: float) -> None:
        interrupts.check()
        progress.within(part)

    settings = remote.begin(execution.timeout, plan.plugin_files)
    with ExitStack() as stack:
        if execution.executor:
            slots = min(getattr(execution.executor, "_max_workers", 64), len(queue))
            recruit = only([ExecutorWorker(execution.executor, settings) for _ in range(slots)])
        elif execution.scheduler:
            from .cluster import connect

            recruit = stack.enter_context(connect(execution.scheduler, settings)).recruit
        else:
            forks = execution.may_fork and can_fork()
            jobs = min(execution.jobs or _default_jobs(queue, forks), len(queue))
            threads = max(min(execution.jobs or machine.cores(), machine.cores()) // jobs, 1)
            aside = forks and not execution.jobs and _may_go_aside(queue)
            if jobs == 1 and (execution.jobs or 1) == 1 and not (execution.timeout or aside):
                yield from _in_this_thread(queue, tick, threads)
                return
            settings = settings._replace(neighbours=jobs, threads=threads)
            recruit = only([ProcessWorker(settings, forks) for _ in range(jobs)])
        pinned = execution.executor is None
        yield from dispatch(queue, recruit, pinned, tick, iter(execution.meanwhile))


def _in_this_thread(
    queue: CellQueue, tick: Callable[[float], None], threads: int
) -> Iterator[tuple[Cell, Outcome]]:
    workspace = Workspace()
    try:
        for cell in queue.in_order():
            with on_threads(threads):
                outcome = compute(cell, workspace, None, tick)
            yield cell, outcome
    finally:
        del workspace
        if current_thread() is not main_thread():  # it may end, and only it can free its factors
            collect_garbage()


def _default_jobs(queue: CellQueue, forks: bool) -> int:
    """Objects made in code stay in this process unless asked: they may not survive the trip."""
    return 1 if "Python object" in _origins(queue) else queue.paying_workers(forks)


def _may_go_aside(queue: CellQueue) -> bool:
    """To a single worker, which frees this process. A user's code stays where debuggers see it."""
    unversioned = {origin.partition(" ")[0] for origin in _origins(queue)}
    return machine.cores() > 1 and unversioned <= {DISTRIBUTION, "formula", ""}


def _origins(queue: CellQueue) -> set[str]:
    return {choice.origin for cell in queue.in_order() for _, choice in cell.plugins}
