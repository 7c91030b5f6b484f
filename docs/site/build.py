"""`make docs`: the manual as a site in build/site, which opens from a disk and needs no network.

The pages are plain Markdown, written for a git host. They are first copied to build/site-pages
with what only the site has, and Sphinx builds that copy. So a warning names a file there.
"""

import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gallery
import pages
import reference
from sphinx.cmd.build import build_main

BUILD = pages.ROOT / "build"
PAGES, SITE, FIGURES = BUILD / "site-pages", BUILD / "site", BUILD / "site-figures"


def main() -> int:
    for folder in (PAGES, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    texts = pages.read()
    exhibits = gallery.exhibits(texts["gallery"])
    texts["gallery"] = gallery.expanded(texts["gallery"])
    texts["reference"] = reference.expanded(texts["reference"])
    pages.write(texts, PAGES)

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor() as pool:
        figures = gallery.draw(exhibits, FIGURES, pool)
    (PAGES / "gallery").mkdir()
    for name, file in figures.items():
        shutil.copy(file, PAGES / "gallery" / f"{name}.png")

    strictly = ["--fail-on-warning", "--quiet", "--jobs", "auto"]
    folders = ["--conf-dir", Path(__file__).parent, "--doctree-dir", PAGES / ".trees", PAGES, SITE]
    if (status := build_main([*strictly, *map(str, folders)])) == 0:
        print(f"Open {SITE / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
