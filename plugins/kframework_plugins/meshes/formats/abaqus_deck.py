"""From the text of an Abaqus deck to its cards: each a keyword, its parameters and its data."""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from .abaqus_keywords import HARMLESS, KNOWN, spelt_out, squeezed
from .contents import Refused
from .source import Source, accessing, beside

# The parameters that we honour, or that leave the mesh alone. Any other is refused.
_PARAMETERS = {
    "NODE": ("INPUT", "NSET", "SYSTEM"),
    "ELEMENT": ("ELSET", "INPUT", "TYPE"),
    "INCLUDE": ("INPUT",),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
}
_COMMENT = re.compile(rb"\n[ \t]*+\*\*[^\n]*")
# After a comma it goes on in the next line, unless that has numbers: some writers leave one there.
_KEYWORD_LINE = re.compile(rb"\n[ \t]*+\*((?:[^\n]*,[ \t]*\n\s*(?=[A-Za-z]))*[^\n]*)")
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_CARD = 100  # bytes of data that take as long to read as a keyword line


class Card(NamedTuple):
    keyword: str  # spelt out and squeezed; "" if it is unknown, or may be short for several
    typed: str  # with its star
    parameters: dict[str, str]
    data: bytes

    def given(self, parameter: str) -> str:
        if parameter not in self.parameters:
            raise Refused(f"its {self.typed} lacks the parameter {parameter}")
        return self.parameters[parameter]

    def value(self, parameter: str) -> str:
        """Of a name or a choice, in which blanks and case do not count."""
        return "".join(self.given(parameter).split()).upper()


def cards(data: bytes, source: Source) -> Iterator[Card]:
    """Without comments, and with the files that they name in their place."""
    text = _Includes(source).expand(data, (source.path,))
    lines = _KEYWORD_LINE.finditer(text)
    line = next(lines, None)
    while line:
        following = next(lines, None)
        stop = following.start() if following else None
        yield _card(line[1], text[line.end() : stop].strip())
        line = following


@lru_cache(1024)
def _keyword(name: str) -> str:
    meanings = spelt_out(name, KNOWN)
    if name in meanings or all(meaning in HARMLESS for meaning in meanings):
        meanings = meanings[:1]
    return meanings[0] if len(meanings) == 1 else ""


def _card(line: bytes, data: bytes = b"") -> Card:
    name, _, rest = line.decode(errors="replace").partition(",")
    keyword, typed = _keyword(squeezed(name)), f"*{name.strip()[:40].upper()}"
    parameters = {}
    for field in filter(str.strip, _FIELD.findall(rest)):
        key, _, value = field.partition("=")
        known = spelt_out(key := squeezed(key), _PARAMETERS.get(keyword, [key]))
        if len(known) != 1:
            raise Refused(
                f"its {typed} has the parameter {key[:40]}, which is not read and may change the "
                "mesh; export the mesh with all nodes and elements written out"
            )
        parameters[known[0]] = value.strip().strip('"')
    return Card(keyword, typed, parameters, data)


class _Includes:
    """A file may be included many times, and is read once."""

    def __init__(self, source: Source) -> None:
        self._source, self._texts = source, dict[Path, bytes]()

    def expand(self, data: bytes, within: tuple[Path, ...]) -> bytes:
        """`within` leads from the main deck to the file that has these data."""

        def replaced(line: re.Match[bytes]) -> bytes:
            card = _card(line[1])
            if card.keyword == "INCLUDE":
                return self._text(card.given("INPUT"), within)
            if card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.parameters:
                return line[0] + self._text(card.given("INPUT"), within)
            return line[0]

        text = b"\n" + data.replace(b"\r", b"\n")
        return _KEYWORD_LINE.sub(replaced, _COMMENT.sub(b"", text))

    def _text(self, name: str, within: tuple[Path, ...]) -> bytes:
        path = _find(name, within)
        if (known := path.resolve()) in self._texts:
            text = self._texts[known]
            self._source.claim(len(text) + _CARD * text.count(b"*"), f"each *INCLUDE of {name}")
        elif known in (outer.resolve() for outer in within):
            raise Refused(f"{path.name} includes itself; remove that *INCLUDE")
        else:
            self._texts[known] = self.expand(self._source.load(path), (*within, path))
        return self._texts[known]


def _find(name: str, within: tuple[Path, ...]) -> Path:
    """Abaqus looks beside the main deck, and other programs beside the file that names it."""
    near, main = beside(within[-1], name), beside(within[0], name)
    with accessing(near):
        found = [path for path in (near, main) if path.exists()]
        if len(found) == 2 and not near.samefile(main):
            raise Refused(f"{name} in {within[-1].name} may mean {near} or {main}; rename one")
    return found[0] if found else near
