"""Compare numerical schemes for Kirchhoff's equation, u_t − a(‖∇u‖²) Δu = f.

The names below and `kframework.testing` are the public interface; every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .common.arrays import Array as Array
    from .common.errors import InputError as InputError
    from .geometry.quadrangulation import Quadrangulation as Quadrangulation
    from .geometry.triangulation import Triangulation as Triangulation
    from .plugin.fields import Field as Field
    from .plugin.fields import Form as Form
    from .plugin.fields import Functional as Functional
    from .plugin.fields import Measure as Measure
    from .plugin.formula import Formula as Formula
    from .plugin.hooks import hookimpl as hookimpl
    from .plugin.interfaces import Coefficient as Coefficient
    from .plugin.interfaces import History as History
    from .plugin.interfaces import Integrator as Integrator
    from .plugin.interfaces import Mesh as Mesh
    from .plugin.interfaces import PerAxis as PerAxis
    from .plugin.interfaces import System as System
    from .plugin.interfaces import TimeGrid as TimeGrid
    from .plugin.runge_kutta import DiagonallyImplicit as DiagonallyImplicit
    from .plugin.runge_kutta import RungeKutta as RungeKutta
    from .plugin.spaces import Basis as Basis
    from .plugin.spaces import Elements as Elements
    from .plugin.spaces import Space as Space
    from .results.results import Results as Results
    from .results.results import load as load
    from .running.from_python import run as run
    from .study.study import Study as Study

# Imported on first use, so that `kframework --help` does not wait for NumPy.
_HOMES = {
    "Array": "common.arrays",
    "Basis": "plugin.spaces",
    "Coefficient": "plugin.interfaces",
    "DiagonallyImplicit": "plugin.runge_kutta",
    "Elements": "plugin.spaces",
    "Field": "plugin.fields",
    "Form": "plugin.fields",
    "Formula": "plugin.formula",
    "Functional": "plugin.fields",
    "History": "plugin.interfaces",
    "InputError": "common.errors",
    "Integrator": "plugin.interfaces",
    "Measure": "plugin.fields",
    "Mesh": "plugin.interfaces",
    "PerAxis": "plugin.interfaces",
    "Quadrangulation": "geometry.quadrangulation",
    "Results": "results.results",
    "RungeKutta": "plugin.runge_kutta",
    "Space": "plugin.spaces",
    "Study": "study.study",
    "System": "plugin.interfaces",
    "TimeGrid": "plugin.interfaces",
    "Triangulation": "geometry.triangulation",
    "hookimpl": "plugin.hooks",
    "load": "results.results",
    "run": "running.from_python",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kframework' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
