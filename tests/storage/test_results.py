import builtins
import csv
import errno
import io
import json
import os
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from pytest import approx
from support import SINES, assert_same, contents, run, write

import kframework
from kframework import InputError
from kframework.storage import folder

NAMES = ["=1+1", "+x", "-x", "@a", "'quoted", "NA", "1/2", "007", " =pad", 'a,"b"\nc', "π²", "\t=t"]


@cache
def small(end_time=1):
    return run(
        initial=SINES,
        forcing="3",
        coefficient=["1 + s", "-1"],
        end_time=end_time,
        solutions="final",
    )


def test_text_stays_text_in_a_spreadsheet_and_loads_as_it_was(tmp_path):
    problems = [{"name": name, "initial": "1", "end_time": 1} for name in NAMES]
    results = run(
        problem=problems, n=2, coefficient=["-s + 9", "2", "-1"], dt="1/2", reference="none"
    )
    results.save(tmp_path)
    for name in ("results.csv", "equilibria.csv"):
        with (tmp_path / name).open(encoding="utf-8-sig", newline="") as file:
            texts = [row[key] for row in csv.DictReader(file) for key in ("problem", "coefficient")]
        assert not any(text.lstrip().startswith(tuple("=+-@")) or text == "1/2" for text in texts)
    assert_same(loaded := kframework.load(tmp_path), results)
    assert list(loaded.frame["problem"].unique()) == NAMES


def test_odd_characters_are_written_as_their_codes(tmp_path):
    odd, codes = "\udcff\ud800\0\x1b[2J", r"\xff\ud800\x00\x1b[2J"

    def step(*_):
        raise ValueError(f"a{odd}z")

    step.__name__ = step.__qualname__ = odd
    results = run(title=odd, problem={"name": odd, "exact": "0", "end_time": 1}, integrator=step)
    results.save(tmp_path, report=True)
    assert_same(loaded := kframework.load(tmp_path), results)
    row = loaded.frame.iloc[0]
    assert [loaded.provenance["title"], row["problem"], row["integrator"]] == [codes] * 3
    assert f"a{codes}z" in row["message"]
    assert f"a{codes}z" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("coefficient", ["1 + s", "-1"])
def test_empty_tables_load_too(tmp_path, coefficient):
    (results := run(exact=f"t {SINES}", coefficient=coefficient)).save(
        tmp_path, report=coefficient == "-1"
    )
    assert_same(kframework.load(tmp_path), results)


class Bomb:
    def __reduce__(self):
        return Path.touch, (Path("exploded"),)


def test_loading_never_runs_anything(cli):
    small().save("out")
    np.savez("out/pictures.npz", **{"values-0": np.array([Bomb()], dtype=object)})
    with pytest.raises(InputError, match=r"pictures\.npz"):
        kframework.load("out")
    assert not Path("exploded").exists()


@pytest.mark.parametrize(
    "name", ["run.json", "results.csv", "history.csv", "pictures.npz", "solutions/cell-0.npz"]
)
def test_a_damaged_folder_is_refused_by_name(cli, name):
    small().save("out")
    data = Path("out", name).read_bytes()
    for damaged in (data[:20], data[: data.rfind(b"\n", 0, -1) + 1][: len(data) - 9]):
        Path("out", name).write_bytes(damaged)
        done = cli("report", "out")
        assert (done.status, name in done.err) == (2, True), done.err


def test_an_edited_table_is_pointed_out(tmp_path, caplog):
    small().save(tmp_path)
    (table := tmp_path / "results.csv").write_bytes(table.read_bytes().replace(b"0.125", b"0.13"))
    kframework.load(tmp_path)
    assert "results.csv has been changed" in caplog.text


def test_files_of_others_are_never_replaced_or_deleted(cli):
    Path("theirs").mkdir()
    Path("theirs/results.csv").write_text("precious")
    assert cli("run", write("s.toml"), "--out", "theirs").status == 2
    assert contents("theirs") == {"results.csv": b"precious"}

    small().save("out")
    Path("out/solutions/notes.txt").write_text("precious")
    Path("out/solutions/cell-0.pvd").write_text("edited")
    Path("outside").write_text("precious")
    record = json.loads(Path("out/run.json").read_text())
    record["files"]["../outside"] = folder.fingerprint(Path("outside"))
    Path("out/run.json").write_text(json.dumps(record))
    assert cli("run", "s.toml", "--out", "out", "--no-report").status == 0
    assert sorted(contents("out/solutions")) == ["cell-0.edited.pvd", "notes.txt"]
    assert Path("outside").exists()


