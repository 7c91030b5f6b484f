"""The code in the manual runs, in order, in an empty folder for each page.

A block marked `output` is what the block before it prints.
"""

import re
import runpy
import shlex
from pathlib import Path

import pytest
from shown_output import shows
from support import ROOT

import kframework
from kframework.plugin.registry import Registry
from kframework.study.bundled import bundled

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    text = page.read_text("utf-8")
    return re.findall(r"^```(python|toml|sh|output)\n(.*?)^```", text, re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_code(page, cli, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(tmp_path)
    # Drawing a report takes longer than these studies do, and has tests of its own.
    monkeypatch.setattr(kframework.Results, "_publish_report", lambda *_: None)
    printed = ""
    for language, code in blocks(page):
        if language == "output":
            assert shows(code, printed), printed
        elif language == "sh":
            program, *arguments = shlex.split(code)
            done = cli(*arguments)
            assert (program, done.status) == ("kframework", 0), done
            printed = done.out
        elif named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "toml":
            Path("block.toml").write_text(code, encoding="utf-8")
            assert cli("run", "block.toml", "--dry-run").status == 0
        else:
            Path("block.py").write_text(code, encoding="utf-8")
            runpy.run_path("block.py")
            printed = capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [h.lower().replace(".", "").replace(" ", "-") for h in headings]


def test_everything_public_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    results = kframework.load(ROOT / "tests/data/format-2")
    columns = {*results.frame, *results.history, *results.equilibria} - {
        *results.provenance["parameters"]
    }
    names = [*kframework.__all__, *bundled(), *(e.name for e in Registry().entries), *columns]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_files_and_names_on_the_architecture_page_exist():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    files = [*(ROOT / "kframework").rglob("*.py"), *(ROOT / "plugins").rglob("*.py")]
    paths, code = (
        " ".join(f.as_posix() for f in [*files, *(ROOT / "tests").rglob("*.py")]),
        "".join(f.read_text("utf-8") for f in files),
    )
    assert [f for f in re.findall(r"`([\w/]+(?:\.py|/))`", page) if f"/{f}" not in paths] == []
    names = re.findall(r"`([A-Z_]\w+)`", page)
    assert [n for n in names if not re.search(rf"(class|def|\n) ?{n}\b", code)] == []


@pytest.mark.parametrize(
    ("shown", "same"),
    [
        ("bdf2 8 1.234e-03 1.98 406 ok", True),
        ("bdf2   8 1.235e-03 1.97 407\nok", True),
        ("... 8 1.234e-03 ...", True),
        ("bdf2 8 1.236e-03 1.98 406 ok", False),
        ("bdf2 8 1.234e-04 1.98 406 ok", False),
        ("bdf2 9 1.234e-03 1.98 406 ok", False),
        ("bdf2 8 1.234e-03 -1.98 406 ok", False),
        ("bdf3 8 1.234e-03 1.98 406 ok", False),
        ("bdf2 8 1.234e-03 1.98 406", False),
        ("", False),
    ],
)
def test_shown_output_may_differ_by_rounding_alone(shown, same):
    assert shows(shown, "bdf2  8  1.234e-03  1.98  406  ok\n") == same
