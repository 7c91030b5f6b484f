"""Interpolation."""

from collections.abc import Sequence
from math import prod
from typing import Any


def lagrange(nodes: Sequence[float], x: float, t: Any) -> Any:
    """The polynomial that is 1 at the node x and 0 at the others, at a time or an array of them."""
    return prod((t - y) / (x - y) for y in nodes if y != x)
