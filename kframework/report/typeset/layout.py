"""From a formula as it was written to a line of atoms, with the brackets that its meaning needs.

Fractions, roots and exponents cannot be broken, so long ones are set in line instead: as a/b,
(a)^(1/2), exp(a) and pow(a, b).
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from ...formulas.pasted import plain_name
from ...formulas.written import Written
from .atoms import (
    COMMA,
    LONGEST_ATOM,
    TIMES,
    Atom,
    Bracketed,
    Fraction,
    Math,
    Root,
    Script,
    Symbol,
    length,
    symbols,
)

GREEK = {
    unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA").lower(): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
GREEK |= {name.title(): c.upper() for name, c in GREEK.items() if c in "γδθλξπσφψω"}
FUNCTION_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "log": "ln"}
POWER_ON_NAME = ("sin", "cos", "tan", "cot", "sec", "csc", "sinh", "cosh", "tanh", "sech")
PLUS, MINUS, DOT, CROSS, SLASH = symbols("+ − · × /")
NEGATIVE = Symbol("sign", "−")


class Binding(IntEnum):
    """How firmly a piece holds together. In a place that needs more, it gets brackets."""

    SUM = 0
    SIGNED = 1
    QUOTIENT = 2  # a/b, after which a factor would read as part of b
    PRODUCT = 3
    POWER = 4
    ATOM = 5


class Piece(NamedTuple):
    math: Math
    binding: Binding

    def at_least(self, binding: Binding) -> Math:
        return self.math if self.binding >= binding else _bracketed(self.math)


def parameter_symbols(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, Math]:
    """`alpha` is α and `k_1` or `k1` is k₁, unless two would look alike, or like one `taken`."""
    usual = {plain_name(name): _name(plain_name(name)) for name in names}
    uses = Counter([*usual.values(), *map(symbols, taken)])
    return {name: math if uses[math] == 1 else _word(name) for name, math in usual.items()}


def lay_out(formula: Written, names: Mapping[str, Math], as_factor: bool = False) -> Math:
    """`names` has the symbols of the parameters, and of variables that are not their own."""
    piece = _Layout(names).piece(formula, in_line=False)
    return piece.at_least(Binding.PRODUCT) if as_factor else piece.math


def number(digits: str) -> Math:
    """Such as -2.5e-3."""
    sign = (NEGATIVE,) if digits.startswith("-") else ()
    return sign + _number(digits.removeprefix("-")).math


class _Layout:
    """With `in_line` no fraction is stacked, since it would be too small to read."""

    def __init__(self, names: Mapping[str, Math]) -> None:
        self.names = names

    def piece(self, formula: Written, in_line: bool) -> Piece:
        match formula.form:
            case "number":
                return _number(formula.text)
            case "sum":
                return self.sum(formula.parts, in_line)
            case "product":
                return self.product(formula.parts, in_line)
            case "negative":
                return _negative(self.piece(formula.parts[0], in_line))
            case "power":
                return self.power(formula.parts[0], formula.parts[1], in_line)
            case "call":
                return self.call(formula.text, formula.parts, in_line)
            case "constant":
                return Piece(_name(formula.text), Binding.ATOM)
        name = self.names.get(formula.text) or _name(formula.text)
        return Piece(name, Binding.ATOM if len(name) == 1 else Binding.PRODUCT)

    def sum(self, terms: Sequence[Written], in_line: bool) -> Piece:
        first, *others = (self.piece(term, in_line).at_least(Binding.SIGNED) for term in terms)
        atoms = list(first)
        for term in others:
            atoms += (MINUS, *term[1:]) if term[0] == NEGATIVE else (PLUS, *term)
        return Piece(tuple(atoms), Binding.SUM)

    def product(self, parts: Sequence[Written], in_line: bool) -> Piece:
        first, *others = parts
        is_negative = first.form == "negative"  # its sign goes before the whole
        runs = list(_runs([first.parts[0] if is_negative else first, *others]))
        *leading, last = (
            self.quotient(top, bottom, in_line, is_last=i == len(runs))
            for i, (top, bottom) in enumerate(runs, 1)
        )
        if leading and last.binding == Binding.QUOTIENT:  # nothing follows it
            whole = Piece(_times([*leading, Piece(last.math, Binding.PRODUCT)]).math, last.binding)
        else:
            whole = _times([*leading, last])
        return _negative(whole) if is_negative else whole

    def quotient(
        self, factors: list[Written], divisors: list[Written], in_line: bool, is_last: bool
    ) -> Piece:
        top = _times([self.piece(factor, in_line or bool(divisors)) for factor in factors])
        if not divisors:
            return top
        bottom = _times([self.piece(divisor, True) for divisor in divisors])
        is_simple = is_last and bottom.binding == Binding.ATOM  # as h/2
        if not (in_line or is_simple) and _is_short(top.math) and _is_short(bottom.math):
            return Piece((Fraction(top.math, bottom.math),), Binding.PRODUCT)
        sides = *top.at_least(Binding.PRODUCT), SLASH, *bottom.at_least(Binding.POWER)
        return Piece(sides, Binding.QUOTIENT)

    def power(self, base: Written, exponent: Written, in_line: bool) -> Piece:
        raised = self.piece(exponent, True).math
        if base.form == "call" and base.text in POWER_ON_NAME and _is_digit(exponent):
            name = Script(Symbol("function", base.text), above=raised)
            return _applied(name, [self.piece(base.parts[0], in_line).math])
        return _raised(self.piece(base, in_line), raised)

    def call(self, function: str, parts: Sequence[Written], in_line: bool) -> Piece:
        if function == "pow":
            return self.power(parts[0], parts[1], in_line)
        args = [self.piece(part, in_line or function == "exp").math for part in parts]
        inside = args[0]
        if function == "integral":
            integrand = self.piece(parts[0], in_line).at_least(Binding.PRODUCT)
            return Piece((*symbols("∫_Ω"), *integrand, TIMES, *symbols("dx")), Binding.QUOTIENT)
        if function == "exp" and _is_short(inside):
            return _raised(Piece(symbols("e"), Binding.ATOM), inside)
        if function == "sqrt" and _is_short(inside):
            return Piece((Root(inside),), Binding.POWER)
        if function == "sqrt":
            return _raised(Piece(inside, Binding.SUM), symbols("1/2"))
        if function == "abs" and _is_short(inside) and not _calls(parts[0], "abs"):
            return Piece((Bracketed("|", inside, "|"),), Binding.ATOM)  # nested bars read two ways
        if function == "gamma":
            return _applied(Symbol("letter", "Γ"), args)
        if function in ("log2", "log10"):
            return _applied(Script(Symbol("function", "log"), below=number(function[3:])), args)
        return _applied(Symbol("function", FUNCTION_NAMES.get(function, function)), args)


def _runs(parts: Sequence[Written]) -> Iterator[tuple[list[Written], list[Written]]]:
    """Factors with the divisors that follow them: a*b/c/d*e is ([a, b], [c, d]) and ([e], [])."""
    factors: list[Written] = []
    divisors: list[Written] = []
    for part in parts:
        if part.form == "divisor":
            divisors.append(part.parts[0])
            continue
        if divisors:
            yield factors, divisors
            factors, divisors = [], []
        factors.append(part)
    yield factors, divisors


def _times(factors: Sequence[Piece]) -> Piece:
    if len(factors) == 1:
        return factors[0]
    atoms = list(factors[0].at_least(Binding.PRODUCT))
    for factor in factors[1:]:
        math = factor.at_least(Binding.PRODUCT)
        atoms += DOT if _need_dot(atoms[-1], math[0]) else TIMES, *math
    return Piece(tuple(atoms), Binding.PRODUCT)


def _need_dot(left: Atom, right: Atom) -> bool:
    """Side by side, 2 and 3 would be 23, 2 and ½ a mixed number, and two words one."""
    if isinstance(right, Fraction) or _role(right) == "number":
        return True
    return "word" in (_role(left), _role(right)) and _role(left) != "number"


def _role(atom: Atom) -> str:
    if isinstance(atom, Script):
        return _role(atom.base)
    return atom.role if isinstance(atom, Symbol) else ""


def _negative(piece: Piece) -> Piece:
    return Piece((NEGATIVE, *piece.at_least(Binding.QUOTIENT)), Binding.SIGNED)


def _raised(base: Piece, exponent: Math) -> Piece:
    if not _is_short(exponent):
        return _applied(Symbol("function", "pow"), [base.math, exponent])
    *before, last = base.at_least(Binding.ATOM)
    if isinstance(last, Script):  # a name with a subscript
        return Piece((Script(last.base, last.below, exponent),), Binding.POWER)
    return Piece((*before, Script(last, above=exponent)), Binding.POWER)


def _applied(name: Atom, args: Sequence[Math]) -> Piece:
    listed = [atom for arg in args for atom in (COMMA, *arg)]
    return Piece((name, *_bracketed(tuple(listed[1:]))), Binding.POWER)


def _bracketed(math: Math) -> Math:
    if _is_short(math):
        return (Bracketed("(", math, ")"),)
    return Symbol("open", "("), *math, Symbol("close", ")")


def _is_short(math: Math) -> bool:
    return length(math) <= LONGEST_ATOM


def _is_digit(formula: Written) -> bool:
    return formula.form == "number" and len(formula.text) == 1


def _calls(formula: Written, function: str) -> bool:
    is_call = formula.form == "call" and formula.text == function
    return is_call or any(_calls(part, function) for part in formula.parts)


def _number(digits: str) -> Piece:
    if len(digits) > LONGEST_ATOM:  # no more than these count
        digits = repr(float(digits))
    mantissa, _, exponent = digits.lower().partition("e")
    mantissa = re.sub(r"^\.", "0.", mantissa).removesuffix(".")
    if not exponent:
        return Piece((Symbol("number", mantissa),), Binding.ATOM)
    tens = Script(Symbol("number", "10"), above=number(str(int(exponent))))
    if mantissa == "1":
        return Piece((tens,), Binding.POWER)
    return Piece((Symbol("number", mantissa), CROSS, tens), Binding.PRODUCT)


def _name(name: str) -> Math:
    found = re.fullmatch(r"([^\W\d_]+)(?:_?([0-9]+)|_([^\W_]+))?", name)
    if not found or len(letter := GREEK.get(found[1], found[1])) > 1 or len(name) > LONGEST_ATOM:
        return _word(name)
    below = number(found[2]) if found[2] else _name(found[3]) if found[3] else ()
    if len(below) > 1 or any(isinstance(atom, Script) for atom in below):
        return _word(name)
    return (Script(Symbol("letter", letter), below),) if below else (Symbol("letter", letter),)


def _word(name: str) -> Math:
    """In pieces, if it is too long for one atom."""
    pieces = [name[i : i + LONGEST_ATOM] for i in range(0, len(name), LONGEST_ATOM)]
    return tuple(atom for piece in pieces for atom in (TIMES, Symbol("word", piece)))[1:]
