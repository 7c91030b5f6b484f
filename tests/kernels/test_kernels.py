"""Kernels give the same bits on any threads and in any process, from files that may be bad."""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
from scipy import sparse
from support import assert_same, shell, wait_until

import kframework
from kframework.kernels.kernel import in_threads, on_threads
from kframework.kernels.pattern import Pattern
from kframework.linalg.compiled import CompiledPencil

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs forks and affinities")


def solutions(threads=1, count=30, size=3001):
    """Each takes hundreds of calls, whose sums decide its last bits."""
    stiffness = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    pencil = CompiledPencil(sparse.eye_array(size).tocsr(), stiffness.tocsr())
    rhs = np.random.default_rng(0).normal(size=size)
    with on_threads(threads):
        return np.array([pencil.solve(c, rhs, 1e-13, 500)[0] for c in range(count)]).tobytes()


@pytest.mark.parametrize("rows", [1, 2, 3, 4, 63, 501])
def test_a_product_is_scipys(rows):
    random = np.random.default_rng(rows)
    matrix = sparse.csr_array(random.normal(size=(rows, 40)) * (random.random((rows, 40)) < 0.05))
    pattern, x = Pattern(matrix), random.normal(size=40) + 1j
    entries = pattern.entries(matrix)
    np.testing.assert_allclose(pattern.multiply(entries, x), matrix @ x, atol=1e-14)
    assert not (pattern.matrix(entries) - matrix).nnz


@pytest.mark.parametrize("threads", [2, 3, 40])
def test_any_number_of_threads_give_the_same_bits_and_all_end(threads):
    before = threading.active_count()
    assert solutions(threads) == solutions()
    assert threading.active_count() <= before


def test_items_are_shared_out_under_the_callers_settings_and_fail_in_the_caller():
    both = threading.Barrier(2, timeout=30)  # which one thread alone would not pass

    def inverse(x):
        both.wait()
        return 1 / np.float64(x)

    with on_threads(2), np.errstate(divide="ignore"):
        assert in_threads(inverse, [4, 0, 0, 2]) == [0.25, np.inf, np.inf, 0.5]
        with pytest.raises(ValueError, match="'first'"):
            in_threads(int, ["1", "first", "2", "second"])


def test_several_callers_with_more_helpers_than_cores_do_not_disturb_each_other():
    with ThreadPoolExecutor(4) as callers:
        assert set(callers.map(solutions, [3] * 4)) == {solutions()}


@linux_only
def test_helpers_may_share_one_core_with_their_caller():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        assert solutions(4) == solutions()
    finally:
        os.sched_setaffinity(0, cores)


def test_the_caller_works_alone_where_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert solutions(2, count=3) == solutions(count=3)


@linux_only
def test_a_fork_goes_on_without_its_parents_helpers():
    program = """
import os, numpy as np
from scipy import sparse
from kframework.kernels.kernel import on_threads
from kframework.kernels.pattern import Pattern
pattern, x = Pattern(one := sparse.eye_array(5000)), np.arange(5000.0)
entries = pattern.entries(one)
with on_threads(3):
    for _ in range(20):
        pattern.multiply(entries, x)
        if not (child := os.fork()):
            os._exit(any((pattern.multiply(entries, x) != x).any() for _ in range(20)))
        assert os.waitpid(child, 0)[1] == 0
"""
    shell(sys.executable, "-c", program)


@linux_only
def test_ctrl_c_ends_the_helpers_and_leaves_the_kernels_sound():
    expected, before = solutions(), threading.active_count()
    handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay in np.linspace(0.01, 0.03, 10):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delay, 0.5)  # again, if a finaliser drops it
                solutions(2, count=10**6)
            signal.setitimer(signal.ITIMER_REAL, 0)
    finally:
        signal.signal(signal.SIGALRM, handler)
    assert solutions(2) == expected
    wait_until(lambda: threading.active_count() <= before)


@pytest.mark.parametrize("where", ["workers", "threads", "dask"])
def test_a_long_run_has_the_same_bits_elsewhere(where):
    keys = {"initial": "sin(3*x + y)", "reaction": "9*sin(u)", "n": 46, "reference": "none"}
    keys |= {"integrator": ["modified-euler", "implicit-euler"], "end_time": 0.1, "dt": 1e-4}
    study, options, pool = kframework.Study(**keys), {"jobs": 2}, nullcontext()
    if where == "threads":
        options = {"executor": (pool := ThreadPoolExecutor(2))}
    elif where == "dask":
        cluster = pytest.importorskip("distributed").LocalCluster
        pool = cluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
        options = {"scheduler": pool.scheduler_address}
    with pool:
        assert_same(kframework.run(study, **options), kframework.run(study, jobs=1))


def multiplied(tmp_path, **environment):
    """In a new process, to which the package's folder and the home are closed. Did it compile?"""
    program = """
import sys, pathlib, numpy as np
from scipy import sparse
from kframework.kernels import machine_code, pattern
machine_code.HERE = pathlib.Path(sys.argv[1])
one = pattern.Pattern(matrix := sparse.csr_array([[1.0, 2.0]]))
assert one.multiply(one.entries(matrix), np.array([3.0, 4.0])) == [11]
print("numba" in sys.modules)
"""
    (closed := tmp_path / "closed").touch()  # even root can make nothing in it
    usual = {"HOME": closed, "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": "", "TMPDIR": tmp_path}
    environment = os.environ | {key: str(value) for key, value in (usual | environment).items()}
    return shell(sys.executable, "-c", program, closed, env=environment) == "True\n"


@linux_only
def test_kernels_are_kept_without_a_home_and_bad_files_are_replaced(tmp_path):
    assert [multiplied(tmp_path), multiplied(tmp_path)] == [True, False]
    product, seat = files = sorted(tmp_path.glob("kframework-kernels-*/*"))
    codes = [file.read_bytes() for file in files]
    product.write_bytes(codes[1])
    seat.write_bytes(codes[1][:-100])
    assert [multiplied(tmp_path), multiplied(tmp_path)] == [True, False]


@linux_only
def test_a_folder_that_others_can_write_is_neither_read_nor_written(tmp_path):
    multiplied(tmp_path)
    (folder,) = tmp_path.glob("kframework-kernels-*")
    folder.chmod(0o777)
    before = {file: file.stat().st_mtime_ns for file in folder.iterdir()}
    assert multiplied(tmp_path, NUMBA_DISABLE_JIT=1)
    assert {file: file.stat().st_mtime_ns for file in folder.iterdir()} == before


def test_every_kernel_is_loaded_without_numba():
    program = """
import sys, kframework
keys = {"initial": "sin(3*x + y)", "reaction": "u - u^3", "n": 46, "end_time": 0.1, "dt": 1e-4}
study = kframework.Study(**keys, integrator="implicit-euler", reference="none")
print(kframework.run(study, jobs=1).frame["status"][0], {"numba", "llvmlite"} & set(sys.modules))
"""
    assert [shell(sys.executable, "-c", program) for _ in range(2)][1] == "ok {'llvmlite'}\n"
