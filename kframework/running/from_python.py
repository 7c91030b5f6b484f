"""`kframework.run`. It is apart from `runner`, which the command line loads before pandas."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import nullcontext

from ..common.errors import InputError
from ..results.results import Results
from ..storage.folder import Folder
from ..study.study import Study
from . import interrupts, streams
from .runner import Execution, PathLike, execute, prepare


def run(
    study: Study | PathLike,
    *,
    out: PathLike | None = None,
    plugins: PathLike | Iterable[PathLike] = (),
    engine: str | None = None,
    solutions: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    timeout: float | None = None,
    resume: bool = False,
    verify: bool = False,
) -> Results:
    """Run a study: a path, the name of a bundled one, or a `Study`.

    A cell that fails does not raise: it keeps its row, with the status "failed".

    :param out: a folder. Each cell is saved there as it ends, and the results at the end.
    :param plugins: a plugin file, or several.
    :param engine: "auto", "sparse" or "modal", in place of the study's option.
    :param solutions: "none", "final" or "all", in place of the study's option.
    :param jobs: the number of worker processes; with 1, cells are computed in this one.
    :param scheduler: the address of a Dask scheduler.
    :param executor: any `concurrent.futures` executor.
    :param timeout: the seconds for which a cell may compute.
    :param resume: compute only the cells that are missing or failed in `out`.
    :param verify: compute each cell again, and count the digits that hold.
    :raises InputError: for bad input.
    """
    execution = Execution(jobs, scheduler, executor, timeout)
    if resume and out is None:
        raise InputError("resume needs out, the folder of the earlier run")
    with interrupts.remembered(), streams.sheltered():
        plan = prepare(study, plugins, engine, solutions, not (scheduler or executor), verify)
        with nullcontext() if out is None else Folder(out) as folder:
            return execute(plan, execution, folder, resume)
