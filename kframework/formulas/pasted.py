"""Typeset mathematics as it arrives from a PDF or a word processor, made into plain text.

A superscript that survived the copying becomes a power. One that was flattened leaves a valid
formula with another meaning, so its traces are put in doubt.
"""

import re
import unicodedata
from collections.abc import Iterable

from ..common.errors import InputError
from .doubts import doubt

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
# Patterns that are refused, each with what to tell the user.
_RAISED_TRAPS = {
    rf"[0-9]\s*{_FRACTION}": "reads two ways, as a sum or a product: write + or *",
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
# Those that are in doubt, each with its reading and another spelling.
_TENS = r"10, and then minus \g<n>", r"for a power, write 10^(-\g<n>)"
_FLATTENED = {
    rf"(?:[0-9]\s*\*|[×·⋅])\s*10[-{_MINUS}](?P<n>[0-9]+)": _TENS,
    rf"{_NEW_NUMBER}10 ?[{_MINUS}](?P<n>[0-9]+)": _TENS,
    r"(?:^|\()\s*10-(?P<n>[0-9]+)\s*(?:\)|$)": _TENS,
    r"[0-9]\s*×\s*10(?P<n>[1-9])(?![0-9.])": (
        r"a product with 10\g<n>",
        r"for a power, write 10^\g<n>",
    ),
    rf"(?P<a>[0-9.]+)e(?P<n>[{_MINUS}][0-9]+)(?:[^\W\d]| t\b)": (
        r"a product with the number \g<a>e\g<n>",
        r"for a power of e, write \g<a>*exp(\g<n>*...)",
    ),
    r"(?<![\w.])1(?:\.0*)?[eE]\^\(?(?P<n>[-−]?[0-9]+)\b\)?": (
        r"exp(\g<n>)",
        r"for a power of ten, write 1e\g<n>",
    ),
    rf"{_NEW_NUMBER}(?P<a>[0-9]+)·(?P<b>[0-9]+)(?![0-9.^]|e[-+{_MINUS}]?[0-9]|\*\*)": (
        r"the product \g<a>*\g<b>",
        r"for a decimal, write \g<a>.\g<b>",
    ),
    r"(?m)^ *[0-9]+(?= *\n\s*[\w(])": (
        "a factor of the next line",
        "for a fraction, write / after it",
    ),
}


def plain(text: str, names: Iterable[str] = ()) -> str:
    """With plain letters and ASCII operators. The names may hold super- and subscripts."""
    text = text.translate(_INVISIBLE)
    for name in sorted(names, key=len, reverse=True):
        text = text.replace(name, plain_name(name))
    for pattern, advice in _RAISED_TRAPS.items():
        if found := re.search(pattern, text):
            raise InputError(f"'{found[0].strip()}' {advice}")
    for found in re.finditer(rf"[\w)]{_FRACTION}", text):
        doubt(found[0], "a product", "for a power, write ^")
    text = _SUPERSCRIPT.sub(r"^(\g<0>)", text)
    text = re.sub(_FRACTION, r"(\g<0>)", text)
    text = plain_name(text).replace("ˆ", "^")
    traces = {f.end(): (f, words) for p, words in _FLATTENED.items() for f in re.finditer(p, text)}
    for found, (reading, otherwise) in traces.values():
        doubt(found[0], found.expand(reading), found.expand(otherwise))
    return text.translate(_SYMBOLS)


def plain_name(name: str) -> str:
    """Without italics, ligatures, and raised or lowered letters."""
    return unicodedata.normalize("NFKC", name)
