"""kframework beside NGSolve and its own sparse engine, each as a whole process.

    python benchmarks/bench.py [--budget SECONDS] [--race] [JOB... | scaling]

Run it on an idle machine. It fails if the errors of any two programs disagree.
"""

import argparse
import json
import platform
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import psutil
from jobs import JOBS, METHODS, Job, Method
from measure import Cost, Errors, kframework, measure

HERE = Path(__file__).parent
Program = Callable[[int | None], tuple[Cost, Errors]]  # of so many first steps, or of all
AGREEMENT = 1e-3  # the programs have different quadrature rules and tolerances


def ngsolve(name: str, method: Method, steps: int | None) -> tuple[Cost, Errors]:
    arguments = name, *method, *([steps] if steps else [])
    cost, output = measure(HERE / "ngsolve_peer.py", *map(str, arguments))
    return cost, {(scheme, a, n): (l2, h1) for scheme, a, n, l2, h1 in json.loads(output)}


def time_peer(job: Job, peer: Program, budget: float) -> tuple[Cost, Errors, int | None]:
    """A whole run; or, where that would exceed the budget, a projection from so many steps."""
    if len(job.sizes) == 1:
        few, steps = (4, 16) if job.sizes[0] > 500 else (64, 256)  # past any start-up effects
        first = peer(few)[0].seconds
        while 4 * steps < job.all_steps:
            cost, errors = peer(steps)
            spent = cost.seconds - first
            whole = first + spent * (job.all_steps - few) / (steps - few)
            if spent > max(budget / 30, first / 4) and whole > budget:
                return Cost(whole, cost.gib), errors, steps
            if spent > max(2, first / 2) and whole <= budget:
                break
            steps *= 4
    return *peer(None), None


def difference(ours: Errors, theirs: Errors) -> float:
    if ours.keys() != theirs.keys():
        raise SystemExit("the programs ran different cells")
    return max(abs(a / b - 1) for key in ours for a, b in zip(ours[key], theirs[key], strict=True))


def compare(name: str, budget: float) -> None:
    job = JOBS[name]
    runs = sorted((kframework(job.study()) for _ in range(3)), key=lambda run: run[0].seconds)
    ours, our_errors = runs[1]
    spread = f"median of {runs[0][0].seconds:.1f} to {runs[2][0].seconds:.1f}"
    print(f"| {name} | kframework | {ours.seconds:.1f} ({spread}) | {ours.gib:.2f} | | |")
    peers: dict[str, Program] = {
        "sparse engine": lambda steps: kframework(job.study(steps), "--engine", "sparse"),
        "NGSolve": lambda steps: ngsolve(name, job.fastest, steps),
    }
    for title, peer in peers.items():
        cost, errors, steps = time_peer(job, peer, budget)
        apart = difference(kframework(job.study(steps))[1] if steps else our_errors, errors)
        seconds = f"{cost.seconds:.0f}" + (f" (projected from {steps} steps)" if steps else "")
        ratio = cost.seconds / ours.seconds
        print(f"| | {title} | {seconds} | {cost.gib:.2f} | {ratio:.1f} | {apart:.0e} |", flush=True)
        if not apart < AGREEMENT:
            raise SystemExit(f"{name}: the errors of {title} differ from ours")
    if name == "million":
        cost, parts = measure(HERE / "floor.py", str(job.sizes[0]))
        ratio = cost.seconds / ours.seconds
        print(
            f"| | floor | {cost.seconds:.0f} ({parts.strip()}) | {cost.gib:.2f} | {ratio:.2f} | |"
        )


def race(name: str, budget: float) -> None:
    """Time each of the peer's methods, to find the one that the job is compared with."""
    for method in METHODS:
        cost, _, steps = time_peer(JOBS[name], partial(ngsolve, name, method), budget)
        seconds = f"{cost.seconds:.0f}" + (f" (projected from {steps} steps)" if steps else "")
        title = f"{method.solver}, {method.threads} threads"
        print(f"| {name} | {title} | {seconds} | {cost.gib:.2f} | | |", flush=True)


def scaling() -> None:
    base = Job((100,), 1000)
    series = {
        **{f"{(n - 1) ** 2:,} unknowns": replace(base, sizes=(n,)) for n in (101, 317, 1001)},
        **{f"{steps:,} steps": replace(base, steps=steps) for steps in (10**4, 10**5, 10**6)},
        **{
            f"{cells:,} cells": replace(
                base, coefficients=tuple(f"1 + {i + 1}*s/{cells}" for i in range(cells))
            )
            for cells in (10, 100, 1000)
        },
    }
    print("\n| size | seconds | GiB |\n|---|---|---|")
    for title, job in series.items():
        cost, _ = kframework(job.study(), "--jobs", "1")
        print(f"| {title} | {cost.seconds:.1f} | {cost.gib:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=600, help="project peers that take longer")
    parser.add_argument("--race", action="store_true", help="time every method of the peer")
    parser.add_argument("names", nargs="*", metavar="JOB", default=[*JOBS, "scaling"])
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*JOBS, "scaling"}:
        parser.error(f"unknown jobs: {', '.join(unknown)}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "ngsolve"))
    print(f"{psutil.cpu_count()} cores, Python {platform.python_version()}, {packages}\n")
    print("| job | program | seconds | GiB | time ÷ ours | errors differ by |\n" + "|---" * 6 + "|")
    for name in arguments.names:
        if name in JOBS:
            (race if arguments.race else compare)(name, arguments.budget)
    if "scaling" in arguments.names:
        scaling()


if __name__ == "__main__":
    main()
