"""The four schemes, against their formulas summed directly, outside values and proven orders."""

from itertools import pairwise
from math import gamma, pi

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy import special
from support import cell, run

from kframework import InputError
from kframework.stepping.stepper import history_of
from kframework_plugins.integrators.caputo import CaputoDerivative

FOUR = ["l1", "linearized-l1", "l2-1sigma", "linearized-l2-1sigma"]
LINE = {"mesh": "unit-interval"}
MODE = LINE | {"space": "sine", "n": 2}


def graded(r):
    return {"name": "graded", "r": r}


def direct_sum(times, u, alpha, sigma, parabolas):
    """D^α of the interpolant during the last step, with enough digits for any cancellation."""
    with mpmath.workdps(120):
        t, u, alpha = list(map(mpmath.mpf, times)), list(map(mpmath.mpf, u)), mpmath.mpf(alpha)
        slopes = [(v - w) / (b - a) for (a, w), (b, v) in pairwise(zip(t, u, strict=True))]
        now, total = t[-2] + sigma * (t[-1] - t[-2]), 0
        for j, slope in enumerate(slopes):
            far, near = now - t[j], max(now - t[j + 1], 0)
            zeroth, first = ((far**p - near**p) / p for p in (1 - alpha, 2 - alpha))
            total += slope * zeroth
            if parabolas and j + 1 < len(slopes):
                bend = 2 * (slopes[j + 1] - slope) / (t[j + 2] - t[j])
                total += bend * ((far + near) / 2 * zeroth - first)
        return float(total / mpmath.gamma(1 - alpha))


@pytest.mark.parametrize("alpha", [0.02, 0.4, 0.99])
@pytest.mark.parametrize("parabolas", [False, True])
@pytest.mark.parametrize("grid", ["equal", "steep", "wild"])
def test_the_sum_of_exponentials_is_the_direct_sum(alpha, parabolas, grid):
    random, sigma = np.random.default_rng(1), 1 - parabolas * alpha / 2
    times = {
        "equal": np.linspace(0, 700, 41),
        "steep": (np.arange(41) / 40) ** 22,  # from 1e-35
        "wild": np.cumsum([0, *10 ** random.uniform(-6, -3, 40)]),
    }[grid]
    u = (times / times[-1]) ** alpha * (2 + np.sin(np.arange(41)))
    derivative, steps = CaputoDerivative(alpha, times[-1], parabolas), np.diff(times).tolist()
    for n in range(1, 41):
        kept = slice(max(n - 3, 0), n)
        history = history_of(u[kept, None], tuple(times[kept]), tuple(steps[kept][:-1]))
        weight, past = derivative(history, steps[n - 1], sigma)
        if n in (1, 2, 3, 4, 17, 40):
            expected = direct_sum(times[: n + 1], u[: n + 1], alpha, sigma, parabolas)
            assert weight * (u[n] - u[n - 1]) + past == approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("engine", ["modal", "sparse"])
@pytest.mark.versions
def test_the_values_of_pycaputo(engine):
    """Of its L1 method, in version 0.10.3, for D^½ y + π²y = f."""
    keys = {"exact": "(sqrt(t) + t^3)*sin(pi*x)", "caputo": 0.5, "coefficient": 1, "engine": engine}
    frame = run(**MODE, **keys, integrator="l1", time_grid=graded(3), dt=[1 / 32, 1 / 64]).frame
    assert list(frame["max_l2_error"] * 2**0.5) == approx([2.6912608122e-3, 1.026623097e-3], 1e-9)


def test_without_history_they_are_euler_and_crank_nicolson():
    keys = {"initial": "x*y", "boundary": "x*y*cos(t)", "time_grid": "alternating"}
    frame = run(**keys, integrator=["l1", "l2-1sigma", "implicit-euler", "crank-nicolson"]).frame
    assert list(frame["s"][:2]) == approx(list(frame["s"][2:]), rel=1e-11)


# Each space holds u, so that all of the error is in time.
HELD = "(1 + t^0.5 + t^2)*(1 + x - 3*x^2)/4"
P2 = LINE | {"space": "p2", "n": 3, "boundary": "exact", "exact": HELD}
EVERYTHING = {"neumann": "x = 1", "robin": "2", "diffusivity": "1 + x", "pseudo_parabolic": 0.1}


