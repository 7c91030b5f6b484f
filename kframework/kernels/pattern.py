"""Sparse matrices as the kernels of `products.py` store them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..common.arrays import Array, Sparse
from . import products
from .kernel import plain


class Pattern:
    """Places for the entries of a matrix, and of any other that has none elsewhere."""

    def __init__(self, matrix: Sparse) -> None:
        matrix = sparse.csr_array(matrix)
        matrix.sort_indices()
        lengths, self.size = np.diff(matrix.indptr), matrix.shape[0]
        widths = np.pad(lengths, (0, -self.size % 4)).reshape(-1, 4).max(axis=1)
        starts, i = np.append(0, widths.cumsum()), np.arange(self.size)
        first = 4 * (starts[i // 4] - matrix.indptr[:-1]) + i % 4
        places = np.repeat(first, lengths) + 4 * np.arange(matrix.nnz)
        self._places = sparse.csr_array((places, matrix.indices, matrix.indptr), matrix.shape)
        self.count, self.padded = 4 * int(starts[-1]), 4 * len(widths)  # places, and rows
        columns = np.zeros(self.count, np.uint32)
        columns[places] = matrix.indices
        self.rows = starts.astype(np.uint32), columns
        self._multiply = products.multiply.given(self.rows)

    def places(self, rows: Array, columns: Array) -> Array:
        return np.asarray(self._places[rows, columns]) if len(rows) else np.zeros(0, int)

    def entries(self, matrix: Sparse) -> Array:
        entries, matrix = np.zeros(self.count), sparse.coo_array(matrix)
        kept = matrix.data != 0
        entries[self.places(matrix.row[kept], matrix.col[kept])] = matrix.data[kept]
        return entries

    def matrix(self, entries: Array) -> Sparse:
        matrix = self._places.copy()
        matrix.data = entries[matrix.data]
        return matrix

    def multiply(self, entries: Array, x: Array) -> Array:
        if x.dtype.kind == "c":
            return self.multiply(entries, x.real) + 1j * self.multiply(entries, x.imag)
        self._multiply(entries, plain(x), y := np.empty(self.padded))
        return y[: self.size]
