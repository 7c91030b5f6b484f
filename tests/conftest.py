import gc
import os
import shutil
import sys
from collections import Counter
from itertools import compress
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from kframework.cli import main

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
gc.set_threshold(20_000)  # imports leave millions of objects for the collector to scan


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also slow tests, and all of each sweep")


def pytest_collection_modifyitems(config, items):
    seen = Counter()

    def is_quick(item):
        seen[test := (item.path, item.originalname)] += 1
        if item.get_closest_marker("sweep"):
            return seen[test] % 4 == 1
        return not item.get_closest_marker("slow")

    if not config.getoption("--all"):
        quick = list(map(is_quick, items))
        config.hook.pytest_deselected(items=[i for i, q in zip(items, quick, strict=True) if not q])
        items[:] = compress(items, quick)


class Done(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command line, in this process and in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["kframework", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        gc.unfreeze()
        return Done(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def program():
    def find(name):
        if not (path := shutil.which(name)):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return path

    return find
