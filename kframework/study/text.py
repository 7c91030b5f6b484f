"""Study files as editors, Windows and word processors save them."""

import codecs
import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from ..common.errors import InputError

MOST_BYTES = 1_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PIECES = re.compile(
    r"""(?P<kept>\#[^\n]* | \"\"\"[\s\S]*?\"\"\" | '''[\s\S]*?''')
      | (?P<key>[\w-]+)(?=[^\S\n]*=)
      | "(?P<plain>(?:[^"\\\n]|\\.)*)" | (?P<literal>'[^'\n]*')
      | ["“”„«](?P<curly>[^"“”»\n]*)["“”»] | ['‘’‚](?P<single>[^\n]*?)['‘’](?!\w)
      | [\w-]+ | (?P<blank>[^\S\n]|[\u200b\ufeff\x1a]) | (?P<minus>[−–])""",
    re.VERBOSE,
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is larger than {MOST_BYTES:,} bytes, the limit for a study file")
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252":
            logging.getLogger("kframework").warning(
                "Note: %s is not UTF-8, and was read as Windows-1252", path.name
            )
        return re.sub(r"\r*\n|\r", "\n", text)
    raise InputError(f"{path} is not a text file in a known encoding; save it as UTF-8")


def parse_toml(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_straighten(text))
    except RecursionError:
        raise InputError(f"{name}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        number = int(found[1]) if found else text.rstrip().count("\n") + 1
        line = text.split("\n")[number - 1].strip()
        cause = re.sub(r" \(at .*\)", "", str(error))
        raise InputError(
            f"{name}, line {number}: {_explain(line, cause)}\n    {line[:100]}"
        ) from None


def _straighten(text: str) -> str:
    """Plain quotes, spaces and signs outside strings, and forward slashes in paths."""
    key = ""

    def mend(match: re.Match[str]) -> str:
        nonlocal key
        kind = match.lastgroup
        if kind == "key":
            key = match[0].casefold()
        elif kind in ("plain", "curly", "single"):
            # TOML would read the \n of "meshes\new.msh" as a line break.
            body = re.sub(r"\\\\?", "/", match[kind]) if key.endswith("path") else match[kind]
            return f'"{body}"'
        return {"blank": " ", "minus": "-"}.get(str(kind), match[0])

    return _PIECES.sub(mend, text)


def _explain(line: str, cause: str) -> str:
    if line.startswith("```"):
        return "the ``` lines around a block of code are no part of it; remove them"
    bare = re.sub(r'"[^"]*"|#.*', '""', line)
    if comma := re.search(r"=\s*(-?\d+),(\d+)\s*(\"\")?$|\b(\d+),(0\d+)", bare):
        a, b = comma[1] or comma[4], comma[2] or comma[5]
        return (
            f"'{a},{b}' reads two ways: write {a}.{b} for a decimal, or [{a}, {int(b)}] for a list"
        )
    if "overwrite" in cause or "twice" in cause:
        return "this key or table is given twice (several problems are written [[problem]])"
    if "\\" in line:
        return "a backslash in double quotes starts an escape; put the text in 'single quotes'"
    if re.search(r"(?<![\w.])\.\d|\d\.(?![\d])", bare):
        return "a number needs digits on both sides of its point, as in 0.5"
    if "=" in bare and cause.startswith(("Invalid value", "Expected newline", "Unclosed")):
        return f"{cause.lower()}: formulas and names need quotes, and lists [brackets, commas]"
    return f"this is not valid TOML ({cause})"


def line_of(text: str, place: tuple[str | int, ...]) -> int | None:
    """The line of a key such as ("problem", 1, "exact"), or of as much of it as is found."""
    position, found = 0, None
    for depth, part in enumerate(place):
        if isinstance(part, int):
            continue
        word = re.escape(part).replace("_", "[-_]?")
        pattern = rf"^[^\S\n]*\[+\s*{word}\s*\]|^[^#\n]*?(?<![\w-]){word}[\"']?[^\S\n]*="
        matches = list(re.compile(pattern, re.I | re.M).finditer(text, position))
        index = place[depth + 1] if part == "problem" and depth + 1 < len(place) else 0
        if len(matches) <= (index := index if isinstance(index, int) else 0):
            break
        position = matches[index].start()
        found = text.count("\n", 0, position) + 1
    return found
