"""Gmsh's .msh: versions 2, 4.0 and 4.1, as text or binary."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from kframework import Array

from .contents import Blocks, Contents, Damaged, Refused, check_count, from_labels
from .decoding import Binary, Text, integers, numbers

NAME = "Gmsh"
Section = Text | Binary
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4}
_CORNERS |= {"pyramid": 5, "wedge": 6, "hexahedron": 8}
_HEADER = re.compile(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+([48])[ \t\r]*\n?(.{4})", re.S)
_ONE_PARTITION = (
    "it holds only one partition of a mesh; save the whole, with Mesh.PartitionSplitMeshFiles = 0"
)


def recognises(head: bytes, suffix: str) -> bool:
    return b"$MeshFormat" in head


def read(data: bytes, path: Path) -> Contents:
    file = _File(data)
    if b"$ParametricNodes" in data:
        raise Refused("its nodes are parametric; save it with Mesh.SaveParametric = 0")
    return _version_2(file) if file.version < 3 else _version_4(file)


class _File:
    def __init__(self, data: bytes) -> None:
        if not (header := _HEADER.search(data)):
            raise Damaged("its section $MeshFormat gives no version")
        self.data, self.version, self.binary = data, float(header[1]), header[2] == b"1"
        if int(self.version) not in (2, 4):
            raise Refused(f"it is in version {self.version:g} of Gmsh's format; use -format msh41")
        # Gmsh wrote "4" for 4.0, but other programs write it for 4.1, which has four counts here.
        if header[1] == b"4" and not re.search(rb"\$Nodes\s+\d+ +\d+[ \r]*\n", data):
            self.version = 4.1
        self.size = f"u{header[3].decode()}"  # of counts
        self.order = ">" if header[4] == b"\0\0\0\1" else "<"

    def bodies(self, name: str) -> Iterator[bytes]:
        """Of each section of this name: there may be several."""
        starts = list(re.finditer(rb"\$%b[ \t]*(\r?\n|\r)" % name.encode(), self.data))
        stops = [self.data.find(f"$End{name}".encode(), start.end()) for start in starts]
        if not starts or -1 in stops:
            raise Damaged(f"its section ${name} is missing or has no end")
        return (self.data[start.end() : stop] for start, stop in zip(starts, stops, strict=True))

    def section(self, body: bytes, what: str) -> Section:
        return Binary(body, what, self.order) if self.binary else Text(body, what)


def _shape(code: int) -> tuple[str, int]:
    """Of a type of element, with its number of nodes."""
    if not (named := re.fullmatch(r"([a-z]+)(\d*)", gmsh_to_meshio_type.get(code, ""))):
        raise Refused(f"it has elements of Gmsh's type {code}; mesh with -order 1")
    return named[1], int(named[2] or _CORNERS[named[1]])


def _version_2(file: _File) -> Contents:
    labels, points, rows = [], [], defaultdict(list)
    for body in file.bodies("Nodes"):
        count, rest = body.split(maxsplit=1) if not file.binary else body.split(b"\n", 1)
        nodes = file.section(rest, "nodes")
        label, point = nodes.table(int(count), (1, "i4"), (3, "f8"))
        nodes.finish()
        labels.append(label.ravel())
        points.append(point)
    for body in file.bodies("Elements"):
        elements = _binary_elements(body, file.order) if file.binary else _text_elements(body)
        for code, tags, cell in elements:
            rows[code].append((tags, cell))
    blocks, tags_of_cells = [], []
    for code, found in rows.items():
        shape, width = _shape(code)
        if any(len(cell) != width for _, cell in found):
            raise Damaged(f"a {shape} of {width} nodes has more or fewer")
        blocks.append((shape, np.array([cell for _, cell in found])))
        if shape not in ("vertex", "line"):
            tags_of_cells += [tags for tags, _ in found]
    contents = from_labels(np.concatenate(labels), np.vstack(points), blocks)
    if partitions := _sole_partition(tags_of_cells):
        if partitions != {1}:
            raise Refused(_ONE_PARTITION)
        contents.doubt = "all its cells are in partition 1, and others may be in other files"
    return contents


def _sole_partition(tags_of_cells: list[list[int]]) -> set[int]:
    """If one partition owns all cells, the partitions that are mentioned; otherwise none.

    After two tags come the number of a cell's partitions, its owner, and those it is a ghost in.
    """
    if not all(len(tags) > 3 and tags[2] == len(tags) - 3 for tags in tags_of_cells):
        return set()
    if len({tags[3] for tags in tags_of_cells}) > 1:
        return set()
    return {abs(tag) for tags in tags_of_cells for tag in tags[3:]} - {0}


def _text_elements(body: bytes) -> Iterator[tuple[int, list[int], list[int]]]:
    """The type, tags and nodes of each."""
    count, *lines = filter(bytes.strip, body.splitlines())
    check_count("elements", int(count), len(lines))
    values, start = integers(numbers(b" ".join(lines))).tolist(), 0
    for line in lines:
        stop = start + len(line.split())
        _, code, tags, *rest = values[start:stop]
        yield code, rest[:tags], rest[tags:]
        start = stop


def _binary_elements(body: bytes, order: str) -> Iterator[tuple[int, list[int], list[int]]]:
    count, rest = body.split(b"\n", 1)
    values = np.frombuffer(rest, order + "i4", len(rest) // 4).tolist()
    start, found, widths = 0, 0, {}
    while start < len(values):
        code, alike, tags = values[start : start + 3]
        if code not in widths:
            widths[code] = _shape(code)[1]
        length = 1 + tags + widths[code]
        first, start = start + 3, start + 3 + alike * length
        if min(alike, tags) < 0 or start > len(values):
            raise Damaged("it has fewer elements than it declares")
        for row in range(first, start, length):
            yield code, values[row + 1 : row + 1 + tags], values[row + 1 + tags : row + length]
        found += alike
    check_count("elements", int(count), found)


def _version_4(file: _File) -> Contents:
    labels, points = zip(*_node_blocks(file), strict=True)
    blocks: Blocks = []
    entities = set()
    for body in file.bodies("Elements"):
        section, found = file.section(body, "elements"), 0
        parts, declared = _counts(file, section)
        for _ in range(parts):
            dimension, entity, code, count = _block_header(file, section)
            shape, width = _shape(code)
            kind = file.size if file.version > 4 else "i4"
            blocks.append((shape, section.table(count, (1, kind), (width, kind))[1]))
            entities.add((dimension, entity))
            found += count
        section.finish()
        check_count("elements", declared, found)
    if entities and b"$PartitionedEntities" in file.data:
        _check_partitions(file, entities)
    return from_labels(np.concatenate(labels), np.vstack(points), blocks)


def _node_blocks(file: _File) -> Iterator[tuple[Array, Array]]:
    yield np.zeros(0, int), np.zeros((0, 3))
    for body in file.bodies("Nodes"):
        section = file.section(body, "nodes")
        for _ in range(_counts(file, section)[0]):
            dimension, _, parametric, count = _block_header(file, section)
            coordinates = 3 + dimension * parametric, "f8"
            if file.version > 4:
                labels, points = section.take(count, file.size), *section.table(count, coordinates)
            else:
                labels, points = section.table(count, (1, "i4"), coordinates)
            yield labels.ravel(), points[:, :3]
        section.finish()


def _counts(file: _File, section: Section) -> list[int]:
    """Of blocks, and of all the nodes or elements in them."""
    return section.take(4 if file.version > 4 else 2, file.size)[:2].tolist()


def _block_header(file: _File, section: Section) -> tuple[int, int, int, int]:
    """The dimension and number of its entity, the type of its rows, and their count."""
    first, second, kind = section.take(3, "i4").tolist()
    dimension, entity = (first, second) if file.version > 4 else (second, first)
    return dimension, entity, kind, int(section.take(1, file.size)[0])


def _check_partitions(file: _File, with_cells: set[tuple[int, int]]) -> None:
    """Each file of a mesh that was saved in parts lists the entities of all."""
    section = file.section(next(file.bodies("PartitionedEntities")), "entities")

    def listed() -> list[int]:
        return section.take(int(section.take(1, file.size)[0]), "i4").tolist()

    partitions, ghosts = section.take(2, file.size).tolist()
    section.take(2 * ghosts, "i4")
    top, present = max(with_cells)[0], set()
    for dimension, count in enumerate(section.take(4, file.size).tolist()):
        for _ in range(count):
            entity, owners = int(section.take(3, "i4")[0]), listed()
            section.take(3 if dimension == 0 and file.version > 4 else 6, "f8")  # a bounding box
            listed()  # physical groups
            if dimension:
                listed()  # the entities that bound it
            if dimension == top and (dimension, entity) in with_cells:
                present.update(owners)
    if len(present) == 1 < partitions:
        raise Refused(_ONE_PARTITION)
