"""Netgen's .vol."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from .contents import Blocks, Contents, Damaged, check_count
from .decoding import numbers

NAME = "Netgen"
# By the number of nodes.
_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"}
_VOLUMES = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 8: "hexahedron"}
_VOLUMES |= {20: "hexahedron", 6: "wedge", 12: "wedge", 15: "wedge"}


def recognises(head: bytes, suffix: str) -> bool:
    return bool(re.search(rb"(?:^|[\r\n])\s*mesh3d\s", head))


def read(data: bytes, path: Path) -> Contents:
    mesh, ended, _ = re.sub(rb"#[^\r\n]*", b"", data).partition(b"endmesh")
    _, *parts = re.split(rb"(?<![^\r\n])[ \t]*([a-z]\w*)[ \t]*(?=[\r\n])", mesh)
    sections = dict(zip(map(bytes.decode, parts[::2]), parts[1::2], strict=True))
    # Old files have no endmesh. The points follow all the cells, so whole points vouch for them.
    if "points" not in sections or not (ended or mesh[-1:].isspace()):
        raise Damaged("it ends early")
    rows = _rows("points", sections["points"])
    points = numbers(b" ".join(rows)).reshape(len(rows), -1)
    blocks: Blocks = []
    for name, body in sections.items():
        if name == "volumeelements":
            blocks += _cells(_rows("volume elements", body), 1, _VOLUMES)
        elif name.startswith("surfaceelements"):
            blocks += _cells(_rows("surface elements", body), 4, _SURFACES)
        elif name.startswith("edgesegments") and int(sections.get("dimension", 3)) == 1:
            first = 0 if name == "edgesegmentsgi3" else 2
            ends = [row.split()[first : first + 2] for row in _rows("segments", body)]
            blocks.append(("line", np.array(ends).astype(int) - 1))
    return Contents(points, blocks)


def _rows(what: str, body: bytes) -> list[bytes]:
    count, *rows = filter(bytes.strip, body.splitlines())
    check_count(what, int(count), len(rows))
    return rows


def _cells(rows: list[bytes], column: int, shapes: dict[int, str]) -> Blocks:
    """This column of a row has the number of nodes, and they follow."""
    by_count = defaultdict(list)
    for row in rows:
        count, *rest = row.split()[column:]
        if int(count) not in shapes or len(rest) < int(count):
            raise Damaged("an element has too few or too many nodes")
        by_count[int(count)].append(rest[: int(count)])
    return [(shapes[count], np.array(cells).astype(int) - 1) for count, cells in by_count.items()]
