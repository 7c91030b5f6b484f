"""Workers, interruptions and resuming."""

import os
import pty
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from threading import Event
from typing import get_type_hints

import meshio
import psutil
import pytest
from support import KFRAMEWORK, SINES, assert_same, contents, wait_until, write

import kframework
from kframework import Study
from kframework.common import machine
from kframework.engines.modal import basis
from kframework.plugin import identity
from kframework.running import finished_cells, runner
from kframework.running.cell_queue import CellQueue
from kframework.storage.folder import Folder
from kframework_plugins.integrators import Bdf2
from kframework_plugins.meshes import UnitSquare

PLUGIN = """
import os, time
from kframework import hookimpl
from kframework_plugins.integrators import Bdf2

class Mine(Bdf2):
    name = "mine"

class Dies(Bdf2):
    name = "dies"
    def step(self, *_):
        os._exit(9)

class Waits(Bdf2):
    name = "waits"
    def step(self, *arguments):
        while not os.path.exists("go"):
            open("waiting", "w").close()
            time.sleep(0.05)
        return super().step(*arguments)

@hookimpl
def kframework_integrators():
    return [Mine, Dies, Waits]
"""


@pytest.fixture(autouse=True)
def _plugin_and_mesh(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLUGIN)
    save_mesh(2)


def save_mesh(n):
    grid = UnitSquare().build(n)
    meshio.write("m.mesh", meshio.Mesh(grid.points, [("triangle", grid.cells)]))


def mixed_study():
    """With a plugin file, a mesh file, and objects as a notebook makes them."""

    class OnTheSpot(Bdf2):
        name = "on-the-spot"

    return Study(
        exact=f"{SINES} exp(-(x - t)^2)",
        end_time=1,
        mesh={"name": "file", "path": "m.mesh"},
        n=[2, 4],
        dt=0.125,
        integrator=["mine", OnTheSpot],
        coefficient=[lambda s: 1 + s, "-1"],
    )


def statuses(results):
    return dict(zip(results.frame["integrator"], results.frame["message"], strict=True))


@cache
def serial_rows():
    return kframework.run(mixed_study(), plugins="mine.py", jobs=1)


@pytest.mark.sweep
@pytest.mark.parametrize("kind", ["jobs", "threads", "processes"])
@pytest.mark.versions
def test_workers_give_the_serial_rows(kind):
    serial = serial_rows()
    if kind == "jobs":
        assert_same(kframework.run(mixed_study(), plugins="mine.py", jobs=2), serial)
        return
    pool = (
        ThreadPoolExecutor(3) if kind == "threads" else ProcessPoolExecutor(1, get_context("spawn"))
    )
    with pool:
        assert_same(kframework.run(mixed_study(), plugins="mine.py", executor=pool), serial)
        Path("mine.py").write_text(PLUGIN.replace("os._exit(9)", "import late; raise late.E"))
        for error in "KeyError", "ZeroDivisionError":  # the pool outlives a module's version
            Path("late.py").write_text(f"E = {error}")
            study = write("s.toml", n=2, integrator='"dies"')
            assert (
                error in statuses(kframework.run(study, plugins="mine.py", executor=pool))["dies"]
            )


def test_a_death_or_a_timeout_fails_only_its_own_cell():
    study = write("s.toml", n=4, integrator='["dies", "waits", "mine", "bdf2"]')
    found = statuses(kframework.run(study, plugins="mine.py", jobs=2, timeout=2))
    assert "died" in found.pop("dies")
    assert found == {"waits": "timed out after 2 s", "mine": "", "bdf2": ""}


def test_a_timeout_says_how_far_the_cell_came():
    with ThreadPoolExecutor(1) as pool:
        frame = kframework.run(write("s.toml", n=4, dt=1e-7), executor=pool, timeout=0.3).frame
    assert frame["message"].str.startswith("timed out after 0.3 s, at t = ").all()


def test_an_interruption_stops_the_cell_on_a_pool_of_threads(monkeypatch):
    stepping = Event()

    def interrupt(*_):
        if stepping.is_set():
            raise KeyboardInterrupt

    real = Bdf2.step
    monkeypatch.setattr(Bdf2, "step", lambda *arguments: stepping.set() or real(*arguments))
    monkeypatch.setattr(runner.Progress, "within", interrupt)
    study = write("s.toml", n=4, dt=1e-8, integrator='"bdf2"')
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            kframework.run(study, executor=pool, engine="sparse", timeout=90)
        assert pool.submit(str, "free").result(60) == "free"


