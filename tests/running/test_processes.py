"""Worker processes, Ctrl-C, and output that nobody reads."""

import ctypes.util
import os
import signal
import subprocess
import sys
import weakref
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
import pytest
from support import KFRAMEWORK, assert_same, run, wait_until, write

import kframework
from kframework.running import processes
from kframework_plugins.integrators import Bdf2

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only there are workers forked")
PLUGIN = """
import ctypes, decimal, logging, os, signal, sys, threading
from kframework import hookimpl
from kframework_plugins.integrators import Bdf2
{top}

class Mine(Bdf2):
    name = "mine"
    def step(self, *arguments):
        {step}
        return super().step(*arguments)

@hookimpl
def kframework_integrators():
    return [Mine]
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def start():
    """The command, in a process of its own: no other forks. One that hangs is killed."""
    started = []

    def start(*options, top="", step="", integrator='"mine"', **keys):
        Path("mine.py").write_text(PLUGIN.format(top=top, step=step))
        study = write("s.toml", integrator=integrator)
        command = [*KFRAMEWORK, "run", study, "--plugin", "mine.py", "--out", "out", *options]
        keys = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True} | keys
        started.append(subprocess.Popen([*command, "--no-report"], **keys))
        return started[-1]

    yield start
    for process in started:
        with process, suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def ending(process):
    errors = process.communicate(timeout=90)[1]
    return process.returncode, errors


def test_a_users_scheme_runs_in_the_commands_own_process_and_keeps_its_log_in_a_fork(start):
    """The launcher leaves the ends of children ignored, as some do."""
    ignore = partial(signal.signal, signal.SIGCHLD, signal.SIG_IGN)
    top = "logging.basicConfig(filename='log', filemode='w', format='%(message)s'); print('run')"
    keys = {"top": top, "step": "logging.warning(os.getpid())", "preexec_fn": ignore}
    for options, here in (([], True), (["--jobs", "2"], False)):
        process = start(*options, **keys, stdout=subprocess.PIPE)
        out, errors = process.communicate(timeout=90)
        assert (process.returncode, errors, out.splitlines().count("run")) == (0, "", 1)
        assert {int(pid) == process.pid for pid in Path("log").read_text().split()} == {here}


def test_a_fork_that_dies_is_replaced_and_gives_the_serial_rows(start):
    schemes = '["mine", "implicit-euler", "crank-nicolson"]'
    process = start("--jobs", "2", "--timeout", "1e300", step="os._exit(3)", integrator=schemes)
    assert ending(process) == (1, "")
    frame = kframework.load("out").frame
    assert frame["message"][:2].str.contains("worker process died").all()
    assert list(frame["h1_error"][2:]) == list(kframework.run(write("s.toml")).frame["h1_error"])


def test_workers_have_the_threads_and_settings_that_a_plugin_file_makes(start):
    """A fork would have lost the pool's thread, and the pool cannot be pickled."""
    top = (
        "from concurrent.futures import ThreadPoolExecutor\n"
        "pool = ThreadPoolExecutor(1); pool.submit(int).result(); decimal.getcontext().prec = 77"
    )
    step = "assert pool.submit(int).result(20) == decimal.getcontext().prec - 77"
    assert ending(start("--timeout", "inf", top=top, step=step)) == (0, "")
    assert_same(kframework.load("out"), kframework.run("s.toml", plugins="mine.py"))


@pytest.mark.skipif(not ctypes.util.find_library("gomp"), reason="GCC's OpenMP is not installed")
def test_openmp_and_threads_that_python_does_not_know_each_rule_out_a_fork():
    script = """if True:
        import ctypes, os
        from kframework.running.processes import can_fork
        print(can_fork(), flush=True)
        if os.fork():
            os.wait()
            ctypes.CDLL("libgomp.so.1")
        else:
            libc = ctypes.CDLL(None)
            libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.pause, None)
        print(can_fork(), flush=True)
        os._exit(0)"""
    environment = os.environ | processes.ENVIRONMENT
    answers = subprocess.check_output([sys.executable, "-c", script], env=environment, timeout=90)
    assert answers.split() == [b"True", b"False", b"False"]


