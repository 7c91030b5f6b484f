"""The parts of the equation, each declared once, and the problems that they make up."""

from ..stepping.trial_problem import FUNCTIONALS, MOVING_A, OTHER_FUNCTIONALS, UNEQUAL_STEPS
from .basic import Diffusion, Forcing, Rate
from .boundary import BoundaryValues, Flux
from .hereditary import Caputo, Memory
from .operator import Diffusivity, PseudoParabolic, Robin
from .reaction import Reaction
from .term import Term

# In the order in which they are written. All other code finds the terms here.
TERMS: tuple[type[Term], ...] = (
    *(Rate, Diffusion, Diffusivity, PseudoParabolic, Caputo, Memory, Forcing, Reaction),
    *(BoundaryValues, Flux, Robin),
)
KEYED = {kind.key: kind for kind in TERMS if kind.key}
# All that schemes are tried on.
FEATURES = (
    *(UNEQUAL_STEPS, *dict.fromkeys(feature for kind in TERMS for feature in kind.trials)),
    *(*FUNCTIONALS.values(), OTHER_FUNCTIONALS, MOVING_A),
)
