"""What to write in place of other tools' signs and names."""

import re

_CONDITION = "for a condition such as x > 0.5 write heaviside(x - 0.5)"
_BODY_ONLY = "give only the right-hand side"

FOR_SIGN = {
    "|": "write abs(...)",
    "‖": "write a norm in full, as in sqrt(x^2 + y^2); in a coefficient, ‖∇u‖² is s",
    "\\": "write it without LaTeX or escapes, as in sin(pi*x)",
    "=": _BODY_ONLY,
    "@": f"{_BODY_ONLY}, without @(...), and write a call as sin(x)",
    ":": f"{_BODY_ONLY}, and write the coordinates x, y, z without an index",
    ";": "give one formula, and leave the ; out",
    "&": "leave out a continuation mark, and multiply conditions: heaviside(x)*heaviside(y)",
    ".": "write * for a product, and leave out a full stop, ... or a module's name",
    "°": "angles are in radians, so write *pi/180",
    "!": "for a factorial write gamma(u + 1)",
    "∛": "write (...)^(1/3)",
    "∜": "write (...)^(1/4)",
    **dict.fromkeys("<>≤≥?", _CONDITION),
}

# Left to the nearest known name, asinh would be corrected to asin, and sinc to sin.
_FUNCTIONS = {
    "asinh arcsinh arsinh": "log(u + sqrt(u^2 + 1))",
    "acosh arccosh arcosh": "log(u + sqrt(u^2 - 1))",
    "atanh arctanh artanh": "log((1 + u)/(1 - u))/2",
    "acot arccot": "atan(1/u)",
    "asec arcsec": "acos(1/u)",
    "acsc arccsc": "asin(1/u)",
    "coth": "1/tanh(u)",
    "csch cosech": "1/sinh(u)",
    "cosec": "csc(u)",
    "tg": "tan(u)",
    "ctg": "cot(u)",
    "sh": "sinh(u)",
    "ch": "cosh(u)",
    "th": "tanh(u)",
    "sinc": "sin(u)/u or sin(pi*u)/(pi*u)",
    "sind": "sin(u*pi/180)",
    "cosd": "cos(u*pi/180)",
    "tand": "tan(u*pi/180)",
    "sinpi": "sin(pi*u)",
    "cospi": "cos(pi*u)",
    "expm1": "exp(u) - 1",
    "exp2": "2^u",
    "log1p": "log(1 + u)",
    "lg": "log10(u)",
    "lgamma gammaln loggamma": "log(gamma(u))",
    "factorial": "gamma(u + 1)",
    "cbrt": "u^(1/3)",
    "nthroot surd root": "u^(1/n)",
    "square sqr": "u^2",
    "hypot norm": "sqrt(u^2 + v^2)",
    "dot inner": "x^2 + y^2, in full",
    "rational": "p/q",
    "sgn signum": "sign(u)",
    "unitstep": "heaviside(u, 1)",
    "heavisidetheta": "heaviside(u)",
    "conditional where piecewise if boole merge": "heaviside(x - 0.5) for x > 0.5",
}
_SPELLINGS = {name: spelling for names, spelling in _FUNCTIONS.items() for name in names.split()}

# Patterns of whole names, each with its advice.
_NAMES = {
    r"(pi|sin|cos|exp)([xyzts])": r"Put * or brackets between \1 and \2.",
    r"([xyzts])(pi|sin|cos|exp)": r"Put * or brackets between \1 and \2.",
    r"x10": "Write a power of ten as *10^3, or as in 1.5e3.",
    r"([xyz])_?([0-9])": r"Write \1^\2 for a power. The coordinates are x, y, z.",
    r"([tsh])([0-9])": r"Write \1^\2 for a power.",
    r"(sin|cos|tan|sinh|cosh|tanh|sech)([2-9])": r"Write \1(...)^\2 for a power.",
    r"e([0-9]*[xyzts])": r"Write exp(\1) for a power of e.",
    r"([xyzts])e": r"Write \1*exp(...) for a power of e.",
}


def for_function(name: str) -> str | None:
    spelling = _SPELLINGS.get(name.casefold())
    return spelling and f"Write {spelling}."


def for_name(name: str) -> str | None:
    for pattern, advice in _NAMES.items():
        if found := re.fullmatch(pattern, name):
            return found.expand(advice)
    return None


def for_arguments(function: str) -> str:
    """For a function that takes two arguments in another tool, and one here."""
    return {
        "log": ": for the base b write log(u)/log(b)",
        "atan": ": for the angle of the point (x, y) write atan2(y, x)",
        "sign": ": for a with the sign of b write abs(a)*sign(b)",
        "gamma": ": there is no incomplete gamma function",
        "erf": ": between two bounds write erf(b) - erf(a)",
    }.get(function, "")
