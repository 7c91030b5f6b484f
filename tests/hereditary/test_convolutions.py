"""Convolutions in time, against closed forms and mpmath's quadrature."""

from itertools import pairwise
from math import gamma

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy import special

from kframework.equation.past.convolved import Convolved
from kframework.equation.past.kernel import caputo_kernel, convolution
from kframework.equation.past.memory import MemoryKernel
from kframework.formulas.calculus import derivative
from kframework.formulas.evaluate import Sampler
from kframework.formulas.parser import parse

TIMES = [1e-35, 1e-9, 0.003, 0.25, 0.3, 0.5, 0.5001, 0.77, 1.0]


def caputo(text, alpha):
    return convolution(caputo_kernel(alpha), derivative(parse(text, "t"), "t"), 1.0)


def of_power(p, alpha, t):
    return gamma(1 + p) / gamma(1 + p - alpha) * max(t, 0) ** (p - alpha) if t > 0 else 0


@pytest.mark.parametrize("alpha", [0.01, 0.1, 0.5, 0.9, 0.999])
@pytest.mark.parametrize("p", [0.02, 0.4, 1, 2.5])
def test_the_caputo_derivative_of_a_power(alpha, p):
    table = caputo(f"t^{p}", alpha)
    for t in TIMES:
        assert table.at(t)[0] == approx(of_power(p, alpha, t), rel=1e-11, abs=0)
    assert table.doubt < 1e-10


def of_exponential(z, alpha, t):
    return complex(z * t ** (1 - alpha) * mpmath.hyp1f1(1, 2 - alpha, z * t) / gamma(2 - alpha))


@pytest.mark.parametrize("alpha", [0.3, 0.9])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sin(200*t)", lambda a, t: of_exponential(200j, a, t).imag),
        ("exp(-1e5*t)", lambda a, t: of_exponential(-1e5, a, t).real),
        ("sqrt(t^3)", lambda a, t: of_power(1.5, a, t)),
        ("abs(t - 0.5)", lambda a, t: 2 * of_power(1, a, t - 0.5) - of_power(1, a, t)),
        ("max(0, t - 0.3)^1.5", lambda a, t: of_power(1.5, a, t - 0.3)),
        ("t^0.1 + t^0.2", lambda a, t: of_power(0.1, a, t) + of_power(0.2, a, t)),
    ],
)
def test_that_of_harder_formulas(alpha, text, expected):
    table = caputo(text, alpha)
    for t in TIMES:
        assert table.at(t)[0] == approx(expected(alpha, t), rel=1e-10, abs=1e-10 * t), t
    assert table.doubt < 1e-10


@pytest.mark.parametrize(
    ("cancelling", "stable"),
    [
        ("1 - cos(t)", "2*sin(t/2)^2"),
        ("(1 - cos(t))^2", "4*sin(t/2)^4"),
        ("1 - tanh(40*t - 20)^2", "sech(40*t - 20)^2"),
    ],
)
def test_rounding_is_neither_refined_for_nor_doubted(cancelling, stable):
    noisy, clean = (
        convolution(caputo_kernel(0.5), parse(g, "t"), 1.0) for g in (cancelling, stable)
    )
    for t in (1e-9, 1e-6, 1e-3, 0.1, 0.6):
        assert noisy.at(t) == approx(clean.at(t), rel=1e-10, abs=1e-14)
    assert noisy.doubt < 1e-10
    assert len(noisy._table.ends) < 3 * len(clean._table.ends)


def test_a_narrow_pulse_is_not_missed():
    found = convolution(parse("exp(-t)", "t"), parse("exp(-((t - 0.37)/1e-5)^2)", "t"), 1.0)
    assert found.at(0.9)[0] == approx(np.pi**0.5 * 1e-5 * np.exp(2.5e-11 - 0.53), rel=1e-10)


def test_the_value_at_zero_is_the_limit():
    assert caputo("t^0.4 + t", 0.4).at(0)[0] == approx(gamma(1.4))
    assert caputo("t^0.2", 0.4).at(0)[0] == np.inf


def test_what_cannot_be_summed_is_doubted():
    table = convolution(parse("1/(t*log(t/2)^2)", "t"), parse("1", "t"), 1.0)
    missed = abs(table.at(1)[0] * np.log(2) - 1)
    assert 1e-10 < missed < 10 * table.doubt


KERNELS = {  # with their integrals from 0
    "exp(-t)/sqrt(t)": lambda d: np.pi**0.5 * special.erf(d**0.5),
    "1e4*exp(-1e4*t)": lambda d: -np.expm1(-1e4 * d),
    "heaviside(0.3 - t)": lambda d: min(d, 0.3),
    "t^-0.99": lambda d: 100 * d**0.01,
}


@pytest.mark.parametrize("text", KERNELS)
@pytest.mark.parametrize("r", [1, 1.3, 25])
def test_a_kernels_weights(text, r):
    """By parts, each change of U counts with the mean of the kernel's integral over its step."""
    kernel, once = MemoryKernel(parse(text, "t"), 1.0), KERNELS[text]
    grid = (np.arange(13) / 12) ** r
    for times in (grid[:2], grid[:6], grid):
        u, t = 1 + np.sqrt(times), times[-1]

        def mean(a, b, t=t):
            kink = np.clip((0.3 - t + b) / (b - a), 0, 1)
            return float(mpmath.quad(lambda x: once(t - b + float(x) * (b - a)), [0, kink, 1]))

        expected = once(t) * u[0] + np.diff(u) @ [mean(a, b) for a, b in pairwise(times)]
        assert kernel.weights(times) @ u == approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t^(0.5 + x/3)", lambda x, t: of_power(0.5 + x / 3, 0.5, t)),
        ("sin(9*x*t)", lambda x, t: of_exponential(9j * x, 0.5, t).imag),
    ],
)
def test_a_field_that_does_not_separate(text, expected):
    rate, x = derivative(parse(text, "xt"), "t"), np.array([0.013, 0.4, 0.987])
    found = Convolved(caputo_kernel(0.5), rate, 1.0, lambda _: [np.linspace(0, 1, 4000)[None]])
    for t in (1e-20, 0.003, 0.3, 1.0):
        profiles, (weights,) = found.reader(1)(t)
        values, true = (
            weights @ profiles.sample(Sampler(x[None]))[:, 0],
            [expected(p, t) for p in x],
        )
        assert values == approx(true, rel=0, abs=1e-10 * np.abs(true).max())
    assert found.doubt < 1e-10


def test_a_moving_jump_has_no_short_sum_and_says_so():
    field = parse("heaviside(x - t)", "xt")
    found = Convolved(parse("1", "t"), field, 1.0, lambda _: [np.linspace(0, 1, 4000)[None]])
    found.reader(1)
    assert found.doubt > 1e-3
