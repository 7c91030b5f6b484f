"""Built-in schemes in time. In their formulas k is the step and s(U) = UᵀKU."""

from kframework import Integrator, hookimpl

from .bdf2 import Bdf2
from .crank_nicolson import CrankNicolson
from .implicit_euler import ImplicitEuler
from .linearized_bdf2 import LinearizedBdf2
from .linearized_crank_nicolson import LinearizedCrankNicolson
from .modified_euler import ModifiedEuler
from .sdirk2 import Sdirk2
from .sdirk3 import Sdirk3
from .theta import Theta


@hookimpl
def kframework_integrators() -> list[type[Integrator]]:
    return [
        ImplicitEuler,
        ModifiedEuler,
        CrankNicolson,
        LinearizedCrankNicolson,
        Theta,
        Bdf2,
        LinearizedBdf2,
        Sdirk2,
        Sdirk3,
    ]
