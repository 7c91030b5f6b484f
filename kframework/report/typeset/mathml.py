"""Text and mathematics as HTML with MathML, which browsers set with no script."""

from __future__ import annotations

from html import escape

from .atoms import (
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
)

INVISIBLE_TIMES = "\u2062"
THIN_SPACE = '<mspace width="0.17em"></mspace>'


def prose(parts: Prose) -> str:
    return "".join(escape(part) if isinstance(part, str) else math(part) for part in parts)


def math(atoms: Math) -> str:
    """Browsers break no line inside a <math>, so a long formula is several of them."""
    pieces, start = [], 0
    sources = _each(atoms)
    for stop in range(1, len(atoms) + 1):
        if stop == len(atoms) or ends_at_a_break(atoms[start:stop]):
            pieces.append(f"<math>{''.join(sources[start:stop])}</math>")
            start = stop
    return "<wbr>".join(pieces)


def _row(atoms: Math) -> str:
    return f"<mrow>{''.join(_each(atoms))}</mrow>"


def _each(atoms: Math) -> list[str]:
    """A thin space sets a function's name, or a word, off from the factor before it."""
    sources = list(map(_atom, atoms))
    for i, atom in enumerate(atoms[1:]):
        named = atom.base if isinstance(atom, Script) else atom
        is_name = isinstance(named, Symbol) and named.role in ("function", "word")
        if is_name and INVISIBLE_TIMES in sources[i]:
            sources[i] += THIN_SPACE
    return sources


def _atom(atom: Atom) -> str:
    match atom:
        case Fraction(top, bottom):
            return f"<mfrac>{_row(top)}{_row(bottom)}</mfrac>"
        case Root(inside):
            return f"<msqrt>{_row(inside)}</msqrt>"
        case Script(base, below, above):
            tag = "m" + "sub" * bool(below) + "sup" * bool(above)
            scripts = "".join(_row(script) for script in (below, above) if script)
            return f"<{tag}>{_atom(base)}{scripts}</{tag}>"
        case Bracketed(opening, inside, closing):
            left, right = (_sign(sign, stretchy=is_tall(inside)) for sign in (opening, closing))
            return f"<mrow>{left}{_row(inside)}{right}</mrow>"
    return _symbol(atom)


def _symbol(symbol: Symbol) -> str:
    text = escape(symbol.text)
    match symbol.role:
        case "number":
            return f"<mn>{text}</mn>"
        case "letter" if text not in "ΓΔΘΛΞΠΣΦΨΩ":
            return f"<mi>{text}</mi>"
        case "function" if text == "∫":
            return f'<mo form="prefix" lspace="0">{text}</mo>'
        case "letter" | "word" | "function":
            return f'<mi mathvariant="normal">{text}</mi>'
        case "operator" | "relation" | "comma":
            return f'<mo form="infix">{text}</mo>'
    return _sign(text or INVISIBLE_TIMES)


def _sign(text: str, stretchy: bool = False) -> str:
    return f'<mo lspace="0" rspace="0" stretchy="{str(stretchy).lower()}">{text}</mo>'
