"""The command line. Each command imports what it needs, so that `--help` is instant."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Annotated

import typer
from typer import Argument, Option

from .. import __version__
from ..common.errors import InputError, suggest
from ..running import interrupts, streams

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done, 1 some cell or check failed, 2 bad input.",
)
Plugins = Annotated[
    list[Path] | None, Option("--plugin", metavar="FILE.py", help="A plugin file; may be repeated.")
]


class Kind(StrEnum):
    integrator = "integrator"
    coefficient = "coefficient"
    mesh = "mesh"
    space = "space"
    time_grid = "time-grid"
    functional = "functional"
    measure = "measure"
    study = "study"


@contextmanager
def _uncollected() -> Iterator[None]:
    """Imports and figures make millions of lasting objects, which the collector would rescan."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _without_numpys_tools() -> Iterator[None]:
    """SciPy fetches every name in NumPy, and so would import these two, which it never uses."""
    import numpy

    unused = [name for name in ("f2py", "testing") if name not in vars(numpy)]
    for name in unused:
        vars(numpy)[name] = stand_in = ModuleType(full := f"numpy.{name}")
        vars(stand_in)["__getattr__"] = lambda key, full=full: getattr(import_module(full), key)
    try:
        yield
    finally:
        for name in unused:
            del vars(numpy)[name]  # NumPy imports it again on first use


@contextmanager
def _saving(folder: Path, advice: str) -> Iterator[None]:
    try:
        with interrupts.remembered():
            yield
    except KeyboardInterrupt:
        print(f"Interrupted. {advice}", file=sys.stderr)
        raise typer.Exit(130) from None
    except OSError as error:
        print(f"Error: cannot write to {folder}: {error.strerror}. {advice}", file=sys.stderr)
        raise typer.Exit(1) from None


def _import_writers(report: bool) -> Iterator[object]:
    """They take a second, which can pass while cells are computed. In parts, so that the table
    need not wait for all that only the report needs."""
    names = ["..results.tabulate", ".terminal"]
    if report:
        names += ["..report.page", "matplotlib", "matplotlib.text", "matplotlib.axes"]
        names += ["fontTools.subset", "..report.plots"]
    for name in names:
        with _uncollected():
            module = import_module(name, __package__)
        yield module


def _version(wanted: bool) -> None:
    if wanted:
        print(f"kframework {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Compare numerical schemes for Kirchhoff's equation, u_t - a(|grad u|^2) Laplace u = f."""


@app.command()
def run(
    study: Annotated[str, Argument(help="A study file, or the name of a bundled study.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="[default: results/STUDY]")] = None,
    plugin: Plugins = None,
    engine: Annotated[str | None, Option(metavar="E", help="auto, sparse or modal.")] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Worker processes [default: as many as pay].")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on Dask.")] = None,
    timeout: Annotated[float | None, Option(metavar="SECONDS", help="Limit for each cell.")] = None,
    solutions: Annotated[
        str | None, Option(metavar="WHICH", help="Write solutions for ParaView: final or all.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Compute only missing or failed cells.")
    ] = False,
    verify: Annotated[
        bool, Option("--verify", help="Compute each cell again, and count the digits that hold.")
    ] = False,
    no_report: Annotated[bool, Option("--no-report", help="Write only the data.")] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check the study, and list its cells.")
    ] = False,
) -> None:
    """Run a study: errors, rates and a report."""
    with _uncollected(), _without_numpys_tools():
        from ..running.forks import in_forks
        from ..running.runner import Execution, execute, prepare
        from ..storage.folder import REPORT, Folder

    ahead = _import_writers(report=not no_report)
    execution = Execution(jobs, scheduler, None, timeout, may_fork=True, meanwhile=ahead)
    plan = prepare(study, plugin or (), engine, solutions, not scheduler, verify)
    if dry_run:
        from .terminal import show_plan

        show_plan(plan)
        return
    out = out or Path("results", Path(study).stem)
    with Folder(out, report=not no_report) as folder:
        with _saving(out, "Finished cells are kept: add --resume to go on."):
            results = execute(plan, execution, folder, resume)
        from .terminal import show_results

        show_results(results)
        sys.stdout.flush()  # a pipe would hold the table back until the report is made
        if not no_report:
            advice = f"The results are saved: kframework report {out} writes the report."
            with _saving(out, advice), _uncollected():
                results._publish_report(folder, in_forks)
    print(f"Results: {out / 'results.csv'}" + ("" if no_report else f"\nReport:  {out / REPORT}"))
    raise typer.Exit(int((results.frame["status"] != "ok").any()))


