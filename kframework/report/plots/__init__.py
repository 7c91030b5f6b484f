"""The plots."""

from .coefficients import coefficients
from .errors import convergence, usual_cost, work
from .figure import Plot
from .histories import decay, history
from .panels import NothingToDraw
from .snapshots import snapshots
from .solutions import solution

__all__ = [
    "NothingToDraw",
    "Plot",
    "coefficients",
    "convergence",
    "decay",
    "history",
    "snapshots",
    "solution",
    "usual_cost",
    "work",
]
