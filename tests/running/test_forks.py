"""The report is made after the table is shown, and on several cores."""

import io
import sys

import pytest
from support import shell, write

import kframework

SCRIPT = """
import os
os.environ["OPENBLAS_NUM_THREADS"] = "1"
from kframework.running import forks

forks.machine.cores, parent = lambda: 2, os.getpid()

def meeting(in_fork):
    "Two tasks that can end only in two processes, unless the fork has had its turn."
    (reading, writing), met = os.pipe(), []
    def task():
        if os.getpid() != parent:
            os.write(writing, b".")
            return in_fork()
        met.append(met or os.read(reading, 1))
        return "parent"
    return [task, task]

for in_fork in lambda: "fork", lambda: os._exit(1), lambda: 1 / 0:
    print("fork" in forks.in_forks(meeting(in_fork)))
print(forks.in_forks([lambda i=i: i for i in range(300)]) == list(range(300)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_forks_share_the_tasks_and_what_one_drops_is_done_again():
    assert shell(sys.executable, "-c", SCRIPT).split() == ["True", "False", "False", "True"]


def test_the_table_is_in_the_pipe_before_the_report_is_begun(cli, monkeypatch):
    pipe, seen = io.BytesIO(), []
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe, "utf-8"))
    monkeypatch.setattr(
        kframework.Results, "_publish_report", lambda *_: seen.append(pipe.getvalue())
    )
    assert cli("run", write("s.toml", n=2), "--jobs", 1).status == 0
    assert seen[0].endswith(b"2 cells.\n")
