"""The states of a run, and the frame that turns them into U."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..common.arrays import TINY, Array, Sparse

ENTRIES = 2**18  # of the states in a batch, which then fits the processor's cache


class Subspace(Protocol):
    vectors: Array  # a basis, in rows

    def coordinates(self, functions: Array) -> Array:
        """The coordinates of the projections of these rows."""

    def restrict(self, matrix: Sparse) -> Array:
        """V A Vᵀ."""


@dataclass(frozen=True)
class Frame:
    """U = W + L(t), where a state holds W's nodal values, or its coordinates in a subspace."""

    subspace: Subspace | None = None
    lift: Callable[[Array, float], Array] | None = None  # from W at some time to U

    def nodal(self, rows: Array, times: Array) -> Array:
        """The coefficients of U, in rows."""
        w = rows @ self.subspace.vectors if self.subspace else rows
        return np.array(list(map(self.lift, w, times.tolist()))) if self.lift else w


@dataclass(frozen=True)
class States:
    """Those after some steps of a run."""

    frame: Frame
    times: Array
    steps: Array  # how many were taken to reach each
    sizes: Array  # of the last of those
    recorded: Array  # whether each is in the history
    rows: Array

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: Array | slice) -> States:
        return States(self.frame, *(array[which] for array in self._arrays))

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.times, self.steps, self.sizes, self.recorded, self.rows

    @classmethod
    def given(cls, frame: Frame, rows: Array, times: Array) -> States:
        """Those that no steps have led to."""
        zeros = np.zeros(len(times), int)
        return cls(frame, times, zeros, zeros, zeros == 0, rows)

    @classmethod
    def passed(cls, frame: Frame, steps: list[float], rows: Array) -> States:
        """From those of a `Checkpoint`."""
        times, numbers, sizes, recorded = np.array(steps, dtype=float).reshape(-1, 4).T
        return cls(frame, times, numbers.astype(int), sizes, recorded > 0, rows)

    @classmethod
    def join(cls, parts: Sequence[States]) -> States:
        return cls(
            parts[0].frame, *map(np.concatenate, zip(*(p._arrays for p in parts), strict=True))
        )

    @cached_property
    def records(self) -> States:
        return self if self.recorded.all() else self[self.recorded]

    @property
    def sample(self) -> States:
        """What stands in for all steps where those cost too much."""
        return self[self.recorded | is_sampled(self.steps)]

    def nodal(self) -> Array:
        return self.frame.nodal(self.rows, self.times)

    def each(self) -> Iterator[tuple[Array, float]]:
        """(U, t), without room for all U at once."""
        return ((self[i : i + 1].nodal()[0], t) for i, t in enumerate(self.times.tolist()))

    def blocks(self) -> Iterable[tuple[Array, Subspace | None]]:
        """U in rows, by its coordinates where it lies in the subspace."""
        if not self.frame.lift:
            return [(self.rows, self.frame.subspace)]
        return self._lifted if len(self) == 1 else ((u[None], None) for u, _ in self.each())

    @cached_property
    def _lifted(self) -> list[tuple[Array, None]]:
        return [(self.nodal(), None)]


def is_sampled(step: Array | int) -> Array | bool:
    """Steps 1, 2, 4, 8, …: rough data have their largest errors before the first recorded time."""
    return step & (step - 1) == 0


def norms(gram: Sparse, states: Array) -> Array:
    """√(uᵀAu) for each row, scaled so that a decayed state does not underflow."""
    scale = np.abs(states).max(axis=1) + TINY
    unit = states / scale[:, None]
    return scale * np.sqrt(np.abs(np.einsum("rn,nr->r", unit, gram @ unit.T)))
