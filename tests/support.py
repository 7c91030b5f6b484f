"""Small studies, and ways to run them."""

import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

import kframework

ROOT = Path(__file__).parent.parent
SINES = "sin(pi*x)*sin(pi*y)"
BASIC = ["implicit-euler", "modified-euler", "crank-nicolson"]
KFRAMEWORK = [sys.executable, "-m", "kframework"]

STUDY = """\
title = "Small"

[problem]
exact = "t*sin(pi*x)*sin(pi*y)"
end_time = 1

[matrix]
n = [4, 8]
integrator = ["implicit-euler", "crank-nicolson"]
coefficient = "1 + s"
dt = 0.1
"""


def run(**keys):
    """A study with whatever is not given filled in."""
    defaults = {"end_time": 1, "n": 8, "integrator": "implicit-euler", "dt": 0.1}
    if "problem" in keys:
        del defaults["end_time"]
    elif "exact" not in keys:
        defaults["reference"] = "none"
    return kframework.run(kframework.Study(**defaults | keys), jobs=1)


def cell(**keys):
    """The one row of such a study, which must have finished."""
    frame = run(**keys).frame
    (values,) = frame.to_numpy().tolist()
    row = dict(zip(frame.columns, values, strict=True))
    assert row["status"] == "ok", row["message"]
    return row


def write(path, text=STUDY, **replacements):
    """A study file with the lines of these keys replaced, or added to its last table."""
    lines = text.splitlines()
    for key, value in replacements.items():
        at = next((i for i, line in enumerate(lines) if line.startswith(f"{key} =")), len(lines))
        lines[at : at + 1] = [] if value is None else [f"{key} = {value}"]
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return Path(path)


def assert_same(one, other):
    """The same rows and values, bit for bit, apart from the time taken."""
    frames = (results.frame.drop(columns="seconds") for results in (one, other))
    pd.testing.assert_frame_equal(*frames, check_exact=True)
    pd.testing.assert_frame_equal(one.history, other.history, check_exact=True)
    pd.testing.assert_frame_equal(one.equilibria, other.equilibria, check_exact=True)


def shell(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.05)


def contents(folder):
    return {
        str(f.relative_to(folder)): f.read_bytes() for f in Path(folder).rglob("*") if f.is_file()
    }
