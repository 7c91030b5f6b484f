"""The time of a `solve_nonlocal` whose scheme gives none.

With boundary values s needs one. It is the latest time at which the scheme has asked for the load
since its last nonlocal solve, or else the time that was last taken so.
"""

from __future__ import annotations

from collections.abc import Callable

from ..common.arrays import Array


class LoadTimes:
    def __init__(self, load: Callable[[float], Array]) -> None:
        self._load, self._time = load, 0.0
        self._latest: float | None = None

    def load(self, t: float) -> Array:
        self._latest = t if self._latest is None else max(t, self._latest)
        return self._load(t)

    def resolve(self, t: float | None) -> float:
        """The time of a nonlocal solve for which the scheme has given this one."""
        if t is None:
            t = self._time = self._time if self._latest is None else self._latest
        self.forget()
        return t

    def forget(self) -> None:
        self._latest = None
