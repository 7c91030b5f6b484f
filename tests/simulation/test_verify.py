"""`verify`: sound cells keep their digits, and others name what took them."""

import time
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import SINES, cell, run, write

import kframework
from kframework import InputError, Integrator
from kframework.running.runner import prepare
from kframework.simulation import verify
from kframework.simulation.compute import compute
from kframework.simulation.workspace import Workspace

LINE = {"mesh": "unit-interval", "coefficient": "1", "verify": True}


@pytest.mark.parametrize(
    "keys",
    [
        {"exact": f"cos(t)*{SINES}"},
        {"exact": f"cos(t)*{SINES}", "engine": "sparse", "measures": ["mass", "l2_h1_error"]},
        {
            "exact": "exp(x - y)*cos(t)",
            "boundary": "exact",
            "neumann": "x = 1",
            "reaction": "sin(u)",
        },
        {"initial": SINES, "forcing": "1", "functional": {"name": "integral", "of": "exp(u)"}},
        {"exact": "(1 + t)*(x + y)", "boundary": "exact"},  # its errors are only rounding
        {"initial": "1", "neumann": "all"},  # and so are its energy and its decay
    ],
    ids=str,
)
def test_a_sound_cell_keeps_its_row(keys):
    plain, verified = cell(**keys), cell(**keys, verify=True)
    assert np.isnan(plain["digits"])
    assert verified["digits"] >= 6
    for column in ("l2_norm", "energy", "solves", "engine", "message"):
        assert verified[column] == plain[column]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (  # rounding seeds the first mode, which outlives the second
            {"initial": "sin(2*pi*x)", "reaction": "u - u^3", "end_time": 3, "dt": 0.02},
            "other rounding",
        ),
        ({"initial": "sin(pi*x)", "tolerance": 1e-3, "end_time": 0.2}, "a tighter tolerance"),
        (
            {"initial": "0", "forcing": "1", "mesh": "l-shape", "n": 2, "reference": "refined"},
            "one more reference",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(keys, cause):
    row = cell(**LINE | {"integrator": "bdf2"} | keys)
    assert row["digits"] < 4
    assert cause in row["message"]


def test_the_digits_are_those_that_two_runs_share():
    keys = LINE | {"initial": "sin(pi*x)", "end_time": 0.2, "integrator": "sdirk3"}
    row = cell(**keys, tolerance=1e-4)
    true = cell(**keys | {"verify": False}, tolerance=1e-11)
    error = max(abs(row[name] / true[name] - 1) for name in ("energy", "decay_rate"))
    assert row["digits"] == approx(-np.log10(error), abs=1.1)


class Fickle(Integrator):
    """It gives up on its second run."""

    name, order, skip_trial = "fickle", 1, True
    runs = 0

    def step(self, system, history, t, dt):
        Fickle.runs += t == 0
        if Fickle.runs > 1:
            self.give_up()
        return system.solve(dt, system.mass(history[-1]))

    def give_up(self):
        raise ArithmeticError("no more")


def test_a_second_run_that_fails_or_times_out_loses_no_result(monkeypatch):
    monkeypatch.setattr(verify, "_changes", lambda *_: [verify.Change("nothing", lambda c: c)])
    keys = LINE | {"initial": "sin(pi*x)", "engine": "sparse", "integrator": Fickle, "dt": 0.1}
    Fickle.runs = 0
    row = cell(**keys)
    assert (row["digits"], row["l2_norm"] > 0) == (0, True)
    assert "no digit is verified: with nothing, it fails" in row["message"]

    Fickle.runs, clock = 0, time.perf_counter
    monkeypatch.setattr(Fickle, "give_up", lambda _: None)
    late = "kframework.simulation.compute.perf_counter"
    monkeypatch.setattr(late, lambda: clock() + 1e6 * (Fickle.runs > 1))
    (planned,) = prepare(
        kframework.Study(**keys, end_time=1, n=4, reference="none"), (), None, None, True
    ).cells
    outcome = compute(planned, Workspace(), timeout=1000)
    assert outcome.ok
    assert "its digits are not verified (timed out" in outcome.values["message"]


def test_the_terminal_the_tables_and_the_report_say_so(cli):
    keys = {"coefficient": 0.1, "exact": '"sin(3*t)*x*y*(1 - x)*(1 - y)"', "tolerance": 1e-2}
    study = write("s.toml", **keys, n=4, integrator='"bdf2"', dt=1)
    done = cli("run", study, "--verify", "--out", "out")
    texts = [Path("out", name).read_text("utf-8") for name in ("report.html", "tables/all.tex")]
    for text in (done.out, *texts):
        assert "printed digits" in " ".join(text.split())
    assert "digits" in kframework.load("out").table()
    assert "reused" not in cli("run", study, "--out", "out", "--resume", "--no-report").out


def test_bad_input():
    with pytest.raises(InputError, match="expected true or false"):
        run(initial="x", verify="yes")
