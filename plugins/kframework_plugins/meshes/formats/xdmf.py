"""XDMF 2 and 3, as FEniCS, meshio and ParaView write it: XML, with its arrays often in HDF5."""

import re
from collections.abc import Iterator
from itertools import islice
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from kframework import Array

from .contents import Blocks, Contents, Damaged, Refused, check_count, joined
from .decoding import integers, numbers
from .records import chained, looked_up
from .source import Source
from .xdmf_arrays import read_array

NAME = "XDMF"
# By the first letters of a topology's type: the shape, and its number of corners.
_SHAPES = {"polyv": ("vertex", 1), "polyl": ("polyline", 2), "edge": ("line", 2)}
_SHAPES |= {"tri": ("triangle", 3), "quad": ("quad", 4), "tet": ("tetra", 4)}
_SHAPES |= {"polyg": ("polygon", 0), "hex": ("hexahedron", 8), "wedge": ("wedge", 6)}
_SHAPES |= {"pyr": ("pyramid", 5)}
# In a mixed topology: the shape of each code, and its number of nodes, or 0 if that follows.
_CODES = {1: ("vertex", 0), 2: ("polyline", 0), 3: ("polygon", 0), 4: ("triangle", 3)}
_CODES |= {5: ("quad", 4), 6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6)}
_CODES |= {9: ("hexahedron", 8), 34: ("line", 3), 35: ("quad", 9), 36: ("triangle", 6)}
_CODES |= {37: ("quad", 8), 38: ("tetra", 10), 39: ("pyramid", 13), 40: ("wedge", 15)}
_CODES |= {41: ("wedge", 18), 48: ("hexahedron", 20), 49: ("hexahedron", 24)}
_CODES |= {code: ("hexahedron", n**3) for n, code in enumerate([*range(50, 58), 64], 3)}
_CODES |= {code: ("hexahedron", n**3) for n, code in enumerate(range(65, 73), 4)}  # spectral
_AS_VTU = "save it from ParaView as .vtu"


def recognises(head: bytes, suffix: str) -> bool:
    return b"<Xdmf" in head


def read(data: bytes, source: Source) -> Contents:
    file = _File(fromstring(data.strip()), source)
    if not (grids := list(_meshes(file.root))):
        raise Refused("it has no grid with a topology; write the mesh to it too")
    # FEniCS writes a grid for each function and set of tags. On the same points they are one piece.
    pieces: dict[bytes, Contents] = {}
    for grid in grids:
        blocks = file.blocks(file.part(grid, "Topology"))
        points = file.points(file.part(grid, "Geometry"))
        pieces.setdefault(points.tobytes(), Contents(points, [])).blocks += blocks
    return joined(list(pieces.values()))


def _meshes(parent: Element, in_series: bool = False) -> Iterator[Element]:
    """The grids that have cells. Of a series in time, only the first."""
    if _has(parent, "Transform"):
        raise Refused(f"a grid has a Transform, which is not applied; {_AS_VTU}")
    # Points may borrow the cells of another grid. In a series they are that grid as it moves.
    borrows = not in_series and _has(parent, "Geometry") and _has(parent, "{*}include")
    if parent.tag == "Grid" and (_has(parent, "Topology") or borrows):
        yield parent
        return
    if parent.get("GridType", "").lower() == "subset" and _has(parent, ".//Topology"):
        raise Refused(f"a grid is a Subset, whose selection is not applied; {_AS_VTU}")
    _refuse_other_file(parent.find("{*}include[@href]"))
    series = parent.get("CollectionType", "").lower() == "temporal"
    children = parent.findall("Domain") + parent.findall("Grid")
    for child in children[:1] if series else children:
        yield from _meshes(child, in_series or series)


def _has(parent: Element, path: str) -> bool:
    return parent.find(path) is not None


def _refuse_other_file(include: Element | None) -> None:
    if include is not None and (name := include.get("href")):
        raise Refused(f"it includes {name}; give that file, or write the mesh as one")


class _File:
    def __init__(self, root: Element, source: Source) -> None:
        self.root, self._source = root, source

    def part(self, grid: Element, tag: str) -> Element:
        """Its Topology or Geometry, which it may borrow from another grid."""
        included = (self._follow(include) for include in grid.findall("{*}include"))
        parts = grid.findall(tag) or list(islice((p for p in included if p.tag == tag), 1))
        if len(parts) != 1:
            raise Damaged(f"a grid has {len(parts) or 'no'} {tag.lower()}")
        return self._follow(parts[0])

    def points(self, geometry: Element) -> Array:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if numbers(geometry.get("Origin", "").encode()).any():
            raise Refused(
                "its geometry has an Origin, which not all programs add; write it into the points"
            )
        arrays = [self._array(item).astype(float) for item in geometry.findall("DataItem")]
        if kind in ("X", "XY", "XYZ"):
            return arrays[0].reshape(-1, len(kind))
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([array.ravel() for array in arrays])
        raise Refused(f"its geometry is of the type {kind}; write an unstructured grid")

    def blocks(self, topology: Element) -> Blocks:
        kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
        shapes = [shape for start, shape in _SHAPES.items() if kind.startswith(start)]
        if not shapes and kind != "mixed":
            raise Refused(f"its topology is of the type {kind}; write an unstructured grid")
        nodes = integers(self._array(topology.findall("DataItem")[0]))
        if kind == "mixed":
            blocks = _mixed(nodes.ravel())
        else:
            shape, corners = shapes[0]
            if nodes.ndim != 2 or nodes.shape[1] == 1:
                width = topology.get("NodesPerElement") or re.sub(r"\D", "", kind) or corners
                nodes = nodes.reshape(-1, int(width))
            blocks = [(shape, nodes)]
        if declared := topology.get("NumberOfElements", topology.get("Dimensions")):
            check_count("cells", int(declared.split()[0]), sum(len(cells) for _, cells in blocks))
        if len(order := integers(numbers(topology.get("Order", "").encode()))):
            blocks = [(shape, cells[:, order]) for shape, cells in blocks]
        first = int(topology.get("BaseOffset", topology.get("Offset", 0)))
        return [(shape, cells - first) for shape, cells in blocks]

    def _array(self, item: Element) -> Array:
        return read_array(self._follow(item), self._source)

    def _follow(self, element: Element) -> Element:
        """To the element that this one refers to, if it does."""
        _refuse_other_file(element)
        target = element.get("Reference") or element.get("xpointer")
        if not target:
            return element
        if target == "XML":
            target = (element.text or "").strip()
        target = target.removeprefix("xpointer(").removesuffix(")")
        if (found := self.root.find(f".{target.removeprefix('/Xdmf')}")) is None:
            raise Damaged(f"it refers to {target}, which is not there")
        return found


def _mixed(values: Array) -> Blocks:
    """Each cell is its code, the number of its nodes unless the code tells that, and its nodes."""
    # As if a cell started at each place.
    heads = looked_up({code: 1 if count else 2 for code, (_, count) in _CODES.items()}, values)
    counts = looked_up({code: count for code, (_, count) in _CODES.items()}, values)
    counts = np.where(heads == 2, np.roll(values, -1), counts)
    cells = chained(values, heads + counts, "cells")
    codes = values[cells.starts]
    if len(codes) and codes[-1] not in _CODES:
        raise Refused(f"it has cells of XDMF's type {codes[-1]}; write first-order simplices")
    return [
        (_CODES[code][0], nodes) for code, nodes in cells.after(heads[cells.starts]).tables(codes)
    ]
