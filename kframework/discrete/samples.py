"""Profiles at the quadrature points of a mesh.

Snapshots are integrated anew at every time. For them the patches are kept, with the values of all
that depends on space alone.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import ClassVar
from weakref import ref

import numpy as np

from ..common.arrays import Array
from ..common.cache import Section
from ..equation.profiles import Profiles
from ..formulas.evaluate import Sampler
from ..geometry.quadrature import Rule
from .discretization import Discretization
from .patches import Patch

KEPT_BYTES = 2**25  # for one rule; the rest of a larger mesh is sampled afresh
IN_A_PATCH = 32  # numbers, roughly: for each cell if it is affine, and otherwise for each point
KEEPERS = 3  # one problem's load, errors and sample of cells; earlier problems give theirs up

Sampled = Iterator[tuple[Patch, Sampler]]


def with_samplers(patches: Iterable[Patch]) -> Sampled:
    return ((patch, patch.sampler()) for patch in patches)


class SampledPatches:
    """Of these cells, or of all."""

    _keepers: ClassVar[deque[ref[SampledPatches]]] = deque(maxlen=KEEPERS)

    def __init__(self, space: Discretization, cells: Array | None = None) -> None:
        self._space, self._kept = space, Section(in_use=2)  # the two norms may have a rule each
        self._cells, self._count = cells, space.cell_count if cells is None else len(cells)

    def __call__(self, using: Rule, profiles: Profiles, orders: Iterable[int]) -> Sampled:
        """With samplers for the profiles' values (order 0) or gradients (order 1)."""
        space, cells = self._space, self._cells
        if not profiles.snapshot:
            yield from with_samplers(space.patches(using, cells))
            return
        parts = (part for order in orders for part in profiles.steady_parts(space.dimension, order))
        steady, points = tuple(dict.fromkeys(parts)), len(using.weights)
        cell_bytes = 8 * (
            points * len(steady) + IN_A_PATCH * (1 if space.affine_elements else points)
        )
        chunks = space.chunks(using, self._count)
        affordable = [chunk for chunk in chunks if chunk.stop * cell_bytes <= KEPT_BYTES]
        done = affordable[-1].stop if affordable else 0

        def keep() -> list[tuple[Patch, Sampler]]:
            self._become_a_keeper()
            pairs = with_samplers(islice(space.patches(using, cells), len(affordable)))
            return [(patch, sample.only(steady)) for patch, sample in pairs]

        key = id(using), steady  # rules are made once
        for patch, sample in self._kept.get(key, keep, done * cell_bytes):
            yield patch, sample.only(steady)  # a copy, which takes the values at this time with it
        if done < self._count:
            rest = np.arange(done, self._count) if cells is None else cells[done:]
            yield from with_samplers(space.patches(using, rest))

    def _become_a_keeper(self) -> None:
        if ref(self) not in (keepers := list(self._keepers)):
            self._keepers.append(ref(self))
            if len(keepers) == KEEPERS and (oldest := keepers[0]()):
                oldest._kept = Section(in_use=2)