def test_a_worker_ends_with_its_parent_even_in_a_call_that_holds_the_interpreter(start):
    step = "os.mkdir(f'busy-{os.getpid()}'); ctypes.PyDLL(None).pause()"
    process = start("--timeout", "999", step=step)
    wait_until(lambda: any(Path().glob("busy-*")))
    process.kill()
    assert ending(process) == (-signal.SIGKILL, "")  # stderr is open while a worker lives


def test_elsewhere_a_worker_watches_its_parent_even_as_a_zombie(monkeypatch):
    class Exit(Exception):
        pass

    def exit(status):
        raise Exit(psutil.Process(parent.pid).status())

    with subprocess.Popen(["sleep", "90"]) as parent, monkeypatch.context() as patch:
        patch.setattr(processes.time, "sleep", lambda _: os.kill(parent.pid, signal.SIGKILL))
        patch.setattr(os, "_exit", exit)
        with pytest.raises(Exit, match=psutil.STATUS_ZOMBIE):
            processes._exit_after(parent.pid)


@pytest.mark.usefixtures("ctrl_c")
def test_a_ctrl_c_in_the_middle_of_a_fork_ends_the_run(start):
    top = "os.register_at_fork(after_in_parent=lambda: os.killpg(0, signal.SIGINT))"
    status, errors = ending(start("--jobs", "2", top=top))
    assert (status, errors.count("\n"), errors.startswith("Interrupted")) == (130, 1, True), errors


def caught():
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def in_a_finaliser():
    weakref.finalize(set(), signal.raise_signal, signal.SIGINT)


def disguised():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError from None


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("lose", [caught, in_a_finaliser, disguised])
def test_a_lost_ctrl_c_stops_the_cell_and_only_that_run(lose):
    times = []

    class Losing(Bdf2):
        def step(self, system, history, t, dt):
            times.append(t)
            lose()
            return super().step(system, history, t, dt)

    with pytest.raises(KeyboardInterrupt):
        run(initial="x", integrator=Losing, dt=1e-3, engine="sparse")
    assert max(times) < 0.5
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert list(run(initial="x").frame["status"]) == ["ok"]


@pytest.mark.usefixtures("ctrl_c")
def test_a_ctrl_c_that_a_plugin_file_catches_ends_the_command(cli):
    top = "try: signal.raise_signal(signal.SIGINT)\nexcept BaseException: pass"
    Path("mine.py").write_text(PLUGIN.format(top=top, step=""))
    for options in ([], ["--dry-run"]):
        done = cli("run", write("s.toml"), "--plugin", "mine.py", *options)
        assert (done.status, done.err.count("Interrupted")) == (130, 1)
    assert not Path("results/s/results.csv").exists()


def test_no_result_is_lost_to_a_closed_pipe_or_stream(start):
    reader, writer = os.pipe()
    os.close(reader)
    step = r"print('\udce9' * 9999, flush=True); print(file=sys.stderr); os.write(2, b'native')"
    keys = {"step": step, "stdout": writer, "preexec_fn": lambda: [os.close(0), os.close(2)]}
    assert ending(start("--jobs", "2", **keys)) == (0, "")
    os.close(writer)
    assert list(kframework.load("out").frame["status"]) == ["ok", "ok"]


def test_output_that_a_full_disk_loses_is_an_error_after_the_report(cli, monkeypatch):
    with suppress(OSError), Path("/dev/full").open("w", 1) as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        patch.setattr(sys, "__stdout__", full)
        listed, done = cli("studies"), cli("run", write("s.toml", coefficient='"-1"'))
    assert (listed.status, "cannot write the output: No space" in listed.err) == (1, True)
    assert (done.err, Path("results/s/report.html").exists()) == (listed.err, True)
