"""Dask clusters that are shared, short of memory or changing. All listen on loopback only."""

import asyncio
import logging
import os
import time
from concurrent.futures import Future
from contextlib import ExitStack
from threading import Thread

import psutil
import pytest
from allocations import growth, linux_only
from distributed import Client, LocalCluster, Nanny, Worker
from support import SINES, wait_until

import kframework
from kframework import InputError, Study
from kframework.common import cache as caching
from kframework.running import cluster, runner, workers
from kframework_plugins.integrators import ImplicitEuler

MB = 10**6
NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


class Loopback:
    """A scheduler in this process, its workers, and somebody else's client."""

    def __init__(self, stack):
        self._stack = stack
        self._cluster = stack.enter_context(
            LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                protocol="tcp",
                dashboard_address=None,
                scheduler_kwargs=NO_DASHBOARD,
                silence_logs=logging.CRITICAL,
            )
        )
        self.scheduler, self.address = self._cluster.scheduler, self._cluster.scheduler_address
        self.others = stack.enter_context(Client(self.address, set_as_default=False))

    def add(self, kind=Worker, **options):
        """A `Worker` is in this process; a `Nanny` starts one in a process of its own."""
        options = {"host": "127.0.0.1", "nthreads": 1, "memory_limit": 0} | NO_DASHBOARD | options

        async def start():
            return await kind(self.address, **options)

        worker = self._cluster.sync(start)
        self._stack.callback(self._cluster.sync, worker.close, timeout=1)
        return worker

    def start(self, study, **options):
        """A run in the background, so that a hang fails the test and no more."""
        frame = Future()

        def run():
            try:
                frame.set_result(kframework.run(study, scheduler=self.address, **options).frame)
            except BaseException as error:
                frame.set_exception(error)

        Thread(target=run, daemon=True).start()
        return frame

    def messages(self, study, **options):
        return self.start(study, **options).result(120)["message"].tolist()

    def occupy(self, address, until):
        """With somebody else's task."""
        began = until.with_suffix(".began")

        def task():
            began.touch()
            while not until.exists():
                time.sleep(0.02)
            return os.getpid()

        self._stack.callback(until.touch)
        future = self.others.submit(task, workers=[address], pure=False)
        wait_until(began.exists)
        return future

    def has_our_cell(self):
        return any(str(key).startswith("kframework") for key in list(self.scheduler.tasks))


@pytest.fixture
def dask(monkeypatch):
    for module in cluster, workers:
        monkeypatch.setattr(module, "POLL", 0.05)
    monkeypatch.setattr(cluster, "QUEUING", 0.1)
    monkeypatch.setattr(cluster, "GRACE", 0.1)
    with ExitStack() as stack:
        yield Loopback(stack)


def study(**keys):
    defaults = {"n": 4, "dt": 1, "integrator": "implicit-euler", "reference": "none"}
    return Study(initial=SINES, end_time=1, **defaults | keys)


def signalling(began, until=None):
    """A scheme that makes one file in each step, and then waits for another."""

    class Signalling(ImplicitEuler):
        name = "signalling"

        def step(self, *arguments):
            began.touch()
            while until and not until.exists():
                time.sleep(0.02)
            return super().step(*arguments)

    return Signalling


def fill_memory(worker, full=True):
    """Dask's own monitor then pauses or resumes the worker."""
    worker.monitor.get_process_memory = lambda: 0.9 * worker.memory_manager.memory_limit * full
    wait_until(lambda: worker.status.name == ("paused" if full else "running"))


@pytest.mark.slow
def test_a_small_worker_keeps_going_and_refuses_what_cannot_fit(dask):
    dask.add(Nanny, memory_limit=230 * MB)  # it pauses at 184, and starts at about 110
    *fitting, too_large = dask.messages(study(n=[*range(130, 134), 400]))
    assert fitting == [""] * 4
    assert "needs about 494 MiB, and the largest usable Dask worker's limit is 219" in too_large
    (budget,) = dask.others.run(lambda: caching.CACHE.budget).values()
    assert budget < 230 * MB / 2


@linux_only
@pytest.mark.slow
def test_a_worker_leaks_nothing(dask):
    dask.add()
    assert growth(lambda: dask.messages(study(n=60))) < 2 * MB  # SuperLU allocates over 10


def test_a_large_cell_goes_to_the_worker_that_has_room(dask):
    small = dask.add(memory_limit="1 TB")
    dask.scheduler.workers[small.address].memory_limit = MB
    large = dask.add()
    assert dask.messages(study(n=[40, 41, 42])) == [""] * 3
    assert (small.state.executed_count, large.state.executed_count) == (0, 3)


