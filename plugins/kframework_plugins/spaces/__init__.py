"""Built-in spaces."""

from kframework import Space, hookimpl

from .dg import DG
from .differences import FiniteDifferences
from .lagrange import P1, P2, P3, P4, Q1, Q2, CrouzeixRaviart, P1Lumped
from .scikit_fem import ScikitFem
from .sine import Sine


@hookimpl
def kframework_spaces() -> list[type[Space]]:
    return [
        P1,
        P1Lumped,
        P2,
        P3,
        P4,
        Q1,
        Q2,
        CrouzeixRaviart,
        DG,
        FiniteDifferences,
        Sine,
        ScikitFem,
    ]
