"""Formulas in other tools' spellings, or copied from a PDF: read as meant, in doubt, or refused."""

import math
import re
import unicodedata

import pytest
import sympy
from pytest import approx
from support import ROOT, SINES, cell, run
from test_formulas import t, value, x, y

from kframework import InputError
from kframework.formulas.doubts import noting
from kframework.formulas.functions import hiding_notices
from kframework.formulas.parser import parse
from kframework.formulas.pasted import plain

pi, e, sin, exp = math.pi, math.e, math.sin, math.exp
sines = sin(pi * x) * sin(pi * y)


def read(text, **constants):
    return value(parse(text, ("x", "y", "t"), {"gamma": 2, "α": 7} | constants))


def doubts(text, **constants):
    with noting((noted := []).append):
        return read(text, **constants), noted


FENICS = [
    ("sin(pi*x[0])*sin(pi*x[1])", sines),
    ("x[0]*(1 - x[0])*x[ 1 ]*exp(-t)", x * (1 - x) * y * exp(-t)),
    ("pow(x[0], 2) + pow(x[1]-0.5,2)/x[0]", x**2 + (y - 0.5) ** 2 / x),
    ("std::sin(M_PI*x[0])*sin(DOLFIN_PI*x[1])", sines),
    ("ufl.sin(ufl.pi*x[0])**2 + fmax(x[0], 1./2)", sin(pi * x) ** 2 + 0.5),
]
MATLAB = [
    ("x.*(1-x).*y.^2./(1+t)", x * (1 - x) * y**2 / (1 + t)),
    ("2.*x.^2.*y + 1./x + 2.^t", 2 * x**2 * y + 1 / x + 2**t),
    ("exp(-t).*sin(pi.*x).^2 - x.^-1", exp(-t) * sin(pi * x) ** 2 - 1 / x),
    ("(x.^2).^3 + x.^(y.^2)", x**6 + x ** (y**2)),
]
MATHEMATICA_AND_SYMPY = [
    ("u[x_, y_, t_] := E^(-2 Pi^2 t) Sin[Pi x] Sin[Pi y]", exp(-2 * pi**2 * t) * sines),
    ("Sqrt[3](1 + x) Sech[y]^2", 3**0.5 * (1 + x) / math.cosh(y) ** 2),
    ("Heaviside(x - y, 1/2) + 2 np.heaviside(x-0.3,1) + 4 heaviside(0, 0) + heaviside(x, 0)", 3),
    ("scipy.special.erf(x) + sympy.E", math.erf(x) + e),
]
TYPESET = [
    ("e⁻ᵗ", exp(-t)),
    ("e⁻²ᵗ sin(πx)", exp(-2 * t) * sin(pi * x)),
    ("e⁻² ᵗ + e⁻⁽ˣ⁺ʸ⁾", exp(-2 * t) + exp(-x - y)),
    ("e⁻⁰.⁵ᵗ + x¹.⁵ + e⁻²·ᵗ", exp(-0.5 * t) + x**1.5 + exp(-2 * t)),
    ("2π²eᵗx²ʸ", 2 * pi**2 * exp(t) * x ** (2 * y)),
    ("x¹ᐟ² + y³⁄² + t⁻¹/²", x**0.5 + y**1.5 + t**-0.5),
    ("𝑒⁻ᵗ 𝑠𝑖𝑛\u2061(𝜋𝑥) sin(𝜋\u2062𝑦)", exp(-t) * sines),
    ("𝛼\u2062𝑥ˆ2 + log₂(8)", 7 * x**2 + 3),
    ("1.5×10⁻³ + 2·10^3 + 1e−3", 2000.0025),
]
# These look like the traps below, but have one reading.
PRODUCTS_AND_DIFFERENCES = [
    ("x[1 - x] + y{1 - y} + t(1/2) + x(0.5) + 2(3)", x * (1.5 - x) + y * (1 - y) + t / 2 + 6),
    ("α(1 + x) + x*(2) + x (1 - y)", 7 + 9 * x + x * (1 - y)),
    ("(e^x-1)(e-e^x)/(e-1) + (e-exp(y))", (exp(x) - 1) * (e - exp(x)) / (e - 1) + e - exp(y)),
    ("e - t + e*x + e sin(x) + np.e-y", 2 * e - t + e * x + e * sin(x) - y),
    ("1e-2t + 2.5e-3t + 2e-2t + 2e-3x + π(1.5)", 0.0325 * t + 0.002 * x + 1.5 * pi),
    ("10 - 3 + x/10−1 + 10-3*x", 16 + x / 10 - 3 * x),
    ("x^2/4 + x²·3 + 2·x + e²x + x²t", 3.25 * x**2 + 2 * x + e**2 * x + x**2 * t),
    ("sin(pi*x)\n  sin(pi*y)", sines),
]
READ = FENICS + MATLAB + MATHEMATICA_AND_SYMPY + TYPESET + PRODUCTS_AND_DIFFERENCES