@pytest.mark.parametrize(
    "keys",
    [
        P2 | {"engine": "modal", "kernel": "exp(-t)/sqrt(t)"} | EVERYTHING,
        P2 | {"engine": "sparse", "kernel": "-cos(3*t)/4", "functional": "l2", "space": "p3"},
        P2 | {"reaction": "sin(u) - s*u + integral(u)", "coefficient": "(1 + s + t)/5"},
        P2 | {"space": {"name": "dg", "degree": 2}, "neumann": "x = 0"},
        P2 | {"exact": "t^0.5*exp(x*t)/2", "space": "p3", "n": 24, "neumann": "x = 1", "kernel": 1},
    ],
)
@pytest.mark.sweep
def test_the_orders_with_every_term(keys):
    steps = {"time_grid": graded(4), "dt": [1 / 64, 1 / 128], "coefficient": "(1 + s/4)/5"}
    frame = run(**steps | keys, caputo=0.5, integrator=FOUR).frame
    assert list(frame["message"]) == [""] * 8
    finest = frame.query("steps == 128")
    assert list(finest["time_order"]) == [1.5, 1.5, 2, 2]
    assert (finest["max_l2_time_rate"] > finest["time_order"] - 0.15).all()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"caputo": 0.4}, [0.4, 0.4]),
        ({"caputo": 0.4, "time_grid": graded(2)}, [0.8, 0.8]),
        ({"caputo": 0.4, "time_grid": graded(5)}, [1.6, 2]),
        ({"caputo": 0.7, "time_grid": "alternating"}, [0.7, 0.7]),
        ({"kernel": "t^-0.6/50"}, [1, 1.4]),
        ({"kernel": "exp(-t)"}, [1, 2]),
    ],
)
@pytest.mark.sweep
def test_the_expected_order_is_met_against_a_reference(keys, expected):
    problem = {"initial": "sin(pi*x)", "coefficient": "(1 + s/5)/40", "reference": "semidiscrete"}
    results = run(**MODE, **problem, **keys, integrator=["l1", "l2-1sigma"], dt=[1 / 64, 1 / 128])
    finest = results.frame.query("steps == 128")
    assert list(finest["time_order"]) == approx(expected)
    assert list(finest["max_l2_time_rate"]) == approx(expected, abs=0.16)
    assert list(finest["message"]) == ["", ""]
    assert "the expected order of the largest error" in results.latex()


@pytest.mark.parametrize(("reference", "rel"), [("semidiscrete", 2e-3), ("refined", 1e-2)])
@pytest.mark.parametrize("r", [1, 4])
@pytest.mark.sweep
def test_a_reference_is_mittag_lefflers_function(reference, rel, r):
    """E_½(−z) = erfcx(z), and for the load's jump there is 1 − E_½ from then on."""
    keys = {"initial": "sin(pi*x)", "forcing": "pi^2*heaviside(t - 0.5)*sin(pi*x)", "caputo": 0.5}
    keys |= {"coefficient": 1, "integrator": "l1", "time_grid": graded(r), "dt": 1 / 25}
    results = run(**MODE, **keys, reference=reference)
    t, norm, error = (results.history[name].to_numpy() for name in ("t", "l2_norm", "l2_error"))
    y = special.erfcx(pi**2 * t**0.5) + 1 - special.erfcx(pi**2 * np.maximum(t - 0.5, 0) ** 0.5)
    expected = np.abs(norm - y / 2**0.5)
    assert results.frame["message"][0] == ""
    assert error == approx(expected, abs=rel * expected.max())
    assert error[-1] == approx(expected[-1], rel=rel)


def test_a_largest_error_that_moves_to_the_start_is_no_stall():
    keys = {"exact": "(t^0.6 + t^3)*sin(pi*x)*sin(pi*y)", "caputo": 0.6, "coefficient": "1 + s/100"}
    keys |= {
        "integrator": "l2-1sigma",
        "time_grid": graded("1/0.6"),
        "dt": [1 / 32, 1 / 64, 1 / 128],
    }
    frame = run(**keys, space="sine", n=2).frame
    assert frame["max_l2_time_rate"][2] < 0.5 < 1 < frame["max_l2_time_rate"][1]
    assert not frame["message"].any()
    assert "has stalled" in run(**keys, n=4).frame["message"][2]  # where the mesh is the cause


