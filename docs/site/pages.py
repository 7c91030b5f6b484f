"""From the repository's Markdown to Sphinx's: the contents, and links that leave the manual."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FILES = {
    "index": ROOT / "README.md",
    "contributing": ROOT / "CONTRIBUTING.md",
    **{file.stem: file for file in sorted((ROOT / "docs").glob("*.md"))},
}
LANGUAGES = {".py": "python", ".toml": "toml"}  # of the sources that get a page
FENCE = re.compile(r"(^```.*?^```$)", re.M | re.S)
LINK = re.compile(r"(?<=\]\()(?!\w+:)([^)#]+)")
# A table whose rows each start with a link. The gallery and the reference make sections of them.
TABLE = re.compile(r"^\|.*\n\|[-|]+\n((?:\| \[`.*\n)+)", re.M)
ROW = re.compile(r"^\| \[`([^`]+)`\]\([^)]*\) \| (.*) \|$", re.M)


def read() -> dict[str, str]:
    texts = {name: file.read_text("utf-8") for name, file in FILES.items()}
    texts["index"] += _contents(texts["index"])
    return texts


def rows(text: str) -> list[list[str]]:
    """The name in each such row, and its other entries."""
    return [[name, *rest.split(" | ")] for name, rest in ROW.findall(text)]


def with_sections(text: str, section: Callable[..., str]) -> str:
    return TABLE.sub(lambda table: "\n".join(section(*row) for row in rows(table[1])), text)


def write(texts: dict[str, str], folder: Path) -> None:
    folder.mkdir(parents=True)
    for name, text in texts.items():
        (folder / f"{name}.md").write_text(_relinked(text, FILES[name], folder), "utf-8")


def _contents(readme: str) -> str:
    """The sidebar is the README's table of pages. Sphinx warns of a page that it leaves out."""
    table = readme.partition("\n## Manual\n")[2]
    trees = []
    for caption, links in re.findall(r"^\| (\w[^|]*) \| (\[.*)$", table, re.M):
        found = re.findall(r"\[([^]]+)\]\(([^)]+)\.md\)", links)
        entries = "\n".join(f"{title} <{Path(path).name.lower()}>" for title, path in found)
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n")
    return "".join(trees)


def _relinked(text: str, page: Path, folder: Path) -> str:
    def in_site(link: re.Match[str]) -> str:
        if not (target := (page.parent / link[1]).resolve()).exists():
            raise SystemExit(f"{page}: the link to {link[1]} is broken")
        if names := [name for name, file in FILES.items() if file == target]:
            return f"{names[0]}.md"
        if target.is_dir() or target.suffix in LANGUAGES:
            return _source_page(target, folder)
        shutil.copy(target, folder)  # a picture, or a file to download
        return target.name

    parts = FENCE.split(text)
    parts[::2] = [LINK.sub(in_site, prose) for prose in parts[::2]]
    return "".join(parts)


def _source_page(target: Path, folder: Path) -> str:
    """Write a page that shows this file, or those of this folder, and return its name."""
    path = target.relative_to(ROOT).as_posix()
    lines = ["---", "orphan: true", "nosearch: true", "---", f"# `{path}`"]
    for file in sorted(target.rglob("*")) if target.is_dir() else [target]:
        if language := LANGUAGES.get(file.suffix):
            if file != target:
                lines.append(f"## `{file.relative_to(target).as_posix()}`")
            lines.append(f"````{language}\n{file.read_text('utf-8')}````")
    name = f"source-{path.replace('/', '-')}.md"
    (folder / name).write_text("\n".join(lines), "utf-8")
    return name