@pytest.mark.parametrize(("text", "meant"), READ)
def test_read_as_meant(text, meant):
    assert doubts(text) == (approx(meant, rel=1e-14), [])


# The first release read each of these by the rules.
DOUBTFUL = [
    ("e(1-x)", e * (1 - x), "the product e*(1-x)"),
    ("e (−t)", -e * t, "write e^(-t)"),
    ("e t", e * t, "write e^t"),
    ("e-x", e - x, "the difference e - x"),
    ("2e−t", 2 * e - t, "exp(-...)"),
    ("x²e−(x+y)", x * x * e - x - y, "the difference e - (x+y)"),
    ("α(2)", 14, "the product α*(2)"),
    ("y[2] + 1", 2 * y + 1, "an index"),
    ("xy(2)", 2 * x * y, "the product y*(2)"),
    ("sin(x)[3]", 3 * sin(x), "an index"),
    ("sin(πx) (3.1)", 3.1 * sin(pi * x), "the number of an equation"),
    ("2e−3t", 0.002 * t, "2*exp(−3*...)"),
    ("1.5×10−3", 12, "10^(-3)"),
    ("10-3", 7, "10^(-3)"),
    ("2×103", 206, "10^3"),
    ("2·5x", 10 * x, "2.5"),
    ("x^1/2", x / 2, "x^(1/2)"),
    ("x^-1/2", 1 / x / 2, "x^(-1/2)"),
    ("(1 + x)½", (1 + x) / 2, "a product"),
    ("2.^3.^2", 512, "MATLAB"),
    ("1\nπ", pi, "a fraction"),
    ("1 e-3", e - 3, "1e-3"),
    ("1e^-3", exp(-3), "1e-3"),
    ("sqrt[3]{x}", 3**0.5 * x, "u^(1/n)"),
    ("log[2](x)", math.log(2) * x, "log(u)/log(n)"),
]


@pytest.mark.parametrize(("text", "meant", "words"), DOUBTFUL)
def test_read_by_the_rules_with_a_notice(text, meant, words):
    found, (notice,) = doubts(text)
    assert found == approx(meant, rel=1e-14)
    assert words in notice


def test_a_run_gives_each_reading_once_with_its_place(caplog):
    keys = {"parameters": {"k": [1, 3], "m": "10-3"}, "coefficient": "e-s/100", "dt": "k(2)/100"}
    results = run(initial="e(1-x)", n=2, **keys)
    same = run(initial="e*(1-x)", n=2, **keys | {"coefficient": "e - s/100", "dt": "k/50"})
    assert list(results.frame["l2_norm"]) == list(same.frame["l2_norm"])
    notices = results.provenance["notices"]
    for words in ("(problem.initial): 'e(1-x)'", "(matrix.dt): 'k(2)'", "'e-s/100'", "'10-3'"):
        assert sum(words in notice for notice in notices) == 1
        assert words in caplog.text
    assert "e(1 - x)" in results.latex()


REFUSED = {
    "x, y, z": [
        *("x[1]", "sin(x[1])*x[2]", "x(1)*x(2)", "x(0)", "x (2)", "x{1}", "x[[1]]", "1/x(2)"),
        *("x[0] + x(1)", "x[0]*x[3]", "x[0]*x[-1]", "x(:,1)", "x₁", "x_2", "xₜ"),
    ],
    "'z' is not a variable": ["x[0]*x[2]"],
    "exp(2t)": ["e2t"],
    "whole exponent": ["e⁻²π²ᵗ", "e⁻²t"],
    "x^2": ["x2 + 1", "e⁻ˣ²"],
    "^ for a power": ["π2", "(1 + x)2", "(1 + x)1/2"],
    "sin(...)^2": ["sin2(x)"],
    "*10^3": ["2x10^3"],
    "0.5": ["heaviside(x-0,5)"],
    "max(..., 0)": ["(x − 0.5)₊ y", "(x − 0.5)⁺ y"],
    "a power with ^": ["x¹⁄₂", "2₃", "2 ³√(x)"],
    "inner power": ["x²^3"],
    "(x^2)^3": ["x.^2.^3"],
    ")^2 or": ["x.^(y + 1).^2", "2.^sin(x).^2", "e.^-x.^2"],
    "1e-3": ["1d-3", "1D-3", "1*^-3"],
    "write 2.0": ["2.0d0*x", "2.0_dp*x", "2.0f*x"],
    "log(u)/log(": ["Log[2, x]", "log(x, 2)"],
    "u^(1/n)": ["nthroot(x, 3)"],
    "atan2(y, x)": ["ArcTan[x, y]"],
    "abs(a)*sign(b)": ["sign(x, y)"],
    "sqrt(u^2 + 1)": ["asinh(x)", "ArcSinh[x]", "np.arcsinh(x)"],
    "heaviside(": ["x[0] > 0.5 ? 1 : 0", "UnitStep[x]", "np.where(x, 1, 0)"],
    "value at 0": ["heaviside(x, y)", "heaviside(x, 2)"],
    "right-hand side": ["@(x,y) x.*y", "lambda x, y: x*y"],
    "'math.floor' is unknown": ["math.floor(x)"],
    "gamma(u + 1)": ["x!", "math.factorial(x)"],
    "log(gamma(u))": ["scipy.special.gammaln(x)"],
    "'floor' is unknown. The functions are": ["ﬂoor(x)"],
}


