"""Watching the part of the spectrum that a small basis leaves out.

A few extra modes, from λ₁ to the top of the true spectrum, ride along in the state with no load and
no energy. The scheme steps them with the real a(s), so their growth G(t′, t) between two times is
what it would make of anything at those eigenvalues. For a source c(t), each sentinel keeps

    max over t′ ≤ t of c(t′)·G(t′, t).

With c = 1 that is the worst amplification, and shows instability. With c the solution's size it
bounds what becomes of rounding, and with c the top mode's content what may hide above the basis.
"""

import gc
from collections import deque
from collections.abc import Iterator
from functools import reduce
from types import FunctionType, ModuleType

import numpy as np

from ...common.arrays import Array
from ...plugin.identity import is_built_in
from ...stepping.system import BaseSystem
from ...stepping.time_loop import Checkpoint

AMPLITUDE = 1e-150  # too small to affect a scheme, with room to shrink or grow
VANISHED = 1e-100  # a growth so small that the sentinel starts afresh, before it underflows
LARGEST_KEPT = 1e-100  # an old vector that is never used again must not grow with each rescaling
UNSTABLE = 10  # the growth that counts as instability
OUTLIVES = 10  # how much more of a higher mode than of the top one must be left, to count as hidden
SEEDED = 1e-13  # of the solution, in each mode
WITHIN, ABOVE = 5, 3  # sentinels: up to the basis's top mode, which is the last of them, and beyond
ENVELOPE = 3  # checkpoints


class Unstable(Exception):
    """The scheme amplifies some mode of the full space."""


class Sentinels:
    """They are the last entries of each state, after the modes with these `eigenvalues`."""

    def __init__(self, eigenvalues: Array, top_of_space: float) -> None:
        self._modes = len(eigenvalues)
        positive = eigenvalues[eigenvalues > 0] if eigenvalues[-1] > 0 else [top_of_space]
        top_of_basis = min(positive[-1], top_of_space)
        self.eigenvalues = np.append(
            np.geomspace(positive[0], top_of_basis, WITHIN)[:-1],
            np.geomspace(top_of_basis, top_of_space, ABOVE + 1),
        )
        self.eigenvalues[0] = eigenvalues[0]  # which is 0 for a constant
        self.initial = np.full(len(self.eigenvalues), AMPLITUDE)
        # 1, the solution's size, and the top mode's content.
        self._sources = np.array([[1.0], [0], [0]])
        self._images = np.zeros((3, len(self.eigenvalues)))  # of each source, in each sentinel
        self._recorded: list[Array] = []
        self._earlier = deque([self.initial.copy()], ENVELOPE - 1)  # sizes, as rescaled since

    def update(self, checkpoint: Checkpoint) -> None:
        """Account for the growth since the last call, and return the sentinels to their size."""
        n, u = self._modes, checkpoint.history[-1]
        in_history = [state[n:] for state in checkpoint.history]
        kept = () if is_built_in(checkpoint.scheme) else _arrays(checkpoint.scheme, len(u), set())
        in_scheme = [array[..., n:] for array in kept]
        sizes = reduce(np.maximum, map(np.abs, in_history))
        growth = (self._envelope(sizes) if in_scheme else sizes) / AMPLITUDE
        _rescale([*in_history, *in_scheme], growth, clip=bool(in_scheme))
        modes = np.abs(u[:n])
        self._sources[1, 0], self._sources[2, 0] = modes[modes.argmax()], modes[-1]
        self._images = np.maximum(self._images * growth, self._sources)
        self._require_stable()
        if checkpoint.steps:
            self._recorded.append(self._images)

    def doubts(self) -> tuple[Array, Array]:
        """In L² and H¹, at each checkpoint with steps since the last call: what may be hidden,
        and what is only rounding.

        The data's content above the basis is at most that of the top mode. It is hidden if it would
        outlive that mode; otherwise the comparison of two bases sees it.
        """
        _, size, content = np.array(self._recorded).swapaxes(0, 1)
        self._recorded = []
        above, top = content[:, WITHIN:], content[:, WITHIN - 1 : WITHIN]
        hidden = np.maximum(above - OUTLIVES * top, 0)
        weights = np.array([np.ones_like(self.eigenvalues), np.sqrt(self.eigenvalues)])[:, None]
        return (weights[..., WITHIN:] * hidden).max(axis=2), SEEDED * (weights * size).max(axis=2)

    def _envelope(self, sizes: Array) -> Array:
        """The largest sizes of the latest checkpoints.

        If a scheme keeps vectors, the history is not its whole state, and may pass through zero
        while the rest does not. Its recovery would look like growth.
        """
        largest = np.max([sizes, *self._earlier], axis=0)
        scale = AMPLITUDE / np.maximum(largest, VANISHED * AMPLITUDE)
        self._earlier = deque([size * scale for size in (*self._earlier, sizes)], ENVELOPE - 1)
        return largest

    def _require_stable(self) -> None:
        amplification = self._images[0]
        if np.count_nonzero(amplification < UNSTABLE) < len(amplification):  # max is slower
            mode = self.eigenvalues[np.nan_to_num(amplification, nan=np.inf).argmax()]
            raise Unstable(
                f"the scheme amplifies a disturbance of eigenvalue {mode:.3g} tenfold, and a small "
                "basis would hide it if that is unstable"
            )


class SentinelsWithPast(Sentinels):
    """Where a step depends on the whole past, there is no growth from a later state alone. So they
    are left as they are, and all counts as if it had been there from the start."""

    def update(self, checkpoint: Checkpoint) -> None:
        n, u = self._modes, checkpoint.history[-1]
        modes, growth = np.abs(u[:n]), np.abs(u[n:]) / AMPLITUDE
        present = [[1], [modes.max()], [modes[-1]]]
        self._sources = np.maximum(self._sources, present)
        self._images = np.maximum(self._sources * growth, present)
        self._require_stable()
        if checkpoint.steps:
            self._recorded.append(self._images)


def _rescale(parts: list[Array], growth: Array, clip: bool) -> None:
    """Undo the growth in place, in all that the next step may use."""
    scaled = [part / growth for part in parts]
    if clip:
        scaled = [values.clip(-LARGEST_KEPT, LARGEST_KEPT) for values in scaled]
    if np.count_nonzero(growth > VANISHED) < len(growth):
        scaled = [np.where(growth > VANISHED, values, AMPLITUDE) for values in scaled]
    for part, values in zip(parts, scaled, strict=True):  # afterwards: they may share memory
        part[...] = values


def _arrays(thing: object, size: int, seen: set[int]) -> Iterator[Array]:
    """The arrays of states that an object holds, however deep."""
    if id(thing) in seen or isinstance(thing, int | float | str | type | ModuleType | BaseSystem):
        return
    seen.add(id(thing))
    if isinstance(thing, np.ndarray):
        if size in thing.shape and thing.dtype.kind in "fc" and thing.flags.writeable:
            states = np.moveaxis(thing, thing.ndim - 1 - thing.shape[::-1].index(size), -1)
            yield from (states.real, states.imag) if thing.dtype.kind == "c" else (states,)
    elif isinstance(thing, FunctionType):  # not its globals
        yield from (a for cell in thing.__closure__ or () for a in _arrays(cell, size, seen))
    else:
        for part in gc.get_referents(thing):
            yield from _arrays(part, size, seen)
