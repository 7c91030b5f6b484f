"""Gmsh's .msh: versions 2, 4.0 and 4.1, as text or binary."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from kframework import Array

from .contents import Blocks, Contents, Damaged, Refused, check_count, from_labels
from .decoding import Binary, Text
from .records import Records, chained, lines, looked_up
from .source import Source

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


def read(data: bytes, source: Source) -> Contents:
    file = _File(data)
    if b"$ParametricNodes" in data:
        raise Refused("its nodes are parametric; save it with Mesh.SaveParametric = 0")
    contents = _version_2(file) if file.version < 3 else _version_4(file, source)
    with suppress(Damaged):  # it may have no names
        contents.names = dict(_names(file))
    return contents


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


def _names(file: _File) -> Iterator[tuple[tuple[int, int], str]]:
    """Of the physical groups. They are text in binary files too."""
    for line in b"".join(file.bodies("PhysicalNames")).splitlines():
        if found := re.fullmatch(rb'([0-3])\s+-?(\d{1,10})\s+"( *\S.*)"', line.strip()):
            try:
                name = found[3].decode()
            except UnicodeDecodeError:
                name = found[3].decode("cp1252", errors="replace")
            yield (int(found[1]), int(found[2])), name.strip()


@cache
def _types() -> dict[int, tuple[str, int]]:
    """The shape of each type of element, with its number of nodes."""
    from meshio.gmsh import gmsh_to_meshio_type

    shapes = {code: name.rstrip("0123456789") for code, name in gmsh_to_meshio_type.items()}
    return {
        code: (shape, int(gmsh_to_meshio_type[code].removeprefix(shape) or _CORNERS[shape]))
        for code, shape in shapes.items()
    }


def _shape(code: int) -> tuple[str, int]:
    if code not in _types():
        raise Refused(f"it has elements of Gmsh's type {code}; mesh with -order 1")
    return _types()[code]


class _Elements(NamedTuple):
    """Those of one section in version 2."""

    codes: Array
    tags: Records
    nodes: Records


def _version_2(file: _File) -> Contents:
    labels, points = [], []
    for body in file.bodies("Nodes"):
        count, rest = body.split(maxsplit=1) if not file.binary else body.split(b"\n", 1)
        nodes = file.section(rest, "nodes")
        label, point = nodes.table(int(count), (1, "i4"), (3, "f8"))
        nodes.finish()
        labels.append(label.ravel())
        points.append(point)
    blocks, tags, groups = [], [], []
    for body in file.bodies("Elements"):
        elements = _binary_elements(body, file.order) if file.binary else _text_elements(body)
        for code, cells in elements.nodes.tables(elements.codes):
            shape, width = _shape(code)
            if cells.shape[1] != width:
                raise Damaged(f"a {shape} of {width} nodes has more or fewer")
            blocks.append((shape, cells))
            own = elements.tags.select(elements.codes == code)
            # The first tag is the group. An element of several groups is listed once for each.
            groups.append(np.where(own.lengths > 0, own.values[own.starts], 0)[:, None])
            if shape not in ("vertex", "line"):
                tags.append(own)
    contents = from_labels(np.concatenate(labels), np.vstack(points), blocks)
    contents.tags = groups
    if partitions := _sole_partition(tags):
        if partitions != {1}:
            raise Refused(_ONE_PARTITION)
        contents.doubt = "all its cells are in partition 1, and others may be in other files"
    return contents


def _sole_partition(tags_of_cells: list[Records]) -> set[int]:
    """If one partition owns all cells, the partitions that are mentioned; otherwise none.

    After two tags come the number of a cell's partitions, its owner, and those it is a ghost in.
    """
    owners, mentioned = set[int](), set[int]()
    for tags in tags_of_cells:
        if (tags.lengths < 4).any() or (tags.column(2) != tags.lengths - 3).any():
            return set()
        for _, partitions in tags.after(3).tables(tags.lengths):
            owners.update(np.unique(partitions[:, 0]).tolist())
            mentioned.update(np.unique(np.abs(partitions)).tolist())
    return mentioned - {0} if len(owners) == 1 else set()


def _text_elements(body: bytes) -> _Elements:
    """A line has a label, the type, the number of tags, the tags and the nodes."""
    count, *rest = body.split(maxsplit=1)
    rows = lines(b"".join(rest))
    check_count("elements", int(count), len(rows.starts))
    tags, listed = rows.column(2), rows.after(3)
    return _Elements(rows.column(1), listed.first(tags), listed.after(tags))


def _binary_elements(body: bytes, order: str) -> _Elements:
    """A run of like elements starts with their type, their number and their number of tags."""
    count, rest = body.split(b"\n", 1)
    values = np.frombuffer(rest, order + "i4", len(rest) // 4).astype(np.int64)
    # As if a run started at each place.
    alike, tags = (np.roll(values, -ahead).clip(0) for ahead in (1, 2))
    widths = looked_up({code: width for code, (_, width) in _types().items()}, values)
    runs = chained(values, (3 + alike * (1 + tags + widths)) * (widths > 0), "elements").starts
    if len(runs):
        _shape(int(values[runs[-1]]))  # the chain ends at a type that is unknown
    check_count("elements", int(count), alike[runs].sum())
    run = runs.repeat(alike[runs])  # of each element
    before = np.arange(len(run)) - (alike[runs].cumsum() - alike[runs]).repeat(alike[runs])
    lengths = 1 + tags[run] + widths[run]
    listed = Records(values, run + 3 + before * lengths, lengths).after(1)
    return _Elements(values[run], listed.first(tags[run]), listed.after(tags[run]))


def _version_4(file: _File, source: Source) -> Contents:
    labels, points = zip(*_node_blocks(file), strict=True)
    blocks: Blocks = []
    entities = []
    for body in file.bodies("Elements"):
        section, found = file.section(body, "elements"), 0
        parts, declared = _counts(file, section)
        for _ in range(parts):
            dimension, entity, code, count = _block_header(file, section)
            shape, width = _shape(code)
            kind = file.size if file.version > 4 else "i4"
            blocks.append((shape, section.table(count, (1, kind), (width, kind))[1]))
            entities.append((dimension, entity))
            found += count
        section.finish()
        check_count("elements", declared, found)
    if entities and b"$PartitionedEntities" in file.data:
        _check_partitions(file, set(entities))
    contents = from_labels(np.concatenate(labels), np.vstack(points), blocks)
    groups = _groups_of_entities(file)
    for (_, cells), key in zip(blocks, entities, strict=True):
        tags = np.array(groups.get(key, []), dtype=int)
        source.claim(cells.nbytes * (len(tags) - 1), "its physical groups")
        contents.tags.append(np.broadcast_to(tags, (len(cells), len(tags))))
    return contents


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


class _Entity(NamedTuple):
    key: tuple[int, int]  # its dimension and number
    groups: list[int]
    partitions: list[int]


def _entities(file: _File, section: Section, partitioned: bool) -> Iterator[_Entity]:
    def listed() -> list[int]:
        return section.take(int(section.take(1, file.size)[0]), "i4").tolist()

    for dimension, count in enumerate(section.take(4, file.size).tolist()):
        for _ in range(count):
            number, *parent = section.take(3 if partitioned else 1, "i4").tolist()
            partitions = listed() if partitioned else []
            section.take(3 if dimension == 0 and file.version > 4 else 6, "f8")  # a bounding box
            groups = listed()
            if dimension:
                listed()  # the entities that bound it
            # A joint between partitions has the groups of what it cuts, which are not its own.
            is_joint = partitioned and parent[0] != dimension
            yield _Entity((dimension, number), [] if is_joint else groups, partitions)


def _partitioned(file: _File) -> tuple[int, Iterator[_Entity]]:
    """The number of partitions, and their entities."""
    section = file.section(next(file.bodies("PartitionedEntities")), "entities")
    partitions, ghosts = section.take(2, file.size).tolist()
    section.take(2 * ghosts, "i4")
    return partitions, _entities(file, section, partitioned=True)


def _groups_of_entities(file: _File) -> dict[tuple[int, int], list[int]]:
    """Empty if they cannot be read: other programs write them loosely, and a mesh needs none."""
    try:
        section = file.section(next(file.bodies("Entities")), "entities")
        entities = list(_entities(file, section, partitioned=False))
        section.finish()
        if b"$PartitionedEntities" in file.data:
            entities += _partitioned(file)[1]
    except Damaged:
        return {}
    return {entity.key: entity.groups for entity in entities}


def _check_partitions(file: _File, with_cells: set[tuple[int, int]]) -> None:
    """Each file of a mesh that was saved in parts lists the entities of all."""
    (partitions, entities), top = _partitioned(file), max(with_cells)[0]
    filled = (entity for entity in entities if entity.key[0] == top and entity.key in with_cells)
    if len({owner for entity in filled for owner in entity.partitions}) == 1 < partitions:
        raise Refused(_ONE_PARTITION)
