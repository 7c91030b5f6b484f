"""Checks of a space: on the unit cube of each of its dimensions, or on a mesh that it fits."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from math import isclose, log2
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..discrete.discretization import Discretization, Quadrature
from ..formulas.tree import AXES
from ..geometry.grid import Grid
from ..plugin.guarded import grid_for, triangulate
from ..plugin.interfaces import Mesh
from ..plugin.registry import Registry
from ..plugin.spaces import Space, asked_for, declared, orders_of
from ..running.from_python import run
from ..study.choices import Choice, Chooser
from ..study.preview import MeshPreview
from ..study.study import Study
from .findings import ORDER_TOLERANCE, Finding, Verdict, gather

_CUBES = {1: "unit-interval", 2: "unit-square", 3: "unit-cube"}
_SIMPLICES = {1: 16, 2: 288, 3: 1296}  # of the coarser of two meshes
DENSE, ZERO = 1500, 1e-12  # the most unknowns for eigenvalues; and one that is rounding, relatively


def examine(space: Space, mesh: Choice | None = None) -> Iterator[Finding]:
    cubes = [_CUBES[d] for d in space.dimensions]
    checks = {"matrices": _matrices, "order": _order}
    checks |= {"boundary data": _boundary} if asked_for(space) - {"diffusivity"} else {}
    for choice in [mesh] if mesh else Chooser(Registry()).axis("mesh", cubes, {}):
        if misfit := (preview := MeshPreview(choice)).misfit(space):
            raise InputError(
                f"'{space.name}' does not fit '{choice.label}': it {misfit}. "
                "Name a mesh for it with --mesh"
            )
        if not preview.coarsest:
            raise InputError(f"the mesh '{choice.label}' cannot be built; check it first")
        first, grid = preview.coarsest
        n = first * (_SIMPLICES[grid.dimension] / len(grid.cells)) ** (1 / grid.dimension)
        n = max(first, 2 ** round(log2(n)) if choice.plugin.powers_of_two else round(n))
        where = f"on {choice.label}" if mesh else f"in {grid.dimension}D"
        yield from gather(
            {f"{topic} {where}": partial(f, space, choice.plugin, n) for topic, f in checks.items()}
        )


def _matrices(space: Space, mesh: Mesh, n: int) -> Verdict:
    discrete = Discretization(grid_for(space, mesh, min(n, 4)), space, Quadrature())
    discrete.require_sound()
    if discrete.skew is not None:
        return None, "K is not symmetric, so that only the sparse engine can run"
    if not 0 < discrete.size <= DENSE:
        return True, "M and K are symmetric and semidefinite"
    mass, stiffness = (np.linalg.eigvalsh(m.toarray()) for m in (discrete.mass, discrete.stiffness))
    if stiffness[0] <= ZERO * stiffness[-1]:
        return False, "K is singular, though the whole boundary is Dirichlet"
    if mass[0] <= ZERO * mass[-1]:
        return None, "K is positive definite, but M is singular: only implicit schemes can run"
    return True, "M and K are symmetric and positive definite"


def _order(space: Space, mesh: Mesh, n: int) -> Verdict:
    """Zero boundary values are all that some spaces take, and only a box has an easy u for them."""
    conditions = {} if _is_a_box(triangulate(mesh, n)) else {"boundary": "exact"}
    return _judged(space, _row(space, mesh, n, **conditions))


def _boundary(space: Space, mesh: Mesh, n: int) -> Verdict:
    """Γ_N ends at a right angle or nowhere, since any wider one would cost order in L²."""
    grid, conditions = triangulate(mesh, n), {"neumann": "all"}
    if _is_a_box(grid):
        conditions = {"boundary": "exact", "neumann": f"x = {grid.points[:, 0].max():.17g}"}
    if (row := _row(space, mesh, n, **conditions))["status"] == "ok":
        return _judged(space, row, "with a flux, ")
    refusal = f"with a flux it fails ({row['message']}); with values alone, "
    return _judged(space, _row(space, mesh, n, boundary="exact"), refusal)


def _is_a_box(grid: Grid) -> bool:
    return isclose(grid.volumes.sum(), np.ptp(grid.points, axis=0).prod())


def _row(space: Space, mesh: Mesh, n: int, **conditions: str) -> Any:
    """Of the finer mesh. Implicit Euler is exact for a solution that is linear in time."""
    points = triangulate(mesh, n).points
    box = zip(AXES, points.min(axis=0), np.ptp(points, axis=0), strict=False)
    unit = [f"({axis} - ({low:.17g}))/{side:.17g}" for axis, low, side in box]
    waves = (f"*sin(1 + {x})" if conditions else f"*sin(pi*{x})" for x in unit)
    exact = f"(1 + t)*exp({unit[0]}/2)" + "".join(waves)
    matrix = {"mesh": mesh, "n": [n, 2 * n], "space": space, "integrator": "implicit-euler"}
    keys: dict[str, Any] = {"coefficient": "1 + s/100", **matrix, **conditions}
    return run(Study(exact=exact, end_time=1, dt=0.25, **keys)).frame.iloc[-1]


def _judged(space: Space, row: Any, setting: str = "") -> Verdict:
    """The orders of a degree must be met. Those that a space claims itself may also be passed."""
    if row["status"] != "ok":
        return False, row["message"]
    rates, claims = (row["l2_rate"], row["h1_rate"]), orders_of(space) or (2, 1)
    excess = np.array([rate - claim for rate, claim in zip(rates, claims, strict=True) if claim])
    seen = f"{setting}observed {rates[0]:.2f} in L² and {rates[1]:.2f} in H¹"
    orders = " and ".join(f"{claim:g}" if claim else "none" for claim in claims)
    if (own := declared(space, "orders")) or not space.degree:
        promise = f"it claims {orders}" if own else f"no degree promises {orders} at least"
        return bool((excess >= -ORDER_TOLERANCE).all()), f"{seen}; {promise}"
    met = bool((np.abs(excess) <= ORDER_TOLERANCE).all())
    return met, f"{seen}; degree {space.degree} promises {orders}"
