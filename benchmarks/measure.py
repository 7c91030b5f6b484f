"""Time and peak memory of a whole process and its children."""

import csv
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from threading import Thread
from typing import NamedTuple

import psutil

# By scheme, coefficient and n: the L² and H¹ errors, or without an exact solution ‖U‖ and ‖∇U‖².
Values = dict[tuple[str, str, int], tuple[float, float]]


class Cost(NamedTuple):
    seconds: float
    gib: float
    processor: float = 0  # seconds


Run = tuple[Cost, Values]


def measure(
    *command: str | Path, source: Path | None = None, one_core: bool = False
) -> tuple[Cost, str]:
    """The cost of a Python command, and what it printed. `source` is another kframework."""
    peak, paths = 0, {"PYTHONPATH": f"{source}{os.pathsep}{source}/plugins"} if source else {}

    def watch(process: psutil.Process) -> None:
        nonlocal peak
        with suppress(psutil.Error):
            while True:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                time.sleep(0.1)

    with TemporaryFile("w+") as output:
        started = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *command], stdout=output, cwd=source, env=os.environ | paths
        )
        if one_core:
            psutil.Process(child.pid).cpu_affinity([0])
        Thread(target=watch, args=(psutil.Process(child.pid),), daemon=True).start()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise SystemExit(f"failed: {command}")
        seconds = time.perf_counter() - started
        output.seek(0)
        return Cost(seconds, peak / 2**30, usage.ru_utime + usage.ru_stime), output.read()


def kframework(
    study: str, *options: str, source: Path | None = None, one_core: bool = False
) -> Run:
    with TemporaryDirectory() as folder:
        (file := Path(folder, "study.toml")).write_text(study)
        out = Path(folder, "out")
        command = ["-m", "kframework", "run", str(file), "--out", str(out), "--no-report", *options]
        cost, _ = measure(*command, source=source, one_core=one_core)
        with (out / "results.csv").open(encoding="utf-8-sig") as table:
            return cost, {
                (row["integrator"], row["coefficient"], int(row["n"])): (
                    float(row["l2_error"] or row["l2_norm"]),
                    float(row["h1_error"] or row["energy"]),
                )
                for row in csv.DictReader(table)
            }


def median(run: Callable[[], Run], first: Run | None = None) -> Run:
    """Of three runs, the first of which may have been made already."""
    return sorted([first or run(), run(), run()], key=lambda result: result[0].seconds)[1]
