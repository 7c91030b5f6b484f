"""Names for array types, their precision, and a random one."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no types

EPSILON = float(np.finfo(float).eps)
TINY = 1e-300  # added to a size that may be zero, to divide by it
UNDERFLOW = 1e-280  # below this, products of doubles lose digits


def noise(size: int) -> Array:
    """Always the same random vector: a function with something of everything in it."""
    return np.random.default_rng(0).standard_normal(size)
