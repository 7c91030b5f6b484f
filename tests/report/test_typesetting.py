"""What is typeset means what was computed."""

import math
import random
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

from kframework import InputError
from kframework.formulas.evaluate import Sampler
from kframework.formulas.functions import CALLS
from kframework.formulas.parser import read
from kframework.report.typeset import mathml, tex
from kframework.report.typeset.layout import lay_out, parameter_symbols

PARAMETERS = {"alpha": 1.3, "k_1": 0.6, "rate": -0.8}
X, Y = 0.37, 0.81


def typeset(text, parameters=PARAMETERS):
    return lay_out(read(text, "xy", parameters), parameter_symbols(parameters, "a"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sin(pi*x)*Sin[πy]", r"\sin(\pi x)\sin(\pi y)"),
        ("x^(1/3) + 1/3", "x^{1/3} + 1/3"),
        ("2 + x/(1 + x)", r"2 + \frac{x}{1 + x}"),
        ("√(1 + x) - alpha*k_1^2", r"\sqrt{1 + x} - \alpha k_{1}^{2}"),
        ("np.exp(-x**2)", "e^{-x^{2}}"),
        ("((x))*(y + 1)*2", r"x(y + 1) \cdot 2"),
        ("1/2*x", r"\frac{1}{2}x"),
        ("x - (y - 1) + -y", "x - (y - 1) - y"),
        ("(-x)^2 - (x^2)^y", "(-x)^{2} - (x^{2})^{y}"),
        ("sin(x)^2/sin(x)^-1", r"\frac{\sin^{2}(x)}{(\sin(x))^{-1}}"),
        ("2.5e-3*rate*x", r"2.5 \times 10^{-3}\,\mathrm{rate} \cdot x"),
        ("u = 0*x + 1*y", "0x + 1y"),
    ],
)
def test_as_typed(text, expected):
    assert tex.math(typeset(text)).replace(r"\allowbreak", "") == f"${expected}$"


def test_no_two_parameters_look_alike_nor_one_like_our_own_symbol():
    parameters = dict.fromkeys(["alpha", "α", "k1", "k_1", "a", "Gamma", "β₀"], 1)
    shown = [tex.math(typeset(name, parameters)) for name in parameters]
    assert shown == [
        *(r"$\mathrm{alpha}$", r"$\alpha$", r"$\mathrm{k1}$", r"$\mathrm{k\_1}$"),
        *(r"$\mathrm{a}$", r"$\Gamma$", r"$\beta_{0}$"),
    ]


FUNCTIONS = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(math, name) for name in ("exp", "erf", "erfc", "atan2", "pow")},
    "Gamma": math.gamma,
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "ln": math.log,
    "log2": math.log2,
    "log10": math.log10,
    "min": min,
    "max": max,
    "abs": abs,
    "cot": lambda u: 1 / math.tan(u),
    "sec": lambda u: 1 / math.cos(u),
    "csc": lambda u: 1 / math.sin(u),
    "sech": lambda u: 1 / math.cosh(u),
    "sign": lambda u: (u > 0) - (u < 0),
    "heaviside": lambda u: (1 + (u > 0) - (u < 0)) / 2,
}
NAMES = {"x": X, "y": Y, "e": math.e, "pi": math.pi, "alpha": 1.3, "k1": 0.6, "rate": -0.8}


