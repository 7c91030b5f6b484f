"""Netgen's .vol."""

import re

import numpy as np

from kframework import Array

from .contents import Blocks, Contents, Damaged, check_count
from .decoding import integers
from .records import Records, lines
from .source import Source

NAME = "Netgen"
# By the number of nodes.
_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"}
_VOLUMES = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 8: "hexahedron"}
_VOLUMES |= {20: "hexahedron", 6: "wedge", 12: "wedge", 15: "wedge"}


def recognises(head: bytes, suffix: str) -> bool:
    return bool(re.search(rb"(?:^|[\r\n])\s*mesh3d\s", head))


def read(data: bytes, source: Source) -> Contents:
    mesh, ended, _ = re.sub(rb"#[^\n]*", b"", data.replace(b"\r", b"\n")).partition(b"endmesh")
    # Netgen skips all words but its keywords, so a title such as "X Y Z" needs no # before it.
    _, *parts = re.split(rb"\n[ \t]*+([A-Za-z]\S*)", mesh)
    sections = list(zip(parts[::2], parts[1::2], strict=True))
    # Old files have no endmesh. The points follow all the cells, so whole points vouch for them.
    if b"points" not in dict(sections) or not (ended or mesh[-1:].isspace()):
        raise Damaged("it ends early")
    dimension = int(dict(sections).get(b"dimension", 3))
    points, blocks = list[Array](), Blocks()
    for name, body in sections:
        if name == b"points":
            points.append(_rows("points", body).table())
        elif name == b"volumeelements":
            blocks += _cells(_rows("volume elements", body).after(1), _VOLUMES)
        elif name.startswith(b"surfaceelements"):
            blocks += _cells(_rows("surface elements", body).after(4), _SURFACES)
        elif name.startswith(b"edgesegments") and dimension == 1:
            blocks.append(("line", _segments(body, 0 if name == b"edgesegmentsgi3" else 2)))
    return Contents(np.vstack(points), blocks)


def _rows(what: str, body: bytes) -> Records:
    count, *rest = body.split(maxsplit=1)
    rows = lines(b"".join(rest))
    check_count(what, int(count), len(rows.starts))
    return rows


def _cells(rows: Records, shapes: dict[int, str]) -> Blocks:
    """Each row has the number of nodes, and they follow."""
    counts = rows.column(0)
    if not np.isin(counts, list(shapes)).all():
        raise Damaged("an element has too few or too many nodes")
    return [(shapes[n], cells - 1) for n, cells in rows.after(1).first(counts).tables(counts)]


def _segments(body: bytes, column: int) -> Array:
    """Their ends are in this column and the next. Some files put the 12 numbers on two lines."""
    count, *rest = body.split(maxsplit=1)
    rows = lines(b"".join(rest))
    if len(rows.starts) == 2 * int(count) and rows.lengths[:2].sum() == 12:
        rows = rows.select(slice(None, None, 2))
    check_count("segments", int(count), len(rows.starts))
    return integers(rows.after(column).first(2).table()) - 1
