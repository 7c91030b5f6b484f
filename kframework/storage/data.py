"""All that a run leaves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..common.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

# The version of a folder's layout. It rises whenever the last release would misread a new folder.
# Version 2 has further axes, such as the functional, whose cells a reader of version 1 would mix.
# Version 3 has measures and functionals that only its record describes.
FORMAT = 3


class Solution(NamedTuple):
    """A cell's solution at the vertices of a mesh."""

    points: Array  # (vertices, d)
    cells: Array  # (cells, d + 1), or (cells, 2^d) in a space on quadrilaterals or hexahedra
    times: Array
    values: Array  # (times, vertices)


class Picture(NamedTuple):
    values: Array  # (y, x) on an even raster; nan outside the domain
    extent: Array  # (2, d): the corners of the domain's bounding box
    outline: Array = np.empty((0, 2))  # closed curves, each ended by nan; none around a full raster


@dataclass(frozen=True)
class Data:
    provenance: dict[str, Any]
    frame: pd.DataFrame
    history: pd.DataFrame  # by cell number, without the cells' labels
    equilibria: pd.DataFrame
    curves: pd.DataFrame  # a(s) over the energies visited
    pictures: Mapping[int, Picture]
    solutions: Mapping[int, Solution]
    format_version: int = FORMAT  # older data lack the newer columns, also when saved again
