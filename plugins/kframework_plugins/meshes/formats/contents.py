"""What a reader returns, and how it gives up."""

from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType

import numpy as np

from kframework import Array

# Each block is a shape, such as "triangle", and a row of nodes for each cell, corners first.
Blocks = list[tuple[str, Array]]


@dataclass
class Contents:
    points: Array
    blocks: Blocks
    pieces: int = 1  # each has its own copy of the nodes that it shares
    doubt: str = ""  # why nothing in the file can vouch that all its cells are there
    notices: list[str] = field(default_factory=list)
    tags: list[Array] = field(default_factory=list)  # for each block, its cells' groups (cells, k)
    names: dict[tuple[int, int], str] = field(default_factory=dict)  # by dimension and tag


class Damaged(Exception):
    """The file breaks the rules of its format. The message is a clause that says how."""


class Refused(Exception):
    """The file may be sound, but cannot be used. The message gives the cause and a remedy."""


def simplices_in(shape: str, cells: int) -> int:
    """The least that cells of this shape are split into."""
    return cells * {"quad": 2, "pixel": 2, "hexahedron": 6, "voxel": 6}.get(shape, 1)


def joined(pieces: list[Contents]) -> Contents:
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    blocks = []
    for start, piece in zip(starts, pieces, strict=False):
        check_nodes(piece)
        blocks += [(shape, cells + start) for shape, cells in piece.blocks]
    return Contents(
        np.vstack([piece.points for piece in pieces]),
        blocks,
        pieces=sum(piece.pieces for piece in pieces),
    )


def check_nodes(contents: Contents) -> None:
    if not np.isfinite(contents.points).all():
        raise Damaged("a coordinate is not a finite number")
    for _, cells in contents.blocks:
        if cells.size and not 0 <= cells.min() <= cells.max() < len(contents.points):
            raise Damaged("a cell refers to a node that is not there")


def check_count(what: str, declared: int, found: int) -> None:
    if declared != found:
        raise Damaged(f"it declares {declared} {what}, but has {found}")


def from_labels(labels: Array, points: Array, blocks: Blocks) -> Contents:
    """For cells that name their nodes by labels, which may have gaps and come in any order."""
    known, first, rank = np.unique(labels, return_index=True, return_inverse=True)
    if not np.array_equal(points, points[first][rank], equal_nan=True):
        raise Damaged("two different nodes have the same number")
    in_turn = len(known) > 0 and known[-1] - known[0] == len(known) - 1  # which needs no search

    def numbered(cells: Array) -> Array:
        places = cells - known[0] if in_turn else np.searchsorted(known, cells)
        if cells.size and not (len(known) and (known.take(places, mode="clip") == cells).all()):
            raise Damaged("a cell refers to a node that is not there")
        return first[places]

    return Contents(points, [(shape, numbered(cells)) for shape, cells in blocks])


def package(name: str, purpose: str) -> ModuleType:
    """One that only some formats need."""
    try:
        return import_module(name)
    except ImportError:
        raise Refused(f"reading {purpose} needs the package {name}: pip install {name}") from None
