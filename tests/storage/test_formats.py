"""Every version of the results folder opens, and a newer one is refused.

The folders in tests/data were written by kframework at those versions, and are never made again.
"""

import json
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq
from support import ROOT, assert_same, contents, write

import kframework
from kframework import InputError

DATA = ROOT / "tests/data"


def record(folder):
    return json.loads(Path(folder, "run.json").read_text("utf-8"))


def test_format_1_opens_whole_and_a_run_replaces_it(cli, caplog):
    shutil.copytree(DATA / "format-1", "saved")
    saved = kframework.load("saved")
    assert list(saved.frame["status"]) == ["ok", "ok", "failed", "failed"]
    assert cli("report", "saved").status == 0
    assert Path("saved/figures/solution.pdf").exists()
    assert record("saved")["format_version"] == 1

    Path("s.toml").write_text(saved.provenance["study_text"])
    done = cli("run", "s.toml", "--out", "saved", "--resume", "--no-report", "--jobs", 1)
    assert "4 cells, 2 failed." in done.out
    assert record("saved")["format_version"] == 3
    assert not Path("saved/report.html").exists()
    assert caplog.text == ""  # no file was taken for an edited one
    again = kframework.load("saved")
    for table in ("frame", "history", "equilibria"):
        old, new = getattr(saved, table), getattr(again, table)
        assert set(old) < set(new)
        assert old["energy"].to_numpy() == approx(new["energy"].to_numpy(), rel=1e-7, nan_ok=True)
    for cell in (0, 1):
        assert saved.solution(cell).values == approx(again.solution(cell).values)


@pytest.mark.versions
def test_format_2_opens_whole(cli):
    """Q1 with n = 2 has one unknown c, with M = 1/9, K = 8/3, ∫φ = 1/4 and ∫φ⁴ = 1/25."""
    shutil.copytree(DATA / "format-2", "saved")
    saved = kframework.load("saved")
    frame = saved.frame
    assert list(frame["status"]) == ["ok", "ok", "failed", "failed"] * 2
    assert list(frame["functional"]) == ["energy", "l2"] * 4

    def diffusion(c, weight):
        s = weight * c * c
        return (1 + s / (1 + s)) * 8 / 3 * c

    def blow_up_time(weight):
        return quad(lambda c: 1 / 9 / (c**3 / 25 - diffusion(c, weight)), 40, np.inf)[0]

    def steady(weight):
        return brentq(lambda c: diffusion(c, weight) - 3 / 4, 0, 1)

    for cell, weight in enumerate([8 / 3, 1 / 9]):  # of c² in s
        assert frame["blow_up_time"][cell] == approx(blow_up_time(weight), rel=2e-3)
        assert np.isnan(frame["l2_norm"][cell])
        assert saved.history.query(f"cell == {cell}")["s"].iloc[0] == approx(weight * 40**2)
        solution = saved.solution(cell + 4)
        assert solution.cells.shape == (4, 4)
        assert solution.values.max() == approx(steady(weight))
    assert list(saved.equilibria["l2_norm"]) == approx([steady(8 / 3) / 3])
    assert list(meshio.read("saved/solutions/cell-4-0.vtu").cells_dict) == ["quad"]
    assert cli("report", "saved").status == 0
    assert "blow-up time" in Path("saved/report.html").read_text("utf-8")


def test_format_3_opens_whole(cli):
    """P1 with n = 2 has one unknown c, with M = 1/3, K = 4, ∫φ = 1/2 and ∫φ⁴ = 1/5."""
    shutil.copytree(DATA / "format-3", "saved")
    saved = kframework.load("saved")
    c = 1.0
    for _ in range(2):
        c /= 1 + 0.5 * 12 * (1 + c**4 / 5)
    assert list(saved.frame["mass"]) == approx([c / 2])
    assert list(saved.frame["point(x=0.25)"]) == approx([c / 2])
    assert list(saved.history["max"])[::2] == approx([1, c])
    assert cli("report", "saved").status == 0
    assert Path("saved/figures/history-measure-point-x-0-25.png").exists()


def test_an_old_maximum_is_said_to_be_sampled_if_steps_went_unrecorded():
    saved = kframework.load(DATA / "format-1")
    saved.frame[["max_l2_error", "l2_error", "reference"]] = 1.0, 1.0, "exact"
    assert "sampled" not in saved.latex(columns="max_l2_error", status="ok")
    saved.frame["steps"] = 1000
    assert "sampled" in saved.latex(columns="max_l2_error", status="ok")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_copy_keeps_its_version(tmp_path, version):
    (saved := kframework.load(original := DATA / f"format-{version}")).save(tmp_path)
    assert_same(kframework.load(tmp_path), saved)
    assert record(tmp_path)["format_version"] == version
    assert record(tmp_path)["columns"] == record(original)["columns"]


@pytest.mark.versions
def test_a_run_writes_the_layout_of_the_newest_fixture(cli):
    """If this fails, consider whether the last release would misread the new folders."""
    kframework.run(write("s.toml", record(DATA / "format-3")["study_text"])).save("out")
    written, fixture = record("out"), record(DATA / "format-3")
    assert written["format_version"] == 3
    assert written.keys() == fixture.keys()
    for table, columns in fixture["columns"].items():
        assert written["columns"][table].keys() == columns.keys()


def test_a_newer_format_is_refused_and_left_alone(cli):
    shutil.copytree(DATA / "format-2", "out")
    Path("out/run.json").write_text(json.dumps({"format_version": 4}))
    before = contents("out")
    with pytest.raises(InputError, match=r"format version 4.*up to version 3"):
        kframework.load("out")
    running = ["run", write("s.toml"), "--out", "out"]
    for command in (["report", "out"], running, [*running, "--resume"]):
        done = cli(*command)
        assert (done.status, "format version 4" in done.err) == (2, True)
    assert contents("out") == before
