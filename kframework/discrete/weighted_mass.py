"""∫ density·v·w over affine patches, for one density after another."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..common.arrays import Array, Sparse
from .assembly import summed
from .patches import AffinePatch


class WeightedMass:
    """Its pattern is found once. A matrix then costs about as much as one quadrature."""

    def __init__(self, patches: Sequence[AffinePatch], size: int) -> None:
        self._patches, self._size = patches, size

    def __call__(self, densities: Sequence[Array]) -> Sparse:
        """For the density at each patch's points."""
        pattern, places = self._pattern
        entries = np.zeros(pattern.nnz + 1)  # the last takes those of functions left out
        for patch, where, density in zip(self._patches, places, densities, strict=True):
            np.add.at(entries, where, patch.local_masses(density).ravel())
        return sparse.csr_array((entries[:-1], pattern.indices, pattern.indptr), pattern.shape)

    @cached_property
    def _pattern(self) -> tuple[Sparse, list[Array]]:
        """The matrix's; and for each patch, where in it the entries of its cells' matrices go."""
        size = self._size
        dofs = np.hstack([patch.dofs for patch in self._patches]).T
        cells, k = dofs.shape
        pattern = summed(np.ones((cells, k * (k + 1) // 2)), dofs, size)
        keys = np.arange(size).repeat(np.diff(pattern.indptr)) * size + pattern.indices

        def places(patch: AffinePatch) -> Array:
            rows, columns = patch.dofs[:, None], patch.dofs
            found = np.searchsorted(keys, rows * size + columns)
            found[(rows == size) | (columns == size)] = len(keys)
            return found.ravel().astype(pattern.indptr.dtype)

        return pattern, [places(patch) for patch in self._patches]
