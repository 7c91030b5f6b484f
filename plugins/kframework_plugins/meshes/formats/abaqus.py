"""Abaqus's .inp: plain nodes and elements, or parts and their instances."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kframework import Array

from .contents import Blocks, Contents, Damaged, Refused, from_labels, joined
from .decoding import integers, load, numbers

NAME = "Abaqus"
# A type is the letters for its physics, its number of nodes, and letters for its variant.
_PLANE = r"(?:CPS|CPEG?|CG?AX|DCAX|ACAX|(?:DC|DCC|AC|EMC)2DE?|M3D|SFM3D|R3D|DS|STRI|S)(\d)"
_SOLID = r"(?:C|DC|DCC|AC|EMC)3D(\d+)"
_LINE = r"(?:T[23]D|DC1D|AC1D|R2D|RB[23]D)(\d)"
_TYPES = {
    _PLANE: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    _SOLID: {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys([8, 20, 27], "hexahedron"),
    _LINE: {2: "line", 3: "line"},
}
_NO_EXTENT = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "HEATCAP", "DCOUP")
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")


def recognises(head: bytes, suffix: str) -> bool:
    keyword = rb"(?i)(?:^|[\r\n])\s*\*(heading|node|part|include|preprint|\*)"
    return suffix == ".inp" and bool(re.search(keyword, head))


@dataclass
class _Part:
    nodes: list[Array] = field(default_factory=list)  # each is a label, x, y and z
    blocks: Blocks = field(default_factory=list)

    def contents(self) -> Contents:
        nodes = np.array(self.nodes).reshape(-1, 4)
        return from_labels(integers(nodes[:, 0]), nodes[:, 1:], self.blocks)


def read(data: bytes, path: Path) -> Contents:
    companions: list[Path] = []
    model = current = _Part()
    parts: dict[str, _Part] = {}
    instances: list[tuple[_Part, list[str]]] = []
    closed = False
    for keyword, options, rows in _cards(_lines(data, path, companions)):
        if keyword == "PART":
            current = parts[options["NAME"]] = _Part()
        elif keyword == "INSTANCE":
            part = parts[options["PART"]]
            current = _Part([*part.nodes], [*part.blocks])
            instances.append((current, rows))
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            current = model
        elif keyword in ("ENDASSEMBLY", "STEP"):
            closed = True
        elif rows and (keyword in _GENERATORS or options.get("SYSTEM", "R") != "R"):
            raise Refused(
                f"its *{keyword} makes or moves nodes or elements; export the mesh with all of "
                "them written out, in Cartesian coordinates"
            )
        elif keyword == "NODE":
            current.nodes += map(_node, rows)
        elif keyword == "ELEMENT" and not options["TYPE"].startswith(_NO_EXTENT):
            current.blocks.append(_elements(options["TYPE"], rows))
    if current is not model or (instances and not closed):
        raise Damaged("a part or the assembly has no end")
    placed = [_placed(part.contents(), rows) for part, rows in instances]
    whole = joined([*(placed or [part.contents() for part in parts.values()]), model.contents()])
    doubt = "" if closed else "it declares no count of elements, and has no end"
    return Contents(whole.points, whole.blocks, doubt=doubt, companions=companions)


def _lines(data: bytes, path: Path, companions: list[Path]) -> Iterator[str]:
    """Without comments, and with the files that they name in their place."""
    for line in map(bytes.strip, data.splitlines()):
        if not line or line.startswith(b"**"):
            continue
        text = line.decode(errors="replace")
        if not text.upper().startswith("*INCLUDE"):
            yield text
        if named := re.match(r"(?i)\*(?:include|node|element)\s*,.*?\binput\s*=([^,]+)", text):
            other = path.parent / named[1].strip(' "').replace("\\", "/")
            if other.resolve() in [file.resolve() for file in (path, *companions)]:
                raise Refused(f"it includes {other.name} twice; remove one *INCLUDE")
            companions.append(other)
            yield from _lines(load(other), other, companions)


def _cards(lines: Iterator[str]) -> list[tuple[str, dict[str, str], list[str]]]:
    """Each keyword, with its options and its rows of data."""
    cards: list[tuple[str, dict[str, str], list[str]]] = []
    for line in lines:
        if line.startswith("*"):
            keyword, *options = re.sub(r'[\s"]', "", line[1:]).upper().split(",")
            cards.append((keyword, dict(option.partition("=")[::2] for option in options), []))
        elif cards:
            cards[-1][2].append(line)
    return cards


def _numbers(text: str) -> Array:
    return numbers(text.replace(",", " ").encode())


def _node(row: str) -> Array:
    """A coordinate that is blank or left out is zero."""
    fields = [text.strip() or "0" for text in [*row.split(","), "", "", ""][:4]]
    return _numbers(" ".join(fields)).reshape(4)


def _elements(kind: str, rows: list[str]) -> tuple[str, Array]:
    shape, count = _shape(kind)
    # A row that ends in a comma may go on in the next; any other is a whole element.
    values = integers(_numbers(" ".join(rows)))
    short = any(not row.endswith(",") and row.count(",") != count for row in rows)
    continued = any(row.endswith(",") for row in rows)
    if not rows or len(values) % (1 + count) or (short and not continued):
        raise Damaged(f"an element of the type {kind} does not have {count} nodes")
    cells = values.reshape(-1, 1 + count)[:, 1:]
    return shape, cells[:, [0, 2, 1]] if (shape, count) == ("line", 3) else cells


def _shape(kind: str) -> tuple[str, int]:
    if beam := re.match(r"(?:B|PIPE)[23]([123])", kind):
        return "line", 3 if beam[1] == "2" else 2
    for pattern, shapes in _TYPES.items():
        if (named := re.match(pattern, kind)) and int(named[1]) in shapes:
            return shapes[int(named[1])], int(named[1])
    raise Refused(f"it has elements of the type {kind}; use a type such as CPS3, CPS4 or C3D4")


def _placed(contents: Contents, rows: list[str]) -> Contents:
    """An instance is shifted, and then turned about the axis through two points."""
    if rows:
        contents.points = contents.points + _node(f"0,{rows[0]}")[1:]
    if rows[1:]:
        from scipy.spatial.transform import Rotation

        start, end, degrees = np.split(_numbers(rows[1]), [3, 6])
        axis = (end - start) / np.linalg.norm(end - start)
        turn = Rotation.from_rotvec(degrees * axis, degrees=True)
        contents.points = start + turn.apply(contents.points - start)
    return contents