@pytest.mark.parametrize(
    ("text", "remedy"), [(text, remedy) for remedy, texts in REFUSED.items() for text in texts]
)
def test_refused_with_the_spelling_to_use(text, remedy):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert remedy in str(refusal.value).removeprefix(f"in {text!r}").replace("−", "-")


def test_no_superscript_lands_on_the_line():
    for letter in map(chr, range(0x20000)):
        if unicodedata.decomposition(letter).startswith("<super>"):
            flat = unicodedata.normalize("NFKC", letter)
            if flat.islower() and (flat.isascii() or "α" <= flat <= "ω"):
                assert plain(f"x{letter}") == f"x^({flat})"


@pytest.mark.parametrize("printer", ["sstr", "pycode", "ccode", "octave_code", "mathematica_code"])
def test_what_sympy_prints_for_other_languages(printer):
    formula = sympy.sympify("exp(-2*pi**2*t)*sin(pi*x)**2/sqrt(1 + y) + x**(3/2)*erf(y)/3 + E*t")
    meant = float(formula.subs({"x": x, "y": y, "t": t}))
    assert read(getattr(sympy, printer)(formula)) == approx(meant, rel=1e-14)


def test_the_users_names_win():
    assert read("sec(x) + erf + fmax + Sec(0)", sec=2, erf=3, fmax=4) == approx(2 * x + 8)
    assert read("2d-1 + 3d0", d=5, d0=7) == 30
    assert parse("kᵗ + tₓ x₀", "t", {"k": 2, "kᵗ": 3, "tₓ": 5, "x0": 7}).value == 38
    assert doubts("1.0d-3", d=5) == (2, ["'1.0d-3' is read as 1.0*d-3; for a number, write 1.0e-3"])


def test_a_parameter_may_have_the_name_of_a_new_function():
    names = ["cot", "sec", "csc", "sech", "erf", "erfc"]
    named = cell(parameters=dict.fromkeys(names, 2), initial=f"{' '.join(names)}({SINES})")
    assert named["l2_norm"] == cell(initial=f"64*({SINES})")["l2_norm"]
    (notice,) = hiding_notices(["gamma", "sec", "fmax"])
    assert "sec(x) is sec*x; write SEC(x)" in notice


def test_the_new_functions_in_an_exact_solution():
    def error(front, **keys):
        return cell(exact=f"{front} {SINES}", n=4, dt=0.002, end_time=0.1, **keys)["l2_error"]

    assert error("sech(3(x - t)) sec(y t)") == approx(error("1/cosh(3(x - t))/cos(y t)*"), rel=1e-8)
    assert error("erf(x - t)") == approx(error("(1 - erfc(x - t))", engine="sparse"), rel=1e-6)


def test_three_spellings_give_one_row():
    rows = [
        cell(initial=initial, forcing=forcing)["l2_norm"]
        for initial, forcing in [
            (SINES, "exp(-2*t)"),
            ("sin(pi*x[0])*sin(pi*x[1])", "exp(-2*t)"),
            (SINES, "e⁻²ᵗ"),
        ]
    ]
    assert rows == [rows[0]] * 3


def test_the_table_in_the_manual():
    page = (ROOT / "docs/formulas.md").read_text("utf-8")
    rows = re.findall(r"^\|[^|]+\|([^|]*)\|([^|]*)\|([^|]*`[^|]*)\|$", page, re.M)
    assert len(rows) == 8
    for accepted, doubtful, refused in rows:
        for texts, notices in ((accepted, 0), (doubtful, 1)):
            for text in re.findall("`(.*?)`", texts):
                assert len(doubts(text, k=2)[1]) == notices
        for text in re.findall("`(.*?)`", re.sub("without `.*?`", "", refused)):
            with pytest.raises(InputError):
                read(text)


def test_a_run_says_that_a_parameter_hides_a_function(caplog):
    cell(initial="cot x", parameters={"cot": 2})
    assert "the parameter 'cot' hides the function" in caplog.text
