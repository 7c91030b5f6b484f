"""The grammar of formulas: school notation. What reads two ways is refused, or put in doubt."""

import math
import re
from collections.abc import Collection, Mapping

from ..common.errors import InputError, suggest
from . import remedies, tree
from .doubts import doubt
from .functions import ARITY, CALLS, CONSTANTS, SYNONYMS, VARIABLES
from .pasted import plain_name
from .tokens import Token, normalise, tokenise
from .tree import AXES, Node
from .written import Written

MOST_NESTING = 30
BRACKETS = {"(": ")", "[": "]", "{": "}"}

# x[0], x(2), x{1}, x[[1]] or x[-1]
_INDEX = re.compile(r"\s*(?:[(\[{]\s*|\[\s*[\[-]\s*)([0-9]+)\s*[)\]}]")
# What may follow a formula on its line in a paper: (12) or (3.1)
_EQUATION_NUMBER = re.compile(r"\s+\([1-9][0-9]*(\.[0-9]+)?\)$")


def parse(
    text: str, variables: Collection[str], constants: Mapping[str, float] | None = None
) -> Node:
    """The tree of a formula in these variables and named constants."""
    return read(text, variables, constants).tree


def read(
    text: str, variables: Collection[str], constants: Mapping[str, float] | None = None
) -> Written:
    """A formula as it was written, with its tree."""
    constants = constants or {}
    try:
        return _Parser(normalise(text, constants), variables, constants).formula()
    except InputError as error:
        shown = text if len(text) <= 80 else f"{text[:77]}..."
        raise InputError(f"in {shown!r}, {error}") from None


