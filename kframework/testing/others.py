"""Checks of coefficients, meshes and spaces."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..discrete.discretization import Discretization, Quadrature
from ..engines.system import checked, lenient
from ..formulas.tree import AXES
from ..interfaces import Coefficient, Mesh, Space
from ..registry import Registry
from ..running.runner import run
from ..study.model import Study
from ..study.survey import triangulate
from .findings import ORDER_TOLERANCE, Finding, Verdict, gather

_CUBES = {1: ("unit-interval", 16), 2: ("unit-square", 12), 3: ("unit-cube", 6)}


def examine_coefficient(coefficient: Coefficient) -> Iterator[Finding]:
    a, s = checked(coefficient), np.append(0, np.geomspace(1e-6, 100, 4000))

    def values() -> Verdict:
        found = [a(value) for value in s.tolist()]
        if found != [a(value) for value in s[::-1].tolist()][::-1]:
            return False, "a(s) changes between calls; it must depend on s alone"
        return True, f"positive, from {min(found):.3g} to {max(found):.3g}, for s from 0 to 100"

    def uniqueness() -> Verdict:
        falling = np.diff(s * np.array([lenient(a)(value) for value in s.tolist()]) ** 2) <= 0
        if falling.any():
            return (
                None,
                f"a + 2s·a′ ≤ 0 near s = {s[falling.argmax()]:.3g}: several solutions are possible",
            )
        return None, "a + 2s·a′ > 0 for s up to 100: each has one solution"

    return gather({"values": values, "implicit steps": uniqueness})


def examine_mesh(mesh: Mesh) -> Iterator[Finding]:
    def cells() -> Verdict:
        for n in (2, 4):
            triangulate(mesh, n).check()
        return True, "they meet facet to facet for n = 2 and 4"

    def size() -> Verdict:
        ratios = [triangulate(mesh, n).diameter / mesh.h(n) for n in (4, 8)]
        steady = abs(ratios[1] / ratios[0] - 1) < 0.2 and mesh.h(8) < mesh.h(4)
        return (
            steady,
            f"the longest edge is {ratios[0]:.3g} h for n = 4, and {ratios[1]:.3g} h for 8",
        )

    def domain() -> Verdict:
        built, whole = (triangulate(mesh, 4, flag).volumes.sum() for flag in (False, True))
        return bool(
            abs(built / whole - 1) < 0.1
        ), f"it measures {whole:.6g}, and the mesh {built:.6g}"

    return gather({"cells": cells, "h": size, "domain": domain})


def examine_space(space: Space) -> Iterator[Finding]:
    checks = {"matrices": _matrices, "order": _order}
    return gather(
        {
            f"{topic} in {d}D": partial(check, space, d)
            for d in space.dimensions
            for topic, check in checks.items()
        }
    )


def _matrices(space: Space, dimension: int) -> Verdict:
    grid = Registry().require("mesh", _CUBES[dimension][0]).cls().build(4)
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
    p = space.degree
    worst = max(abs(row["l2_rate"] - p - 1), abs(row["h1_rate"] - p))
    seen = f"observed {row['l2_rate']:.2f} in L² and {row['h1_rate']:.2f} in H¹"
    return bool(worst <= ORDER_TOLERANCE), f"{seen}; degree {p} promises {p + 1} and {p}"
