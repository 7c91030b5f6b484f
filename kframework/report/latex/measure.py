"""The room that LaTeX source takes in Computer Modern, in ems. Estimates err on the wide side."""

from __future__ import annotations

import re
from functools import lru_cache

# The least that `article`, in one column or across two, and `amsart` offer at 10, 11 and 12 points.
LINE = 30.6
SMALL_LINE = 35.9  # in ems of \footnotesize
CAPTION_LINE = 24.4
PAGE = 37.0  # lines
SMALL = 0.83  # the height of a line in \footnotesize

SCRIPT = 0.8  # the size of a subscript or superscript
SPACE = 0.34
OPERATOR, RELATION = 1.23, 1.34  # with the space on both sides
_WIDTHS = {  # of characters in text; in mathematics, letters are up to ITALIC wider
    **dict.fromkeys("il.,:;'!`[]|", 0.28),
    **dict.fromkeys("fj-", 0.34),
    **dict.fromkeys("rst()I", 0.4),
    **dict.fromkeys("cez", 0.45),
    **dict.fromkeys("0123456789ago/*", 0.5),
    **dict.fromkeys("bdhknpquvxyJS?", 0.56),
    **dict.fromkeys("mM", 0.92),
    "W": 1.03,
}
_OTHER = 0.79  # most capitals
ITALIC = 0.1
_COMMANDS = {
    **dict.fromkeys(("left", "right"), 0.25),  # a bracket that has grown
    **dict.fromkeys(("allowbreak", "mathrm", "mathopen", "mbox", "textsuperscript"), 0.0),
    **dict.fromkeys(("times", "pm"), OPERATOR),
    **dict.fromkeys(("le", "ge", "approx", "to"), RELATION),
    **dict.fromkeys(("mathop", "frac"), 0.34),
    **{name: 0.55 * len(name) + 0.34 for name in ("cosh", "sinh", "tanh", "max", "min", "exp")},
    **{name: 0.5 * len(name) + 0.2 for name in ("sin", "cos", "tan", "cot", "sec", "csc", "log")},
    **dict.fromkeys(("arcsin", "arccos", "arctan"), 3.2),
    "ln": 1.2,
    "dots": 1.4,
    "cdot": 0.73,
    "|": 0.5,
    ",": 0.17,
}
_ANY_COMMAND = 1.0
_TOKEN = re.compile(r"\\[A-Za-z]+ ?|\\.|.", re.DOTALL)


def width(source: str) -> float:
    return sum(gap + piece for gap, piece in _pieces(source))


def narrowest(source: str) -> float:
    """The width of its longest piece that cannot be broken."""
    return max(piece for _, piece in _pieces(source))


def count_lines(source: str, room: float) -> int:
    lines, used = 1, 0.0
    for gap, piece in _pieces(source):
        if used and used + gap + piece > room + 1e-9:
            lines, used = lines + 1, piece
        else:
            used += gap + piece
    return lines


@lru_cache(maxsize=4096)
def _pieces(source: str) -> tuple[tuple[float, float], ...]:
    """The width of each piece that cannot be broken, after that of the space before it."""
    pieces, in_math = [[0.0, 0.0]], False
    scales = [1.0]  # one for each open group
    tokens = [token.rstrip() or " " for token in _TOKEN.findall(source)]
    for before, token in zip(["", *tokens], tokens, strict=False):
        scale = SCRIPT if in_math and before in ("^", "_") else scales[-1]
        if token in ("{", r"\left"):
            scales.append(scale)
        elif token in ("}", r"\right") and len(scales) > 1:
            scales.pop()
        elif token == "$":
            in_math = not in_math
        is_outermost = len(scales) == 1
        is_sign = before in ("{", "$", "(")
        if token == " " and is_outermost and not in_math:
            pieces.append([SPACE, 0.0])
            continue
        pieces[-1][1] += scale * _width(token, in_math, is_sign)
        if is_outermost and _breaks_after(token, in_math, is_sign):
            pieces.append([0.0, 0.0])
    return tuple((gap, piece) for gap, piece in pieces)


def _width(token: str, in_math: bool, is_sign: bool) -> float:
    if token.startswith("\\"):
        return _COMMANDS.get(token[1:], _ANY_COMMAND)
    if token in "{}$ ^_":
        return SPACE * (token == " " and not in_math)
    if in_math and token in "+-":
        return _OTHER if is_sign else OPERATOR
    if in_math and token in "=<>":
        return RELATION
    return _WIDTHS.get(token, _OTHER) + in_math * (ITALIC * token.isalpha() + 0.17 * (token == ","))


def _breaks_after(token: str, in_math: bool, is_sign: bool) -> bool:
    if in_math and not is_sign and token in ("+", "-", "=", "<", ">", r"\cdot", r"\le", r"\ge"):
        return True
    return token == r"\allowbreak" or (token == "-" and not in_math)
