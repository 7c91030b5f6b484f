"""Abaqus's .inp: plain nodes and elements, or parts and their instances."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kframework import Array, Triangulation

from .abaqus_deck import Card, cards
from .abaqus_keywords import ADJUSTING, CHANGING, GENERATING, KNOWN
from .contents import Blocks, Contents, Damaged, Refused, from_labels, joined, simplices_in
from .decoding import integers
from .records import Records, lines
from .source import NUMBER, Source

NAME = "Abaqus"
# A type is the letters for its physics, its number of nodes, and letters for its variant.
_PLANE = r"(?:CPS|CPEG?|CG?AX|DCAX|ACAX|(?:DC|DCC|AC|EMC)2DE?|M3D|SFM3D|R3D|DS|STRI|S)(\d)"
_SOLID = r"(?:(?:[EF]?C|DC|DCC|AC|EMC|Q|QEC)3D|SC|CSS)(\d+)"
_LINE = r"(?:T[23]D|DC1D|AC1D|R2D|RB[23]D)(\d)"
_TYPES = {
    _PLANE: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    _SOLID: {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys([8, 20, 27], "hexahedron"),
    _LINE: {2: "line", 3: "line"},
}
_NO_EXTENT = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "HEATCAP", "DCOUP")
_WRITE_OUT = "export the mesh with all nodes and elements written out, in Cartesian coordinates"


def recognises(head: bytes, suffix: str) -> bool:
    return suffix == ".inp" and bool(re.search(rb"(?:^|[\r\n])[ \t]*\*[ *A-Za-z]", head))


def read(data: bytes, source: Source) -> Contents:
    deck = _Deck()
    for card in cards(data, source):
        deck.add(card)
    return deck.contents(source)


@dataclass
class _Part:
    """The data lines of its nodes, and of its elements by their type."""

    nodes: list[bytes] = field(default_factory=list)
    elements: dict[str, list[bytes]] = field(default_factory=lambda: defaultdict(list))

    @cached_property
    def table(self) -> Array:
        """The label, x, y and z of each node."""
        return _columns(_rows(b"\n".join(self.nodes)), 4)

    @cached_property
    def blocks(self) -> Blocks:
        return [_elements(kind, b"\n".join(data)) for kind, data in self.elements.items()]


class _Instance(NamedTuple):
    parts: list[_Part]  # the one that it is a copy of, and what it adds
    placement: bytes = b""

    def contents(self) -> Contents:
        nodes = np.vstack([part.table for part in self.parts])
        blocks = [block for part in self.parts for block in part.blocks]
        return from_labels(integers(nodes[:, 0]), _placed(nodes[:, 1:], self.placement), blocks)


class _Deck:
    def __init__(self) -> None:
        self._model = self._current = _Part()
        self._parts: dict[str, _Part] = {}
        self._instances: list[_Instance] = []
        self._closed = self._in_a_step = False
        self._notices: list[str] = []

    def add(self, card: Card) -> None:
        match card.keyword:
            case "NODE":
                system = card.value("SYSTEM") if "SYSTEM" in card.parameters else "R"
                if card.data and not "RECTANGULAR".startswith(system):
                    raise Refused(f"its {card.typed} has SYSTEM={system}; {_WRITE_OUT}")
                self._current.nodes.append(card.data)
            case "ELEMENT":
                if not (kind := card.value("TYPE")).startswith(_NO_EXTENT):
                    if not card.data:
                        raise Damaged(f"it lists no elements of the type {kind}")
                    self._current.elements[kind].append(card.data)
            case "PART":
                if (name := card.value("NAME")) in self._parts:
                    raise Damaged(f"two parts have the name {name}")
                self._current = self._parts[name] = _Part()
            case "INSTANCE":
                if (name := card.value("PART")) not in self._parts:
                    raise Damaged(f"it has an instance of the part {name}, which is not there")
                self._current = _Part()
                self._instances.append(_Instance([self._parts[name], self._current], card.data))
            case "ENDPART" | "ENDINSTANCE":
                self._current = self._model
            case "ENDASSEMBLY" | "STEP" | "ENDSTEP":
                self._closed, self._in_a_step = True, card.keyword == "STEP"
            case _:
                self._skip(card)

    def _skip(self, card: Card) -> None:
        """Only if the mesh is right without it."""
        keyword, typed = card.keyword, card.typed
        if keyword in CHANGING or (keyword in GENERATING and card.data):
            named = typed if typed == f"*{KNOWN[keyword]}" else f"{typed} (*{KNOWN[keyword]})"
            raise Refused(f"its {named} makes or moves nodes or elements; {_WRITE_OUT}")
        if keyword in ADJUSTING and _adjusts(card):
            self._notices.append(
                f"its {typed} is ignored, with which Abaqus may shift nodes or leave out elements"
            )
        elif not keyword and self._in_a_step:  # a step cannot define the mesh
            self._notices.append(f"the unknown keyword {typed} in one of its steps is ignored")
        elif not keyword and (typed != "*" or card.data):
            raise Refused(
                f"its keyword {typed} is unknown or cut too short, and may change the mesh; "
                "spell it out, or delete it with its data if it leaves nodes and elements alone"
            )

    def contents(self, source: Source) -> Contents:
        if self._current is not self._model or (self._instances and not self._closed):
            raise Damaged("a part or the assembly has no end")
        instances = self._instances or [_Instance([part]) for part in self._parts.values()]
        instances = [*instances, _Instance([self._model])]
        _check_size([part for instance in instances for part in instance.parts], source)
        whole = joined([instance.contents() for instance in instances])
        doubt = "" if self._closed else "it declares no count of elements, and has no end"
        notices = list(dict.fromkeys(self._notices))
        return Contents(whole.points, whole.blocks, doubt=doubt, notices=notices)


def _adjusts(card: Card) -> bool:
    given = [value for name, value in card.parameters.items() if "ADJUST".startswith(name)]
    if given:
        return given[0].upper() != "NO"
    return card.keyword != "CONTACTPAIR"  # the only one that adjusts nothing unless told to


def _check_size(copies: list[_Part], source: Source) -> None:
    """Two lines make another instance of a part, however large."""
    blocks = [block for part in copies for block in part.blocks]
    Triangulation.check_size(sum(simplices_in(shape, len(cells)) for shape, cells in blocks))
    spare = sum(len(part.table) for part in copies) - sum(cells.size for _, cells in blocks)
    source.claim(4 * NUMBER * spare, "the unused nodes of its instances")


def _rows(data: bytes) -> Records:
    """The numbers on each line, where a blank stands for zero."""
    if b"<" in data:
        raise Refused(f"its nodes depend on a *PARAMETER; {_WRITE_OUT}")
    filled = re.sub(rb",(?=[ \t]*+(?![^,\n]))", b",0", data)
    rows = lines(filled.replace(b",", b" "))
    if len(rows.values) != filled.count(b",") + len(rows.starts):
        raise Damaged("a comma is missing between two numbers")
    return rows


def _columns(rows: Records, count: int) -> Array:
    """The first of each row. Those that are left out are zero."""
    places = np.arange(count)
    values = rows.values.take(rows.starts[:, None] + places, mode="clip")
    return np.where(places < rows.lengths[:, None], values, 0)


def _elements(kind: str, data: bytes) -> tuple[str, Array]:
    shape, count = _shape(kind)
    rows = lines(data.replace(b",", b" "))
    # Each starts a line, and takes several only if lines end in a comma.
    elements, rest = divmod(len(rows.values), 1 + count)
    whole = len(rows.starts) == elements or re.search(rb",[ \t]*\n", data)
    if rest or not whole or np.count_nonzero(rows.starts % (1 + count) == 0) != elements:
        raise Damaged(f"an element of the type {kind} does not have {count} nodes")
    cells = integers(rows.values).reshape(-1, 1 + count)[:, 1:]
    return shape, cells[:, [0, 2, 1]] if (shape, count) == ("line", 3) else cells


def _shape(kind: str) -> tuple[str, int]:
    if beam := re.match(r"(?:B|PIPE)[23]([123])", kind):
        return "line", 3 if beam[1] == "2" else 2
    for pattern, shapes in _TYPES.items():
        if (named := re.match(pattern, kind)) and int(named[1]) in shapes:
            return shapes[int(named[1])], int(named[1])
    raise Refused(f"it has elements of the type {kind}; use a type such as CPS3, CPS4 or C3D4")


def _placed(points: Array, placement: bytes) -> Array:
    """An instance is shifted, and then turned about the axis through two points."""
    rows = _columns(_rows(placement), 7)
    if len(rows) > 2 or rows[:1, 3:].any():
        raise Damaged("the data of an instance are not a shift, and then perhaps a turn")
    if len(rows):
        points = points + rows[0, :3]
    if len(rows) == 2 and rows[1, 6]:
        from scipy.spatial.transform import Rotation

        start, end, degrees = np.split(rows[1], [3, 6])
        axis = (end - start) / np.linalg.norm(end - start)
        points = start + Rotation.from_rotvec(degrees * axis, degrees=True).apply(points - start)
    return points