def test_decay_is_algebraic_and_nothing_exponential_is_claimed():
    keys = {"initial": "sin(pi*x)", "integrator": "l1", "time_grid": graded(3), "dt": 0.1}
    results = run(**MODE, **keys, caputo=0.6, end_time=30)
    row = results.frame.iloc[0]
    assert row["decay_power"] == approx(0.6, abs=0.01)
    assert row[["decay_rate", "l2_radius", "h1_radius"]].isna().all()
    assert results.history[["lyapunov", "l2_bound", "energy_bound"]].isna().all(axis=None)


def test_an_exponential_kernel_keeps_an_exponential_decay():
    """y′ + π²y + π² e^(−t)∗y = 0 has the rates z with (π² − z)(1 − z) + π² = 0."""
    keys = {"initial": "sin(pi*x)", "integrator": "l2-1sigma", "coefficient": 1, "dt": 0.005}
    results = run(**MODE, **keys, kernel=lambda t: np.exp(-t), end_time=18)
    assert results.frame["decay_rate"][0] == approx(min(np.roots([1, -1 - pi**2, 2 * pi**2])), 1e-3)
    assert np.isnan(results.frame["decay_power"][0]) and results.equilibria.empty


def test_a_decay_below_the_rounding_of_the_memory_has_no_rate():
    keys = {"initial": "sin(pi*x)", "integrator": "l1", "coefficient": 1, "kernel": "exp(-t)"}
    row = cell(**MODE, **keys, end_time=60)
    assert np.isnan(row["decay_rate"]) and "may be noise" in row["message"]


def test_an_unstable_linearisation_warns():
    keys = {"exact": "(t^0.4 + t^3)*sin(pi*x)*sin(pi*y)", "caputo": 0.4, "time_grid": graded(4)}
    frame = run(**keys, integrator=FOUR, dt=[1 / 32, 1 / 64, 1 / 128, 1 / 256]).frame
    is_off = ~(frame["max_l2_error"] < 5 * frame["max_l2_error"].min())
    assert is_off.any() and not is_off[frame["integrator"] == "l1"].any()
    assert frame["message"][is_off].str.contains("linearisation does not follow").all()


@pytest.mark.parametrize(("rate", "words"), [(2, "linearisation does not follow"), (3, "overflow")])
def test_so_does_one_that_the_reaction_makes_unstable(rate, words):
    keys = {"initial": "sin(pi*x)", "reaction": f"{rate}*(u - u^3)", "coefficient": 0.01}
    frame = run(
        **LINE, **keys, caputo=0.4, time_grid=graded(4), dt=1 / 32, integrator=FOUR[:2]
    ).frame
    assert not abs(frame["l2_norm"][1] / frame["l2_norm"][0] - 1) < 0.05
    assert words in frame["message"][1]


def test_boundary_values_that_the_steps_do_not_resolve_warn():
    keys = LINE | {"initial": "0", "coefficient": 0.1, "caputo": 0.9, "integrator": "l1"}
    assert "does not resolve" in cell(**keys, boundary="min(1, max(0, 100*(t - 0.495)))")["message"]
    assert cell(**keys, boundary="t^0.2")["message"] == ""


def test_the_winner_has_the_least_of_the_errors_that_are_shown():
    keys = {"initial": "sin(pi*x)", "caputo": 0.4, "reference": "semidiscrete", "coefficient": 0.2}
    results = run(**MODE, **keys, integrator=["l1", "l2-1sigma"], dt=1 / 16)
    best, verdict = results.frame.sort_values("max_l2_error").iloc[0], results.summary().iloc[0]
    assert verdict["most_accurate"] == best["integrator"]
    assert verdict["most_accurate_error"] == best["max_l2_error"] > best["l2_error"]


