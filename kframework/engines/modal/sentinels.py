"""Watching the part of the spectrum that a small basis leaves out.

A few extra modes, from λ₁ to the top of the true spectrum, ride along in the state with no load
and no energy. The scheme steps them with the real a(s), so they show how it would amplify anything
at those frequencies.
"""

import gc
from collections import deque
from collections.abc import Iterator
from types import FunctionType, ModuleType

import numpy as np

from ...common.arrays import Array
from ...stepping.system import BaseSystem
from ...stepping.time_loop import Checkpoint

AMPLITUDE = 1e-150  # too small to affect a scheme, with room to shrink or grow
UNSTABLE = 10  # the growth that counts as instability
ROUNDING = 1e-13
LARGEST_KEPT = 1e-100  # an old vector that is never used again must not grow with each rescaling
ENVELOPE = 3  # pauses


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
        self._earlier = deque([self.initial.copy()], ENVELOPE - 1)  # sizes, as rescaled since

    def update(self, checkpoint: Checkpoint) -> None:
        """Account for the growth since the last call, and return the sentinels to their size."""
        n, history, u = self._real, checkpoint.history, checkpoint.history[-1]
        sizes = np.abs(u[n:])
        for older in history[:-1]:
            sizes = np.maximum(sizes, np.abs(older[n:]))
        # Whatever the scheme has kept of earlier steps must be scaled with them.
        kept = [array[..., n:] for array in _arrays(checkpoint.scheme, len(u), set())]
        if kept:
            # The history is then not the whole state, and may pass through zero while the rest
            # does not. Its recovery would look like growth, so take its envelope.
            self._earlier, sizes = self._envelope(sizes)
        growth = sizes / AMPLITUDE
        parts = [*(state[n:] for state in history), *kept]
        scaled = [part / growth for part in parts]
        if kept:
            scaled = [values.clip(-LARGEST_KEPT, LARGEST_KEPT) for values in scaled]
        if not growth.min() > 1e-100:  # start afresh those that have all but underflowed
            scaled = [np.where(growth > 1e-100, values, AMPLITUDE) for values in scaled]
        for part, values in zip(parts, scaled, strict=True):  # afterwards: they may share memory
            part[...] = values
        self._sources[1:, 0] = np.abs(u[:n]).max(), abs(u[n - 1])
        self._carried = np.maximum(self._carried * growth, self._sources)
        if not self._carried[0].max() < UNSTABLE:
            mode = self.eigenvalues[np.nan_to_num(self._carried[0], nan=np.inf).argmax()]
            raise Unstable(
                f"the scheme amplifies a disturbance of eigenvalue {mode:.3g} tenfold, and a small "
                "basis would hide it if that is unstable"
            )
        if checkpoint.recorded:
            self._log.append(self._carried)

    def _envelope(self, sizes: Array) -> tuple[deque[Array], Array]:
        """The latest sizes as they will be once rescaled, and the largest of them."""
        largest = np.max([sizes, *self._earlier], axis=0)
        scale = AMPLITUDE / np.maximum(largest, 1e-100 * AMPLITUDE)
        return deque([size * scale for size in (*self._earlier, sizes)], ENVELOPE - 1), largest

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
    if id(thing) in seen or isinstance(thing, int | float | str | type | ModuleType | BaseSystem):
        return
    seen.add(id(thing))
    if isinstance(thing, np.ndarray):
        if size in thing.shape and thing.dtype.kind == "f" and thing.flags.writeable:
            yield np.moveaxis(thing, thing.ndim - 1 - thing.shape[::-1].index(size), -1)
    elif isinstance(thing, FunctionType):  # not its globals
        yield from (a for cell in thing.__closure__ or () for a in _arrays(cell, size, seen))
    else:
        for part in gc.get_referents(thing):
            yield from _arrays(part, size, seen)
