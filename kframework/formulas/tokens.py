"""From text as people type or paste it to tokens."""

import re
from collections.abc import Collection
from typing import NamedTuple

from ..common.errors import InputError
from . import remedies
from .doubts import doubt
from .pasted import plain

MOST_CHARACTERS = 5000

_LEFT_SIDE = re.compile(r"\s*(?![xyzsth]\b)[^\W\d]\w*\s*(\([\w\s,]*\)|\[[\w\s,]*\])?\s*:?=(?!=)")
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<module>(?:np|numpy|math|sp|sympy|sym|ufl|dolfin|fenics|(?:scipy\.)?special)\.|std::)?
        (?P<name>[^\W\d]\w*)
      | (?P<sign>\*\*|\.[*/^]|[-+*/^,()\[\]{}])
      | (?P<other>\S)
    )""",
    re.VERBOSE,
)
_SAME_SIGN = {"**": "^", ".^": "^", ".*": "*", "./": "/"}
# Fortran's 1.0d-3, 1d0 and 1.0_dp, Mathematica's 1.5*^-3, and C's 1.0f.
_FOREIGN_NUMBER = re.compile(
    r"""(?<![\w.]) (?P<digits>[0-9]+\.?[0-9]*|\.[0-9]+)
        (?: (?:(?=(?P<letter>[dD][0-9]*))[dD]|\*\^) (?P<exponent>[-+]?[0-9]+) (?![\w.])
          | (?P<suffix>_(?:[dsw]p|real64|8)|(?<=\.[0-9])f)\b )""",
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: str  # "number", "name", "end", or the sign itself
    text: str
    start: int
    stop: int
    from_module: bool = False  # math.gamma is not the user's gamma


def normalise(text: str, names: Collection[str] = ()) -> str:
    """Plain ASCII operators, without a leading `u =`. The names are the user's own."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"it has {len(text):,} characters; the limit is {MOST_CHARACTERS:,}")
    text = plain(text, names)
    _refuse_foreign_numbers(text, names)
    left = _LEFT_SIDE.match(text)
    return text[left.end() if left else 0 :].strip()


def _refuse_foreign_numbers(text: str, names: Collection[str]) -> None:
    for found in _FOREIGN_NUMBER.finditer(text):
        digits, name = found["digits"], found["letter"] or found["suffix"]
        number = f"{digits}e{found['exponent']}" if found["exponent"] else digits
        if name not in names:
            raise InputError(f"'{found[0]}' is not a number here: write {number}")
        # With a parameter d, 2d-1 is clear. But nobody multiplies it by 1 or by 2.0.
        if name in ("d", "D") and re.fullmatch(r"1|[0-9]+\.0*", digits):
            reading = f"{digits}*{found[0].removeprefix(digits)}"
            doubt(found[0], reading, f"for a number, write {number}")


def tokenise(text: str) -> list[Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        group = str(match.lastgroup)
        word = match[group]
        if group == "other":
            remedy = f": {remedies.FOR_SIGN[word]}" if word in remedies.FOR_SIGN else ""
            raise InputError(f"{word!r} has no meaning in a formula{remedy}")
        kind = _SAME_SIGN.get(word, word) if group == "sign" else group
        start = match.end() - len(match[0].lstrip())
        tokens.append(Token(kind, word, start, match.end(), bool(match["module"])))
    return [*tokens, Token("end", "", len(text), len(text))]


def names_in(text: str) -> set[str]:
    """The words of a formula that may not be readable, after any "f =" before it."""
    return set(re.findall(r"[A-Za-z_]\w*", text.rpartition("=")[2]))
