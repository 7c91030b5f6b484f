"""How the cost grows: from an easy study to its hard twin, and with ten times as much to do."""

import json
from functools import partial
from typing import Any, NamedTuple

from jobs import CUBIC, SINES, WAVE
from measure import kframework, median

CORNER = {"initial": "0", "forcing": "1"}
BUBBLE = "x*(1 - x)*y*(1 - y)*z*(1 - z)"


def study(problem: dict[str, Any], options: dict[str, str], **matrix: Any) -> str:
    tables: dict[str, dict[str, Any]] = {
        "problem": {"end_time": 1} | problem,
        "matrix": {"integrator": "modified-euler"} | matrix,
        "options": options,
    }
    return "".join(
        f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
        for name, table in tables.items()
    )


def cliffs() -> None:
    l_shape = partial(study, CORNER, mesh="l-shape", n=[4, 8, 16, 32], dt="h")
    cube = partial(study, options={}, mesh="unit-cube", n=[4, 8, 16], dt="h")
    twins = {
        "l-shape": (l_shape({}), l_shape({"reference": "none"})),
        "cube": tuple(cube({"exact": f"{BUBBLE}*sin({of})"}) for of in ("(x + y + z)*t", "t")),
    }
    print("\n| study, on one core | seconds | its easy twin | ratio |\n|---|---|---|---|")
    for name, pair in twins.items():
        hard, easy = (median(partial(kframework, s, one_core=True))[0].seconds for s in pair)
        print(f"| {name} | {hard:.1f} | {easy:.1f} | {hard / easy:.1f} |", flush=True)


class Path(NamedTuple):
    """A kind of cell, at a size where computing outweighs the start."""

    problem: dict[str, Any]
    options: dict[str, str]
    n: int
    steps: int
    mesh: str = "unit-square"


NONE = {"reference": "none"}
LIFTED = {"exact": "exp(x - y/2)*(2 + sin(3*t))", "boundary": "exact", "neumann": "x = 1"}
PATHS = {
    "modal, on a lattice": Path({"exact": SINES}, {}, 200, 20_000),
    "modal, with boundary data": Path(LIFTED, {}, 100, 10_000),
    "sparse": Path({"exact": SINES}, {"engine": "sparse"}, 100, 1000),
    "reaction": Path({"initial": WAVE, "reaction": CUBIC}, NONE, 64, 1000),
    "refined reference": Path(CORNER, {}, 16, 100, "l-shape"),
}


def growth() -> None:
    print("\n| path | as it is | 10 × unknowns | 10 × steps | 10 × cells |\n" + "|---" * 5 + "|")
    for name, path in PATHS.items():
        usual = {"mesh": path.mesh, "n": path.n, "dt": f"1/{path.steps}", "coefficient": "1 + s/9"}
        changes: list[dict[str, Any]] = [
            {},
            {"n": round(path.n * 10**0.5)},
            {"dt": f"1/{10 * path.steps}"},
            {"coefficient": [f"1 + s/{9 + i}" for i in range(10)]},
        ]
        studies = (study(path.problem, path.options, **usual | change) for change in changes)
        costs = (kframework(text, "--jobs", "1")[0] for text in studies)
        cells = " | ".join(f"{cost.seconds:.1f} s, {cost.gib:.2f}" for cost in costs)
        print(f"| {name} | {cells} |", flush=True)
