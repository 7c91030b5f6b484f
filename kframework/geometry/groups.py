"""Named parts of a mesh's boundary, such as the physical groups of a Gmsh file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array


class Groups(NamedTuple):
    """A boundary facet has a row for each group that it is in."""

    names: Mapping[str, Sequence[int]]  # the tags of each; none for a group of cells or corners
    facets: Array  # (rows, vertices)
    tags: Array  # (rows,)
    strays: Array  # the tags of the elements that are no boundary facets

    def tags_of(self, name: str) -> Sequence[int] | None:
        """By its name, or else by its number."""
        numbered = {str(tag): [tag] for tags in self.names.values() for tag in tags}
        return self.names.get(name, numbered.get(name))

    def split(self, children: Array) -> Groups:
        """With each facet replaced by its children, given as (rows, children, vertices)."""
        _, count, vertices = children.shape
        return self._replace(facets=children.reshape(-1, vertices), tags=self.tags.repeat(count))

    def cut(self, chain: Sequence[int] | Array) -> Groups:
        """In 2D, with the edge between the ends of this chain of vertices replaced by its links."""
        on = np.isin(self.facets, [chain[0], chain[-1]]).all(axis=1)
        links = np.tile(np.column_stack([chain[:-1], chain[1:]]), (on.sum(), 1))
        tags = np.append(self.tags[~on], self.tags[on].repeat(len(chain) - 1))
        return self._replace(facets=np.vstack([self.facets[~on], links]), tags=tags)