def test_cells_of_one_mesh_stay_on_one_worker_and_small_studies_in_this_process(monkeypatch):
    def agenda(**changes):
        return CellQueue(runner.prepare(write("s.toml", **changes), (), None, None, True).cells)

    work, taken = agenda(n=[400, 500]), {"a": [], "b": []}
    for worker in "abba":
        taken[worker].append(work.next_for(worker).spec.n)
    assert taken == {"a": [500, 500], "b": [400, 400]}
    monkeypatch.setattr(machine, "cores", lambda: 2)
    assert agenda().paying_workers() == 1
    assert agenda(dt=1e-6).paying_workers() == 2


def test_a_cell_that_is_put_back_is_taken_by_a_worker_that_had_left_its_mesh():
    plan = runner.prepare(write("s.toml", n=200, dt="[1, 1e-6]"), (), None, None, True)
    work = CellQueue(plan.cells)
    quick = work.next_for("a")
    while work.next_for("b"):
        pass
    work.put_back(quick)
    work.release("a")
    assert work.next_for("c") is quick


def test_a_basis_is_built_once_for_all_cells_on_a_mesh(monkeypatch):
    built, real = [], basis.Krylov
    monkeypatch.setattr(basis, "Krylov", lambda *arguments: built.append(1) or real(*arguments))
    kframework.run(write("s.toml", coefficient='["1 + s", "2"]', dt=[0.1, 0.05]), jobs=1)
    assert len(built) == 2


