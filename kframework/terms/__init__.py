"""The parts of the equation, each declared once, and the problems that they make up."""

from ..stepping.trial_problem import FUNCTIONALS, OTHER_FUNCTIONALS, UNEQUAL_STEPS
from .basic import Diffusion, Forcing, Rate
from .boundary import BoundaryValues, Flux
from .reaction import Reaction
from .term import Term

# In the order in which they are written. All other code finds the terms here.
TERMS: tuple[type[Term], ...] = (Rate, Diffusion, Forcing, Reaction, BoundaryValues, Flux)
KEYED = {kind.key: kind for kind in TERMS if kind.key}
# All that schemes are tried on.
FEATURES = (
    *(UNEQUAL_STEPS, *(feature for kind in TERMS for feature in kind.trials)),
    *(*FUNCTIONALS.values(), OTHER_FUNCTIONALS),
)
