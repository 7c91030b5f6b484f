"""Watching the part of the spectrum that a small basis leaves out.

A few extra modes, from λ₁ to the top of the true spectrum, ride along in the state with no load
and no energy. The scheme steps them with the real a(s), so they show how it would amplify anything
at those frequencies.
"""

from collections import deque
from collections.abc import Iterator
from types import ModuleType

import numpy as np

from ..arrays import Array
from ..timeloop import Pause

AMPLITUDE = 1e-150  # too small to affect a scheme, with room to shrink or grow
UNSTABLE = 10  # the growth that counts as instability
ROUNDING = 1e-13


class Unstable(Exception):
    """The scheme amplifies some mode of the full space."""


class Sentinels:
    def __init__(self, eigenvalues: Array, lowest: float, highest: float) -> None:
        self._real = len(eigenvalues)
        top = min(eigenvalues[-1], highest)
        self.eigenvalues = np.append(
            np.geomspace(lowest, top, 5)[:-1], np.geomspace(top, highest, 4)
        )
        self.initial = np.full(len(self.eigenvalues), AMPLITUDE)
        # Each sentinel's image of: any disturbance; the solution's size; the top mode's content.
        self._carried = np.zeros((3, len(self.eigenvalues)))
        self._sources = np.ones((3, 1))
        self._log: list[Array] = []

    def update(self, pause: Pause) -> None:
        """Account for the growth since the last call, and return the sentinels to their size."""
        n, history, u = self._real, pause.history, pause.history[-1]
        sizes = np.abs(u[n:])
        for older in history[:-1]:
            sizes = np.maximum(sizes, np.abs(older[n:]))
        growth = sizes / AMPLITUDE
        # Whatever the scheme has kept of earlier steps must be scaled with them.
        kept = [array[..., n:] for array in _arrays(pause.scheme, len(u), set())]
        parts = [*(state[n:] for state in history), *kept]
        scaled = [part / growth for part in parts]
        if not growth.min() > 1e-100:  # start afresh those that have all but underflowed
            scaled = [np.where(growth > 1e-100, values, AMPLITUDE) for values in scaled]
        for part, values in zip(parts, scaled, strict=True):  # afterwards: they may share memory
            part[...] = values
        self._sources[1:, 0] = np.abs(u[:n]).max(), abs(u[n - 1])
        self._carried = np.maximum(self._carried * growth, self._sources)
        if not self._carried[0].max() < UNSTABLE:
            raise Unstable
        if pause.recorded:
            self._log.append(self._carried)

    def doubts(self, rows: slice) -> tuple[Array, Array]:
        """In L² and H¹ at these recorded times: what may be hidden, and what is only rounding.

        The data's content above the basis is at most that of the top mode. It is hidden if it would
        outlive that mode; otherwise the comparison of two bases sees it.
        """
        _, size, content = np.array(self._log[rows]).swapaxes(0, 1)
        hidden = np.maximum(content[:, -3:] - 10 * content[:, -4:-3], 0)
        weights = np.array([np.ones_like(self.eigenvalues), np.sqrt(self.eigenvalues)])[:, None]
        return (weights[..., -3:] * hidden).max(axis=2), ROUNDING * (weights * size).max(axis=2)


def _arrays(thing: object, size: int, seen: set[int]) -> Iterator[Array]:
    """The arrays of states that an object holds, however deep."""
    if isinstance(thing, np.ndarray):
        if thing.shape[-1:] == (size,) and thing.dtype.kind == "f":
            yield thing
    elif id(thing) not in seen and not isinstance(thing, int | float | str | type | ModuleType):
        seen.add(id(thing))
        held = (
            thing
            if isinstance(thing, list | tuple | deque | dict)
            else getattr(thing, "__dict__", ())
        )
        for item in held.values() if isinstance(held, dict) else held:
            yield from _arrays(item, size, seen)
