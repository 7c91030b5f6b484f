"""What a line of mathematics is made of. A line may break between atoms, and never inside one."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Symbol:
    """Its role is "number", "letter" (italic), "word" (upright), "function", "operator",
    "relation", "sign" (with no space around it), "open", "close", "comma" or "times" (unseen).
    """

    role: str
    text: str


@dataclass(frozen=True)
class Fraction:
    top: Math
    bottom: Math


@dataclass(frozen=True)
class Root:
    inside: Math


@dataclass(frozen=True)
class Script:
    base: Atom
    below: Math = ()
    above: Math = ()


@dataclass(frozen=True)
class Bracketed:
    opening: str
    inside: Math
    closing: str


Atom = Symbol | Fraction | Root | Script | Bracketed
Math = tuple[Atom, ...]
Prose = list[str | Math]  # text, with mathematics in it

LONGEST_ATOM = 16  # characters: about a third of a line, or one group of a table's columns
TIMES = Symbol("times", "")
COMMA = Symbol("comma", ",")
_ROLES = {
    **dict.fromkeys("+−·×", "operator"),
    **dict.fromkeys("=<>≤≥", "relation"),
    **dict.fromkeys("/|‖∇∂", "sign"),
    "(": "open",
    ")": "close",
    ",": "comma",
    "∫": "function",
    "*": "times",
}


def symbols(text: str) -> Math:
    """Our own notation, one character an atom: `u_t − a(s)*Δu`. _ lowers the next, ^ raises it."""

    def symbol(character: str) -> Symbol:
        role = _ROLES.get(character, "number" if character.isdigit() else "letter")
        return TIMES if role == "times" else Symbol(role, character)

    atoms: list[Atom] = []
    for character, below, above in re.findall(r"(\S)(?:_(\S))?(?:\^(\S))?", text):
        scripts = tuple(map(symbol, below)), tuple(map(symbol, above))
        atoms.append(Script(symbol(character), *scripts) if any(scripts) else symbol(character))
    return tuple(atoms)


def length(math: Math) -> int:
    """Roughly, in characters."""
    return sum(map(_length, math))


def _length(atom: Atom) -> int:
    match atom:
        case Symbol(role, text):
            return len(text) + (role in ("operator", "relation"))
        case Fraction(top, bottom):
            return max(length(top), length(bottom))
        case Script(base, below, above):
            return _length(base) + max(length(below), length(above))
        case Root(inside) | Bracketed(_, inside, _):
            return length(inside) + 2


def is_tall(math: Math) -> bool:
    """Whether brackets around it must grow."""
    atoms = (atom.base if isinstance(atom, Script) else atom for atom in math)
    return any(
        is_tall(atom.inside) if isinstance(atom, Root | Bracketed) else isinstance(atom, Fraction)
        for atom in atoms
    )


def ends_at_a_break(run: Math) -> bool:
    """Whether a line may break after these atoms, which follow the last place where it may."""
    last = run[-1].base if isinstance(run[-1], Script) else run[-1]
    if not isinstance(last, Symbol):
        return False
    if last.role in ("open", "close"):  # a last resort, for brackets in brackets
        return length(run) > LONGEST_ATOM
    is_joint = last.role in ("operator", "relation", "comma", "times") or last.text == "/"
    return is_joint and length(run) > LONGEST_ATOM // 2


def joined(parts: Iterable[Prose], between: str = ", ") -> Prose:
    """Those that are not empty."""
    return [piece for part in parts if part for piece in (between, *part)][1:]
