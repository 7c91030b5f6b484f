"""Records of differing lengths, taken apart by NumPy: a loop over cells would be far slower."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from kframework import Array

from .contents import Damaged
from .decoding import integers, numbers, words_per_line


class Records(NamedTuple):
    """Record i is the `lengths[i]` values from `starts[i]` on."""

    values: Array
    starts: Array
    lengths: Array

    def select(self, which: Array | slice) -> "Records":
        return Records(self.values, self.starts[which], self.lengths[which])

    def after(self, count: Array | int) -> "Records":
        """Without that many values at the start of each."""
        self._require(count)
        return Records(self.values, self.starts + count, self.lengths - count)

    def first(self, count: Array | int) -> "Records":
        self._require(count)
        return Records(self.values, self.starts, np.broadcast_to(count, self.starts.shape))

    def column(self, index: int) -> Array:
        """Of whole numbers."""
        self._require(index + 1)
        return integers(self.values[self.starts + index])

    def table(self) -> Array:
        """A row for each. They must be of one length."""
        width = int(self.lengths.max(initial=0))
        self._require(width)
        return self.values[self.starts[:, None] + np.arange(width)]

    def tables(self, kinds: Array) -> Iterator[tuple[int, Array]]:
        """One of whole numbers for each kind and length, in the order in which they first occur."""
        keys = kinds * (self.lengths.max(initial=0) + 1) + self.lengths
        order = np.argsort(keys, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []
        for group in sorted(groups, key=lambda group: group[0]):
            yield int(kinds[group[0]]), integers(self.select(group).table())

    def _require(self, count: Array | int) -> None:
        if np.any((count < 0) | (count > self.lengths)):
            raise Damaged("a node or cell has too few numbers")


def lines(text: bytes) -> Records:
    """The numbers on each line that has any."""
    values, lengths = numbers(text), words_per_line(text)
    return Records(values, lengths.cumsum() - lengths, lengths)


def chained(values: Array, lengths: Array, what: str) -> Records:
    """Records that follow each other, each telling its own length.

    `lengths` has, for every place, the length of a record that would start there, or 0 if none can.
    The chain ends early at such a place, with a record of no length.
    """
    if not (count := len(values)):
        return Records(values, lengths, lengths)
    places = np.arange(count)
    following = np.minimum(places + lengths.clip(0, count), count - 1)
    links = csr_array((np.ones(count), following, np.arange(count + 1)), shape=(count, count))
    starts = breadth_first_order(links, 0, return_predecessors=False).astype(np.int64)
    starts = starts[np.append(True, (starts + lengths[starts])[:-1] == starts[1:])]
    if lengths[starts[-1]] and starts[-1] + lengths[starts[-1]] != count:
        raise Damaged(f"the last of its {what} is incomplete")
    return Records(values, starts, lengths[starts])


def looked_up(table: Mapping[int, int], codes: Array) -> Array:
    """0 for a code that is not in the table."""
    listed = np.array([table.get(code, 0) for code in range(-1, max(table) + 2)])
    return listed[codes.clip(-1, max(table) + 1) + 1]
