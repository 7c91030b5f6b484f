"""The cache and its budget, and the memory of factorisations."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from allocations import growth, linux_only
from scipy import sparse
from support import SINES, assert_same, run, shell

import kframework
from kframework import Study
from kframework.common import cache as caching
from kframework.common import machine
from kframework.common.cache import Cache, Cached, Section
from kframework.common.errors import CellFailure
from kframework.linalg import superlu
from kframework.linalg.solvers import Factorization
from kframework.running import remote, runner
from kframework.simulation import workspace

MB = 10**6


@pytest.fixture
def cache(monkeypatch):
    """An empty one, in place of the process's."""
    fresh = Cache()
    for module in caching, workspace:
        monkeypatch.setattr(module, "CACHE", fresh)
    monkeypatch.setattr(caching, "collect_garbage", lambda: None)  # slow in a large process
    return fresh


def test_the_value_used_longest_ago_goes_first_whatever_its_section(cache):
    cache.fit(2 * 4.5 * MB)
    one, other = Section(), Section()
    for section, key in (one, "a"), (other, "b"), (one, "c"), (other, "d"), (one, "a"):
        section.get(key, object, MB)
    one.get("e", object, MB)
    assert [key for key in "abcde" if key in one or key in other] == list("acde")


def test_without_any_budget_values_in_use_stay_and_others_go_before_the_next_is_made(cache):
    cache.fit(0)
    made, section = [], Section()
    square = Cached(lambda n: made.append(n) or n * n, lambda _: MB)
    assert [square(n) for n in (1, 2, 1, 2, 3, 2, 1)] == [1, 4, 1, 4, 9, 4, 1]
    assert made == [1, 2, 3, 1]
    section.get("old", object, MB)
    assert section.get("new", lambda: "old" in section, MB) is False


def test_arrays_are_counted_once_and_only_while_their_section_lives(cache):
    section, whole = Section(), np.zeros(MB)
    section.get("view", lambda: {"rows": [whole[:10]]})
    section.get("same", lambda: (whole, sparse.eye_array(MB, format="csr")))
    assert cache.held() == pytest.approx((8 + 8 + 4 + 4) * MB, rel=1e-3)
    del section
    whole = None
    assert cache.held() == 0


def test_the_budget_is_shared_among_the_workers_of_a_machine(cache, monkeypatch):
    monkeypatch.setattr(machine, "bytes_available", lambda: 800 * MB)
    study = Study(initial=SINES, end_time=1, n=4, dt=1, integrator="bdf2", reference="none")
    (cell,) = runner.prepare(study, (), None, None, True).cells
    remote.work(kframework.__version__, remote.parcel(cell), remote.RunSettings("run", None, [], 4))
    remote.release()
    assert cache.budget == 100 * MB


@pytest.mark.parametrize(
    "keys",
    [
        {"exact": f"{SINES} exp(-(x - t)^2)", "n": [4, 8], "dt": [0.1, 0.02]},
        {"initial": "sin(pi*x)", "mesh": "unit-interval", "n": 4, "reference": "refined"},
    ],
)
def test_the_budget_changes_no_bit(cache, monkeypatch, keys):
    keys = {"integrator": ["bdf2", "implicit-euler"], "coefficient": "1 + s", "dt": 0.02} | keys

    def results_and_values_made():
        made, real = [], Section._new_entry
        with monkeypatch.context() as patch:
            patch.setattr(Section, "_new_entry", lambda *a: made.append(1) or real(*a))
            return kframework.run(Study(end_time=0.2, **keys), jobs=1), len(made)

    roomy, few = results_and_values_made()
    monkeypatch.setattr(caching, "LARGEST_BUDGET", 0)
    cramped, many = results_and_values_made()
    assert many > few
    assert (roomy.frame["status"] == "ok").all()
    assert_same(roomy, cramped)


def laplacian(n):
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    return sparse.csc_array(sparse.kronsum(line, line))


@linux_only
def test_factors_dropped_on_another_thread_are_freed():
    matrix = laplacian(100)
    with ThreadPoolExecutor(1) as pool:
        assert growth(lambda: pool.submit([superlu.LU(matrix)].clear).result()) < 2 * MB


@linux_only
@pytest.mark.parametrize("way", ["the pool computes the cells", "the pool calls run"])
@pytest.mark.sweep
def test_runs_on_threads_leak_nothing(way):
    keys = {"initial": SINES, "n": 60, "dt": 0.01, "end_time": 0.1, "integrator": "bdf2"}

    def once():  # SuperLU allocates over 10 MB for it
        with ThreadPoolExecutor(1) as pool:
            if way == "the pool calls run":
                pool.submit(run, **keys).result()
            else:
                kframework.run(Study(**keys, reference="none"), executor=pool)

    assert growth(once) < 2 * MB


SHORT_OF_MEMORY = """
import resource, psutil
from scipy import sparse
from kframework.linalg.solvers import Factorization

line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(300, 300))
stiffness, mass = sparse.kronsum(line, line, "csr"), sparse.eye_array(300**2, format="csr")
hard = resource.getrlimit(resource.RLIMIT_AS)[1]
for megabytes in 20, 25, 30:
    cap = psutil.Process().memory_info().vms + megabytes * 2**20
    resource.setrlimit(resource.RLIMIT_AS, (cap, hard))
    try:
        Factorization(mass, stiffness, 1.0)
    except MemoryError as error:
        print(error)
"""


@linux_only
def test_a_factorisation_that_runs_out_of_memory_says_so():
    said = shell(sys.executable, "-c", SHORT_OF_MEMORY)
    assert said.count("out of memory in a sparse factorisation") == 3


def test_a_zero_pivot_is_still_called_singular():
    matrix = laplacian(3)
    with pytest.raises(CellFailure, match="singular for c = -1"):
        Factorization(matrix, matrix, -1.0)
