"""The hooks. Each returns a list of classes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from .fields import Functional, Measure
    from .interfaces import Coefficient, Integrator, Mesh, TimeGrid
    from .spaces import Space

hookspec = pluggy.HookspecMarker("kframework")
hookimpl = pluggy.HookimplMarker("kframework")


@hookspec
def kframework_meshes() -> list[type[Mesh]]:
    """Families of meshes of a domain, indexed by n."""
    raise NotImplementedError


@hookspec
def kframework_spaces() -> list[type[Space]]:
    """Discretisations in space."""
    raise NotImplementedError


@hookspec
def kframework_integrators() -> list[type[Integrator]]:
    """Schemes in time."""
    raise NotImplementedError


@hookspec
def kframework_coefficients() -> list[type[Coefficient]]:
    """Coefficients a(s)."""
    raise NotImplementedError


@hookspec
def kframework_time_grids() -> list[type[TimeGrid]]:
    """Ways to place the steps."""
    raise NotImplementedError


@hookspec
def kframework_functionals() -> list[type[Functional]]:
    """Arguments s(u) of the coefficient."""
    raise NotImplementedError


@hookspec
def kframework_measures() -> list[type[Measure]]:
    """Norms, errors and other columns of the results."""
    raise NotImplementedError