@pytest.fixture
def ignoring_case(tmp_path, monkeypatch):
    """A folder that keeps the spelling of names but ignores their case, as on macOS and Windows.

    Where the disk does not do so itself, every call that takes a path is made to.
    """
    (disk := tmp_path / "disk").mkdir()
    if (tmp_path / "DISK").exists():
        return disk
    listdir = os.listdir

    def as_stored(path):
        if not isinstance(path, str | Path) or not Path(path).is_relative_to(disk):
            return path
        found = disk
        for part in Path(path).relative_to(disk).parts:
            try:
                stored = {name.casefold(): name for name in listdir(found)}
            except OSError:
                stored = {}
            found /= stored.get(part.casefold(), part)
        return str(found)

    def redirect(module, name):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: real(*map(as_stored, a), **k))

    for name in ("stat", "lstat", "open", "scandir", "listdir", "mkdir", "rmdir", "unlink"):
        redirect(os, name)
    for module, name in (os, "rename"), (os, "replace"), (io, "open"), (builtins, "open"):
        redirect(module, name)
    return disk


@pytest.mark.parametrize(
    "name",
    ["Results.csv", "HISTORY.CSV", "Run.json", "Report.HTML", "Solutions", "Tables/All.tex"],
)
def test_a_file_whose_name_differs_only_in_case_is_not_overwritten(ignoring_case, name):
    (theirs := ignoring_case / name).parent.mkdir(exist_ok=True)
    theirs.write_text("precious")
    with pytest.raises(InputError, match="not written by kframework"):
        small().save(ignoring_case, report=True)
    assert contents(ignoring_case) == {name: b"precious"}


def test_our_file_stays_ours_when_only_its_case_changes(ignoring_case):
    small().save(ignoring_case)
    (ignoring_case / "results.csv").rename(ignoring_case / "aside")
    (ignoring_case / "aside").rename(renamed := ignoring_case / "RESULTS.CSV")
    small().save(ignoring_case)
    assert_same(kframework.load(ignoring_case), small())
    renamed.unlink()
    renamed.write_text("precious")
    with pytest.raises(InputError, match=r"RESULTS\.CSV was not written by kframework"):
        small().save(ignoring_case)


def test_where_case_matters_a_similar_name_is_not_in_the_way(tmp_path):
    (theirs := tmp_path / "Results.csv").write_text("precious")
    if (tmp_path / "results.csv").exists():
        pytest.skip("this disk ignores case")
    for _ in range(2):
        small().save(tmp_path)
    assert theirs.read_text() == "precious"


def test_a_file_put_in_the_way_of_an_interrupted_save_is_kept(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(folder.Folder, "_finish", lambda _: None)
        small().save(tmp_path)
    (tmp_path / "results.csv").write_text("precious")
    small().save(tmp_path)
    assert (tmp_path / "results.edited.csv").read_text() == "precious"


def test_a_report_outlives_only_the_results_it_shows_and_edits_are_kept(cli):
    study = write("s.toml", coefficient='"-1"')  # no figures, so it is quick
    cli("run", study, "--out", "out")
    Path("out/tables/table-1.tex").write_text("my caption")
    kframework.load("out").save("out")
    assert Path("out/report.html").exists()
    assert cli("run", study, "--out", "out").status == 1
    assert Path("out/tables/table-1.edited.tex").read_text() == "my caption"
    small().save("out")
    assert not Path("out/report.html").exists()

    Path("out/tables/table-9.tex").write_text("precious")
    before = contents("out")
    assert cli("run", study, "--out", "out").status == 2
    assert contents("out") == before


def test_a_save_cut_short_anywhere_leaves_the_old_results_or_the_new(tmp_path, monkeypatch):
    old, new, outcomes = small(), small(2), set()
    for cut in range(30):
        old.save(tmp_path)
        calls = iter(range(1000))

        def failing(real, calls=calls, cut=cut):
            def call(*arguments):
                if next(calls) >= cut:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return real(*arguments)

            return call

        with monkeypatch.context() as patch:
            patch.setattr(folder, "_seal", failing(folder._seal))
            patch.setattr(Path, "replace", failing(Path.replace))
            try:
                new.save(tmp_path)
                outcomes.add("saved")
            except OSError:
                outcomes.add("cut")
        loaded = kframework.load(tmp_path)
        assert_same(loaded, old if loaded.frame["steps"][0] == 10 else new)
        if "saved" in outcomes:  # any later cut is past its end too
            break
    assert outcomes == {"saved", "cut"}


@pytest.mark.parametrize(
    ("mesh", "space", "d"),
    [("unit-interval", "p2", 1), ("unit-square", "p3", 2), ("unit-cube", "p2", 3)],
)
def test_solutions_as_arrays_and_for_paraview(tmp_path, mesh, space, d):
    exact = " ".join(["(1 + t)", *(f"{axis}(1 - {axis})" for axis in "xyz"[:d])])
    run(exact=exact, mesh=mesh, space=space, n=6, dt=0.5, solutions="all").save(tmp_path)
    points, _, times, values = kframework.load(tmp_path).solution(0)
    assert values == approx(np.outer(1 + times, (points * (1 - points)).prod(axis=1)), abs=3e-4)
    listed = ElementTree.parse(tmp_path / "solutions/cell-0.pvd").findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in listed] == [0, 0.5, 1]
    assert meshio.read(tmp_path / "solutions" / listed[-1].get("file")).point_data["u"] == approx(
        values[-1]
    )
    with pytest.raises(InputError, match="solutions="):
        run(initial="0").solution(0)
