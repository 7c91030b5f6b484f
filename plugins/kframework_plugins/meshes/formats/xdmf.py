"""XDMF 2 and 3, as FEniCS, meshio and ParaView write it: XML, with its arrays often in HDF5."""

from collections import defaultdict
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from kframework import Array

from .contents import Blocks, Contents, Damaged, Refused, check_count, joined, package
from .decoding import integers, numbers

NAME = "XDMF"
# By the first letters of a topology's type: the shape, and its number of corners.
_SHAPES = {"polyv": ("vertex", 1), "polyl": ("line", 2), "edge": ("line", 2)}
_SHAPES |= {"tri": ("triangle", 3), "quad": ("quad", 4), "tet": ("tetra", 4)}
_SHAPES |= {"polyg": ("polygon", 0), "hex": ("hexahedron", 8), "wedge": ("wedge", 6)}
_SHAPES |= {"pyr": ("pyramid", 5)}
# In a mixed topology: the shape of each code, and its number of nodes, or 0 if that follows.
_CODES = {1: ("vertex", 0), 2: ("line", 0), 3: ("polygon", 0), 4: ("triangle", 3), 5: ("quad", 4)}
_CODES |= {6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8)}
_CODES |= {34: ("line", 3), 35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8)}
_CODES |= {38: ("tetra", 10)}


def recognises(head: bytes, suffix: str) -> bool:
    return b"<Xdmf" in head


def read(data: bytes, path: Path) -> Contents:
    root = fromstring(data.strip())
    if not (grids := [grid for domain in root.findall("Domain") for grid in _meshes(domain)]):
        raise Refused("it has no grid with a topology; write the mesh to it too")
    # FEniCS writes a grid for each function and set of tags. On the same points they are one piece.
    pieces: dict[bytes, Contents] = {}
    for grid in grids:
        found = _Grid(root, path).contents(grid)
        piece = pieces.setdefault(found.points.tobytes(), Contents(found.points, []))
        piece.blocks += found.blocks
        piece.companions += found.companions
    return joined(list(pieces.values()))


def _meshes(parent: Element) -> list[Element]:
    """The grids that have cells of their own. Of a series in time, only the first."""
    if parent.tag == "Grid" and parent.find("Topology") is not None:
        return [parent]
    if (other := parent.find("{*}include[@href]")) is not None:
        raise Refused(f"it includes {other.get('href')}; give that file, or write the mesh as one")
    series = parent.get("CollectionType", "").lower() == "temporal"
    grids = parent.findall("Grid")
    return [mesh for grid in (grids[:1] if series else grids) for mesh in _meshes(grid)]


class _Grid:
    def __init__(self, root: Element, path: Path) -> None:
        self._root, self._folder = root, path.parent
        self._companions: list[Path] = []

    def contents(self, grid: Element) -> Contents:
        blocks = self._blocks(self._follow(grid.findall("Topology")[0]))
        if not (geometries := grid.findall("Geometry") or grid.findall("{*}include")):
            raise Damaged("a grid has no geometry")
        points = self._points(self._follow(geometries[0]))
        return Contents(points, blocks, companions=self._companions)

    def _points(self, geometry: Element) -> Array:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        arrays = [self._array(item).astype(float) for item in geometry.findall("DataItem")]
        if kind in ("X", "XY", "XYZ"):
            return arrays[0].reshape(-1, len(kind))
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([array.ravel() for array in arrays])
        raise Refused(f"its geometry is of the type {kind}; write an unstructured grid")

    def _blocks(self, topology: Element) -> Blocks:
        kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
        shapes = [shape for start, shape in _SHAPES.items() if kind.startswith(start)]
        if not shapes and kind != "mixed":
            raise Refused(f"its topology is of the type {kind}; write an unstructured grid")
        nodes = integers(self._array(topology.findall("DataItem")[0]))
        if kind == "mixed":
            blocks = _mixed(nodes.ravel().tolist())
        else:
            shape, corners = shapes[0]
            width = topology.get("NodesPerElement") or kind.partition("_")[2] or corners
            cells = (
                nodes if nodes.ndim == 2 and nodes.shape[1] > 1 else nodes.reshape(-1, int(width))
            )
            blocks = [(shape, cells)]
        if declared := topology.get("NumberOfElements", topology.get("Dimensions")):
            check_count("cells", int(declared.split()[0]), sum(len(cells) for _, cells in blocks))
        return [(shape, cells - int(topology.get("BaseOffset", 0))) for shape, cells in blocks]

    def _follow(self, element: Element) -> Element:
        """To the element that this one refers to, if it does."""
        target = element.get("Reference") or element.get("xpointer")
        if not target:
            return element
        if target == "XML":
            target = (element.text or "").strip()
        target = target.removeprefix("xpointer(").removesuffix(")")
        if (found := self._root.find(f".{target.removeprefix('/Xdmf')}")) is None:
            raise Damaged(f"it refers to {target}, which is not there")
        return found

    def _array(self, item: Element) -> Array:
        item = self._follow(item)
        if (kind := item.get("ItemType", "Uniform")).lower() != "uniform":
            raise Refused(f"it has an array of the type {kind}; save it from ParaView as .vtu")
        storage, text = item.get("Format", "XML").upper(), (item.text or "").strip()
        if storage == "XML":
            values = numbers(text.encode())
        else:
            values = self._hdf5(text) if storage == "HDF" else self._raw(item, text)
        shape = [int(length) for length in item.attrib["Dimensions"].split()]
        check_count("numbers in an array", prod(shape), values.size)
        return values.reshape(shape)

    def _companion(self, name: str) -> Path:
        if not (path := self._folder / name.strip().replace("\\", "/")).is_file():
            raise Refused(f"its arrays are in {path}, which is missing; keep the files together")
        self._companions.append(path)
        return path

    def _hdf5(self, address: str) -> Array:
        name, _, dataset = address.rpartition(":")
        h5py = package("h5py", "XDMF with its arrays in HDF5")
        with h5py.File(self._companion(name), "r") as file:
            return file[dataset][()]

    def _raw(self, item: Element, name: str) -> Array:
        kind = item.get("NumberType", item.get("DataType", "Float"))[0].lower()
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        dtype = np.dtype(f"{order}{kind}{item.get('Precision', 4)}")
        count = prod(map(int, item.attrib["Dimensions"].split())) if "Seek" in item.attrib else -1
        return np.fromfile(self._companion(name), dtype, count, offset=int(item.get("Seek", 0)))


def _mixed(values: list[int]) -> Blocks:
    cells, at = defaultdict(list), 0
    while at < len(values):
        if values[at] not in _CODES:
            raise Refused(f"it has cells of XDMF's type {values[at]}; write first-order simplices")
        shape, count = _CODES[values[at]]
        if not count:
            count, at = values[at + 1], at + 1
        if not 0 < count < len(values) - at:
            raise Damaged("its last cell is incomplete")
        cells[shape, count].append(values[at + 1 : at + 1 + count])
        at += 1 + count
    return [(shape, np.array(rows)) for (shape, _), rows in cells.items()]
