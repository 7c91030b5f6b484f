"""How much of a formula's value may be rounding, where its terms cancel."""

from functools import cache

import numpy as np

from ..common.arrays import Array
from .evaluate import Sampler
from .tree import Node

CANCELLED = 1e-13  # of the terms: some hundred roundings


def noise_in(tree: Node, sample: Sampler, t: float | Array = 0.0) -> Array:
    """A value below this is zero, for all that can be told."""

    @cache  # subtrees are shared
    def magnitude(node: Node) -> Array:
        if node.op not in ("+", "*"):
            return np.abs(sample(node, t))
        return (np.sum if node.op == "+" else np.prod)(list(map(magnitude, node.args)), axis=0)

    with np.errstate(all="ignore"):
        return CANCELLED * magnitude(tree)
