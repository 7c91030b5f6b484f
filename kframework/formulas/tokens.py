"""From text as people type or paste it to tokens."""

import re
import unicodedata
from typing import NamedTuple

from ..errors import InputError

MOST_CHARACTERS = 5000

_SUPERSCRIPTS = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_FRACTIONS = re.compile("[¼-¾⅐-⅞]")
_SYMBOLS = str.maketrans(
    {
        **dict.fromkeys("·⋅×∗∙•", "*"),
        **dict.fromkeys("−–—‐‑", "-"),
        **dict.fromkeys("÷⁄∕", "/"),
        **dict.fromkeys("\u200b\u2061\u2062\ufeff", ""),
        "π": " pi ",
        "√": " sqrt ",
    }
)
_LEFT_SIDE = re.compile(r"\s*(?![xyzsth]\b)[^\W\d]\w*\s*(\([\w\s,]*\))?\s*:?=(?!=)")
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?:(?:np|numpy|math|sp|sympy)\.)?(?P<name>[^\W\d]\w*)
      | (?P<sign>\*\*|[-+*/^,()\[\]{}])
      | (?P<other>\S)
    )""",
    re.VERBOSE,
)
_REMEDIES = {
    "|": "write abs(...)",
    "\\": "write it without LaTeX, as in sin(pi*x)",
    "=": "give only the right-hand side",
    **dict.fromkeys("<>≤≥", "for a condition such as x > 0.5 write heaviside(x - 0.5)"),
}


class Token(NamedTuple):
    kind: str  # "number", "name", "end", or the sign itself
    text: str
    start: int
    stop: int


def normalise(text: str) -> str:
    """Plain ASCII operators, without a leading `u =`."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"it has {len(text):,} characters; the limit is {MOST_CHARACTERS:,}")
    if mixed := re.search(rf"[0-9]\s*{_FRACTIONS.pattern}", text):
        raise InputError(f"'{mixed[0]}' reads two ways, as a sum or a product: write + or *")
    text = _SUPERSCRIPTS.sub(lambda match: f"^({match[0]})", text)
    text = _FRACTIONS.sub(lambda match: f"({match[0]})", text)
    text = unicodedata.normalize("NFKC", text).translate(_SYMBOLS)
    left = _LEFT_SIDE.match(text)
    return text[left.end() if left else 0 :].strip()


def tokenise(text: str) -> list[Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        group = str(match.lastgroup)
        word = match[group]
        if group == "other":
            remedy = f": {_REMEDIES[word]}" if word in _REMEDIES else ""
            raise InputError(f"{word!r} has no meaning in a formula{remedy}")
        kind = word.replace("**", "^") if group == "sign" else group
        tokens.append(Token(kind, word, match.end() - len(match[0].lstrip()), match.end()))
    return [*tokens, Token("end", "", len(text), len(text))]
