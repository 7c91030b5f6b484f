"""Running the checks of one plugin."""

from collections.abc import Callable, Iterator
from typing import Any

from ..common.errors import InputError
from ..plugin.registry import Registry
from ..study.choices import Choice, Chooser
from . import coefficients, fields, integrators, meshes, spaces, time_grids
from .findings import Finding

EXAMINERS: dict[str, Callable[[Any], Iterator[Finding]]] = {
    "integrator": integrators.examine,
    "coefficient": coefficients.examine,
    "mesh": meshes.examine,
    "space": spaces.examine,
    "time_grid": time_grids.examine,
    "functional": fields.examine,
    "measure": fields.examine,
}


def findings_for(kind: str, plugin: Any, registry: Registry, mesh: Any = None) -> Iterator[Finding]:
    def one(kind: str, entry: Any) -> Choice:
        choice, *more = Chooser(registry).axis(kind, [entry], {})
        if more:
            raise InputError("give each parameter one value")
        return choice

    if mesh is None:
        return EXAMINERS[kind](one(kind, plugin).plugin)
    if kind != "space":
        raise InputError(f"--mesh is for a space, and not for this {kind.replace('_', ' ')}")
    return spaces.examine(one(kind, plugin).plugin, one("mesh", mesh))


def _check(kind: str, plugin: Any, mesh: Any = None) -> list[str]:
    __tracebackhide__ = True
    findings = list(findings_for(kind, plugin, Registry(), mesh))
    lines = [str(finding) for finding in findings]
    if any(finding.passed is False for finding in findings):
        raise AssertionError("\n".join(lines))
    return lines


def check_integrator(integrator: Any) -> list[str]:
    """Its order within 0.15, the same answer on both engines, and inputs left unmodified."""
    return _check("integrator", integrator)


def check_coefficient(coefficient: Any) -> list[str]:
    """Not negative, finite and a function of s alone, for s from 0 to 100."""
    return _check("coefficient", coefficient)


def check_mesh(mesh: Any) -> list[str]:
    """Conforming cells, an h that follows their size, and a `domain` that they fill."""
    return _check("mesh", mesh)


def check_space(space: Any, mesh: Any = None) -> list[str]:
    """Sound matrices, and the orders that it claims; by default on the unit cubes."""
    return _check("space", space, mesh)


def check_time_grid(time_grid: Any) -> list[str]:
    """Times that rise from 0 to the end, in steps that shrink as their number grows."""
    return _check("time_grid", time_grid)


def check_functional(functional: Any) -> list[str]:
    """A number that depends on U alone, tends to that of the exact solution, and fits its form."""
    return _check("functional", functional)


def check_measure(measure: Any) -> list[str]:
    """A number that depends on its arguments alone, fits its form, and as an error tends to 0."""
    return _check("measure", measure)
