"""The plots."""

from .canvas import Plot
from .errors import convergence, work
from .histories import history
from .panels import NothingToDraw
from .states import coefficients, solution

__all__ = ["NothingToDraw", "Plot", "coefficients", "convergence", "history", "solution", "work"]