@pytest.fixture
def scheduler(tmp_path_factory):
    """A scheduler and two workers on loopback, in a folder that has none of our files."""
    far, dask = tmp_path_factory.mktemp("far"), [sys.executable, "-m", "dask"]
    common = ["--host", "127.0.0.1", "--scheduler-file", "address.json", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1"]] * 2]
    with (far / "log").open("w") as log:
        started = [
            subprocess.Popen(
                [*dask, *command, *common], cwd=far, stderr=log, start_new_session=True
            )
            for command in commands
        ]
    try:
        from distributed import Client

        with Client(
            scheduler_file=far / "address.json", timeout=60, set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address
    finally:
        for process in started:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def test_dask(scheduler, cli):
    serial = serial_rows()
    assert_same(kframework.run(mixed_study(), plugins="mine.py", scheduler=scheduler), serial)

    study = write("s.toml", n=4, integrator='["dies", "waits", "mine", "bdf2"]')
    done = cli(
        "run", study, "--plugin", "mine.py", "--scheduler", scheduler, "--timeout", 3, "--no-report"
    )
    found = statuses(kframework.load("results/s"))
    assert (done.status, "died" in found.pop("dies")) == (1, True)
    assert found == {"waits": "timed out after 3 s", "mine": "", "bdf2": ""}


@pytest.mark.sweep
@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize(
    ("stop", "jobs"), [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGKILL, 2)]
)
def test_resuming_after_an_interruption(cli, stop, jobs):
    cli("run", write("old.toml", n=3), "--out", "out", "--no-report")
    earlier = kframework.load("out")
    study = write("s.toml", n=4, integrator='["bdf2", "mine", "waits"]')
    options = ["run", study, "--plugin", "mine.py", "--out", "out", "--no-report"]
    process = subprocess.Popen(
        [*KFRAMEWORK, *options, "--jobs", str(jobs)],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        wait_until(
            lambda: Path("waiting").exists() and len(list(Path("out").rglob("cells/*.npz"))) == 4
        )
        busy = cli(*options)
        assert (busy.status, "another run" in busy.err) == (2, True)
        children = psutil.Process(process.pid).children(recursive=True)
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        errors = process.communicate(timeout=30)[1]  # it ends when the last worker has
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert bool(children) == (jobs == 2)
    if stop == signal.SIGINT:
        assert (process.returncode, errors.count("\n"), "--resume" in errors) == (130, 1, True), (
            errors
        )
    assert_same(kframework.load("out"), earlier)

    Path("go").touch()
    assert "3 cells, 2 reused." in cli(*options, "--resume").out
    assert_same(kframework.load("out"), kframework.run(study, plugins="mine.py"))


def test_resuming_after_a_full_disk(cli, monkeypatch):
    cli("run", write("old.toml", n=3), "--out", "out", "--no-report")
    earlier, calls, real = contents("out"), iter(range(9)), finished_cells.Outcome.write

    def write_until_full(outcome, file):
        if next(calls) == 3:
            file.write(b"PK")
            raise OSError(28, "No space left on device")
        real(outcome, file)

    with monkeypatch.context() as patch:
        patch.setattr(finished_cells.Outcome, "write", write_until_full)
        done = cli("run", write("s.toml"), "--out", "out", "--no-report")
    assert (done.status, "No space left" in done.err, "--resume" in done.err) == (1, True, True)
    assert contents("out").items() >= earlier.items()
    assert "3 reused" in cli("run", "s.toml", "--out", "out", "--no-report", "--resume").out
    assert_same(kframework.load("out"), kframework.run("s.toml"))


def test_a_cell_is_reused_only_if_nothing_it_depends_on_has_changed(monkeypatch):
    keys = {
        "mesh": '["unit-square", { name = "file", path = "m.mesh" }]',
        "n": [2, 4],
        "dt": 0.25,
        "integrator": '["mine", "bdf2"]',
    }

    def reused(**changes):
        study = write("s.toml", **keys | changes)
        results = kframework.run(study, plugins="mine.py", engine="sparse", out="out", resume=True)
        if count := results.provenance["reused_cells"]:  # else it is a fresh run itself
            assert_same(results, kframework.run(study, plugins="mine.py", engine="sparse"))
        return count

    assert reused() == 0
    assert reused(n=[4, 2], integrator='["BDF2", "mine", "sdirk2"]', title='"Other"') == 8
    Path("mine.py").write_text(PLUGIN + "# edited")
    assert reused() == 4
    save_mesh(3)
    assert reused() == 4
    max(Path("out").rglob("cells/*.npz"), key=os.path.getmtime).write_bytes(b"PK")
    assert reused() == 7
    monkeypatch.setattr(identity, "__version__", "99")
    assert reused() == 0
    for changes in (
        {"coefficient": '"2 + s"'},
        {"dt": 0.5},
        {"end_time": 2},
        {"projection": '"l2"'},
    ):
        keys |= changes
        assert reused() == 0


def test_a_narrower_or_mistaken_run_costs_no_finished_cells():
    kframework.run(write("s.toml"), out="out")
    kframework.run(write("s.toml", n=4), out="out", resume=True)
    kframework.run(write("s.toml", coefficient='"-1"'), out="out")
    assert kframework.run(write("s.toml"), out="out", resume=True).provenance["reused_cells"] == 4


def test_a_function_is_reused_only_with_the_same_values():
    def reused(beta):
        study = Study(
            initial=SINES,
            end_time=1,
            n=4,
            dt=1,
            integrator="bdf2",
            coefficient=lambda s: 1 + beta * s,
            reference="none",
        )
        return kframework.run(study, out="out", resume=True).provenance["reused_cells"]

    assert [reused(1), reused(1), reused(2)] == [0, 1, 0]


@pytest.mark.sweep
@pytest.mark.parametrize("options", [["--jobs", "1"], []])
def test_a_progress_bar_moves_within_a_cell_and_a_killed_run_frees_its_folder(options):
    ours, theirs = pty.openpty()
    study = write("s.toml", n=4, dt=1e-6, integrator='"implicit-euler"')
    command = [*KFRAMEWORK, "run", study, "--out", "out", *options]
    process = subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    os.set_blocking(ours, False)
    shown = bytearray()

    def seen():
        with suppress(BlockingIOError):
            shown.extend(os.read(ours, 4096))
        return b"0 of 1 cells" in shown and "╸".encode() in shown  # the tip of the bar

    try:
        wait_until(seen)
    finally:
        process.kill()
        process.wait()
        os.close(ours)
    with Folder("out"):
        pass


def test_the_annotations_of_run_can_be_read():
    assert get_type_hints(kframework.run)["return"] is kframework.Results