def test_workers_paused_by_others_end_the_run_with_the_cause(dask, monkeypatch, tmp_path):
    worker, began, go = dask.add(memory_limit="1 TB"), tmp_path / "began", tmp_path / "go"
    frame = dask.start(study(n=[4, 5], integrator=signalling(began, go)))
    wait_until(began.exists)
    fill_memory(worker)
    monkeypatch.setattr(cluster, "PATIENCE", 1)
    go.touch()
    assert sorted(frame.result(60)["message"]) == [
        "",
        "no worker was left to compute it: the Dask workers are paused for lack of memory",
    ]
    with pytest.raises(InputError, match="paused for lack of memory"):
        dask.messages(study())


@pytest.mark.slow
def test_a_worker_that_resumes_is_used_again(dask, tmp_path):
    worker, began, go = dask.add(memory_limit="1 TB"), tmp_path / "began", tmp_path / "go"
    frame = dask.start(study(n=[4, 5], integrator=signalling(began, go)))
    wait_until(began.exists)
    fill_memory(worker)
    go.touch()
    wait_until(lambda: not dask.has_our_cell() and worker.state.executed_count == 1)
    time.sleep(0.5)
    fill_memory(worker, False)
    assert frame.result(60)["message"].tolist() == ["", ""]


def test_time_in_the_queue_does_not_count(dask, tmp_path):
    theirs = dask.occupy(dask.add().address, tmp_path / "go")
    frame = dask.start(study(), timeout=1)
    wait_until(dask.has_our_cell)
    time.sleep(1.5)
    (tmp_path / "go").touch()
    assert frame.result(60)["message"].tolist() == [""]
    assert theirs.result(60) == os.getpid()


def test_a_late_worker_gets_work_even_that_queued_behind_somebody_elses(dask, tmp_path):
    theirs = dask.occupy(dask.add().address, tmp_path / "go")
    frame = dask.start(study(n=[4, 5]))
    wait_until(dask.has_our_cell)
    late = dask.add()
    assert frame.result(60)["message"].tolist() == ["", ""]
    assert (late.state.executed_count, theirs.status) == (2, "pending")


@pytest.mark.slow
def test_a_stuck_cell_is_killed_only_if_nobody_else_would_lose_work(dask, tmp_path):
    nanny = dask.add(Nanny, nthreads=3)
    pid, stuck = nanny.pid, study(integrator=signalling(tmp_path / "began", tmp_path / "never"))
    theirs = dask.occupy(nanny.worker_address, tmp_path / "go")
    assert dask.messages(stuck, timeout=0.5) == ["timed out after 0.5 s"]
    (tmp_path / "go").touch()
    assert theirs.result(60) == pid
    assert dask.messages(stuck, timeout=0.5) == ["timed out after 0.5 s"]  # it holds their result
    assert nanny.pid == pid
    theirs.release()
    assert dask.messages(stuck, timeout=0.5) == ["timed out after 0.5 s"]
    assert not psutil.pid_exists(pid)


def test_a_worker_that_cannot_be_restarted_does_not_hold_up_the_run(dask, monkeypatch, tmp_path):
    dask.add()
    began, go = tmp_path / "began", tmp_path / "go"
    frame = dask.start(study(n=[4, 5], integrator=signalling(began, go)), timeout=0.5)
    wait_until(began.exists)
    monkeypatch.setattr(cluster, "PATIENCE", 1)
    try:
        left, first = sorted(frame.result(60)["message"])
    finally:
        go.touch()
    assert (first, "stuck in cells that timed out" in left) == ("timed out after 0.5 s", True)


def test_an_interruption_stops_the_cell_on_its_worker(dask, monkeypatch, tmp_path):
    def interrupt(*_):
        if (tmp_path / "began").exists():
            raise KeyboardInterrupt

    dask.add()
    monkeypatch.setattr(runner.Progress, "within", interrupt)
    endless = study(dt=1e-8, integrator=signalling(tmp_path / "began"), engine="sparse")
    with pytest.raises(KeyboardInterrupt):
        dask.messages(endless, timeout=90)
    assert dask.others.submit(str, "free").result(60) == "free"


def test_a_scheduler_that_stops_answering_ends_the_run(dask, monkeypatch, tmp_path):
    async def silence(**_):
        await asyncio.sleep(60)

    dask.add()
    began, go = tmp_path / "began", tmp_path / "go"
    frame = dask.start(study(n=[4, 5], integrator=signalling(began, go)))
    wait_until(began.exists)
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "ANSWERING", 0.5)
        patch.setitem(dask.scheduler.handlers, "identity", silence)
        try:
            assert frame.result(50)["message"].str.endswith("has stopped answering").all()
        finally:
            go.touch()
