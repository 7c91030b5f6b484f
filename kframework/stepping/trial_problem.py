"""Five coupled equations of the same form as a discrete problem, for trying schemes on."""

from __future__ import annotations

import numpy as np

_RING = np.eye(5, k=1) + np.eye(5, k=-1)
MASS = (np.diag([4.0, 5.0, 3.5, 4.5, 4.0]) + _RING) / 30
STIFFNESS = (2.5 * np.eye(5) - _RING) / 6  # eigenvalues of the pair from 0.6 to 9
INITIAL = np.array([1.0, -0.7, 0.2, -1.3, 0.6])
LOAD = np.array([0.3, 0.5, -0.6, 0.1, -0.4])
