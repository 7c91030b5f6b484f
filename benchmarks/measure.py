"""Wall time and peak memory of a whole process and its children."""

import csv
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from threading import Thread
from typing import NamedTuple

import psutil

Errors = dict[tuple[str, str, int], tuple[float, float]]  # by scheme, coefficient and n


class Cost(NamedTuple):
    seconds: float
    gib: float


def measure(*command: str | Path) -> tuple[Cost, str]:
    """The cost of a Python command, and what it printed."""
    peak = 0

    def watch(process: psutil.Process) -> None:
        nonlocal peak
        with suppress(psutil.Error):
            while True:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                time.sleep(0.05)

    with TemporaryFile("w+") as output:
        started = time.perf_counter()
        child = subprocess.Popen([sys.executable, *command], stdout=output)
        Thread(target=watch, args=(psutil.Process(child.pid),), daemon=True).start()
        if child.wait():
            raise SystemExit(f"failed: {command}")
        seconds = time.perf_counter() - started
        output.seek(0)
        return Cost(seconds, peak / 2**30), output.read()


def kframework(study: str, *options: str) -> tuple[Cost, Errors]:
    with TemporaryDirectory() as folder:
        (file := Path(folder, "study.toml")).write_text(study)
        out = Path(folder, "out")
        cost, _ = measure("-m", "kframework", "run", file, "--out", out, "--no-report", *options)
        with (out / "results.csv").open(encoding="utf-8-sig") as table:
            return cost, {
                (row["integrator"], row["coefficient"], int(row["n"])): (
                    float(row["l2_error"]),
                    float(row["h1_error"]),
                )
                for row in csv.DictReader(table)
            }