@app.command()
def report(folder: Annotated[Path, Argument(metavar="DIR", help="A results folder.")]) -> None:
    """Rebuild the report, figures and tables without computing."""
    with _uncollected(), _without_numpys_tools():
        from ..results.results import load
        from ..running.forks import in_forks
        from ..storage.folder import RECORD, REPORT, Folder, locate, read_record

    read_record(locate(folder, RECORD))  # before a lock is left in a folder that is not ours
    with Folder(folder, report=True) as opened, _uncollected():
        load(folder)._publish_report(opened, in_forks)
    print(f"Report:  {folder / REPORT}")


@app.command()
def check(
    name: Annotated[str, Argument(help="An integrator, or a plugin of any other kind.")],
    plugin: Plugins = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A parameter; may be repeated.")
    ] = None,
    mesh: Annotated[
        str | None, Option(metavar="M", help="For a space: a mesh's name, or its table in a study.")
    ] = None,
) -> None:
    """Verify a plugin: a scheme's order, engines and stability."""
    from ..plugin.registry import Registry
    from ..testing.checks import EXAMINERS, findings_for

    registry = Registry(plugin or ())
    entries = [entry for kind in EXAMINERS if (entry := registry.find(kind, name))]
    if not entries:
        hint = suggest(name, (entry.name for entry in registry.entries))
        broken = "".join(f" Note: {problem}" for problem in registry.problems)
        raise InputError(
            f"there is no plugin '{name}'; one in a file needs --plugin FILE.py. {hint}{broken}"
        )
    kinds = [entry.kind for entry in [e for e in entries if not e.built_in] or entries]
    if unclear := [setting for setting in settings or () if "=" not in setting]:
        raise InputError(f"--set takes KEY=VALUE, not '{unclear[0]}'")
    parameters = dict(setting.split("=", 1) for setting in settings or ())
    failed = set[str]()
    for kind in kinds if kinds[0] == "functional" else kinds[:1]:  # it may be a measure too
        for finding in findings_for(kind, {**parameters, "name": name}, registry, _entry(mesh)):
            print(finding, flush=True)
            failed |= {kind} if finding.passed is False else set()
        print(f"The {kind.replace('_', ' ')} '{name}' {'failed' if kind in failed else 'passed'}.")
    raise typer.Exit(int(bool(failed)))


def _entry(text: str | None) -> object:
    """A name, or a table such as { name = "rectangle", width = 2 }."""
    import tomllib

    try:
        return tomllib.loads(f"entry = {text}")["entry"] if text and "{" in text else text
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"--mesh takes a name, or a table as in a study: {error}") from None


@app.command()
def new(
    kind: Annotated[Kind, Argument(case_sensitive=False)],
    name: str,
    package: Annotated[
        bool, Option("--package", help="An installable package, with a test.")
    ] = False,
) -> None:
    """Write a working plugin or study to start from."""
    from .scaffold import scaffold

    print(scaffold(kind.name, name, package))


@app.command()
def plugins(plugin: Plugins = None) -> None:
    """List the plugins of every kind, with their parameters."""
    from ..plugin.registry import Registry
    from . import listings

    listings.show_plugins(Registry(plugin or ()))


@app.command()
def studies() -> None:
    """List the bundled studies."""
    from . import listings

    listings.show_studies()


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # cells use one; idle ones would rule out forks
    streams.shelter()
    try:
        with interrupts.remembered():
            app(prog_name="kframework")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as stop:
        if fault := streams.flush():
            print(f"Error: cannot write the output: {fault.strerror}", file=sys.stderr)
        sys.exit(stop.code or int(bool(fault)))
