"""The code in the manual runs, in order, in an empty folder for each page."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
from support import ROOT

import kframework
from kframework.plugin.registry import Registry
from kframework.study.bundled import bundled

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|toml|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_code(page, cli, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for language, code in blocks(page):
        if language == "sh":
            for program, *arguments in map(shlex.split, code.splitlines()):
                done = cli(*arguments)
                assert (program, done.status) == ("kframework", 0), done
        elif named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "toml":
            Path("block.toml").write_text(code, encoding="utf-8")
            assert cli("run", "block.toml", "--dry-run").status == 0
        else:
            Path("block.py").write_text(code, encoding="utf-8")
            runpy.run_path("block.py")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_everything_public_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    results = kframework.load(ROOT / "tests/data/format-1")
    columns = {*results.frame, *results.history, *results.equilibria} - {
        *results.provenance["parameters"]
    }
    names = [*kframework.__all__, *bundled(), *(e.name for e in Registry().entries), *columns]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_files_and_names_on_the_architecture_page_exist():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    files = [*(ROOT / "kframework").rglob("*.py"), *(ROOT / "plugins").rglob("*.py")]
    paths, code = (
        " ".join(f.as_posix() for f in files),
        "".join(f.read_text("utf-8") for f in files),
    )
    assert [f for f in re.findall(r"`([\w/]+(?:\.py|/))`", page) if f"/{f}" not in paths] == []
    names = re.findall(r"`([A-Z_]\w+)`", page)
    assert [n for n in names if not re.search(rf"(class|def|\n) ?{n}\b", code)] == []
