"""What VTK's two formats share: the types of cells, and the marks of hidden ones."""

from kframework import Array

from .contents import Blocks, Damaged, Refused
from .decoding import integers
from .records import Records

GHOSTS = "vtkGhostType"  # an array of flags
HIDDEN = {"point": 2, "cell": 32}
# By VTK's number for a type of cell.
_TYPES = {
    "vertex": (1, 2),
    "line": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quad": (9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "polyline": (4,),
    "triangle strip": (6,),
    "polygon": (7,),
    "pixel": (8,),
    "voxel": (11,),
    "hexahedron": (12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 74, 81),
    "polyhedron": (15, 16, 42),
}
_SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes}
_EMPTY = 0


def between(offsets: Array, nodes: Array) -> Records:
    """The nodes of each cell."""
    lengths = offsets[1:] - offsets[:-1]
    if offsets[0] != 0 or offsets[-1] != len(nodes) or (lengths < 0).any():
        raise Damaged("the offsets of its cells do not rise from 0 to the number of their nodes")
    return Records(nodes, offsets[:-1], lengths)


def blocks(cells: Records, types: Array) -> Blocks:
    return [
        (_SHAPES.get(code, f"VTK type {code}"), nodes)
        for code, nodes in cells.tables(types)
        if code != _EMPTY
    ]


def refuse_hidden(flags: Array, kind: str) -> None:
    """ParaView shows a hole where they are, so the domain would not be the one that was seen."""
    if count := (integers(flags) & HIDDEN[kind]).astype(bool).sum():
        raise Refused(
            f"its array {GHOSTS} hides {count} of its {kind}s; save the visible cells alone, "
            "from ParaView's Threshold, or delete the array"
        )
