"""The plots."""

from .coefficients import coefficients
from .errors import convergence, usual_cost, work
from .figure import Plot
from .histories import history
from .panels import NothingToDraw
from .snapshots import snapshots
from .solutions import solution

__all__ = [
    "NothingToDraw",
    "Plot",
    "coefficients",
    "convergence",
    "history",
    "snapshots",
    "solution",
    "usual_cost",
    "work",
]
