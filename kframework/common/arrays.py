"""Names for array types, and their precision."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no types

EPSILON = float(np.finfo(float).eps)
