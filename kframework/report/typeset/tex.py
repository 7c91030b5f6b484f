"""Text and mathematics as pdfLaTeX source, in ASCII and with no package."""

from __future__ import annotations

import re
import unicodedata
from itertools import pairwise

from .atoms import (
    TIMES,
    Atom,
    Bracketed,
    Fraction,
    Math,
    Prose,
    Root,
    Script,
    Symbol,
    ends_at_a_break,
    is_tall,
    length,
)
from .layout import GREEK

BREAK = r"\allowbreak{}"
_SIGNS = {
    **{letter: f"\\{name}" for name, letter in GREEK.items()},
    "ε": r"\varepsilon",
    "−": "-",
    "·": r"\cdot",
    "×": r"\times",
    "≤": r"\le",
    "≥": r"\ge",
    "≈": r"\approx",
    "‖": r"\|",
    "∇": r"\nabla",
    "∂": r"\partial",
    "∫": r"\int",
    "√": r"\surd",
    "∞": r"\infty",
    "′": "'",
    "→": r"\to",
    "±": r"\pm",
}
_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "…": r"\dots{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "€": r"\texteuro{}",
    **{sign: f"${command}$" for sign, command in _SIGNS.items()},
}
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvc", strict=True))
_OPERATORS = (  # the functions that LaTeX has a command for
    *("sin", "cos", "tan", "cot", "sec", "csc", "sinh", "cosh", "tanh"),
    *("arcsin", "arccos", "arctan", "exp", "ln", "log", "min", "max"),
)
LONGEST_WORD = 20  # characters; a longer one, such as a path, is given places to break
LONGEST_PIECE = 12
CODE_LENGTH = len("[U+0000]")


def prose(parts: Prose) -> str:
    return "".join(escape(part) if isinstance(part, str) else math(part) for part in parts)


def escape(text: str) -> str:
    """Text that pdfLaTeX prints as it is; a character it has no glyph for, by its code."""
    text = re.sub(r"(?<![^ (])'(?=\w)", "‘", re.sub(r"\s+", " ", text))  # an opening quote
    # Two hyphens would join into a dash, and [ or * after \\ would be its argument.
    source = re.sub(r"[^ -]+|-(?=-)", lambda m: "-{}" if m[0] == "-" else _word(m[0]), text)
    return re.sub(r"^[\[*]", r"{\g<0>}", source)


def _word(word: str) -> str:
    """A long one may break before a bracket and after a sign; failing those, anywhere."""
    if _printed_length(word) <= LONGEST_WORD:
        return "".join(map(_character, word))
    pieces = []
    for part in filter(None, re.split(r"(?<=[/_=,])|(?=\()", word)):
        size = LONGEST_PIECE if _printed_length(part) == len(part) else 1
        pieces += [part[i : i + size] for i in range(0, len(part), size)]
    return BREAK.join("".join(map(_character, piece)) for piece in pieces)


def _printed_length(word: str) -> int:
    return sum(CODE_LENGTH if _character(c).startswith("{[U+") else 1 for c in word)


def _character(c: str) -> str:
    if c in _ESCAPES:
        return _ESCAPES[c]
    if " " <= c <= "~":
        return c
    plain, kind = unicodedata.normalize("NFKD", c), unicodedata.decomposition(c)
    if kind.startswith(("<super>", "<sub>")):
        return f"\\text{'super' if kind.startswith('<super>') else 'sub'}script{{{escape(plain)}}}"
    if len(plain) == 2 and plain[0].isascii() and plain[1] in _ACCENTS:
        return f"\\{_ACCENTS[plain[1]]}{{{plain[0].strip()}}}"
    return f"{{[U+{ord(c):04X}]}}"


def math(atoms: Math) -> str:
    """TeX breaks a line after operators and relations. A long product gets further places."""
    sources = _each(atoms)
    stops = [i for i, atom in enumerate(atoms, 1) if _is_operator(atom)]
    for first, stop in pairwise([0, *stops, len(atoms)]):
        if length(atoms[first:stop]) <= LONGEST_WORD:
            continue
        start = first
        for i in range(first + 1, stop):
            if ends_at_a_break(atoms[start:i]):
                sources[i - 1] += r"\allowbreak"
                start = i
    return f"${_spelt(sources)}$"


def _is_operator(atom: Atom) -> bool:
    return isinstance(atom, Symbol) and atom.role in ("operator", "relation")


def _line(atoms: Math) -> str:
    return _spelt(_each(atoms))


def _each(atoms: Math) -> list[str]:
    """A thin space keeps a factor off the root before it, and a word off its factor."""
    sources = list(map(_atom, atoms))
    for i, atom in enumerate(atoms[:-1]):
        before, after = atoms[i - 1], sources[i + 1]
        if atom == TIMES and (isinstance(before, Root) or after.startswith(r"\mathrm")):
            sources[i] = r"\,"
    return sources


def _spelt(pieces: list[str]) -> str:
    """Joined, with a space where a command would run into a letter."""
    source = ""
    for piece in pieces:
        runs_on = piece[:1].isalnum() and re.search(r"\\[A-Za-z]+$", source[-20:])
        source += f" {piece}" if runs_on else piece
    return source


def _atom(atom: Atom) -> str:
    match atom:
        case Fraction(top, bottom):
            return f"\\frac{{{_line(top)}}}{{{_line(bottom)}}}"
        case Root(inside):
            return f"\\sqrt{{{_line(inside)}}}"
        case Script(base, below, above):
            lowered = f"_{{{_line(below)}}}" if below else ""
            return _atom(base) + lowered + (f"^{{{_line(above)}}}" if above else "")
        case Bracketed(opening, inside, closing) if is_tall(inside) or opening == "|":
            return f"\\mathopen{{}}\\left{opening}{_line(inside)}\\right{closing}"
        case Bracketed(opening, inside, closing):
            return f"{opening}{_line(inside)}{closing}"
    return _symbol(atom)


def _symbol(symbol: Symbol) -> str:
    role, text = symbol.role, symbol.text
    if _is_operator(symbol):
        return f" {_SIGNS.get(text, text)} "
    if text in _SIGNS:
        return _SIGNS[text]
    if not text.isascii():
        return f"\\mbox{{{escape(text)}}}"
    if role == "function":
        return f"\\{text}" if text in _OPERATORS else f"\\mathop{{\\mathrm{{{text}}}}}"
    return "\\mathrm{" + text.replace("_", r"\_") + "}" if role == "word" else text
