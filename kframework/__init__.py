"""Compare numerical schemes for Kirchhoff's equation, u_t − a(‖∇u‖²) Δu = f.

The names below and `kframework.testing` are the public interface; every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .arrays import Array as Array
    from .errors import InputError as InputError
    from .geometry import Triangulation as Triangulation
    from .hooks import hookimpl as hookimpl
    from .interfaces import Coefficient as Coefficient
    from .interfaces import Elements as Elements
    from .interfaces import Integrator as Integrator
    from .interfaces import Mesh as Mesh
    from .interfaces import Space as Space
    from .interfaces import System as System
    from .results import Results as Results
    from .results import load as load
    from .runge_kutta import DiagonallyImplicit as DiagonallyImplicit
    from .running.runner import run as run
    from .study.model import Study as Study

# Imported on first use, so that `kframework --help` does not wait for NumPy.
_HOMES = {
    "Array": "arrays",
    "Coefficient": "interfaces",
    "DiagonallyImplicit": "runge_kutta",
    "Elements": "interfaces",
    "InputError": "errors",
    "Integrator": "interfaces",
    "Mesh": "interfaces",
    "Results": "results",
    "Space": "interfaces",
    "Study": "study.model",
    "System": "interfaces",
    "Triangulation": "geometry",
    "hookimpl": "hooks",
    "load": "results",
    "run": "running.runner",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kframework' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