class Reader:
    """Reads LaTeX as a mathematician reads the page, and refuses what could be misread."""

    def __init__(self, source):
        source = re.sub(r"\\(allowbreak|,|mathopen\{\})|\$", " ", source)
        source = re.sub(r"\\mathop\{\\mathrm\{(\w+)\}\}|\\mathrm\{(\w+)\}", r"\\\1\2 ", source)
        source = re.sub(r"(\\log|k)_\{(\d+)\}", lambda m: rf"\{m[1].strip(chr(92))}{m[2]} ", source)
        source = source.replace(r"\left", " ").replace(r"\right", " ")
        tokens = re.findall(r"\\(?:atan2|log\d+|k1|[a-zG]+)|[\d.]+(?: *[\d.]+)*|\S", source)
        self.tokens = [token.lstrip("\\").replace(" ", "") for token in tokens] + ["end"]
        self.bars = 0

    def takes(self, *wanted):
        return self.tokens.pop(0) if self.tokens[0] in wanted else None

    def until(self, closing):
        value = -self.term() if self.takes("-") else self.term()
        while sign := self.takes("+", "-"):
            value += self.term() if sign == "+" else -self.term()
        self.closed_by = self.takes(*closing.split())
        assert self.closed_by
        return value

    def ends_term(self):
        return self.tokens[0] in ("+", "-", ")", "}", ",", "end", *"|" * self.bars)

    def term(self):
        value = self.power()
        while not self.ends_term():
            if self.takes("/"):
                value /= self.power()
                assert self.ends_term(), "a/bc reads two ways"
            else:
                if not self.takes("cdot", "times"):
                    assert not re.match(r"\d|frac", self.tokens[0]), "reads as one number"
                value *= self.power()
        return value

    def group(self):
        assert self.takes("{")
        return self.until("}")

    def power(self):
        is_single = self.tokens[0] not in ("frac", "sqrt", *FUNCTIONS)
        value = self.atom()
        if self.takes("^"):
            assert is_single, "the exponent could belong to a part"
            value = math.pow(value, self.group())
        return value

    def atom(self):
        token = self.tokens.pop(0)
        if token == "(":
            return self.until(")")
        if token == "|":
            self.bars += 1
            value = abs(self.until("|"))
            self.bars -= 1
            return value
        if token == "frac":
            return self.group() / self.group()
        if token == "sqrt":
            return math.sqrt(self.group())
        if token in FUNCTIONS:
            exponent = self.group() if self.takes("^") else 1
            assert exponent >= 0, "reads as the inverse function"
            assert self.takes("(")
            args = [self.until(", )")]
            while self.closed_by == ",":
                args.append(self.until(", )"))
            return FUNCTIONS[token](*args) ** exponent
        return NAMES[token] if token in NAMES else float(token)


def as_latex(element):
    """MathML, for the same reader."""
    parts = [as_latex(child) for child in element]
    if element.tag == "mi":
        word = {"π": "pi", "α": "alpha", "Γ": "Gamma"}.get(element.text, element.text)
        return rf"\{word} " if len(word) > 1 else word
    if element.tag in ("mo", "mn"):
        signs = {"−": "-", "·": r"\cdot ", "×": r"\times ", "\u2062": " "}
        return signs.get(element.text, element.text)
    shapes = {"mfrac": r"\frac{%s}{%s}", "msqrt": r"\sqrt{%s}", "msup": "%s^{%s}"}
    shapes |= {"msub": "%s_{%s}", "msubsup": "%s_{%s}^{%s}"}
    text = shapes[element.tag] % tuple(parts) if element.tag in shapes else "".join(parts)
    return text.replace(" _", "_")


def random_formula(rng, depth):
    if not depth or rng.random() < 0.1:
        return rng.choice([*"xyxy23e", "pi", "0.5", ".25", "2e-1", "1e1", *PARAMETERS])

    def part():
        text = random_formula(rng, depth - 1)
        return rng.choice([f"({text})", f"({text})", text, f"-{text}"])

    if rng.random() < 0.3:
        name = rng.choice([*CALLS, *["sqrt", "exp", "abs"] * 4])
        count = 2 if name in ("min", "max", "pow", "atan2") else 1
        return f"{name}({', '.join(part() for _ in range(count))})"
    return part() + "".join(
        rng.choice([" + ", " - ", *"**//^"]) + part() for _ in range(rng.choice([1, 1, 2, 3]))
    )


def every_part(written):
    return [written, *(each for part in written.parts for each in every_part(part))]


def test_random_formulas_read_back_to_their_values():
    rng, sample, compared = random.Random(0), Sampler(np.array([[X], [Y]])), 0
    for _ in range(1200):
        text = random_formula(rng, rng.randint(1, 3))
        try:
            written = read(text, "xy", PARAMETERS)
        except InputError:
            continue
        if not all(1e-4 < abs(sample(part.tree).item()) < 1e4 for part in every_part(written)):
            continue  # outside a function's domain, or rounding would decide
        atoms = typeset(text)
        page = ElementTree.fromstring(f"<p>{mathml.math(atoms).replace('<wbr>', '')}</p>")
        for source in (tex.math(atoms), as_latex(page)):
            value = Reader(source).until("end")
            assert value == approx(sample(written.tree).item(), rel=1e-7), (text, source)
        compared += 1
    assert compared > 500
