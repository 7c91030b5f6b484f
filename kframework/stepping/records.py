"""The numbers that a scheme records."""

from __future__ import annotations

from math import nan

import numpy as np

from ..common.arrays import Array


class Records:
    def __init__(self) -> None:
        self.pending = dict[str, float]()  # of the step under way, which may yet be rejected
        self.last = dict[str, float]()
        self.pending_warnings, self.warnings = dict[str, str](), dict[str, str]()
        self._by_step, self._passing = dict[int, dict[str, float]](), 0

    def accept(self, step: int, in_history: bool) -> None:
        """The latest step is kept in any case, since a blow-up would end the history there."""
        self._by_step.pop(self._passing, None)
        self._by_step[step], self._passing = self.pending, 0 if in_history else step
        self.last |= self.pending
        self.warnings |= self.pending_warnings
        self.reject()

    def reject(self) -> None:
        self.pending, self.pending_warnings = {}, {}

    def columns(self, steps: Array) -> dict[str, Array]:
        rows = [self._by_step.get(step, {}) for step in steps.tolist()]
        return {name: np.array([row.get(name, nan) for row in rows]) for name in self.last}

    def agree_with(self, other: Records) -> bool:
        """To six digits, or to what rounding leaves of a column's largest value."""
        steps = np.array([*self._by_step])
        ours, theirs = self.columns(steps), other.columns(steps)
        return ours.keys() == theirs.keys() and all(
            np.allclose(v, theirs[name], 1e-6, 1e-13 * np.nan_to_num(abs(v)).max(), equal_nan=True)
            for name, v in ours.items()
        )
