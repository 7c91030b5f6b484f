"""kframework beside NGSolve and beside its releases, each as a whole process.

    python benchmarks/bench.py [--race] [JOB...]

Besides those of `jobs.py` and `file_jobs.py` there are million, release, cliffs, growth, operator,
hereditary and plugin.

Run it on an idle machine. It fails if the results of any two programs disagree.
"""

import argparse
import json
import platform
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory, gettempdir

import fractional
import psutil
from file_jobs import FILE_JOBS
from growth import cliffs, growth
from jobs import JOBS, METHODS, MILLION, ON_DISK, OPERATOR, Method
from measure import Cost, Run, kframework, measure, median

HERE = Path(__file__).parent
FIRST_RELEASE, LAST_RELEASE = "8814f9f", "1f61552"
AGREEMENT = 1e-3  # the programs have different quadrature rules and tolerances
ON_FILES = 1e-6  # where they have the same ones
MESHES = Path(gettempdir(), "kframework-meshes")  # kept, since they take half a minute to make
RACE_STEPS = 64, 512  # two short runs, whose difference leaves out the set-up


def ngsolve(name: str, method: Method, *steps: int) -> Run:
    cost, output = measure(HERE / "ngsolve_peer.py", *map(str, (name, *method, *steps)))
    return cost, {(scheme, a, n): (l2, h1) for scheme, a, n, l2, h1 in json.loads(output)}


def show(
    title: str,
    ours: Run,
    peer: str,
    theirs: Run,
    agreement: float = AGREEMENT,
) -> None:
    (our_cost, our_values), (cost, values) = ours, theirs
    if our_values.keys() != values.keys():
        raise SystemExit(f"{title}: the programs ran different cells")
    pairs = (pair for key in values for pair in zip(our_values[key], values[key], strict=True))
    apart = max(abs(a / b - 1) for a, b in pairs)
    print(
        f"| {title} | {our_cost.seconds:.1f} | {our_cost.gib:.2f} | {peer} | {cost.seconds:.1f} "
        f"| {cost.seconds / our_cost.seconds:.2f} | {apart:.0e} |",
        flush=True,
    )
    if not apart < agreement:
        raise SystemExit(f"{title}: the results of {peer} differ from ours")


def show_floor(name: str, first_step: str, theirs: Cost) -> None:
    """The study stopped after one step. It shows how much quicker steps could gain."""
    cost, _ = median(partial(kframework, first_step))
    print(
        f"| {name}, one step | {cost.seconds:.1f} | {cost.gib:.2f} | NGSolve, all steps "
        f"| {theirs.seconds:.1f} | {theirs.seconds / cost.seconds:.2f} | |",
        flush=True,
    )


def compare(name: str) -> None:
    ours = partial(kframework, (job := JOBS[name]).study())
    before, theirs = ours(), ngsolve(name, job.fastest)  # the machine's speed may drift
    show(name, median(ours, before), "NGSolve", theirs)
    show_floor(name, replace(job, steps=1, end=job.end / job.all_steps).study(), theirs[0])
    if name == "fine":
        show("fine, sparse", median(partial(ours, "--engine", "sparse")), "NGSolve", theirs)


def on_file(name: str, racing: bool) -> None:
    """Both programs run in turn. Our first run compiles the kernels if need be, and is left out."""
    job, peer = FILE_JOBS[name], partial(measure, HERE / "ngsolve_on_files.py", name, MESHES)
    MESHES.mkdir(exist_ok=True)
    peer("mesh")

    def theirs(solver: str = job.fastest, threads: int = 2) -> Run:
        cost, output = peer(solver, str(threads))
        norm, energy = map(float, output.split()[-2:])
        return cost, {(job.scheme, job.coefficient, 1): (norm, energy)}

    if racing:
        for solver, threads in METHODS[:4]:
            print(f"{name}: {solver} on {threads}, {theirs(solver, threads)[0].seconds:.1f} s")
        return
    ours = partial(kframework, job.study(MESHES))
    kframework(replace(job, steps=min(job.steps, 200)).study(MESHES))
    our_run, their_run = middle_turn(ours, theirs, 1 if name.endswith("x10") else 3)
    show(name, our_run, "NGSolve", their_run, ON_FILES)
    if not name.endswith("x10"):
        show_floor(name, replace(job, steps=1, end=job.end / job.steps).study(MESHES), their_run[0])


