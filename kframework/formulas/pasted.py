"""Typeset mathematics as it arrives from a PDF or a word processor, made into plain text.

A superscript that survived the copying becomes a power. One that was flattened leaves a valid
formula with another meaning, so its traces are refused.
"""

import re
import unicodedata
from collections.abc import Iterable

from ..common.errors import InputError

# Unicode's superscripts lie scattered over these blocks.
_BLOCKS = (*range(0xA0, 0x2E5), *range(0x1D2C, 0x1DC0), *range(0x2070, 0x2080), 0x2C7D, 0x107A5)
_RAISED = "".join(
    c for c in map(chr, _BLOCKS) if unicodedata.decomposition(c).startswith("<super>")
)
_SUPERSCRIPT = re.compile(rf"[{_RAISED}]+(?:(?:[/⁄∕ᐟ.·⋅]|\s+)[{_RAISED}]+)*")
_FRACTION = "[¼-¾⅐-⅞]"
_MINUS = "−–—‐‑"
_SYMBOLS = str.maketrans(
    {
        **dict.fromkeys("·⋅×∗∙•", "*"),
        **dict.fromkeys(_MINUS, "-"),
        **dict.fromkeys("÷⁄∕ᐟ", "/"),
        "\u2062": " ",  # invisible times
        "π": " pi ",
        "√": " sqrt ",
    }
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2061\ufeff"))

_NEW_NUMBER = r"(?<![\w.^/])(?<!\*\*)"  # not part of a name, an exponent or a divisor
_TENS = r"reads two ways: write 10^(-\g<n>) for a power, or 10 - \g<n> with spaces"
_EXPONENTIAL = r"reads two ways: write \g<a>*exp(\g<n>*...), or \g<a>e\g<n>*... for a number"

# Patterns, each with what to tell the user. These need the super- and subscripts still in place,
_RAISED_TRAPS = {
    rf"[0-9]\s*{_FRACTION}": "reads two ways, as a sum or a product: write + or *",
    rf"[\w)]{_FRACTION}": "reads two ways, as a power or a product: write ^ or *",
    r"[₊₋]": "has no meaning in a formula: for a positive part write max(..., 0)",
    rf"[⁺⁻](?!\s*[{_RAISED}])": "has no exponent: write ^(...), or max(..., 0) for a positive part",
    r"(?:[^\w\s]|\b[0-9]+|\b[xyzt]+(?=[ₓₜ])|\s|^)[₀-₎ₐ-ₜᵢ-ᵪ]": (
        "has a subscript: write the coordinates x, y, z, and a power with ^"
    ),
    r"(?<![A-Za-z])[e𝑒]⁻?[⁰¹²³⁴-⁹]+(?:[α-ω𝛼-𝜔]|(?<=⁻.)[t𝑡](?![a-z]))": (
        "reads two ways: write exp(...) around the whole exponent, or put * after it"
    ),
    rf"[{_RAISED}]\s*(?:\^|\*\*)": "reads two ways: put brackets around the inner power",
    r"\s[³⁴-⁹ⁿ]√": "reads two ways: write a root as (...)^(1/3), or a power with ^",
}
# and these need plain letters, but the typeset signs.
_FLATTENED_TRAPS = {
    rf"(?:[0-9]\s*\*|[×·⋅])\s*10[-{_MINUS}](?P<n>[0-9]+)": _TENS,
    rf"{_NEW_NUMBER}10 ?[{_MINUS}](?P<n>[0-9]+)": _TENS,
    r"(?:^|\()\s*10-(?P<n>[0-9]+)\s*(?:\)|$)": _TENS,
    r"[0-9]\s*×\s*10(?P<n>[1-9])(?![0-9.])": r"reads two ways: write *10^\g<n> or *10\g<n>",
    rf"(?P<a>[0-9.]+)e(?P<n>[{_MINUS}][0-9]+)(?:[^\W\d]| t\b)": _EXPONENTIAL,
    r"(?<![\w.])1(?:\.0*)?[eE]\^\(?(?P<n>[-−]?[0-9]+)\b\)?": (
        r"reads two ways: write 1e\g<n> or exp(\g<n>)"
    ),
    rf"{_NEW_NUMBER}(?P<a>[0-9]+)·(?P<b>[0-9]+)(?![0-9.^]|e[-+{_MINUS}]?[0-9]|\*\*)": (
        r"reads two ways: write \g<a>.\g<b> for a decimal, or \g<a>*\g<b>"
    ),
    r"(?m)^ *[0-9]+(?= *\n\s*[\w(])": (
        "stands alone on its line: write / after it for a fraction, or * for a product"
    ),
}


def plain(text: str, names: Iterable[str] = ()) -> str:
    """With plain letters and ASCII operators. The names may hold super- and subscripts."""
    text = text.translate(_INVISIBLE)
    for name in sorted(names, key=len, reverse=True):
        text = text.replace(name, plain_name(name))
    _refuse(_RAISED_TRAPS, text)
    text = _SUPERSCRIPT.sub(r"^(\g<0>)", text)
    text = re.sub(_FRACTION, r"(\g<0>)", text)
    text = plain_name(text).replace("ˆ", "^")
    _refuse(_FLATTENED_TRAPS, text)
    return text.translate(_SYMBOLS)


def plain_name(name: str) -> str:
    """Without italics, ligatures, and raised or lowered letters."""
    return unicodedata.normalize("NFKC", name)


def _refuse(traps: dict[str, str], text: str) -> None:
    for pattern, advice in traps.items():
        if found := re.search(pattern, text):
            raise InputError(f"'{found[0].strip()}' {found.expand(advice)}")
