"""The XML of DOLFIN, the older FEniCS."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from .contents import Contents, Refused, check_count, from_labels

NAME = "DOLFIN XML"
_CELLS = {"interval": ("line", 2), "triangle": ("triangle", 3), "tetrahedron": ("tetra", 4)}


def recognises(head: bytes, suffix: str) -> bool:
    return b"<dolfin" in head


def read(data: bytes, path: Path) -> Contents:
    mesh = ElementTree.fromstring(data.strip()).find("mesh")
    if mesh is None:
        raise Refused("it holds DOLFIN's values or markers, and no mesh; give the mesh's own file")
    if (kind := mesh.attrib["celltype"]) not in _CELLS:
        raise Refused(f"its cells are of the type {kind}; write it with DOLFIN's XDMFFile")
    shape, corners = _CELLS[kind]
    vertices, cells = _listed(mesh, "vertices"), _listed(mesh, "cells")
    axes = "xyz"[: int(mesh.attrib["dim"])]
    return from_labels(
        np.array([int(vertex["index"]) for vertex in vertices]),
        np.array([[float(vertex[axis]) for axis in axes] for vertex in vertices]),
        [(shape, np.array([[int(cell[f"v{i}"]) for i in range(corners)] for cell in cells]))],
    )


def _listed(mesh: ElementTree.Element, tag: str) -> list[dict[str, str]]:
    found = [item.attrib for item in mesh.findall(f"{tag}/*")]
    check_count(tag, sum(int(group.attrib["size"]) for group in mesh.findall(tag)), len(found))
    return found