def middle_turn(first: Callable[[], Run], second: Callable[[], Run], count: int) -> tuple[Run, Run]:
    """The two take turns, so that the machine's drift is much the same for both."""
    turns = [(first(), second()) for _ in range(count)]
    return sorted(turns, key=lambda turn: turn[1][0].seconds / turn[0][0].seconds)[count // 2]


def plugin() -> None:
    """`long` beside the same scheme from a user's file."""
    job, file = JOBS["long"], str(HERE / "own_scheme.py")
    own = partial(kframework, replace(job, schemes=("own-euler",)).study(), "--plugin", file)
    built_in, (cost, values) = middle_turn(partial(kframework, job.study()), own, 9)
    renamed = {(job.schemes[0], a, n): errors for (_, a, n), errors in values.items()}
    show("plugin", built_in, "a user's scheme", (cost, renamed), ON_FILES)


@contextmanager
def released(commit: str) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        subprocess.run(["git", "archive", "-o", archive, commit], cwd=HERE.parent, check=True)
        unpack_archive(archive, folder)
        yield Path(folder)


def million() -> None:
    """NGSolve would need over half an hour."""
    with released(FIRST_RELEASE) as source:
        ours = partial(kframework, MILLION.study())
        show("million", median(ours), FIRST_RELEASE, ours(source=source))


def release() -> None:
    """Each job beside the last release. Both share one core at once, so that the machine's drift
    is the same for both, and their processor times are compared."""
    studies: dict[str, tuple[str, ...]] = {
        name: (job.study(),) for name, job in (JOBS | {"million": MILLION}).items()
    }
    studies["fine, sparse"] = *studies["fine"], "--engine", "sparse"
    with released(LAST_RELEASE) as source, ThreadPoolExecutor(2) as threads:
        kframework(*studies["fine"], source=source)  # which compiles it
        for name, study in studies.items():
            runs = [
                threads.submit(kframework, *study, source=code, one_core=True)
                for code in (None, source)
            ]
            ours, theirs = (
                (Cost(cost.processor, cost.gib), values)
                for cost, values in (r.result() for r in runs)
            )
            show(name, ours, LAST_RELEASE, theirs)


def hereditary() -> None:
    """Beside both ways of summing it; and then with ten times the steps."""
    ours = median(partial(kframework, fractional.study()))
    for summation in ("rows", "blocks"):
        cost, output = measure(HERE / "fractional.py", summation)
        l2, h1 = map(float, output.split())
        show("hereditary", ours, f"NGSolve, {summation}", (cost, dict.fromkeys(ours[1], (l2, h1))))
    for scheme, engine, n in (
        ("l1", "auto", 128),
        ("l2-1sigma", "auto", 128),
        ("l1", "sparse", 32),
    ):
        few, many = (
            kframework(fractional.study(steps, n, scheme), "--engine", engine)[0]
            for steps in (10_000, 100_000)
        )
        costs = " and ".join(f"{cost.seconds:.1f} s in {cost.gib:.2f} GiB" for cost in (few, many))
        print(f"{scheme}, {engine}, n = {n}: 10,000 and 100,000 steps take {costs}", flush=True)


def operator() -> None:
    """A study with κ, β and ε beside its plain twin, as in `release`. Their results differ."""
    run = partial(kframework, one_core=True)
    with ThreadPoolExecutor(2) as threads:
        runs = [
            threads.submit(run, ON_DISK % terms, "--engine", "modal") for terms in (OPERATOR, "")
        ]
        ours, plain = (r.result()[0] for r in runs)
    print(
        f"| operator | {ours.processor:.1f} | {ours.gib:.2f} | its plain twin | "
        f"{plain.processor:.1f} | {plain.processor / ours.processor:.2f} | |"
    )


def race(name: str) -> None:
    """Each of the peer's methods, to find the one that the job is compared with."""
    (few, more), job = RACE_STEPS, JOBS[name]
    for method in METHODS:
        short, long = (ngsolve(name, method, steps)[0].seconds for steps in RACE_STEPS)
        whole = short + (long - short) * (job.all_steps - few) / (more - few)
        print(f"{name}: {method.solver} on {method.threads}, {whole:.0f} s projected", flush=True)


def main() -> None:
    others = {"million": million, "release": release, "cliffs": cliffs, "growth": growth}
    others |= {"operator": operator, "hereditary": hereditary, "plugin": plugin}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--race", action="store_true", help="time every method of the peer")
    parser.add_argument("names", nargs="*", metavar="JOB", default=[*JOBS, *FILE_JOBS, *others])
    arguments, started = parser.parse_args(), time.monotonic()
    if unknown := set(arguments.names) - {*JOBS, *FILE_JOBS, *others}:
        parser.error(f"unknown jobs: {', '.join(unknown)}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "ngsolve"))
    print(f"{psutil.cpu_count()} cores, Python {platform.python_version()}, {packages}\n")
    if not arguments.race:
        print("| job | ours | GiB | peer | its time | ratio | differ by |\n" + "|---" * 7 + "|")
    for name in arguments.names:
        if name in JOBS:
            (race if arguments.race else compare)(name)
        elif name in FILE_JOBS:
            on_file(name, arguments.race)
        elif not arguments.race:
            others[name]()
    print(f"\nIn all, {(time.monotonic() - started) / 60:.0f} minutes.")


if __name__ == "__main__":
    main()
