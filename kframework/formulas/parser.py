"""The grammar of formulas: school notation."""

import math
import re
from collections.abc import Collection, Mapping

from ..common.errors import InputError, suggest
from . import remedies, tree
from .cursor import BRACKETS, INDEX, Cursor
from .doubts import doubt
from .functions import ARITY, CALLS, CONSTANTS, SYNONYMS, VARIABLES
from .tokens import Token, normalise
from .tree import AXES, Node
from .written import Written

MOST_NESTING = 30
INTEGRAL = "integral"  # among the variables of a formula, it allows that call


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


class _Parser(Cursor):
    """Recursive descent: a sum of products of signed powers of atoms."""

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

    def upcoming(self) -> str:
        """Consume one factor, and give its text."""
        first = self.next
        self.signed()
        return self.since(first)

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
        if name.casefold() == INTEGRAL and name not in self.constants:
            return self.integral(name)
        if not token.from_module and (name in self.constants or name in set(self.variables)):
            if name == "x" and (index := INDEX.match(self.text, token.stop)):
                return self.coordinate(index)
            if name in self.constants:
                self.doubt_gamma(name)
                return Written(tree.number(self.constants[name]), "parameter", (), name)
            return _variable(name)
        built_in = SYNONYMS.get(name) or SYNONYMS.get(name.casefold(), name.casefold())
        if built_in in CONSTANTS:
            if built_in == "e":
                self.doubt_split_number(token)
            return Written(tree.number(CONSTANTS[built_in]), "constant", (), built_in)
        if built_in == "gamma" and not token.from_module and self.next.kind not in BRACKETS:
            raise InputError(
                f"'{name}' is unknown. Define it as a number under [parameters], "
                f"or write {name}(x) for Euler's function."
            )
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

    def integral(self, typed: str) -> Written:
        if INTEGRAL not in set(self.variables):
            raise InputError(f"'{typed}' is unknown here: only a reaction may use {typed}(…)")
        if self.next.kind not in BRACKETS:
            raise InputError(f"'{typed}' needs brackets around its integrand, as in {typed}(u^2)")
        closing, inside = BRACKETS[self.take().kind], self.sum()
        if self.next.kind == ",":
            raise InputError(f"'{typed}' takes the integrand alone, and is over the whole domain")
        self.expect(closing)
        return Written(tree.holding(INTEGRAL, inside.tree), "call", (inside,), INTEGRAL)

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
