"""Built-in schemes in time. In their formulas k is the step, and G is taken when a is."""

from kframework import Integrator, hookimpl

from .bdf2 import Bdf2
from .bdf3 import Bdf3
from .collocation import Gauss, RadauIIA
from .crank_nicolson import CrankNicolson
from .exponential import Etdrk2, ExponentialEuler
from .fractional import L1, L2OneSigma, LinearizedL1, LinearizedL2OneSigma
from .imex import ImexArs222
from .implicit_euler import ImplicitEuler
from .linearized_bdf2 import LinearizedBdf2
from .linearized_crank_nicolson import LinearizedCrankNicolson
from .linearly_implicit_euler import LinearlyImplicitEuler
from .modified_euler import ModifiedEuler
from .sav import Sav
from .sdirk2 import Sdirk2
from .sdirk3 import Sdirk3
from .strang import Strang
from .theta import Theta
from .two_grid import TwoGrid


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
        Bdf3,
        RadauIIA,
        Gauss,
        LinearlyImplicitEuler,
        ExponentialEuler,
        Etdrk2,
        ImexArs222,
        Strang,
        Sav,
        TwoGrid,
        L1,
        L2OneSigma,
        LinearizedL1,
        LinearizedL2OneSigma,
    ]