class _Parser:
    """Recursive descent: a sum of products of signed powers of atoms."""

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

    def formula(self) -> Written:
        if self.next.kind == "end":
            raise InputError("there is no formula")
        whole = self.sum()
        self.expect("end")
        return whole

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
        where = f"after '{before}'" if before else "at the start"
        advice = ": write a power as in x^(0.5)" if self.next.kind == "^" else ""
        return InputError(f"{what} {where}{advice}")

    def refuse_decimal_comma(self, at: int) -> None:
        left, _, right = self.tokens[at - 1 : at + 2]
        digits = left.text.isdigit() and right.kind == "number" and "." not in right.text
        if digits and left.stop + 1 == right.start:
            a, b = left.text, right.text
            other = f"{a}{b} for thousands" if len(b) == 3 else f"{a} and {b} as separate values"
            raise InputError(f"'{a},{b}' reads two ways: write {a}.{b} for a decimal, or {other}")

    def finite(self, node: Node, first: Token) -> Node:
        if node.op == "number" and not math.isfinite(node.value):
            cause = "is undefined" if math.isnan(node.value) else "is infinite or above 1e308"
            raise InputError(f"'{self.since(first)[:40]}' {cause}")
        return node

    def sum(self) -> Written:
        first, terms = self.next, [self.product()]
        while self.next.kind in ("+", "-"):
            before, sign, start = self.tokens[self.at - 1 : self.at + 2]
            terms.append(self.product())
            if before.text == "e" and sign.kind == "-" and terms[-1].tree.variables:
                self.doubt_flattened_decay(before, sign, start)
        if len(terms) == 1:
            return terms[0]
        total = self.finite(tree.add(*[term.tree for term in terms]), first)
        return Written(total, "sum", tuple(terms))

    def doubt_flattened_decay(self, e: Token, minus: Token, start: Token) -> None:
        """Copied from a PDF, e^(-2t) arrives as e-2t. But e - t and e-e^x are differences."""
        spaced = e.stop < minus.start and minus.stop < start.start
        if not (spaced or e.from_module or start.text.casefold() in ("e", "exp")):
            reading = f"the difference e - {self.since(start)}"
            doubt(self.since(e), reading, "for a power of e, write exp(-...)")

    def product(self) -> Written:
        first, parts, divisor = self.next, [self.signed()], None
        factors = [parts[0].tree]
        while True:
            if self.next.kind == "*":
                self.take()
                parts.append(self.signed())
                factors.append(parts[-1].tree)
                divisor = None
            elif self.next.kind == "/":
                self.take()
                divisor = self.next
                if (bottom := self.signed()).tree is tree.ZERO:
                    raise InputError(f"'{self.since(first)}' divides by zero")
                parts.append(Written(bottom.tree, "divisor", (bottom,)))
                factors[-1] = self.finite(tree.divide(factors[-1], bottom.tree), first)
                if factors[-1].op == "*":  # keeps a/b/c/… flat
                    factors[-1:] = factors[-1].args
            elif self.next.kind in ("name", *BRACKETS):
                before, start = self.last, self.next
                self.doubt_label()
                if divisor:
                    top = self.text[first.start : divisor.start].rstrip("/ ")
                    below, last = self.since(divisor), self.upcoming()
                    raise self.two_ways(first, f"({top}/{below})*{last}", f"{top}/({below}*{last})")
                parts.append(self.power())
                factors.append(parts[-1].tree)
                self.doubt_lost_exponent(before, start)
            elif self.next.kind == "number":
                raise InputError(
                    f"an operator is missing between '{self.since(first)}' and '{self.next.text}': "
                    "write ^ for a power, or * for a product"
                )
            elif len(parts) == 1:
                return parts[0]
            else:
                return Written(self.finite(tree.multiply(*factors), first), "product", tuple(parts))

    def doubt_label(self) -> None:
        """A number in brackets that may be no factor: k(2), sin(x)[0] or an equation's number."""
        may_be_index = self.next.kind == "[" or self.last.text in (*self.constants, *self.variables)
        index = _INDEX.match(self.text, self.last.stop) if may_be_index else None
        gap = self.last.stop + (self.last.text == "pi")  # π comes with a space of its own
        if label := index or _EQUATION_NUMBER.match(self.text, gap):
            meaning = "an index" if index else "the number of an equation"
            before, factor = self.last.text if self.last.kind == "name" else "...", label[0].strip()
            doubt(
                before + factor,
                f"the product {before}*{factor}",
                f"if it is {meaning}, leave it out",
            )

    def doubt_lost_exponent(self, e: Token, start: Token) -> None:
        """Copied from a PDF, e^t may arrive as e t, and e^(x+y) as e(x+y)."""
        is_euler = e.text == "e" and not e.from_module and "e" not in self.constants
        if is_euler and (start.kind in BRACKETS or start.text in (*self.variables, "pi")):
            factor = self.since(start)
            doubt(self.since(e), f"the product e*{factor}", f"for a power, write e^{factor}")

    def upcoming(self) -> str:
        """Consume one factor, and give its text."""
        first = self.next
        self.signed()
        return self.since(first)

    def two_ways(self, first: Token, one: str, other: str) -> InputError:
        return InputError(f"'{self.since(first)}' reads two ways: write {one} or {other}")

    def signed(self) -> Written:
        negative = False
        while self.next.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        part = self.power()
        return Written(tree.negate(part.tree), "negative", (part,)) if negative else part

    def power(self) -> Written:
        self.depth += 1
        if self.depth > MOST_NESTING:
            raise InputError(f"it is nested more than {MOST_NESTING} deep")
        first, part = self.next, self.atom()
        if self.next.kind == "^":
            base = self.since(first)
            self.take()
            opening, start, exponent = self.at, self.next, self.signed()
            if self.next.kind in ("name", *BRACKETS) and self.may_join(part, exponent, start):
                raised, last = self.since(start), self.upcoming()
                raise self.two_ways(first, f"{base}^({raised})*{last}", f"{base}^({raised}*{last})")
            self.doubt_bare_root(first, base, start)
            if ".^" in self.text:
                self.doubt_chain(first, base, self.tokens[opening : self.at])
            part = _raised(part, exponent)
        self.depth -= 1
        self.finite(part.tree, first)
        return part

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

    def atom(self) -> Written:
        if self.next.kind == "number":
            return _number(self.take().text)
        if self.next.kind in BRACKETS:
            closing, inside = BRACKETS[self.take().kind], self.sum()
            self.expect(closing)
            return inside
        if self.next.kind != "name":
            raise self.misplaced()
        token = self.take()
        name = token.text
        if not token.from_module and (name in self.constants or name in set(self.variables)):
            if name == "x" and (index := _INDEX.match(self.text, token.stop)):
                return self.coordinate(index)
            if name in self.constants:
                return Written(tree.number(self.constants[name]), "parameter", (), name)
            return _variable(name)
        built_in = SYNONYMS.get(name.casefold(), name.casefold())
        if built_in in CONSTANTS:
            if built_in == "e":
                self.doubt_split_number(token)
            return Written(tree.number(CONSTANTS[built_in]), "constant", (), built_in)
        if built_in in CALLS:
            return self.call(built_in, name)
        if token.from_module:
            hint = remedies.for_function(name) or suggest(name, [*CONSTANTS, *CALLS])
            raise InputError(f"'{self.since(token)}' is unknown. {hint}")
        if len(name) > 1 and len(set(name)) == len(name) and set(name) <= set(self.variables):
            self.at -= 1  # xy is x y, so that xy^2 is x y^2
            letters = [
                Token("name", c, i, i + 1) for i, c in enumerate(name, token.stop - len(name))
            ]
            self.tokens[self.at : self.at + 1] = letters
            return self.atom()
        raise self.unknown(name)

    def coordinate(self, index: re.Match[str]) -> Written:
        """x[0], x[1], x[2] are the coordinates, if x[0] shows that the count starts at zero."""
        typed, k = "x" + "".join(index[0].split()), int(index[1][:9])
        typed += "]" * ("[[" in typed)
        if self.counts_from_zero and typed in ("x[0]", "x[1]", "x[2]"):
            self.at += 3
            if AXES[k] not in self.variables:
                raise self.unknown(AXES[k])
            return _variable(AXES[k])
        raise InputError(
            f"'{typed}' reads several ways, since some tools count from 0 and some from 1: "
            f"write the coordinates as x, y, z, or x*{k} for a product"
        )

    def doubt_split_number(self, e: Token) -> None:
        """1e-3 may arrive as 1 e-3."""
        before = self.tokens[self.at - 2]
        rest = re.match(r"(?:\s*([-+])|([-+])\s+)([0-9]+)(?![\w.])", self.text[e.stop :])
        if before.kind == "number" and rest:
            sign, typed = rest[1] or rest[2], self.since(before) + rest[0]
            number = f"for a number, write {before.text}e{sign}{rest[3]}"
            doubt(typed, f"{before.text}*e {sign} {rest[3]}", number)

    def unknown(self, name: str) -> InputError:
        allowed = (
            f"it may use {', '.join(self.variables)}" if self.variables else "it is a constant"
        )
        if name in VARIABLES:
            return InputError(f"'{name}' is not a variable of this formula: {allowed}")
        if name.casefold() in ("inf", "infinity", "nan"):
            return InputError(f"'{name}' is not a finite number")
        called = self.next.kind in BRACKETS
        if remedy := (called and remedies.for_function(name)) or remedies.for_name(name):
            return InputError(f"'{name}' is unknown. {remedy}")
        hint = suggest(name, [*self.variables, *self.constants, *CONSTANTS, *CALLS])
        if called and not hint.startswith("Did"):
            hint = (
                f"The functions are {', '.join(sorted(CALLS))}. "
                "For a factor, put * after it, and define it under [parameters]."
            )
        elif not hint.startswith("Did"):
            hint = f"Define it as a number under [parameters]; otherwise {allowed}."
        return InputError(f"'{name}' is unknown. {hint}")

    def call(self, function: str, typed: str) -> Written:
        exponent = None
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
            exponent = _number(match[1] or match[2])
            self.at += 2 if match[1] else 4
        if self.next.kind not in BRACKETS:
            raise InputError(f"'{typed}' needs brackets around its argument, as in {typed}(x)")
        if typed in ("sqrt", "log") and re.match(r"\[[0-9]+\][({]", self.text[self.next.start :]):
            other = "u^(1/n) for a root" if typed == "sqrt" else "log(u)/log(n) for a base"
            doubt(f"{typed}[n](u)", f"the product {typed}(n)*u", f"write {other}")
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
            remedy = remedies.for_arguments(function)
            raise InputError(f"'{typed}' takes {wanted}, not {len(args)}{remedy}")
        value = CALLS[function](*[arg.tree for arg in args])
        called = Written(value, "call", tuple(args), function)
        return _raised(called, exponent) if exponent else called


def _number(digits: str) -> Written:
    return Written(tree.number(float(digits)), "number", (), digits)


def _variable(name: str) -> Written:
    return Written(tree.variable(name), "variable", (), name)


def _raised(base: Written, exponent: Written) -> Written:
    return Written(tree.power(base.tree, exponent.tree), "power", (base, exponent))
