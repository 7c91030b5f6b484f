"""A place among the tokens, and what reads two ways there: that is refused, or put in doubt."""

import math
import re
from collections.abc import Collection, Mapping

from ..common.errors import InputError
from .doubts import doubt
from .pasted import plain_name
from .tokens import Token, tokenise
from .written import Written

BRACKETS = {"(": ")", "[": "]", "{": "}"}

# x[0], x(2), x{1}, x[[1]] or x[-1]
INDEX = re.compile(r"\s*(?:[(\[{]\s*|\[\s*[\[-]\s*)([0-9]+)\s*[)\]}]")
# What may follow a formula on its line in a paper: (12) or (3.1)
_EQUATION_NUMBER = re.compile(r"\s+\([1-9][0-9]*(\.[0-9]+)?\)$")


class Cursor:
    def __init__(self, text: str, variables: Collection[str], constants: Mapping[str, float]):
        self.text, self.variables = text, variables
        self.constants = {plain_name(name): value for name, value in constants.items()}
        self.tokens, self.at, self.depth = tokenise(text), 0, 0
        self.counts_from_zero = bool(re.search(r"x\s*\[\s*0\s*\]", text))

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    @property
    def last(self) -> Token:
        return self.tokens[self.at - 1]

    def since(self, first: Token) -> str:
        return self.text[first.start : self.last.stop]

    def refuse_decimal_comma(self, at: int) -> None:
        left, _, right = self.tokens[at - 1 : at + 2]
        digits = left.text.isdigit() and right.kind == "number" and "." not in right.text
        if digits and left.stop + 1 == right.start:
            a, b = left.text, right.text
            other = f"{a}{b} for thousands" if len(b) == 3 else f"{a} and {b} as separate values"
            raise InputError(f"'{a},{b}' reads two ways: write {a}.{b} for a decimal, or {other}")

    def doubt_flattened_decay(self, e: Token, minus: Token, start: Token) -> None:
        """Copied from a PDF, e^(-2t) arrives as e-2t. But e - t and e-e^x are differences."""
        spaced = e.stop < minus.start and minus.stop < start.start
        if not (spaced or e.from_module or start.text.casefold() in ("e", "exp")):
            reading = f"the difference e - {self.since(start)}"
            doubt(self.since(e), reading, "for a power of e, write exp(-...)")

    def doubt_label(self) -> None:
        """A number in brackets that may be no factor: k(2), sin(x)[0] or an equation's number."""
        may_be_index = self.next.kind == "[" or self.last.text in (*self.constants, *self.variables)
        index = INDEX.match(self.text, self.last.stop) if may_be_index else None
        gap = self.last.stop + (self.last.text == "pi")  # π comes with a space of its own
        if label := index or _EQUATION_NUMBER.match(self.text, gap):
            meaning = "an index" if index else "the number of an equation"
            before, factor = self.last.text if self.last.kind == "name" else "...", label[0].strip()
            doubt(
                before + factor,
                f"the product {before}*{factor}",
                f"if it is {meaning}, leave it out",
            )

    def doubt_gamma(self, parameter: str) -> None:
        if (parameter.casefold() == "gamma" or parameter == "Γ") and self.next.kind in BRACKETS:
            product = f"the product {parameter}*(...), since {parameter} is a parameter"
            doubt(f"{parameter}(...)", product, "for Euler's function, write math.gamma(...)")

    def doubt_lost_exponent(self, e: Token, start: Token) -> None:
        """Copied from a PDF, e^t may arrive as e t, and e^(x+y) as e(x+y)."""
        is_euler = e.text == "e" and not e.from_module and "e" not in self.constants
        if is_euler and (start.kind in BRACKETS or start.text in (*self.variables, "pi")):
            factor = self.since(start)
            doubt(self.since(e), f"the product e*{factor}", f"for a power, write e^{factor}")

    def two_ways(self, first: Token, one: str, other: str) -> InputError:
        return InputError(f"'{self.since(first)}' reads two ways: write {one} or {other}")

    def doubt_bare_root(self, first: Token, base: str, start: Token) -> None:
        """x^1/2 is x/2 by the rules, but hardly anybody writes it for that."""
        if (raised := self.since(start)) in ("1", "-1") and self.next.kind == "/":
            below = after.text if (after := self.tokens[self.at + 1]).kind == "number" else "..."
            root = f"for a root, write {base}^({raised}/{below})"
            doubt(f"{self.since(first)}/{below}", f"({base}^{raised})/{below}", root)

    def doubt_chain(self, first: Token, base: str, exponent: list[Token]) -> None:
        """MATLAB takes x.^2.^3 from the left, and mathematics from the right."""
        depth = 0
        for token in exponent:
            depth += (token.kind in BRACKETS) - (token.kind in BRACKETS.values())
            if token.kind == "^" and not depth:
                middle = self.text[exponent[0].start : token.start].rstrip(". ")
                top = self.text[token.stop : self.last.stop].strip()
                if re.search(r"(?<![0-9])\.\^", self.text):  # else each is a point and a plain ^
                    raise self.two_ways(
                        first, f"({base}^{middle})^{top}", f"{base}^({middle}^{top})"
                    )
                other = f"MATLAB's meaning is ({base}^{middle})^{top}"
                doubt(self.since(first), f"{base}^({middle}^{top})", other)

    def may_join(self, base: Written, exponent: Written, start: Token) -> bool:
        """Whether the next factor could be meant as part of the exponent.

        x^2y, pi^2 t and e^-t sin(x) are clear; e^2t, e^-2 t and x^-2y are not.
        """
        if start.kind in BRACKETS:
            return False
        if self.last.stop == self.next.start:
            return base.tree.op == "number" or start.kind != "number"
        numbers = base.tree.op == exponent.tree.op == "number"
        return numbers and (base.tree.value == math.e or start.kind == "-")

    def doubt_split_number(self, e: Token) -> None:
        """1e-3 may arrive as 1 e-3."""
        before = self.tokens[self.at - 2]
        rest = re.match(r"(?:\s*([-+])|([-+])\s+)([0-9]+)(?![\w.])", self.text[e.stop :])
        if before.kind == "number" and rest:
            sign, typed = rest[1] or rest[2], self.since(before) + rest[0]
            number = f"for a number, write {before.text}e{sign}{rest[3]}"
            doubt(typed, f"{before.text}*e {sign} {rest[3]}", number)
