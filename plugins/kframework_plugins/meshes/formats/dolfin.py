"""The XML of DOLFIN, the older FEniCS."""

from itertools import chain
from operator import attrgetter, itemgetter
from xml.etree import ElementTree

from kframework import Array

from .contents import Contents, Refused, check_count, from_labels
from .decoding import integers, numbers
from .source import Source

NAME = "DOLFIN XML"
_CELLS = {"interval": ("line", 2), "triangle": ("triangle", 3), "tetrahedron": ("tetra", 4)}


def recognises(head: bytes, suffix: str) -> bool:
    return b"<dolfin" in head


def read(data: bytes, source: Source) -> Contents:
    if not (meshes := ElementTree.fromstring(data.strip()).findall("mesh")):
        raise Refused("it holds DOLFIN's values or markers, and no mesh; give the mesh's own file")
    if len(meshes) > 1:
        raise Refused(f"it holds {len(meshes)} meshes; save the one that you mean on its own")
    (mesh,) = meshes
    if (kind := mesh.attrib["celltype"]) not in _CELLS:
        raise Refused(f"its cells are of the type {kind}; write it with DOLFIN's XDMFFile")
    shape, corners = _CELLS[kind]
    vertices = _table(mesh, "vertices", ["index", *"xyz"[: int(mesh.attrib["dim"])]])
    cells = _table(mesh, "cells", [f"v{i}" for i in range(corners)])
    return from_labels(integers(vertices[:, 0]), vertices[:, 1:], [(shape, integers(cells))])


def _table(mesh: ElementTree.Element, tag: str, attributes: list[str]) -> Array:
    items = list(chain.from_iterable(groups := mesh.findall(tag)))
    check_count(tag, sum(int(group.attrib["size"]) for group in groups), len(items))
    rows = map(itemgetter(*attributes), map(attrgetter("attrib"), items))
    values = numbers(" ".join(chain.from_iterable(rows)).encode())
    return values.reshape(len(items), len(attributes))