def own_l1(factor=lambda alpha: 1 / gamma(2 - alpha), kernel=True):
    def scheme(system, history, t, dt):
        alpha, times = system.caputo, np.array([*history.times, t + dt])
        means = -np.diff((times[-1] - times) ** (1 - alpha)) / np.diff(times) * factor(alpha)
        past = history.combine(np.diff(means, prepend=0))
        *old, own = system.kernel.weights(times) * kernel
        rhs = system.mass(past) - system.stiffness(history.combine(old))
        return system.solve_implicit(1 / means[-1], rhs / means[-1], t + dt, added=own)

    scheme.memory, scheme.order = None, lambda alpha: 2 - alpha
    return scheme


@pytest.mark.parametrize("engine", ["modal", "sparse"])
def test_a_users_scheme_has_the_same_power(engine):
    keys = {"initial": "x*y*(1 - x)", "forcing": "t", "caputo": 0.6, "kernel": "t^-0.3", "dt": 0.02}
    frame = run(**keys, integrator=["l1", own_l1()], time_grid=graded(2), engine=engine).frame
    assert frame["s"][1] == approx(frame["s"][0], rel=1e-9)
    assert list(frame["time_order"]) == [1.2, 1.2]


def euler(system, history, t, dt):
    return system.solve_implicit(dt, system.mass(history[-1]), t + dt)


@pytest.mark.parametrize(
    ("scheme", "keys", "message"),
    [
        (
            "bdf2",
            {"caputo": 0.5},
            "would ignore that the problem has a Caputo derivative. These built-in",
        ),
        (
            "gauss",
            {"kernel": 1},
            "a memory kernel. These built-in schemes take caputo and kernel: l1, l2-1sigma",
        ),
        (euler, {"caputo": 0.9999}, "never reads system.caputo"),
        (euler, {"kernel": "1e-9"}, "never reads system.kernel"),
        (own_l1(factor=lambda alpha: 1), {"caputo": 0.97}, "converges to something else"),
        (own_l1(kernel=False), {"caputo": 0.5, "kernel": 1}, "converges to something else"),
        ("l1", {"tolerance": 1e-4}, "takes no tolerance"),
    ],
)
def test_a_scheme_that_does_not_fit_gets_a_failed_row(scheme, keys, message):
    row = run(**MODE, initial="sin(pi*x)", integrator=scheme, **keys).frame.iloc[0]
    assert (row["status"], message in row["message"]) == ("failed", True), row["message"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"caputo": 0}, r"must lie in \(0, 1\]"),
        ({"caputo": 1.5}, r"must lie in \(0, 1\]"),
        ({"caputo": "t"}, "it is a constant"),
        ({"caputo": [0.3, 0.5]}, r"list under \[parameters\]"),
        ({"kernel": "1/t"}, "diverges at t = 0"),
        ({"kernel": "t^-2.5"}, "diverges at t = 0"),
        ({"kernel": "1/abs(t - 0.4)"}, "diverges between t = 0 and 1"),
        ({"kernel": "sqrt(0.5 - t)"}, "undefined at t = 0.5"),
        ({"kernel": "x*t"}, "cannot depend on x"),
        ({"kernel": lambda x: x}, "function of t alone"),
        ({"caputo": 0.5, "boundary": "heaviside(t)"}, "it jumps at x = ., t = 0. .* in time. Or"),
        ({"caputo": 0.5, "tolerance": 1e-5}, "steps cannot adapt"),
        ({"caputo": 0.005, "time_grid": graded(400)}, "underflows"),
        ({"kernel": 1, "engine": "sparse", "n": 100_000, "dt": 1e-7}, "keeps its past"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        run(**LINE, initial="0", integrator="l1", **keys)


def test_steps_of_1e_minus_70():
    keys = {"exact": "(1 + t^0.05)*sin(pi*x)", "caputo": 0.05, "coefficient": 0.1, "dt": 1 / 64}
    assert cell(**MODE, **keys, integrator="l2-1sigma", time_grid=graded(39))["max_l2_error"] < 2e-3


def test_parameters_may_have_the_names_of_the_new_keys():
    keys = {"initial": "sin(pi*x)", "integrator": "l1", "parameters": {"kernel": 2, "caputo": 0.5}}
    named = cell(**MODE, **keys, caputo="caputo", kernel="kernel")
    assert named["s"] == cell(**MODE, **keys, caputo=0.5, kernel=2)["s"]
