"""The grammar of formulas: school notation, refusing whatever reads two ways."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial

from ..errors import InputError, suggest
from . import tree
from .tokens import Token, normalise, tokenise
from .tree import Node

MOST_NESTING = 30
VARIABLES = ("x", "y", "z", "t", "s", "h")
CONSTANTS = {"pi": math.pi, "e": math.e}
BRACKETS = {"(": ")", "[": "]", "{": "}"}


def _extreme(op: str, *args: Node) -> Node:
    half = len(args) // 2
    return (
        tree.apply(op, _extreme(op, *args[:half]), _extreme(op, *args[half:])) if half else args[0]
    )


def _logarithm(base: float, u: Node) -> Node:
    return tree.divide(tree.apply("log", u), tree.number(math.log(base)))


CALLS: dict[str, Callable[..., Node]] = {
    **{name: partial(tree.apply, name) for name in tree.FUNCTIONS},
    "sqrt": lambda u: tree.power(u, 0.5),
    "pow": tree.power,
    "log10": partial(_logarithm, 10),
    "log2": partial(_logarithm, 2),
    "min": partial(_extreme, "min"),
    "max": partial(_extreme, "max"),
}
SYNONYMS = {
    **{f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2")},
    "ln": "log",
    "fabs": "abs",
    "minimum": "min",
    "maximum": "max",
    "power": "pow",
}
ARITY = {"atan2": (2, 2), "pow": (2, 2), "min": (2, math.inf), "max": (2, math.inf)}


def parse(
    text: str, variables: Collection[str], constants: Mapping[str, float] | None = None
) -> Node:
    """The tree of a formula in these variables and named constants."""
    try:
        return _Parser(normalise(text), variables, constants or {}).formula()
    except InputError as error:
        shown = text if len(text) <= 80 else f"{text[:77]}..."
        raise InputError(f"in {shown!r}, {error}") from None


def is_reserved(name: str) -> bool:
    """Whether a named constant would hide a variable, a constant or a function."""
    return name in (*VARIABLES, *CONSTANTS, *CALLS, *SYNONYMS, "π")


class _Parser:
    """Recursive descent: a sum of products of signed powers of atoms."""

    def __init__(self, text: str, variables: Collection[str], constants: Mapping[str, float]):
        self.text, self.variables = text, variables
        self.constants = {normalise(name): value for name, value in constants.items()}
        self.tokens, self.at, self.depth = tokenise(text), 0, 0

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def since(self, first: Token) -> str:
        return self.text[first.start : self.tokens[self.at - 1].stop]

    def formula(self) -> Node:
        if self.next.kind == "end":
            raise InputError("there is no formula")
        node = self.sum()
        self.expect("end")
        return node

    def expect(self, kind: str) -> None:
        if self.next.kind == kind:
            self.take()
            return
        if self.next.kind == ",":
            self.refuse_decimal_comma(self.at)
        if self.next.kind == "end":
            raise InputError(f"a closing '{kind}' is missing")
        raise self.misplaced()

    def misplaced(self) -> InputError:
        before = self.text[: self.next.start].strip()[-20:]
        what = (
            "it ends too early" if self.next.kind == "end" else f"'{self.next.text}' is misplaced"
        )
        return InputError(f"{what} after '{before}'" if before else f"{what} at the start")

    def refuse_decimal_comma(self, at: int) -> None:
        left, _, right = self.tokens[at - 1 : at + 2]
        if left.kind == right.kind == "number" and left.stop + 1 == right.start:
            a, b = left.text, right.text
            other = f"{a}{b} for thousands" if len(b) == 3 else f"{a} and {b} as separate values"
            raise InputError(f"'{a},{b}' reads two ways: write {a}.{b} for a decimal, or {other}")

    def finite(self, node: Node, first: Token) -> Node:
        if node.op == "number" and not math.isfinite(node.value):
            cause = "is undefined" if math.isnan(node.value) else "is infinite or above 1e308"
            raise InputError(f"'{self.since(first)[:40]}' {cause}")
        return node

    def sum(self) -> Node:
        first, terms = self.next, [self.product()]
        while self.next.kind in ("+", "-"):
            terms.append(self.product())
        return self.finite(tree.add(*terms), first)

    def product(self) -> Node:
        first, factors, divisor = self.next, [self.signed()], None
        while True:
            if self.next.kind == "*":
                self.take()
                factors.append(self.signed())
                divisor = None
            elif self.next.kind == "/":
                self.take()
                divisor = self.next
                if (bottom := self.signed()) is tree.ZERO:
                    raise InputError(f"'{self.since(first)}' divides by zero")
                factors[-1] = self.finite(tree.divide(factors[-1], bottom), first)
                if factors[-1].op == "*":  # keeps a/b/c/… flat
                    factors[-1:] = factors[-1].args
            elif self.next.kind in ("name", *BRACKETS):
                if divisor:
                    top = self.text[first.start : divisor.start].rstrip("/ ")
                    below, last = self.since(divisor), self.upcoming()
                    raise self.two_ways(first, f"({top}/{below})*{last}", f"{top}/({below}*{last})")
                factors.append(self.power())
            elif self.next.kind == "number":
                raise InputError(
                    f"an operator is missing between '{self.since(first)}' and '{self.next.text}'"
                )
            else:
                return self.finite(tree.multiply(*factors), first)

    def upcoming(self) -> str:
        """Consume one factor, and give its text."""
        first = self.next
        self.signed()
        return self.since(first)

    def two_ways(self, first: Token, one: str, other: str) -> InputError:
        return InputError(f"'{self.since(first)}' reads two ways: write {one} or {other}")

    def signed(self) -> Node:
        negative = False
        while self.next.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        return tree.negate(self.power()) if negative else self.power()

    def power(self) -> Node:
        self.depth += 1
        if self.depth > MOST_NESTING:
            raise InputError(f"it is nested more than {MOST_NESTING} deep")
        first, node = self.next, self.atom()
        if self.next.kind == "^":
            base = self.since(first)
            self.take()
            start, exponent = self.next, self.signed()
            if self.next.kind in ("name", *BRACKETS) and self.may_join(node, exponent, start):
                raised, last = self.since(start), self.upcoming()
                raise self.two_ways(first, f"{base}^({raised})*{last}", f"{base}^({raised}*{last})")
            node = tree.power(node, exponent)
        self.depth -= 1
        return self.finite(node, first)

    def may_join(self, base: Node, exponent: Node, start: Token) -> bool:
        """Whether the next factor could be meant as part of the exponent.

        x^2y, pi^2 t and e^-t sin(x) are clear; e^2t, e^-2 t and x^-2y are not.
        """
        if start.kind in BRACKETS:
            return False
        if self.tokens[self.at - 1].stop == self.next.start:
            return base.op == "number" or start.kind != "number"
        return base.op == exponent.op == "number" and (base.value == math.e or start.kind == "-")

    def atom(self) -> Node:
        if self.next.kind == "number":
            return tree.number(float(self.take().text))
        if self.next.kind in BRACKETS:
            closing, node = BRACKETS[self.take().kind], self.sum()
            self.expect(closing)
            return node
        if self.next.kind != "name":
            raise self.misplaced()
        token = self.take()
        name, folded = token.text, token.text.casefold()
        if name in self.constants:
            return tree.number(self.constants[name])
        if name in self.variables:
            return tree.variable(name)
        if folded in CONSTANTS:
            return tree.number(CONSTANTS[folded])
        if SYNONYMS.get(folded, folded) in CALLS:
            return self.call(SYNONYMS.get(folded, folded), name)
        if len(name) > 1 and len(set(name)) == len(name) and set(name) <= set(self.variables):
            self.at -= 1  # xy is x y, so that xy^2 is x y^2
            letters = [
                Token("name", c, i, i + 1) for i, c in enumerate(name, token.stop - len(name))
            ]
            self.tokens[self.at : self.at + 1] = letters
            return self.atom()
        raise self.unknown(name)

    def unknown(self, name: str) -> InputError:
        allowed = (
            f"it may use {', '.join(self.variables)}" if self.variables else "it is a constant"
        )
        if name in VARIABLES:
            return InputError(f"'{name}' is not a variable of this formula: {allowed}")
        if name.casefold() in ("inf", "infinity", "nan"):
            return InputError(f"'{name}' is not a finite number")
        if glued := re.fullmatch(r"(pi|sin|cos|exp)([xyzts])|([xyzts])(pi|sin|cos|exp)", name):
            parts = " and ".join(part for part in glued.groups() if part)
            return InputError(f"'{name}' is unknown. Put * or brackets between {parts}.")
        hint = suggest(name, [*self.variables, *self.constants, *CONSTANTS, *CALLS])
        if not hint.startswith("Did"):
            hint = f"Define it as a number under [parameters]; otherwise {allowed}."
        return InputError(f"'{name}' is unknown. {hint}")

    def call(self, function: str, typed: str) -> Node:
        exponent = 1.0
        if self.next.kind == "^":  # sin^2(x) and sin²(x), but not sin^-1(x)
            match = re.match(
                r"(?:\^|\*\*)\s*(?:([1-9])|[({]([1-9])[)}])(?=\s*[(\[{])",
                self.text[self.next.start :],
            )
            if not match:
                raise InputError(
                    f"a power of '{typed}' reads two ways: write {typed}(...)^p "
                    "for the power, or name the inverse function, as in asin"
                )
            exponent = float(match[1] or match[2])
            self.at += 2 if match[1] else 4
        if self.next.kind not in BRACKETS:
            raise InputError(f"'{typed}' needs brackets around its argument, as in {typed}(x)")
        closing, args, commas = BRACKETS[self.take().kind], [self.sum()], []
        while self.next.kind == ",":
            commas.append(self.at)
            self.take()
            args.append(self.sum())
        self.expect(closing)
        fewest, most = ARITY.get(function, (1, 1))
        if len(args) > fewest:
            for comma in commas:
                self.refuse_decimal_comma(comma)
        if not fewest <= len(args) <= most:
            wanted = "one argument" if most == 1 else "two arguments"
            raise InputError(f"'{typed}' takes {wanted}, not {len(args)}")
        return tree.power(CALLS[function](*args), exponent)
