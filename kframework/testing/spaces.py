"""Checks of a space."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..discrete.discretization import Discretization, Quadrature
from ..formulas.tree import AXES
from ..plugin.guarded import grid_for
from ..plugin.registry import Registry
from ..plugin.spaces import Space
from ..running.from_python import run
from ..study.study import Study
from .findings import ORDER_TOLERANCE, Finding, Verdict, gather

_CUBES = {1: ("unit-interval", 16), 2: ("unit-square", 12), 3: ("unit-cube", 6)}


def examine(space: Space) -> Iterator[Finding]:
    checks = {"matrices": _matrices, "order": _order}
    return gather(
        {
            f"{topic} in {d}D": partial(check, space, d)
            for d in space.dimensions
            for topic, check in checks.items()
        }
    )


def _matrices(space: Space, dimension: int) -> Verdict:
    grid = grid_for(space, Registry().require("mesh", _CUBES[dimension][0]).cls(), 4)
    discrete = Discretization(grid, space, Quadrature())
    for name, matrix in {"M": discrete.mass.toarray(), "K": discrete.stiffness.toarray()}.items():
        symmetric = np.abs(matrix - matrix.T).max() <= 1e-12 * np.abs(matrix).max()
        if not (symmetric and np.linalg.eigvalsh(matrix)[0] > 0):
            return False, f"{name} is not symmetric and positive definite"
    return True, "M and K are symmetric and positive definite"


def _order(space: Space, dimension: int) -> Verdict:
    mesh, n = _CUBES[dimension]
    # Implicit Euler is exact for a solution that is linear in time.
    exact = "(1 + t) exp(x/2) " + " ".join(f"sin(pi {axis})" for axis in AXES[:dimension])
    matrix = {"mesh": mesh, "n": [n, 2 * n], "space": space, "integrator": "implicit-euler"}
    study = Study(exact=exact, end_time=1, dt=0.25, coefficient="1 + s/100", **matrix)
    row = run(study).frame.iloc[-1]
    if row["status"] != "ok":
        return False, row["message"]
    seen = f"observed {row['l2_rate']:.2f} in L² and {row['h1_rate']:.2f} in H¹"
    excess = np.array([row["l2_rate"] - 1, row["h1_rate"]]) - (p := space.degree or 1)
    if space.degree is None:
        return bool(
            excess.min() >= -ORDER_TOLERANCE
        ), f"{seen}; no degree promises 2 and 1 at least"
    return bool(
        np.abs(excess).max() <= ORDER_TOLERANCE
    ), f"{seen}; degree {p} promises {p + 1} and {p}"
