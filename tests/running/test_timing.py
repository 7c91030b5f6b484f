"""`timing = "alone"`, by clocks that count work and so give the same on any machine."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
from support import assert_same, run, write

import kframework
from kframework.discrete.load_rule import LoadRule
from kframework.engines import ivp, sparse
from kframework.linalg.pencil import Pencil
from kframework.running import runner
from kframework.simulation import timing
from kframework_plugins.integrators import Bdf2

LINE = {"mesh": "unit-interval", "n": 4, "coefficient": "1", "timing": "alone"}
SCHEMES = ["implicit-euler", "modified-euler"]


@pytest.fixture
def clock_of(monkeypatch):
    """Makes each call of a method take one second, and all else none."""
    monkeypatch.setattr(timing, "MOST_RUNS", 2)

    def install(owner, name):
        calls, method = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(1) or method(*a, **k))
        monkeypatch.setattr(timing, "clock", lambda: float(len(calls)))
        return calls

    return install


def test_each_cell_pays_for_its_own_factorisation_and_not_for_that_of_u0(clock_of):
    clock_of(Pencil, "solver")
    results = run(exact="t sin(pi x)", **LINE, integrator=SCHEMES, projection=["ritz", "l2"])
    assert list(results.frame["seconds"]) == [1] * 4


def test_each_cell_pays_for_loads_that_move_and_none_for_one_that_stays(clock_of):
    clock_of(LoadRule, "moments")
    loads = "t*x", "abs(x - t)"
    problems = [{"name": f, "initial": "0", "forcing": f, "end_time": 0.3} for f in loads]
    frame = run(problem=problems, **LINE, integrator=SCHEMES, reference="none").frame
    assert list(frame["seconds"]) == [0, 0, 3, 3]


def test_the_best_run_counts_and_none_is_compiled(monkeypatch):
    readings = iter([0, 7, 10, 13, 20, 25])
    monkeypatch.setattr(timing, "clock", lambda: next(readings))
    monkeypatch.setattr(timing, "MOST_RUNS", 3)
    monkeypatch.setattr(timing, "ENOUGH", float("inf"))
    monkeypatch.setattr(ivp, "FEWEST_COMPILED", 0)
    monkeypatch.setattr(ivp, "WORTH_COMPILING", 0)
    systems, march = [], timing.march
    monkeypatch.setattr(timing, "march", lambda *a: systems.append(type(a[0])) or march(*a))
    assert run(initial="x(1 - x)", **LINE, engine="modal").frame["seconds"][0] == 3
    assert systems == [sparse.SparseSystem] * 3


def test_workers_compute_and_this_process_times_and_resuming_keeps_the_times(tmp_path, monkeypatch):
    ticks = count()
    monkeypatch.setattr(timing, "clock", lambda: next(ticks) ** 2)  # no two times are equal
    monkeypatch.setattr(timing, "MOST_RUNS", 1)
    plain = kframework.run(study := write(tmp_path / "s.toml", n=2), jobs=1)
    study.write_text(study.read_text() + '[options]\ntiming = "alone"')
    with ThreadPoolExecutor(2) as pool:
        first = kframework.run(study, out=tmp_path / "out", executor=pool)
    assert_same(first, plain)
    assert list(first.frame["seconds"]) == [1, 5]
    again = kframework.run(study, out=tmp_path / "out", resume=True)
    assert list(again.frame["seconds"]) == [1, 5]
    monkeypatch.setattr(runner.platform, "node", lambda: "another machine")
    elsewhere = kframework.run(study, out=tmp_path / "out", resume=True)
    assert (list(elsewhere.frame["seconds"]), elsewhere.provenance["reused_cells"]) == ([9, 13], 2)


class Failing(Bdf2):
    name = "failing"

    def step(self, system, history, t, dt):
        raise ValueError("no")


def test_a_cell_that_fails_or_cannot_be_timed_has_no_time(monkeypatch):
    monkeypatch.setattr(timing, "march", lambda *_: bytearray(2**62))
    frame = run(exact="t sin(pi x)", **LINE, integrator=["bdf2", Failing]).frame
    assert list(frame["status"]) == ["ok", "failed"]
    assert frame["seconds"].isna().all()
    assert "could not be timed alone (out of memory)" in frame["message"][0]


@pytest.mark.parametrize("alone", [True, False])
def test_tables_and_plots_say_what_seconds_are(alone):
    keys = LINE | {"timing": "alone" if alone else "shared"}
    results = run(exact="t^2 sin(pi x)", **keys, integrator=SCHEMES)
    says = "alone on one thread" if alone else "include set-up that runs share"
    figure = results.plot_work(against="seconds")
    assert says in figure.texts[0].get_text().replace("\n", " ")
    assert [line.get_xdata()[0] for line in figure.axes[0].lines] == list(results.frame["seconds"])
    assert says in results.latex(columns=["l2_error", "seconds"])
    assert ("$L^2$ error & CPU (s)" in results.latex()) == alone
    assert (says in repr(results)) == ("seconds" in results.table()) == alone
    assert results.plot_work().axes[0].get_xlabel() == ("CPU seconds" if alone else "linear solves")
